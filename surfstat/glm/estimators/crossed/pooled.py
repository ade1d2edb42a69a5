"""What the residuals say under variance components that are pooled over the vertices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfstat._types import Array
from surfstat.design.groupings import indicators, nested
from surfstat.domain import Domain
from surfstat.glm.estimators.crossed.covariance import Covariance
from surfstat.glm.solve import Problem, projections, roughness_of, scatter
from surfstat.rft.roughness import Roughness

_PROBES = 64  # beyond this many levels, sums of them with arbitrary signs stand for the levels
_FIXED = 1e3  # a ratio that takes a grouping out as a fixed effect would


@dataclass(frozen=True, eq=False)
class Pooled:
    """V = I + Σ `ratios` Z Z', and P as in REML: V^-1 times the residuals."""

    model: Covariance
    ratios: Array
    marks: Array  # (rows,) numbers that follow each row wherever the table puts it

    @staticmethod
    def of(model: Covariance, ratios: Array, residuals: Array) -> Pooled:
        """With the mean shares of the variance that the (vertices, groupings) ratios give."""
        error = 1 / (1 + ratios.sum(axis=1))
        return Pooled(model, error @ ratios / error.sum(), np.sum(residuals**2, axis=(1, 2)))

    @cached_property
    def codes(self) -> list[Array]:
        """The levels of the error, and then of each grouping."""
        return [np.arange(len(self.model.basis)), *self.model.groupings]

    @cached_property
    def parts(self) -> list[Any]:
        """Their Z'. The weighted rows' errors have one variance."""
        groups = (indicators(each, self.model.scales) for each in self.codes[1:])
        return [indicators(self.codes[0]), *groups]

    def probes(self, z: Any) -> Array:
        """(rows, probes) from a sparse (levels, rows) Z', for Hutchinson's estimate of a trace."""
        generator, count = np.random.default_rng(0), z.shape[0]
        ranks = np.argsort(np.argsort(abs(z) @ self.marks))
        signs, places = generator.choice([-1.0, 1.0], count), generator.permutation(count)
        return np.asarray((indicators(places[ranks] % _PROBES, signs[ranks]) @ z).toarray().T)

    def gains(self, weights: Array) -> Array:
        """What a unit variance of each of the `parts` adds to that of `weights`'y."""
        return np.array([np.sum((part @ weights) ** 2) for part in self.parts])

    def estimator(self, tested: Array, nuisance: Array) -> Array:
        """(rows, q) the weights that generalised least squares gives the `tested` columns."""
        null = Covariance(nuisance, self.model.groupings, self.model.scales)
        weights = null.project(self.ratios, tested)
        return np.asarray(weights @ np.linalg.inv(np.linalg.cholesky(tested.T @ weights)).T)


class Smoothness:
    """Errors and each grouping's effects differ in smoothness, and a contrast mixes them.

    Each gets scores in which it dominates, from one reading of the data. A contrast's roughness is
    that of the mixture of scores which has the same make-up as its own variance.
    """

    def __init__(self, pooled: Pooled, problem: Problem) -> None:
        self.pooled, self.domain = pooled, problem.domain
        self.weights = [self._scores(j) for j in range(len(pooled.parts))]
        ends = np.cumsum([each.shape[1] for each in self.weights])
        scores = np.split(projections(problem, np.hstack(self.weights)), ends[:-1])
        self.sums = [scatter(problem, [each], 1) for each in scores]

    def of(self, estimator: Array, region: Domain) -> Roughness:
        from scipy.optimize import nnls

        pooled, variances = self.pooled, np.append(1, self.pooled.ratios)
        gains = np.column_stack([pooled.gains(each) for each in self.weights])
        # A variance that is nil on average may not be so everywhere.
        sizes = variances + 0.01 / np.append(1, pooled.model.sizes)
        mixture = nnls(gains * sizes[:, None], pooled.gains(estimator) * sizes)[0]
        weights = np.hstack([w * np.sqrt(m) for w, m in zip(self.weights, mixture, strict=True)])
        sums = (part @ weights for part in pooled.parts)
        covariance = sum(v * x.T @ x for v, x in zip(variances, sums, strict=True))
        df = np.trace(covariance) ** 2 / np.sum(covariance**2)
        squares, differences = (np.tensordot(mixture, x, 1) for x in zip(*self.sums, strict=True))
        # Below 3 df theory is Bonferroni's, and needs the FWHM only for the record.
        return roughness_of(self.domain, region, squares[:, 0].T, differences, max(df, 3))

    def _scores(self, j: int) -> Array:
        """(rows, df) uncorrelated mixtures of Z'Py, free of all that does not lie inside Z."""
        pooled, codes = self.pooled, self.pooled.codes
        inside = np.array([nested(each, codes[j]) for each in codes[1:]])
        probes = pooled.probes(pooled.parts[j])
        for ratios in (np.where(inside, pooled.ratios, _FIXED), pooled.ratios):
            weights = pooled.model.project(ratios, probes)
            variances, axes = np.linalg.eigh(probes.T @ weights)
            if variances[-1] * (1 + pooled.ratios.sum()) > 10 / _FIXED:
                break
        some = variances >= 0.02 * variances.mean()
        return np.asarray(weights @ axes[:, some] / np.sqrt(variances[some]))


class Omitted(NamedTuple):
    """A random effect that the model lacks. Variances are shares of the model's total."""

    variance: float
    noise: float  # the most that chance explains
    gain: float  # what a share of 1 would add to the tested effect's variance, over that variance


class Omissions:
    """Estimates further random effects from a sample of (rows, vertices) residuals.

    The method is MINQUE (Rao 1971): one step of REML scoring from the pooled variances.
    """

    def __init__(self, pooled: Pooled, residuals: Array, resels: float) -> None:
        self.pooled, self.df = pooled, pooled.model.df
        self.residuals, self.projected = residuals, pooled.model.project(pooled.ratios, residuals)
        self.known = [self._probed(z) for z in pooled.parts[1:]]
        flat = self.projected
        gram = flat @ flat.T if len(flat) < flat.shape[1] else flat.T @ flat
        overlap = np.sum(gram**2) / gram.trace() ** 2 - 1 / self.df
        #: How many independent vertices would tell as much about a variance.
        self.n = max(1 / (max(overlap, 1 / flat.shape[1], 1 / resels)), 1)

    def of(self, z: Any, estimator: Array, chance: float) -> Omitted | None:
        """For the sparse Z'. None if the model has it already."""
        from scipy.special import chdtri

        pooled, parts = self.pooled, [*self.pooled.parts[1:], z]
        # The components are V itself, the groupings, and the new one.
        information = np.zeros((len(parts) + 1,) * 2)
        information[0, 0] = self.df
        for j, (trace, products) in enumerate([*self.known, self._probed(z)], 1):
            information[0, j] = trace
            information[1 : j + 1, j] = [np.sum((part @ products) ** 2) for part in parts[:j]]
        information += np.triu(information, 1).T
        step = np.linalg.lstsq(information[:-1, :-1], information[:-1, -1], rcond=1e-10)[0]
        own = np.append(-step, 1)
        left = own @ information[-1]
        if left < 1e-3 * information[-1, -1] or information[0, -1] < 1e-9 * z.power(2).sum():
            return None
        squares = [np.sum((part @ self.projected) ** 2) for part in parts]
        squares = [np.sum(self.residuals * self.projected), *squares]
        gains = np.append(pooled.gains(estimator), np.sum((z @ estimator) ** 2))
        gains[0] += gains[1:-1] @ pooled.ratios
        total = 1 + pooled.ratios.sum()
        variance = own @ squares / left / (squares[0] / self.df) / total
        # Probes add an error to the traces that more vertices do not lessen.
        n = 1 / (1 / self.n + (z.shape[0] > _PROBES) / _PROBES)
        df = n * information[0, -1] ** 2 / information[-1, -1]
        noise = (chdtri(df, chance) - df) / np.sqrt(df * n * left) / total
        return Omitted(float(variance), float(noise), float(own @ gains / gains[0] * total))

    def _probed(self, z: Any) -> tuple[float, Array]:
        products = self.pooled.model.project(self.pooled.ratios, probes := self.pooled.probes(z))
        return float(np.vdot(probes, products)), products
