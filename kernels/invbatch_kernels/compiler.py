"""Translate one kernel to LLVM bitcode with Numba. `native` runs this as a child process."""

import importlib
import json
import sys

import llvmlite.binding as llvm
import numba
import numpy as np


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
    sys.stdout.buffer.write(translate(*json.loads(sys.argv[1])))
