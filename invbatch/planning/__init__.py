"""The Plan stage: from items with their demand to policies that keep the limits."""
