"""The numerical kernels behind invbatch: arrays in, arrays out. Nothing here is public.

`layout`, `native`, `machine` and `store` import no Numba, and are all that a run with a warm cache loads.
"""


class CompileError(RuntimeError):
    """A kernel cannot be built with the libraries that are installed."""
