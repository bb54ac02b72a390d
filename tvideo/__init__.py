"""Take the blur out of video of any length, on a laptop or a Dask cluster."""
