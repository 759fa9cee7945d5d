"""Limits: how each counts the rows of a block, and how their groups become the search's cells."""
