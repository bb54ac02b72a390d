"""Methods that restore a frame from the few frames around it."""
