"""Whether this process inherited Polars through a fork, which leaves Polars unusable."""

import contextlib
import os
import sys
from pathlib import Path

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC


def _was_forked() -> bool:
    with contextlib.suppress(OSError):
        flags = Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]
        return bool(int(flags) & _FORKED_WITHOUT_EXEC)
    spawner = sys.modules.get("multiprocessing")  # With no /proc, as on macOS, only its children can be known.
    return bool(spawner and spawner.parent_process() and spawner.get_start_method(allow_none=True) != "spawn")


def _note_fork() -> None:
    global polars_is_inherited
    polars_is_inherited = "polars" in sys.modules


polars_is_inherited = "polars" in sys.modules and _was_forked()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
