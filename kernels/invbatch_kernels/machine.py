"""This processor, and LLVM's way from Numba's output to code for it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from . import CompileError
from .layout import NOT_INLINED

RAISED = -(2**63)  # What the entry point returns for a kernel that raised.
_LLVM_TYPES = {"int": "i64", "float": "double"}


@cache
def processor() -> tuple[str, str, str]:
    """Return the target triple, the name and the features of the processor that kernels are compiled for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    """Return LLVM's description of that processor."""
    triple, name, features = processor()
    relocation = "static" if triple.startswith("x86") else "default"
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def check_convention(module: Any, types: Sequence[str]) -> None:
    """LLVM links a call of the wrong type without complaint, and it would then compute nonsense."""
    expected = f"i32 (ptr, ptr, {', '.join(_LLVM_TYPES.get(name, 'ptr') for name in types)})"
    found = str(module.get_function("kernel").global_value_type)
    if found != expected:
        raise CompileError(f"Numba's calling convention has changed: a kernel is {found}, not {expected}.")


def _entry_point(types: Sequence[str], constant: Sequence[int]) -> str:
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
            %value = select i1 %succeeded, i64 %returned, i64 {RAISED}
            ret i64 %value
        }}"""


def optimised(bitcode: bytes, types: Sequence[str], constant: Sequence[int]) -> Any:
    """Return a kernel's bitcode as an optimised module, with any `constant` in place of its first argument."""
    machine = target_machine()
    context = llvm.create_context()
    module = llvm.parse_bitcode(bitcode, context)
    check_convention(module, types)
    module.link_in(llvm.parse_assembly(_entry_point(types, constant), context))
    module.triple = processor()[0]
    module.data_layout = str(machine.target_data)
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
