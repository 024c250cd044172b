"""One map and reduce over batches of rows, from memory, files or Dask."""
