"""The functions of a SIMD vector that norms need."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .._runtime.simd import intrinsic


def _llvm_function(name: str, x: Any) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        symbol = f"llvm.{name}.v{x.count}f{x.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

    return generate


@intrinsic
def magnitude(typing: Any, x: Any) -> Any:
    """|x| in each lane."""
    return x(x), _llvm_function("fabs", x)


@intrinsic
def square_root(typing: Any, x: Any) -> Any:
    """√x in each lane."""
    return x(x), _llvm_function("sqrt", x)
