"""The networks, and the stages that run them: one for lens blur and one for motion blur."""
