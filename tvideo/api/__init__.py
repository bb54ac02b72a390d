"""The public functions, which the command line and Python callers share."""
