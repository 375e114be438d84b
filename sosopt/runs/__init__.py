"""Many solves: here, in local processes or on a Dask cluster, and saved as they finish."""
