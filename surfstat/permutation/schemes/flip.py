"""Random signs, which need errors that are independent and symmetric."""

from __future__ import annotations

import math

import numpy as np

from surfstat._types import Array
from surfstat.permutation.schemes.base import Scheme


class Flips(Scheme):
    name = "flip"

    @property
    def log_count(self) -> float:
        return self.n_units * math.log(2)

    def identity(self) -> Array:
        return np.ones((1, self.n_units), np.int8)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        return np.where(rng.random((count, self.n_units)) < 0.5, np.int8(1), np.int8(-1))

    def enumerate(self) -> Array:
        n = self.n_units
        return np.asarray(1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1), np.int8)

    def apply(self, arrangements: Array, columns: Array) -> Array:
        return np.asarray(arrangements[:, None, self.units] * columns.T)
