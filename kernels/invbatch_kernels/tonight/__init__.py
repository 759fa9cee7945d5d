"""Tonight's order under its limits. Each row has *steps*: quantities that it may order, and the shortage left at each.

`steps` prices them, and `greedy` hands out room one step at a time.
"""
