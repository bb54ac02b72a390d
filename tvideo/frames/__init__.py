"""Video as lazy blocks, and the formats of their pixels."""
