"""One run from end to end: load, build blocks, search, and write."""
