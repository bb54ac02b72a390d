"""Restoration methods, all with one signature."""
