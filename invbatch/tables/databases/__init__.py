"""PostgreSQL, SQLite and DuckDB tables as inputs and outputs.

`reading` and `writing` are the same for all three. What differs is in a subclass of `Connection` for each.
"""
