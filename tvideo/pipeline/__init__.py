"""A job: from a source, through stages, to a target."""
