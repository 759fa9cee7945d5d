"""`Lanes`: WIDTH doubles that Numba treats as one number, and `Mask`, what comparing them gives.

Code written with them is vectorised by construction, loops that run until every lane has converged
included. Arithmetic is strict IEEE, except that `multiply_add` fuses where the processor can. So every build of a
kernel gives the same bits on one kind of processor, and the last digits can differ between kinds.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from .layout import NOT_INLINED, WIDTH

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Pointer: TypeAlias = Any
# An entry point says what each of its pointers points at.
Floats: TypeAlias = Annotated[Pointer, "float64"]
Integers: TypeAlias = Annotated[Pointer, "int64"]
Codes: TypeAlias = Annotated[Pointer, "int32"]
Bytes: TypeAlias = Annotated[Pointer, "uint8"]
Function = TypeVar("Function", bound=Callable[..., Any])

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


def compiled(function: Function) -> Function:
    """Return a function compiled as kernel code, which allocates nothing and never raises."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


def entry_point(function: Function) -> Function:
    """Return a function compiled for the driver to call."""
    kernel: Any = compiled(function)
    kinds = (kind for name, kind in function.__annotations__.items() if name != "return")
    kernel.argument_types = [kind.__name__ if kind in (int, float) else kind.__metadata__[0] for kind in kinds]
    return cast(Function, kernel)


def not_inlined(function: Function) -> Function:
    """Return a long function compiled once, where each of its many callers would otherwise compile a copy."""
    function.__qualname__ += NOT_INLINED
    return compiled(function)


class _LanesType(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _MaskType(types.Type):
    pass


LANES = _LanesType("Lanes")
MASK = _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    double = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), double, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _widened(context: Any, builder: Any, signature: Any, values: Any, wanted: Any) -> list[Any]:
    triples = zip(values, signature.args, wanted, strict=True)
    return [context.cast(builder, value, kind, want) if want else value for value, kind, want in triples]


def _operator(functions: list[Any], operands: list[Any], result: Any, emit: Callable[..., Any]) -> None:
    def typer(*kinds: Any) -> Any:
        fits = all(kind == operands[0] or isinstance(kind, types.Number) for kind in kinds)
        return result if fits and operands[0] in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widened(context, builder, signature, values, operands))

    vector = type(operands[0])
    forms = [(vector,)] if len(operands) == 1 else [(vector, vector), (vector, types.Number), (types.Number, vector)]
    for function in functions:
        type_callable(function)(lambda _: (lambda a: typer(a)) if len(operands) == 1 else (lambda a, b: typer(a, b)))
        for form in forms:
            lower_builtin(function, *form)(lower)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _elementwise(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{WIDTH}f64", _DOUBLES, *values)


def _arithmetic(name: str) -> Callable[..., Any]:
    # Ignoring the sign of zero lets `x + 0` fold away.
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["nsz"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _both = [getattr(operator, _name), getattr(operator, f"i{_name}")]
    _operator(_both, [LANES, LANES], LANES, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator([getattr(operator, _name)], [LANES, LANES], MASK, _comparison(_symbol))
_operator([operator.neg], [LANES], LANES, lambda builder, value: builder.fneg(value))
_operator([abs], [LANES], LANES, _elementwise("fabs"))
_operator([operator.and_, operator.iand], [MASK, MASK], MASK, lambda builder, a, b: builder.and_(a, b))
_operator([operator.or_, operator.ior], [MASK, MASK], MASK, lambda builder, a, b: builder.or_(a, b))
_operator([operator.invert], [MASK], MASK, lambda builder, mask: builder.xor(mask, _BITS([1] * WIDTH)))


def _primitive(result: Any, wanted: list[Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose arguments are cast to `wanted`, or left alone where that is None."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(builder, *_widened(context, builder, signature, values, wanted))
        return context.get_dummy_value() if result == types.none else value

    typers = {
        0: lambda context: (result(), lower),
        1: lambda context, a: (result(a), lower),
        2: lambda context, a, b: (result(a, b), lower),
        3: lambda context, a, b, c: (result(a, b, c), lower),
    }
    return intrinsic(typers[len(wanted)])


def _vector_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer())


def _any_of(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _greatest(builder: Any, values: Any) -> Any:
    width = WIDTH
    while width > 1:
        width //= 2
        halves = (ir.VectorType(_INT32, width)(list(range(start, start + width))) for start in (0, width))
        one, other = (builder.shuffle_vector(values, values, half) for half in halves)
        values = builder.select(builder.fcmp_ordered(">", one, other), one, other)
    return builder.extract_element(values, _INT32(0))


def _running(combine: Callable[..., Any], neutral: float, direction: int) -> Callable[..., Any]:
    """Combine each lane with all those before it or, in direction -1, after it."""

    def emit(builder: Any, values: Any) -> Any:
        for distance in (direction << power for power in range(WIDTH.bit_length() - 1)):
            sources = [index - distance if 0 <= index - distance < WIDTH else WIDTH for index in range(WIDTH)]
            moved = builder.shuffle_vector(values, _DOUBLES([neutral] * WIDTH), ir.VectorType(_INT32, WIDTH)(sources))
            values = combine(builder, values, moved)
        return values

    return emit


def _lesser(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.fadd(exponent, _DOUBLES([2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * WIDTH))
    shifted = builder.shl(builder.bitcast(biased, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
    return builder.bitcast(shifted, _DOUBLES)


def _binary_exponent(builder: Any, value: Any) -> Any:
    field = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
    # Planting the field in the mantissa of 2^52 converts it without an instruction that AVX2 lacks.
    planted = builder.or_(field, _INTEGERS([(_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS] * WIDTH))
    return builder.fsub(builder.bitcast(planted, _DOUBLES), _DOUBLES([2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * WIDTH))


def _prefetch(builder: Any, pointer: Any, index: Any) -> Any:
    address = builder.bitcast(builder.gep(pointer, [index]), cgutils.voidptr_t)
    return _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))


def _gather(builder: Any, table: Any, codes: Any, start: Any) -> Any:
    result = _DOUBLES(ir.Undefined)
    for index in range(WIDTH):
        code = builder.load(builder.gep(codes, [builder.add(start, start.type(index))]))
        result = builder.insert_element(result, builder.load(builder.gep(table, [code])), _INT32(index))
    return result


def _scatter_add(builder: Any, table: Any, codes: Any, values: Any) -> None:
    for index in range(WIDTH):
        entry = builder.gep(table, [builder.load(builder.gep(codes, [_INT32(index)]))])
        builder.store(builder.fadd(builder.load(entry), builder.extract_element(values, _INT32(index))), entry)


_INDEX = types.int64
_FLOATS = types.CPointer(types.float64)
_CODES = types.CPointer(types.int32)

spread = _primitive(LANES, [LANES], lambda builder, value: value)
positions = _primitive(LANES, [], lambda builder: _DOUBLES([float(index) for index in range(WIDTH)]))
lane = _primitive(types.float64, [LANES, _INDEX], lambda builder, value, index: builder.extract_element(value, index))
where = _primitive(LANES, [MASK, LANES, LANES], lambda builder, mask, yes, no: builder.select(mask, yes, no))
greatest = _primitive(types.float64, [LANES], _greatest)
any_of = _primitive(types.boolean, [MASK], _any_of)
is_constant = _primitive(
    types.boolean, [types.float64], lambda builder, value: _call(builder, "llvm.is.constant.f64", ir.IntType(1), value)
)
sqrt = _primitive(LANES, [LANES], _elementwise("sqrt"))
floor = _primitive(LANES, [LANES], _elementwise("floor"))
multiply_add = _primitive(LANES, [LANES, LANES, LANES], _elementwise("fmuladd"))
power_of_two = _primitive(LANES, [LANES], _power_of_two)
binary_exponent = _primitive(LANES, [LANES], _binary_exponent)
# Both give their second argument when either is NaN, so `maximum(x, bound)` also clears a 0 / 0.
maximum = _primitive(LANES, [LANES, LANES], lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
minimum = _primitive(LANES, [LANES, LANES], _lesser)
running_sum = _primitive(LANES, [LANES], _running(_arithmetic("fadd"), 0.0, 1))
running_product = _primitive(LANES, [LANES], _running(_arithmetic("fmul"), 1.0, 1))
least_onwards = _primitive(LANES, [LANES], _running(_lesser, float("inf"), -1))

floats_at = _primitive(_FLOATS, [_INDEX], lambda builder, at: builder.inttoptr(at, ir.DoubleType().as_pointer()))
codes_at = _primitive(_CODES, [_INDEX], lambda builder, at: builder.inttoptr(at, _INT32.as_pointer()))
integers_at = _primitive(
    types.CPointer(types.int64), [None], lambda builder, pointer: builder.bitcast(pointer, ir.IntType(64).as_pointer())
)
advanced = _primitive(_FLOATS, [None, _INDEX], lambda builder, pointer, index: builder.gep(pointer, [index]))
load = _primitive(LANES, [None, _INDEX], lambda build, at, index: build.load(_vector_at(build, at, index), align=8))
store = _primitive(
    types.none,
    [None, _INDEX, LANES],
    lambda builder, pointer, index, value: builder.store(value, _vector_at(builder, pointer, index), align=8),
)
prefetch = _primitive(types.none, [None, _INDEX], _prefetch)
gather = _primitive(LANES, [None, None, _INDEX], _gather)
scatter_add = _primitive(types.none, [None, None, LANES], _scatter_add)


def pick(count: int) -> Any:
    """Return an intrinsic that takes one vector out of a tuple of `count`. Numba's own indexing could raise."""

    def emit(builder: Any, values: Any, index: Any) -> Any:
        picked = builder.extract_value(values, 0)
        for position in range(1, count):
            is_wanted = builder.icmp_signed("==", index, index.type(position))
            picked = builder.select(is_wanted, builder.extract_value(values, position), picked)
        return picked

    return _primitive(LANES, [None, _INDEX], emit)


def local_floats(count: int) -> Any:
    """Return an intrinsic that gives room for `count` doubles on the stack of the function that calls it."""

    def allocate(builder: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, -(-count // WIDTH)))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return _primitive(_FLOATS, [], allocate)


@compiled
def clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Return each lane's value brought within its bounds."""
    return minimum(maximum(value, low), high)


@compiled
def total(values: Lanes) -> float:
    """Return the sum of the lanes, added in order."""
    result = 0.0
    for index in range(WIDTH):
        result += lane(values, index)
    return result


@compiled
def least(values: Lanes) -> float:
    """Return the least of the lanes."""
    return -greatest(-values)
