"""The item table: its partitions, and the columns that need more than a range check."""
