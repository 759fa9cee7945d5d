"""Validated rows in the form the kernels read, and the sums over them that the search asks for."""
