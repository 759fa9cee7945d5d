"""Sources and the rows that they supply, planned as one.

A source's policy decides how long orders wait for it. The rows below it then plan for their lead time plus that wait,
and the source pays for what the wait costs them.
"""
