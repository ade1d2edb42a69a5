"""A fit's residuals as independent rows, and exact moments for any pattern in their scatter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array
from surfstat.design.linear import Hypothesis, LinearModel, column_space
from surfstat.glm.source import Source
from surfstat.glm.working import of_subjects, working_covariance


@dataclass(frozen=True, eq=False)
class PooledResiduals:
    """One row for each observation or subject, which the test takes to be independent.

    `residuals` is (rows, vertices, variates), `basis` and `tested` are orthonormal, and `constant`
    is what a common mean adds to each row. `units` says which of the source's each row stands for.
    """

    residuals: Array
    basis: Array
    tested: Array
    constant: Array
    units: Array

    @staticmethod
    def of(source: Source, residuals: Array) -> PooledResiduals:
        hypothesis, stratum, scales = source.hypothesis, source.stratum, source.constant
        if source.longitudinal or source.subject_term is not None:
            return _one_score_each(source, residuals, scales)
        if stratum is not None and stratum.k > 1:
            between, n = stratum.between, len(stratum.between.model.basis)
            scales = scales[:: len(scales) // n]
            weights = between.estimator @ between.model.basis.T @ between.model.matrix
            hypothesis = Hypothesis(LinearModel(between.model.matrix * scales[:, None]), weights)
            residuals = residuals.reshape(n, -1, 1)
        basis = hypothesis.model.basis
        return PooledResiduals(
            residuals, basis, basis @ hypothesis.tested, scales, np.arange(len(basis))
        )

    @staticmethod
    def of_observations(source: Source, residuals: Array) -> PooledResiduals:
        """Of every observation, with the correlation within subjects taken out."""
        hypothesis = Hypothesis(source.plan.model, source.contrast.weights)
        whiten, n = of_subjects(source).whiten, len(residuals)
        basis, tested = _whitened(whiten, hypothesis)
        flat = whiten(residuals.reshape(n, -1))
        flat = (flat - basis @ (basis.T @ flat)).reshape(residuals.shape)
        scales = np.ones(n) if source.plan.scales is None else source.plan.scales
        return PooledResiduals(flat, basis, tested, scales, np.arange(n))

    @property
    def df(self) -> int:
        return len(self.basis) - int(self.basis.shape[1])

    @cached_property
    def one_minus_leverage(self) -> Array:
        return np.asarray(np.maximum(1 - (self.basis**2).sum(axis=1), 0))

    @cached_property
    def flat(self) -> Array:
        """(rows, columns) scaled so that the residual covariance of the rows has the trace `df`."""
        flat = self.residuals.reshape(len(self.basis), -1)
        return np.asarray(flat * (math.sqrt(self.df) / np.linalg.norm(flat)))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        flat = self.flat
        gram = flat @ flat.T if len(flat) <= flat.shape[1] else flat.T @ flat
        return self._central(self.df, np.vdot(gram, gram), np.vdot(gram @ gram.T, gram))

    @property
    def n_independent(self) -> float:
        """How many independent vertices would tell as much about a variance."""
        return self.df * (self.df - 1) / max(self._moments[0], 1e-12)

    def form(self, weights: Array, groups: Array | None = None) -> QuadraticForm:
        """The mean square of the weighted sums of residuals within `groups` of rows, or of each."""
        if groups is None:
            own, shared = weights**2, self.basis * weights[:, None]
            observed = own @ np.einsum("iv,iv->i", self.flat, self.flat)
        else:
            from scipy.sparse import csr_array

            summing = csr_array((weights, (groups, np.arange(len(groups)))))
            own, shared = np.bincount(groups, weights**2), summing @ self.basis
            observed = np.sum((summing @ self.flat) ** 2)
        b1, b2, b3 = (shared.T * own**power @ shared for power in range(3))
        t1 = float(own.sum() - b1.trace())
        t2 = float((own**2).sum() - 2 * b2.trace() + np.vdot(b1, b1))
        t3 = (own**3).sum() - 3 * b3.trace() + 3 * np.vdot(b1, b2) - np.vdot(b1 @ b1, b1)
        (a2, a3), (c2, c3), v = self._central(t1, t2, t3), self._moments, self.df
        if a2 < 1e-9 * (own**2).sum():
            return QuadraticForm(float(observed), t1, t2, 0, 0)
        sd = math.sqrt(2 * a2 * max(c2, 1e-12) / ((v - 1) * (v + 2)))
        third = 8 * v * a3 * c3 / ((v - 2) * (v - 1) * (v + 2) * (v + 4))
        return QuadraticForm(float(observed), t1, t2, sd, third / sd**3)

    def _central(self, t1: float, t2: float, t3: float) -> tuple[float, float]:
        """From the traces of a matrix's powers to those of its traceless part."""
        mean = t1 / self.df
        return float(t2 - t1 * mean), float(t3 - 3 * t2 * mean + 2 * t1 * mean**2)


@dataclass(frozen=True)
class QuadraticForm:
    """tr(BC), for a pattern B and the rows' residual covariance C, with its null distribution.

    Independent Gaussian rows of one variance leave C's axes uniformly random. That fixes these
    moments exactly, however the vertices are correlated. `sd` is 0 if the form cannot vary.
    """

    observed: float
    mean: float
    square: float  # tr(B²) in the space of the residuals
    sd: float
    skewness: float

    def bound(self, z: float) -> float:
        """The value as rare as the normal score `z`, by Wilson and Hilferty's cube."""
        s = max(self.skewness, 1e-6)
        return self.mean + self.sd * 2 / s * ((1 + s * z / 6 - s * s / 36) ** 3 - 1)


def _whitened(whiten: Callable[[Array], Array], hypothesis: Hypothesis) -> tuple[Array, Array]:
    """Orthonormal bases of the whitened design, and of its tested part."""
    basis = column_space(whiten(hypothesis.model.basis))
    nuisance = column_space(whiten(hypothesis.model.basis @ hypothesis.nuisance))
    return basis, column_space(basis - nuisance @ (nuisance.T @ basis))[:, : hypothesis.k]


def _one_score_each(source: Source, residuals: Array, scales: Array) -> PooledResiduals:
    """Each subject's mean or slope, whichever carries more of the tested effect."""
    working, units = working_covariance(source), source.units
    basis, tested = _whitened(working.whiten, source.hypothesis)
    # The design lacks each factor's first level, which must not be singled out.
    factors = source.layout.terms.factors.values() if source.layout.terms else ()
    firsts = [scales * factor.values[:, 0] for factor in factors if factor.levels]
    columns = working.whiten(np.column_stack([scales, source.hypothesis.model.matrix, *firsts]))

    def lengths() -> Any:
        return np.sqrt(units.products(np.ones((len(columns), 1)), columns**2)[units.of_row, 0])

    before = lengths()
    mean = columns[:, :1] / before[:, :1]
    columns[:, 1:] -= units.times(mean, units.products(mean, columns[:, 1:]))
    norms = lengths()
    columns = np.divide(columns, norms, np.zeros_like(columns), where=norms > 1e-8 * before)
    carried = (units.products(columns, tested) ** 2).sum(axis=(0, 2))
    best = int(np.argmax(carried >= carried.max() - 1e-9))
    kept = np.unique(units.of_row[columns[:, best] != 0])

    def scores(values: Array) -> Array:
        return np.asarray(units.products(columns[:, best, None], values)[kept, 0])

    left, singular, _ = np.linalg.svd(scores(basis), full_matrices=False)
    own = left[:, singular > 1e-6]
    flat = scores(working.whiten(residuals.reshape(len(residuals), -1)))
    flat = (flat - own @ (own.T @ flat)).reshape(len(kept), *residuals.shape[1:])
    return PooledResiduals(
        flat, own, column_space(scores(tested)), norms[units.firsts[kept], best], kept
    )
