"""The loops over residuals in NumPy, for data so few that loading numba would take longer."""

import numpy as np

from surfstat._types import Array

MOST = 100_000  # values
_GATHERED = 1 << 14  # values that stay in the processor's cache


def residuals(
    values: Array,
    scales: Array,
    basis: Array,
    fitted: Array,
    precision: Array,
    start: int,
    stop: int,
    out: Array,
) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        left = scales[:, None] * values[:, start:stop]
        left -= np.einsum("ij,jv->iv", basis, fitted[:, start:stop])
    left[~np.isfinite(left)] = 0
    out[start:stop] = left.T
    return np.asarray(np.einsum("iv,iv,v->i", left, left, precision[start:stop]))


def add_differences(residuals: Array, pairs: Array, start: int, stop: int, totals: Array) -> None:
    step = _GATHERED // residuals[0].size + 1
    for low in range(start, stop, step):
        some = slice(low, min(low + step, stop))
        apart = residuals.take(pairs[some, 0], axis=0)
        apart -= residuals.take(pairs[some, 1], axis=0)
        totals[:, some] += np.einsum("eai,eai->ae", apart, apart)
