"""Translate a module's entry points to LLVM bitcode, with Numba. Run by itself, it keeps them in the package."""

import base64
import gc
import importlib
import json
import os
import pkgutil
import sys
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import codegen

from . import translations

# `machine` calls Numba's output in its private convention. pyproject.toml caps both libraries at these versions.
TESTED_VERSIONS = {numba: "0.68", llvmlite: "0.50"}


def check_versions() -> None:
    for library, tested in TESTED_VERSIONS.items():
        if not library.__version__.startswith(f"{tested}."):
            sys.exit(f"invbatch needs {library.__name__} {tested}, and {library.__version__} is installed.")


def _only_translate() -> None:
    """Numba would also make machine code of every function, with all its callees each time. Nothing here runs it."""
    skipped = {
        codegen.JITCodeLibrary: ("_finalize_specific", "_optimize_functions", "_optimize_final_module"),
        codegen.JITCPUCodegen: ("_add_module", "set_env"),
    }
    for owner, names in skipped.items():
        for name in names:
            setattr(owner, name, lambda *arguments: None)
    gc.disable()


def translate(name: str, *options: str) -> bytes:
    """Return, as JSON, the LLVM bitcode of each entry point of a module, or of the sweep that its options build."""
    check_versions()
    _only_translate()
    module = importlib.import_module(f"invbatch_kernels.{name}")
    parts = pkgutil.iter_modules(getattr(module, "__path__", []), f"{module.__name__}.")
    modules = [module, *(importlib.import_module(part.name) for part in parts)]
    found = [module.build(*options)] if options else [value for each in modules for value in vars(each).values()]
    entries = {kernel.__name__: _translated(kernel) for kernel in found if hasattr(kernel, "argument_types")}
    return json.dumps(entries).encode()


def _translated(kernel: Any) -> dict[str, Any]:
    scalars = {"int": numba.int64, "float": numba.float64}
    types = kernel.argument_types
    arguments = tuple(scalars.get(name) or numba.types.CPointer(numba.from_dtype(np.dtype(name))) for name in types)
    kernel.compile(numba.int64(*arguments))
    module = llvm.parse_assembly(kernel.inspect_llvm(arguments))
    entry = module.get_function(kernel.overloads[arguments].fndesc.mangled_name)
    entry.name = "kernel"
    entry.linkage = "external"
    return {
        "types": types,
        "inputs": getattr(kernel, "inputs", ()),
        "code": base64.b64encode(module.as_bitcode()).decode(),
    }


def _keep_in_package(recipe: tuple[str, ...]) -> None:
    translations.FOLDER.mkdir(exist_ok=True)
    staged = translations.path_of(recipe).with_suffix(f".{os.getpid()}")
    staged.write_bytes(translate(*recipe))
    staged.replace(translations.path_of(recipe))


if __name__ == "__main__":
    _keep_in_package(tuple(sys.argv[1:]))
    os._exit(0)  # Freeing Numba's objects one by one would take a second.
