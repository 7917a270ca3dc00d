"""Drawing samples in chunks, on threads, executors and Dask."""
