"""Accounting for the columns that a table has and a job does not use."""
