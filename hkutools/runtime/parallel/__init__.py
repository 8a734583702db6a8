"""Map and reduce over threads, processes or Dask."""
