"""Threads, scratch files, Dask, forks, signals and late imports. Nothing here knows of inventory."""
