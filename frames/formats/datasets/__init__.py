"""xarray Datasets, netCDF and Zarr."""
