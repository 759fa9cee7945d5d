"""Numba's translations of the usual kernels, which are made when the package is built and come with it.

Translating is four fifths of compiling, and suits any processor of one platform. This module needs only the standard
library, so that the build can ask what is lacking before it installs Numba.
"""

import hashlib
import platform
import re
import sys
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
FOLDER = PACKAGE / "translated"
# The slowest first. Any other is translated when it is first called.
USUAL = (
    *(("sweep", model) for model in ("rsq_counts", "rsq_gamma", "eoq")),
    *((name,) for name in ("knapsack", "series", "steps", "simulation", "shortfalls", "scans", "rounding")),
    ("regression",),
)
# For a process that translates. Unoptimised, because Numba would optimise every callee once for each of its callers.
NUMBA_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"}


@cache
def digest_of_sources(recipe: tuple[str, ...]) -> str:
    """Return a digest of the modules that a recipe names, of those that build it, and of all that they import."""
    named = [recipe[0], *(f"models/{option}" for option in recipe[1:2]), "compiler", "translator"]
    waiting = [*(PACKAGE / f"{name}.py" for name in named), *PACKAGE.glob(f"{recipe[0]}/*.py")]
    texts: dict[Path, str] = {}
    while waiting:
        file = waiting.pop()
        if file not in texts and file.is_file():
            texts[file] = file.read_text(encoding="utf-8")
            for dots, module, names in re.findall(r"(?m)^from (\.+)([\w.]*) import (.*)", texts[file]):
                imported = [module.replace(".", "/")] if module else names.split(", ")
                waiting += [file.parents[len(dots) - 1] / f"{name}.py" for name in imported]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()


def path_of(recipe: tuple[str, ...]) -> Path:
    """Return where the package would keep a recipe's translation, whose name depends on its sources and platform."""
    key = repr((recipe, digest_of_sources(recipe), sys.platform, platform.machine()))
    return FOLDER / f"{recipe[-1]}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"
