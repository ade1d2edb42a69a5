"""Draws with replacement, which need neither symmetry nor equal variances."""

from __future__ import annotations

import math

import numpy as np

from surfstat._types import Array
from surfstat.permutation.schemes.base import Scheme


class Resamples(Scheme):
    """An arrangement says how often each row is drawn."""

    resamples = True
    name = "bootstrap"

    @property
    def log_count(self) -> float:
        return math.inf

    def identity(self) -> Array:
        return np.zeros((1, self.n_units), np.int32)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        n = self.n_units
        return rng.multinomial(n, np.full(n, 1 / n), count).astype(np.int32)

    def apply(self, arrangements: Array, columns: Array) -> Array:
        return np.asarray(arrangements[:, None, self.units] * columns.T)
