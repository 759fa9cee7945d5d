"""Translate the usual kernels while the wheel is built, so that a first run has little left to compile."""

import os
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_KERNELS = Path(__file__).resolve().parent
_MOST_TRANSLATORS = 4  # Each takes some 400 MB, and more would only wait for the slowest.
_translations = SimpleNamespace(**runpy.run_path(str(_KERNELS / "invbatch_kernels" / "translations.py")))


class TranslatingHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Return the compilers, as the project pins them, unless an earlier build has done their work."""
        compilers = [name for name in self.metadata.core.dependencies if name.startswith(("numba", "llvmlite"))]
        return compilers if _lacking() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Bring the translations up to date. The package works without them, so a failure is only a warning."""
        wanted = list(map(_translations.path_of, _translations.USUAL))
        for stale in set(_translations.FOLDER.glob("*.json")).difference(wanted):
            stale.unlink(missing_ok=True)
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_TRANSLATORS)) as pool:
            for failure in filter(None, pool.map(_translate, _lacking())):
                self.app.display_warning(f"A kernel will be translated on first use instead: {failure}")
        build_data["artifacts"].append("kernels/invbatch_kernels/translated/*.json")


def _lacking() -> list[tuple[str, ...]]:
    return [recipe for recipe in _translations.USUAL if not _translations.path_of(recipe).exists()]


def _translate(recipe: tuple[str, ...]) -> str:
    """The error's last line, or nothing."""
    command = [sys.executable, "-B", "-m", "invbatch_kernels.translator", *recipe]
    done = subprocess.run(command, cwd=_KERNELS, capture_output=True, env=os.environ | _translations.NUMBA_SETTINGS)
    return done.stderr.decode(errors="replace").strip().rpartition("\n")[2] if done.returncode else ""
