"""The numerical kernels behind invbatch: arrays in, arrays out. Nothing here is public.

A run with a warm cache loads only those modules that import no Numba: `native` with its helpers, `stock`, `menu`, and
each `layout`.
"""


class CompileError(RuntimeError):
    """A kernel cannot be built with the libraries that are installed."""
