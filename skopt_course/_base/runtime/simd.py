"""A vector of floats that lives in SIMD registers, for use inside compiled functions.

The auto-vectorizer cannot keep a block of sums in registers, nor an argmax. With this type such
loops are written as for one number: ``+ - * /`` work lane by lane, and a scalar on either side is
broadcast. One vector spans several registers, so that its operations overlap in the pipeline.

`load` and `store` address a C-contiguous array by flat position, and check no bounds.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

from .jit import require_compiler  # First, since it times the import of Numba.

# isort: split
import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import DTypeLike

from ..arrays import Array

require_compiler()

#: Its functions are called without their first argument, which a type checker cannot know.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic


def _vector_bytes() -> int:
    """A size at which four vectors of sums fill half of the processor's registers."""
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on some systems.
            features = ""
    return 256 if "+avx512f" in features else 64


VECTOR_BYTES = _vector_bytes()
_CACHE_LINE = 64
#: Degrees at which the polynomial for 2^x on [-1/2, 1/2] is as exact as the float type.
_EXP_DEGREE = {32: 5, 64: 10}
#: Any flag keeps Numba from adding its own, which would let LLVM undo the rounding in `exp2`.
_FUSE = ("contract",)


def lanes(dtype: DTypeLike) -> int:
    """The numbers in one vector."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def padded(length: int, dtype: DTypeLike) -> int:
    """``length`` rounded up to whole vectors."""
    return length + -length % lanes(dtype)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An uninitialized array on a cache line's edge; a load across two lines costs double."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)


class Vector(types.Type):
    """The Numba type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype} x {self.count})")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    """Tells Numba that a `Vector` is one LLVM vector."""

    def __init__(self, manager: Any, kind: Vector) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.count))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """``value`` as a vector: itself, or a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    number = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def _among(*kinds: Any) -> Vector | None:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator that broadcasts all scalars and then calls ``emit(builder, *vectors)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *p, signature.return_type) for p in pairs))

    return generate


def _define_operator(instruction: str, *operators: Any) -> None:
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for function in operators:
        type_callable(function)(lambda context: lambda a, b: _among(a, b))
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *kinds)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _address(context: Any, builder: Any, kind: Any, values: Any, of: Any) -> Any:
    array, position = values[:2]
    first = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [position]), of.as_pointer())


@intrinsic
def width(typing: Any, array: Any) -> Any:
    """The lanes of a vector of this array's type, as a constant."""
    count = Vector(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def full(typing: Any, array: Any, value: Any) -> Any:
    """A vector of this array's type with ``value`` in every lane."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], signature.args[1], vector)

    return vector(array, value), generate


@intrinsic
def load(typing: Any, array: Any, position: Any) -> Any:
    """The vector that starts at a flat position."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values, context.get_value_type(vector))
        return builder.load(address, align=1)

    return vector(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write a vector of the array's own type at a flat position."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values, values[2].type)
        builder.store(values[2], address, align=1)

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def prefetch(typing: Any, array: Any, position: Any) -> Any:
    """Start to bring the cache line at a flat position near. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, int32 = _address(context, builder, array, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, int32(0), int32(3), int32(1)])  # To read, in all data caches.

    return types.void(array, types.intp), generate


@intrinsic
def accumulate(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    """Add a vector of either float type to a float64 array at a flat position."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        wide = ir.VectorType(ir.DoubleType(), vector.count)
        address = _address(context, builder, array, values, wide)
        term = values[2] if values[2].type == wide else builder.fpext(values[2], wide)
        builder.store(builder.fadd(builder.load(address, align=1), term), address, align=1)

    return types.void(array, types.intp, vector), generate


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@intrinsic
def where_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a > b else otherwise`` in each lane."""
    return a(a, b, then, otherwise), _lanewise(_choose)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The larger of the two in each lane; ``b`` where either is NaN."""
    return a(a, b), _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b))


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """The smaller of the two in each lane; ``b`` where either is NaN."""
    return a(a, b), _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b))


def _fold(builder: Any, vector: Any, operation: str) -> Any:
    """The sum ("+") or the extreme lane ("<", ">") of a vector, found by halving it."""
    while (half := vector.type.count // 2) > 0:
        mask = ir.VectorType(ir.IntType(32), half)
        a, b = (
            builder.shuffle_vector(vector, vector, mask(list(range(first, first + half))))
            for first in (0, half)
        )
        if operation == "+":
            vector = builder.fadd(a, b)
        else:
            vector = builder.select(builder.fcmp_ordered(operation, a, b), a, b)
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return vector.dtype(vector), lambda _, builder, __, values: _fold(builder, values[0], "+")


@intrinsic
def least(typing: Any, vector: Any) -> Any:
    """The smallest lane."""
    return vector.dtype(vector), lambda _, builder, __, values: _fold(builder, values[0], "<")


@intrinsic
def greatest(typing: Any, vector: Any, starts: Any) -> Any:
    """The largest lane, and its position: the lane's number plus its entry in ``starts``.

    Of equal lanes it takes the one with the last position.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        top = _fold(builder, values[0], ">")
        tops = _spread(context, builder, top, vector.dtype, vector)
        positions = builder.fadd(values[1], kind([float(i) for i in range(kind.count)]))
        candidates = _choose(builder, tops, values[0], kind([-1.0] * kind.count), positions)
        last = builder.fptosi(_fold(builder, candidates, ">"), cgutils.intp_t)
        return context.make_tuple(builder, signature.return_type, (top, last))

    return types.Tuple((vector.dtype, types.intp))(vector, starts), generate


@intrinsic
def exp2(typing: Any, x: Any) -> Any:
    """2^x for x ≤ 0, to the type's precision. It stops short of the slow subnormal numbers."""
    bits = x.dtype.bitwidth
    info = np.finfo(f"float{bits}")
    slope = Chebyshev.interpolate(
        lambda f: np.expm1(f * np.log(2)) / f, _EXP_DEGREE[bits] | 1, domain=[-0.5, 0.5]
    ).truncate(_EXP_DEGREE[bits])
    coefficients = [1.0, *slope.convert(kind=Polynomial).coef]

    def emit(builder: Any, value: Any) -> Any:
        def constant(number: float) -> Any:
            return value.type([float(number)] * x.count)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

        floor, shifter = constant(info.minexp * 0.75), constant(1.5 * 2.0**info.nmant)
        value = _choose(builder, value, floor, value, floor)
        # Adding the shifter rounds to a whole number n, which lands in the lowest bits.
        rounded = builder.fadd(value, shifter, flags=_FUSE)
        fraction = builder.fsub(value, builder.fsub(rounded, shifter, flags=_FUSE), flags=_FUSE)
        # Estrin's scheme: Horner's rule would be one long chain, each link waiting for the last.
        terms, variable = [constant(c) for c in coefficients], fraction
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd_one = terms[-1:] if len(terms) % 2 else []
            terms = [multiply_add(b, variable, a) for a, b in pairs] + odd_one
            variable = builder.fmul(variable, variable, flags=_FUSE)
        (power,) = terms
        integers = ir.VectorType(ir.IntType(bits), x.count)
        exponent = builder.shl(builder.bitcast(rounded, integers), integers([info.nmant] * x.count))
        return builder.bitcast(builder.add(builder.bitcast(power, integers), exponent), value.type)

    return x(x), _lanewise(emit)
