"""Video files, through the ffmpeg that imageio-ffmpeg bundles."""
