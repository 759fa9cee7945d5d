"""Sales exports: their layout, their dates, and their lines by item."""
