"""Paths and URLs, and safe changes to what they point to. Nothing here is specific to video."""
