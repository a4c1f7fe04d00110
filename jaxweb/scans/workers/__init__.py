"""What computes the chunks: cores, GPUs or a Dask cluster."""
