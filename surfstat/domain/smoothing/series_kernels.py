"""The Chebyshev series of heat diffusion, with a row of 16 maps as one vector of the processor.

numba vectorises a loop over a row only after checking that no two arrays overlap, which takes
several times as long as so short a loop. LLVM splits these vectors to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.extending import models, overload, register_model

from surfstat._jit import jit
from surfstat._types import Array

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


@jit
def chebyshev_series(
    starts: Array,
    columns: Array,
    rates: Array,
    band: int,
    series: Array,
    even: Array,
    odd: Array,
    total: Array,
) -> None:
    """Add Σ series[k] T_k(A) x to `total`, from x in `even` and 0 in `odd`. Terms come in threes.

    The arrays are (vertices, LANES), and (2A - 2) x is Σ rates × (neighbour - own). In this form
    rounding leaves constants alone, and the forward recurrence, unlike Clenshaw's, smooths its own
    errors: both are needed in single precision. No neighbour is further than `band` rows away.
    Several steps sweep the rows together, each one band behind the last, and so find their input in
    the cache.
    """
    n_bands, depth = -(-len(even) // band), 24
    for lowest in range(1, len(series), depth):
        for front in range(n_bands + depth):
            for lag in range(
                max(front - n_bands + 1, 0), min(depth, len(series) - lowest, front + 1)
            ):
                k, first = lowest + lag, (front - lag) * band
                old, new = (even, odd) if k % 2 else (odd, even)
                scale, terms = 0.5 if k == 1 else 1.0, (series[k], series[k - 1], series[k - 2])
                for row in range(first, min(first + band, len(even))):
                    i = np.uint64(row)  # Unsigned indices spare numba's test for negative ones.
                    own = load(old, i)
                    change = own - own
                    for at in range(starts[i], starts[i + np.uint64(1)]):
                        change = change + rates[at] * (load(old, columns[at]) - own)
                    before = load(new, i)
                    value = scale * (own + own + change) - before
                    store(new, i, value)
                    if k % 3 == 2:  # Three terms are at hand, and memory is what takes the time.
                        three = terms[0] * value + terms[1] * own + terms[2] * before
                        store(total, i, load(total, i) + three)
