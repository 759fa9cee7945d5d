"""Order quantities and reorder points for millions of items under shared limits. Only `__all__` is public."""

from typing import TYPE_CHECKING, Any

from .spec.errors import InfeasibleError, InputError
from .spec.limit import Limit
from .spec.summary import LimitSummary, Summary
from .spec.version import __version__
from .system import forking  # noqa: F401 - it must be watching before any fork

if TYPE_CHECKING:
    from .api import Result, backtest, curve, estimate, explain, solve

__all__ = [
    "InfeasibleError",
    "InputError",
    "Limit",
    "LimitSummary",
    "Result",
    "Summary",
    "__version__",
    "backtest",
    "curve",
    "estimate",
    "explain",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Late, so that `invbatch --help` does not wait for Polars.
    if name in __all__:
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module 'invbatch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
