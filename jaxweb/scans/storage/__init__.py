"""Where results go: memory, the Zarr store, NetCDF and CSV."""
