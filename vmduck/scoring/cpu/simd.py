"""Float32 vectors for numba, as generic LLVM vectors that compile to AVX, AVX-512 or NEON.

Vectors support + - * / with each other and with numbers, and a * b + c fuses. Loads and stores
take a pointer and an offset in floats, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Two registers of AVX-512 or AVX, or four of NEON, which also hides their latency.
LANES = 32 if "+avx512f" in _FEATURES else 16
HALF = LANES // 2

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))


_FULL, _HALF, _EIGHT = Vector(LANES), Vector(HALF), Vector(8)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments, with each number repeated across a vector of the result's type."""
    lanes, vectors = signature.return_type.lanes, []
    for kind, value in zip(signature.args, args, strict=True):
        if not isinstance(kind, Vector):
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.VectorType(_FLOAT, lanes)(None), number, _INT(0))
            value = _shuffle(builder, first, first, [0] * lanes)
        vectors.append(value)
    return vectors


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, args))

    return generate


def _define(function: Callable[..., Any], instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Vector | None:
        return next((kind for kind in (a, b) if isinstance(kind, Vector)), None)

    type_callable(function)(lambda _: result_type)
    generate = _lanewise(lambda ops, a, b: getattr(ops, instruction)(a, b, flags=["contract"]))
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The address of an array's first element. The caller keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def advance(_: Any, base: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], inbounds=True)

    return base(base, types.intp), generate


def _address(builder: Any, base: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), vector.as_pointer())


def _makers(kind: Vector) -> tuple[Any, Any]:
    vector = ir.VectorType(_FLOAT, kind.lanes)

    @intrinsic
    def load(_: Any, base: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(builder, args[0], args[1], vector), align=4, typ=vector)

        return kind(base, types.intp), generate

    @intrinsic
    def splat(_: Any, number: Any) -> Any:
        return kind(types.float32), _lanewise(lambda _, repeated: repeated)

    return load, splat


load, splat = _makers(_FULL)
load_half, splat_half = _makers(_HALF)
load_eight = _makers(_EIGHT)[0]


@intrinsic
def store(_: Any, base: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args[0], args[1], args[2].type), align=4)

    return types.void(base, types.intp, vector), generate


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere, which includes NaN."""
    generate = _lanewise(lambda ops, a, b, c, d: ops.select(ops.fcmp_ordered("<", a, b), c, d))
    return _FULL(a, b, then, otherwise), generate


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def build(builder: Any, a: Any) -> Any:
        name, kind = f"llvm.sqrt.v{vector.lanes}f32", ir.FunctionType(a.type, [a.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])

    return vector(vector), _lanewise(build)


def _folded(builder: Any, a: Any, lanes: int) -> Any:
    """Add the halves of a vector until it has this many lanes."""
    while (n := a.type.count) > lanes:
        a = builder.fadd(*(_shuffle(builder, a, a, [*range(i, i + n // 2)]) for i in (0, n // 2)))
    return a


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_folded(builder, args[0], 1), _INT(0))

    return types.float32(vector), generate


@intrinsic
def totals(_: Any, eight: Any) -> Any:
    """The sums of a tuple of eight half vectors, as one vector of eight."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        # Each round adds two shuffles of a pair; only the last crosses 128-bit lanes.
        for bit in (1, 2, 4):
            left = [HALF + i if i & bit else i for i in range(HALF)]
            right = [HALF + i - bit if i & bit else i + bit for i in range(HALF)]
            parts = [
                builder.fadd(_shuffle(builder, a, b, left), _shuffle(builder, a, b, right))
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return _folded(builder, parts[0], 8)

    return _EIGHT(eight), generate


_INTS = ir.VectorType(_INT, LANES)


@intrinsic
def to_bits(_: Any, vector: Any) -> Any:
    """The floats whose bit patterns are these whole numbers."""
    return _FULL(_FULL), _lanewise(lambda ops, a: ops.bitcast(ops.fptosi(a, _INTS), a.type))


@intrinsic
def exponent(_: Any, vector: Any) -> Any:
    """floor(log2(x)) of positive, normal floats."""

    def build(builder: Any, a: Any) -> Any:
        biased = builder.lshr(builder.bitcast(a, _INTS), _INTS([23] * LANES))
        return builder.sitofp(builder.sub(biased, _INTS([127] * LANES)), a.type)

    return _FULL(_FULL), _lanewise(build)


@intrinsic
def truncate(_: Any, vector: Any) -> Any:
    """Round towards zero."""
    return _FULL(_FULL), _lanewise(lambda ops, a: ops.sitofp(ops.fptosi(a, _INTS), a.type))
