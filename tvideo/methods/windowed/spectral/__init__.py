"""The windowed methods' common parts: frame FFTs, principal slices along time, overlap-add."""
