"""Point-spread functions, the blur operator, and estimates of blur and noise."""
