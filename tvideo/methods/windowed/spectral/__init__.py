"""What the windowed methods share: FFTs of frames, principal slices along time, overlap-add."""
