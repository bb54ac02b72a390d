"""Makes the networks' weights: ``python -m training --help``. See docs/networks.md."""
