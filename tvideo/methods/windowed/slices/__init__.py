"""What `adaptive` and `tv` share: windows of frames, cut into slices with a weight each."""
