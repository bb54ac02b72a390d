"""Wires the layers below, once, for the command line and for Python alike."""
