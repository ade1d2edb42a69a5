"""A row of 16 numbers as one vector of the processor, for compiled loops.

numba vectorises a loop over a row only after checking that no two arrays overlap, which takes
several times as long as so short a loop. LLVM splits these vectors to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.extending import models, overload, register_model

LANES = 16
_intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic  # Callers leave out `_`.


class _Row(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Row({dtype})")


@register_model(_Row)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        number = manager.lookup(row.dtype).get_value_type()
        super().__init__(manager, row, ir.VectorType(number, LANES))  # type: ignore[no-untyped-call]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    first = context.make_array(kind)(context, builder, arguments[0]).data
    rows = builder.bitcast(first, context.get_value_type(_Row(kind.dtype)).as_pointer())
    return builder.gep(rows, [arguments[1]])


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`, of a C-ordered array with `LANES` columns."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=4)

    return _Row(array.dtype)(array, types.intp), build


@_intrinsic
def store(_: Any, array: Any, row: Any, values: Any) -> Any:
    """`array[row] = values`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Row(array.dtype)), build


def _define(operation: Any, instruction: str) -> None:
    """Between two rows, or from a number on the left to each of a row."""

    @_intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a, b = arguments
            if a.type != b.type:
                a = builder.insert_element(b, a, ir.IntType(32)(0))
                a = builder.shuffle_vector(a, a, ir.VectorType(ir.IntType(32), LANES)(None))
            return getattr(builder, instruction)(a, b, flags=["contract"])

        return right(left if left == right else right.dtype, right), build

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if isinstance(right, _Row) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

if vars(config)["DISABLE_JIT"]:
    load, store = (lambda array, row: array[row].copy()), operator.setitem
