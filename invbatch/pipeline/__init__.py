"""A night: the four stages in order, the final check, and the outputs."""
