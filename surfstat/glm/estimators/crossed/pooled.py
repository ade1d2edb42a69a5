"""What the residuals say under variance components that are pooled over the vertices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.crossed.covariance import Covariance, indicators

_PROBES = 128  # beyond this many levels, sums of them with arbitrary signs stand for the levels


def _probes(z: Any) -> Array:
    """(rows, probes) from a sparse (levels, rows) Z'. Traces of them are unbiased (Hutchinson)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], z.shape[0])
    return np.asarray((indicators(np.arange(len(signs)) % _PROBES, signs) @ z).toarray().T)


def slopes(codes: Array, columns: Array) -> Any:
    """Z' of a slope on each of the (rows, q) `columns` in each level."""
    from scipy import sparse

    return sparse.vstack([indicators(codes, column) for column in columns.T], format="csr")


@dataclass(frozen=True, eq=False)
class Pooled:
    model: Covariance
    ratios: Array

    def scores(self, z: Any) -> Array:
        """(rows, df) weights that turn the data into uncorrelated mixtures of the scores Z'Py."""
        weights = self.model.project(self.ratios, probes := _probes(z))
        variances, axes = np.linalg.eigh(probes.T @ weights)
        some = variances > max(0.02 * variances.mean(), 1e-12 * np.sum(probes**2))
        return np.asarray(weights @ axes[:, some] / np.sqrt(variances[some]))

    def added(self, z: Any, residuals: Array, weights: Array, n: float) -> tuple[float, ...]:
        """The variance of a further random effect Z', by MINQUE (Rao 1971), as a share of the
        error's and the groupings'; its standard error, were it 0; and the factor by which it
        raises the variance of the effects `weights`'y.

        `residuals` are (rows, vertices), and worth `n` independent ones.
        """
        known, projected = self._known, self.model.project(self.ratios, residuals)
        parts = [z for z, _, _ in known] + [z]
        information = np.zeros((len(parts) + 1,) * 2)
        information[0, 0] = self.model.df
        for j, (_, trace, products) in enumerate([*known, self._probed(z)], 1):
            information[0, j] = trace
            information[1 : j + 1, j] = [np.sum((part @ products) ** 2) for part in parts[:j]]
        information += np.triu(information, 1).T
        squares = [np.sum(residuals * projected), *(np.sum((z @ projected) ** 2) for z in parts)]
        gains = np.array([0, *(np.sum((part @ weights) ** 2) for part in parts)])
        gains[0] = np.sum(weights**2) + gains[1:-1] @ self.ratios
        scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
        if np.linalg.eigvalsh(information / scale / scale[:, None])[0] < 1e-4 or scale[-1] < 1e-8:
            return 0.0, np.inf, 1.0  # The model has it already.
        inverse = np.linalg.inv(information)
        full, assumed = inverse @ squares, np.linalg.solve(information[:-1, :-1], squares[:-1])
        total = (1 + self.ratios.sum()) * squares[0] / self.model.df
        noise = 2 * inverse[-1, -1] * (1 / n + (len(weights) > _PROBES) / _PROBES)
        factor = full @ gains / (assumed @ gains[:-1])
        return full[-1] / total, np.sqrt(noise) / (1 + self.ratios.sum()), factor

    @cached_property
    def _known(self) -> list[tuple[Any, float, Array]]:
        return [self._probed(indicators(codes, self.model.scales)) for codes in self.model.groupings]

    def _probed(self, z: Any) -> tuple[Any, float, Array]:
        products = self.model.project(self.ratios, probes := _probes(z))
        return z, float(np.vdot(probes, products)), products
