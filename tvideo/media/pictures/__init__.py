"""Stills, TIFF stacks and numbered pictures."""
