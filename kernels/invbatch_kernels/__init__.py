"""The numerical kernels behind invbatch: arrays in, arrays out. Nothing here is public.

`layout` and `native` import no Numba, and are all that a run with a warm cache loads.
"""
