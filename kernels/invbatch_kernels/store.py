"""Compiled kernels on disk, shared by all of one user's processes.

An entry is named after its sources and its compilers, so any change starts afresh. It appears by an atomic rename
and carries a checksum, so runs that start together need no lock.
"""

import contextlib
import hashlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite

from .translations import digest_of_sources

_DIGEST_SIZE = hashlib.sha256().digest_size


def remembered(recipe: tuple[str, ...], key: object, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gave for this key in an earlier run, or else what it gives now."""
    path = _path(recipe, key)
    if path is None:
        return build()
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return stored[_DIGEST_SIZE:]
    content = build()
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as staging:
        staged = Path(staging, "kernel")
        staged.write_bytes(hashlib.sha256(content).digest() + content)
        staged.replace(path)
    return content


def has(recipe: tuple[str, ...], key: object) -> bool:
    """Say whether the cache has an entry for a recipe and key."""
    return (path := _path(recipe, key)) is not None and path.exists()


@cache
def _path(recipe: tuple[str, ...], key: object) -> Path | None:
    name = hashlib.sha256(repr((recipe, key, digest_of_sources(recipe), _compilers())).encode()).hexdigest()[:40]
    return (found := folder()) and found / name


@cache
def _compilers() -> tuple[object, ...]:
    """Numba's version is read from its file: importing it is what the cache is there to avoid."""
    numba = importlib.util.find_spec("numba")
    try:
        numba_version: object = Path(str(numba and numba.origin)).with_name("_version.py").read_bytes()
    except OSError:
        from importlib.metadata import version

        numba_version = version("numba")
    return numba_version, llvmlite.__version__, sys.version


@cache
def folder() -> Path | None:
    """Return the first usable folder that only this user can write: what it holds gets executed."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates: list[Callable[[], Path]] = [
        lambda: Path(os.environ["INVBATCH_CACHE_DIR"]).absolute(),
        lambda: Path(home, "invbatch"),
        lambda: Path(tempfile.gettempdir(), f"invbatch-kernels-{user}"),
    ]
    for candidate in candidates:
        with contextlib.suppress(KeyError, OSError):
            path = candidate()
            if not path.is_absolute():
                continue
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            entries = (path.lstat(), path.stat())
            private = all(entry.st_uid == user for entry in entries) and not entries[1].st_mode & 0o022
            if (private or user is None) and os.access(path, os.W_OK):
                return path
    return None
