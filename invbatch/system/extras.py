"""Late imports of the libraries that only some jobs need."""

import importlib
from typing import Any

from ..spec.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import and return a module, or raise an `InputError` that names the extra which has it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs {module.partition('.')[0]}, which comes with invbatch's '{extra}' extra."
            f" In a clone, run: pip install '.[{extra}]'"
        ) from None
