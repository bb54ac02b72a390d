"""Point-spread functions, and blurs as linear operators."""
