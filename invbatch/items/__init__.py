"""From a table to checked item values: which column is which, in what unit, and what is wrong with it."""
