"""The T-product."""
