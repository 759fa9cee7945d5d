"""Compiled kernels on disk, shared by all of one user's processes.

An entry is named after the kernel sources, so any edit starts afresh. It appears by an atomic rename and
carries a checksum, so runs that start together need no lock.
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite

_DIGEST_SIZE = hashlib.sha256().digest_size


def remembered(key: object, build: Callable[[], bytes]) -> bytes:
    """What `build` gave for this key in an earlier run, or else what it gives now."""
    folder = _folder()
    if folder is None:
        return build()
    path = folder / hashlib.sha256(repr((key, _sources(), llvmlite.__version__)).encode()).hexdigest()[:40]
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return stored[_DIGEST_SIZE:]
    content = build()
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as staging:
        staged = Path(staging, "kernel")
        staged.write_bytes(hashlib.sha256(content).digest() + content)
        staged.replace(path)
    return content


@cache
def _sources() -> str:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _folder() -> Path | None:
    """The first usable folder that only this user can write: what it holds gets executed."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates: list[Callable[[], Path]] = [
        lambda: Path(os.environ["INVBATCH_CACHE_DIR"]).absolute(),
        lambda: Path(home, "invbatch"),
        lambda: Path(tempfile.gettempdir(), f"invbatch-kernels-{user}"),
    ]
    for candidate in candidates:
        with contextlib.suppress(KeyError, OSError):
            folder = candidate()
            if not folder.is_absolute():
                continue
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            entries = (folder.lstat(), folder.stat())
            private = all(entry.st_uid == user for entry in entries) and not entries[1].st_mode & 0o022
            if (private or user is None) and os.access(folder, os.W_OK):
                return folder
    return None
