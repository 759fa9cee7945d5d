"""Call a kernel as machine code, building it on first use.

Numba's own cache needs Numba imported and warmed, which costs half a second a run. It also misses edits to
callees, has no lock, and holds pickles. So `compiler` runs once, in a child process, to give an object file. This
module keeps that, and calls it through ctypes, without the GIL.
"""

import base64
import ctypes
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from . import CompileError, store
from .machine import RAISED, processor, target_machine
from .translations import NUMBA_SETTINGS

# A module or package of `invbatch_kernels`, whose entry points are compiled together. With options, it builds them.
Recipe = tuple[str, ...]

_C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}
_MOST_COMPILERS = 6  # Each takes some 400 MB, and the slowest kernel takes about as long as all the small ones.
_log = logging.getLogger("invbatch.compile")
_locks: dict[Recipe, threading.Lock] = {}
_LLVM: Recipe = ()  # Names the lock on LLVM itself, which is not safe for threads.

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)


class _Loaded(NamedTuple):
    function: Callable[..., int]
    dtypes: list[np.dtype | None]  # Of its arguments; None for a number.


class Kernel:
    """An entry point, named `module:function`."""

    def __init__(self, name: str, *options: str) -> None:
        module, self.name = name.split(":")
        self.recipe: Recipe = (module, *options)

    def __call__(self, *arguments: Any) -> int:
        function, dtypes = _loaded(self.recipe, self.name, ())
        return function(*(_passed(*pair) for pair in zip(arguments, dtypes, strict=True)))

    def function(self, constant: tuple[int, ...] = ()) -> Callable[..., int]:
        """Return the bare C function, which takes addresses and checks nothing.

        A `constant` replaces its first argument.
        """
        return _loaded(self.recipe, self.name, constant).function

    @property
    def inputs(self) -> list[str]:
        """The columns that it reads, in the order of their slots."""
        return list(_compiled(self.recipe, ())[self.name]["inputs"])


def compile_together(recipes: Iterable[Recipe], threads: int) -> None:
    """Compile those of some recipes that the cache lacks, side by side and in this order."""
    if lacking := [recipe for recipe in dict.fromkeys(recipes) if not store.has(recipe, ((), processor()))]:
        with ThreadPoolExecutor(min(threads, _MOST_COMPILERS)) as pool:
            list(pool.map(lambda recipe: _compiled(recipe, ()), lacking))


def address(array: np.ndarray) -> int:
    """Return the address of an array's first byte."""
    return array.ctypes.data


def _passed(value: Any, dtype: np.dtype | None) -> Any:
    if dtype is None:
        return value
    if value.dtype != dtype or not value.flags.c_contiguous:
        raise TypeError(f"a kernel takes a contiguous array of {dtype} here")
    return address(value)


@cache
def _loaded(recipe: Recipe, name: str, constant: tuple[int, ...]) -> _Loaded:
    entry = _compiled(recipe, constant)[name]
    with _locks.setdefault(_LLVM, threading.Lock()):
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(base64.b64decode(entry["code"])))
        engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *(_C_TYPES.get(kind, ctypes.c_void_p) for kind in entry["types"]))
    function: Any = prototype(engine.get_function_address("entry"))
    function.errcheck = _unless_raised
    function.engine = engine  # Machine code lives as long as its engine.
    return _Loaded(function, [None if kind in _C_TYPES else np.dtype(kind) for kind in entry["types"]])


def _unless_raised(result: int, *call: Any) -> int:
    if result == RAISED:
        raise RuntimeError("a kernel failed; please report this job")
    return result


def _compiled(recipe: Recipe, constant: tuple[int, ...]) -> dict[str, Any]:
    with _locks.setdefault(recipe, threading.Lock()):
        return _from_store(recipe, constant)


@cache
def _from_store(recipe: Recipe, constant: tuple[int, ...]) -> dict[str, Any]:
    return dict(json.loads(store.remembered(recipe, (constant, processor()), lambda: _from_child(recipe, constant))))


def _from_child(recipe: Recipe, constant: tuple[int, ...]) -> bytes:
    _log.info("compiling the %s kernel%s", recipe[:2][-1], " for this job's columns" * bool(constant))
    paths = os.pathsep.join([str(Path(__file__).parent.parent), *filter(None, sys.path)])
    # Through a file, because any library in the child may print.
    with tempfile.TemporaryDirectory(prefix="invbatch-") as folder:
        result = Path(folder, "kernels.json")
        command = [sys.executable, "-P", "-m", "invbatch_kernels.compiler", json.dumps([recipe, constant]), str(result)]
        done = subprocess.run(command, capture_output=True, env=os.environ | NUMBA_SETTINGS | {"PYTHONPATH": paths})
        if done.returncode:
            raise CompileError(f"Kernel {' '.join(recipe[:2])} did not compile: {done.stderr.decode(errors='replace')}")
        return result.read_bytes()
