"""Translate one kernel to LLVM bitcode with Numba. `native` runs this as a child process."""

import importlib
import json
import sys
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np

# `native` calls Numba's output in its private convention. pyproject.toml caps both libraries at these versions.
TESTED_VERSIONS = {numba: "0.68", llvmlite: "0.50"}


def check_versions() -> None:
    for library, tested in TESTED_VERSIONS.items():
        if not library.__version__.startswith(f"{tested}."):
            sys.exit(f"invbatch needs {library.__name__} {tested}, and {library.__version__} is installed.")


def translate(recipe: list[str], types: list[str]) -> bytes:
    module_name, function_name = recipe[0].split(":")
    kernel = getattr(importlib.import_module(f"invbatch_kernels.{module_name}"), function_name)
    if recipe[1:]:
        kernel = kernel(*recipe[1:])
    scalars = {"int": numba.int64, "float": numba.float64}
    arguments = tuple(scalars.get(name) or numba.types.CPointer(numba.from_dtype(np.dtype(name))) for name in types)
    kernel.compile(numba.int64(*arguments))
    module = llvm.parse_assembly(kernel.inspect_llvm(arguments))
    entry = module.get_function(kernel.overloads[arguments].fndesc.mangled_name)
    entry.name, entry.linkage = "kernel", "external"
    return bytes(module.as_bitcode())


if __name__ == "__main__":
    check_versions()
    Path(sys.argv[2]).write_bytes(translate(*json.loads(sys.argv[1])))
