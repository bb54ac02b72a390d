"""What is wrong with a video: its shots, their blur and their noise."""
