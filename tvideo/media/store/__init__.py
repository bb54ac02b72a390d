"""zarr: tvideo's own store, and other people's arrays."""
