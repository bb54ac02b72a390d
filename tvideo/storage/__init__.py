"""Paths and URLs, and changing what lies there safely. Knows no video."""
