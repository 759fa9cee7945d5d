"""Parquet: one file, a folder of them, or the files of a Delta table."""
