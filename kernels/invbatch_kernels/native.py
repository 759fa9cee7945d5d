"""Call a kernel as machine code, building it on first use.

Numba's own cache needs Numba imported and warmed, which costs half a second a run. It also misses edits to
callees, has no lock, and holds pickles. So Numba runs once, in a child process, to give LLVM code; this
module turns that into an object file, keeps both, and calls the result through ctypes, without the GIL.
"""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from . import CompileError, store
from .layout import NOT_INLINED

_LLVM_TYPES = {"int": "i64", "float": "double"}
_C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}
_RAISED = -(2**63)  # What the entry point returns for a kernel that raised.
_loaded: dict[tuple[Any, ...], Callable[..., int]] = {}
_locks: dict[tuple[Any, ...], threading.Lock] = {}
_engines: list[Any] = []  # Machine code lives as long as its engine.

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)


class Kernel:
    """A function of `invbatch_kernels`, named `module:function`. With options, that function builds the kernel."""

    def __init__(self, name: str, *options: str) -> None:
        self.recipe = (name, *options)

    def __call__(self, *arguments: Any, specialise: bool = False) -> int:
        """Run the kernel. `specialise` compiles the first argument, an int64 array, in as a constant."""
        function = self.function(*arguments, specialise=specialise)
        return function(*(address(value) if isinstance(value, np.ndarray) else value for value in arguments))

    def function(self, *arguments: Any, specialise: bool = False) -> Callable[..., int]:
        """The bare C function for arguments like these. It takes addresses for arrays, and checks nothing."""
        key = self._key(arguments, specialise)
        return _loaded.get(key) or _load(key)

    def assembly(self, *arguments: Any, specialise: bool = False) -> str:
        """The machine code that a call with these arguments would run."""
        return str(_machine().emit_assembly(_optimised(*self._key(arguments, specialise))))

    def _key(self, arguments: tuple[Any, ...], specialise: bool) -> tuple[Any, ...]:
        return self.recipe, tuple(map(_type_name, arguments)), tuple(arguments[0].tolist()) if specialise else ()


def address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def _type_name(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("kernels take contiguous arrays")
        return value.dtype.char
    return "float" if isinstance(value, float) else "int"


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    triple, name, features = _processor()
    relocation = "static" if triple.startswith("x86") else "default"
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _load(key: tuple[Any, ...]) -> Callable[..., int]:
    with _locks.setdefault(key[:2], threading.Lock()):
        if key not in _loaded:
            code = store.remembered(key[0], (key, _processor()), lambda: _machine().emit_object(_optimised(*key)))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines.append(engine)
            prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *(_C_TYPES.get(name, ctypes.c_void_p) for name in key[1]))
            function: Any = prototype(engine.get_function_address("entry"))
            function.errcheck = _unless_raised
            _loaded[key] = function
    return _loaded[key]


def _unless_raised(result: int, *call: Any) -> int:
    if result == _RAISED:
        raise RuntimeError("a kernel failed; please report this job")
    return result


@cache
def _translated(recipe: tuple[str, ...], types: tuple[str, ...]) -> bytes:
    def translate() -> bytes:
        # Unoptimised, because Numba would optimise every callee once for each of its callers.
        settings = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"}
        paths = os.pathsep.join([str(Path(__file__).parent.parent), *filter(None, sys.path)])
        environment = os.environ | settings | {"PYTHONPATH": paths}
        # Through a file, because any library in the child may print.
        with tempfile.TemporaryDirectory(prefix="invbatch-") as folder:
            bitcode = Path(folder, "kernel.bc")
            arguments = ["-P", "-m", "invbatch_kernels.compiler", json.dumps([recipe, types]), str(bitcode)]
            done = subprocess.run([sys.executable, *arguments], capture_output=True, env=environment)
            if done.returncode:
                raise CompileError(f"Kernel {recipe[0]} did not compile: {done.stderr.decode(errors='replace')}")
            return bitcode.read_bytes()

    return store.remembered(recipe, (recipe, types, _processor()[0]), translate)


def check_convention(module: Any, types: tuple[str, ...]) -> None:
    """LLVM links a call of the wrong type without complaint, and it would then compute nonsense."""
    expected = f"i32 (ptr, ptr, {', '.join(_LLVM_TYPES.get(name, 'ptr') for name in types)})"
    found = str(module.get_function("kernel").global_value_type)
    if found != expected:
        raise CompileError(f"Numba's calling convention has changed: a kernel is {found}, not {expected}.")


def _entry_point(types: tuple[str, ...], constant: tuple[int, ...]) -> str:
    """LLVM text for a C function that calls the kernel in Numba's convention."""
    declared = [f"{_LLVM_TYPES.get(name, 'ptr')} %a{index}" for index, name in enumerate(types)]
    passed = ["ptr @constant", *declared[1:]] if constant else declared
    return f"""
        @constant = internal constant [{len(constant)} x i64] [{", ".join(f"i64 {value}" for value in constant)}]
        declare i32 @kernel(ptr, ptr, {", ".join(declared)})
        define i64 @entry({", ".join(declared)}) {{
            %result = alloca i64
            %error = alloca ptr
            %status = call i32 @kernel(ptr %result, ptr %error, {", ".join(passed)})
            %succeeded = icmp eq i32 %status, 0
            %returned = load i64, ptr %result
            %value = select i1 %succeeded, i64 %returned, i64 {_RAISED}
            ret i64 %value
        }}"""


def _optimised(recipe: tuple[str, ...], types: tuple[str, ...], constant: tuple[int, ...]) -> Any:
    machine, context = _machine(), llvm.create_context()
    module = llvm.parse_bitcode(_translated(recipe, types), context)
    check_convention(module, types)
    module.link_in(llvm.parse_assembly(_entry_point(types, constant), context))
    module.triple, module.data_layout = _processor()[0], str(machine.target_data)
    for function in module.functions:
        if not function.is_declaration and function.name != "entry":
            function.linkage = "internal"
            function.add_function_attribute("noinline" if NOT_INLINED in function.name else "alwaysinline")
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    return module
