"""Three ways to hold partitions and map a function over them: threads, scratch files and a Dask cluster."""
