"""The score statistic of a shuffled regressor: x'Py / sqrt(x'Px y'Py / df).

P belongs to the REML fit without the tested columns x, so nothing is fitted again for a shuffle,
and the test is exact if the moving part of x is exchangeable among its units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.crossed.covariance import Covariance


def squares(numerators: Array, sums: Array, weights: Array, whiten: Array) -> Array:
    """(vertices, shuffles, q) uncorrelated z from x'Py/σ, `Covariance.sums` of x and `whitened`."""
    (count, terms, size, q), n = sums.shape, len(weights)
    both = (weights @ sums.transpose(1, 2, 3, 0).reshape(terms, -1)).reshape(n, size, -1)
    fitted = (whiten @ both[:, :-q]).reshape(n, -1, q, count)
    information = both[:, -q:].reshape(n, q, q, count).copy()
    least = 1e-7 * np.einsum("vjjb->jvb", information)
    information -= np.einsum("vajb,vakb->vjkb", fitted, fitted)
    z = numerators
    for j in range(q):
        pivot = information[:, j, j]
        root = np.sqrt(np.where(pivot > least[j], pivot, np.inf))[:, None]
        column = information[:, j + 1 :, j] / root
        z[:, j] /= root[:, 0]
        z[:, j + 1 :] -= column * z[:, j, None]
        information[:, j + 1 :, j + 1 :] -= column[:, None] * column[:, :, None]
    return z
