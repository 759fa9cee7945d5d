"""Checked rows as blocks, the caps on them, and the search for multipliers. It does no I/O."""
