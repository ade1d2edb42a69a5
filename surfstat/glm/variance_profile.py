"""What the residuals of many vertices say together about the observations' variances."""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.design.linear import column_space


def row_variances(residuals: Array, df_shares: Array) -> Array:
    """Each row's mean square over its share of a df; NaN for a row that has none.

    Residuals of exactly 0 are missing values.
    """
    counts = np.count_nonzero(residuals, axis=1) * df_shares
    squares = np.einsum("iv,iv->i", residuals, residuals)
    return np.asarray(
        np.divide(squares, counts, np.full(len(df_shares), np.nan), where=counts > 1e-6)
    )


def variance_profile(residuals: Array, basis: Array, row_share: float = 1.0) -> Array:
    """Each row's relative variance, as far as the design explains it: for groups, their means.

    This is a log-linear regression of the rows' mean squares on the design and its leverages.
    Taken row by row, their noise would pass for unequal variances.
    """
    leverage = (basis**2).sum(axis=1)
    own = row_variances(residuals, row_share - leverage)
    known = own > 0
    own = own[known] / own[known].mean()
    columns = np.column_stack([basis, np.ones(len(basis)), leverage])[known]
    axes = column_space(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9))
    logs = axes @ (axes.T @ np.log(own))
    for _ in range(50):
        step = axes @ (axes.T @ (own * np.exp(-logs) - 1))
        logs += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-8:
            break
    profile = np.ones(len(basis))
    profile[known] = np.exp(logs)
    return profile
