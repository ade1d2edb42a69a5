"""One covariance of a subject's visits for all vertices, by REML on their pooled residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.design.units import Units
from surfstat.glm.source import Source

_MOST_SLOPES, _MOST_LEVELS = 2, 12


def whitened(units: Units, values: Array, factor: Array) -> Array:
    """(I + T T')^-1/2 @ the (..., rows, columns) `values`, for each unit's low-rank `factor` T."""
    if not factor.shape[-1]:
        return values
    eigenvalues, axes = np.linalg.eigh(units.products(factor, factor))
    root = np.sqrt(1 + np.maximum(eigenvalues, 0))
    shrink = axes / (root * (1 + root))[..., None, :] @ axes.mT
    return np.asarray(values - units.times(factor, shrink @ units.products(factor, values)))


@dataclass(frozen=True, eq=False)
class Working:
    """A subject's rows have a covariance proportional to I + `factor` `factor`'.

    That comes from a random intercept, and random effects of the variables `slopes`.
    """

    units: Units
    factor: Array
    slopes: tuple[str, ...] = ()

    def whiten(self, values: Array) -> Array:
        """(rows, columns) times the inverse root of the covariance."""
        return whitened(self.units, values, self.factor)


def working_covariance(source: Source) -> Working:
    """Independence, unless the rows are repeated measures that no stratum has taken apart."""
    if source.longitudinal:
        return of_subjects(source)
    return Working(source.units, np.empty((len(source.units.of_row), 0)))


def of_subjects(source: Source) -> Working:
    """That of all the observations, whichever rows test the contrast."""
    if "working" not in source.memo:
        solution, units, scales = source.whole(), source.plan.units, source.plan.scales
        columns, n_levels, names = _random_columns(source)
        columns = columns if scales is None else columns * scales[:, None]
        residuals = solution.sample.values.reshape(len(columns), -1)
        complete = (residuals != 0).all(axis=0)
        residuals = residuals[:, complete] if complete.mean() > 0.25 else residuals
        root = _pooled_reml(units, solution.problem.model.basis, columns, n_levels, residuals)
        source.memo["working"] = Working(units, columns @ root, names)
    found: Working = source.memo["working"]
    return found


def _random_columns(source: Source) -> tuple[Array, int, tuple[str, ...]]:
    """The intercept, and the standardised variables that vary most within subjects.

    A factor counts only with several trials a condition, which tell its effects from the noise. It
    enters whole, so that no level is singled out: as slopes if there is room, and otherwise with
    one variance for all its levels. Their indicators come last, and their number is returned.
    """
    plan, layout, who = source.plan, source.layout, source.plan.units
    assert plan.repeated is not None
    maps = plan.maps.columns.names if plan.maps else ()
    varying = plan.repeated.variables[[x for x in plan.repeated.within if x not in maps]]
    if layout.random is not None and layout.random.slope is not None:
        varying = varying.assign(**{layout.random.slope: layout.random.times(layout.table)})
    candidates = []
    for name, values in varying.items():
        if not hasattr(values, "cat"):
            columns = values.to_numpy(float)[:, None]
        elif values.groupby(who.of_row).apply(lambda rows: rows.duplicated().any()).any():
            codes = values.cat.codes.to_numpy()
            columns = (codes[:, None] == np.unique(codes)).astype(float)
        else:
            continue
        if columns.std(axis=0).all():
            scaled = (columns - columns.mean(axis=0)) / columns.std(axis=0)
            means = who.products(np.ones((len(scaled), 1)), scaled)[:, 0] / who.sizes[:, None]
            change = round(float(np.mean((scaled - means[who.of_row]) ** 2)), 9)
            candidates.append((change, str(name), scaled[:, scaled.shape[1] > 1 :], columns))
    slopes, levels, names = np.ones((len(varying), 1)), np.empty((len(varying), 0)), []
    for _, name, scaled, columns in sorted(candidates, key=lambda each: -each[0]):
        if slopes.shape[1] - 1 + scaled.shape[1] <= _MOST_SLOPES:
            slopes = np.hstack([slopes, scaled])
        elif 2 < columns.shape[1] <= _MOST_LEVELS and not levels.size:
            levels = columns
        else:
            continue
        names.append(name)
    return np.hstack([slopes, levels]), levels.shape[1], tuple(names)


def _pooled_reml(
    units: Units, basis: Array, columns: Array, n_levels: int, residuals: Array
) -> Array:
    """The lower-triangular Λ that minimises the deviance of the mean unit-length residual."""
    from scipy.optimize import minimize

    (n, p), size = basis.shape, columns.shape[1]
    # The entries of Λ that are free, and the parameter of each. The levels share the last.
    slopes, diagonal = np.tril_indices(size - n_levels), np.arange(size - n_levels, size)
    lower = tuple(np.append(each, diagonal) for each in slopes)
    parameter = np.minimum(np.arange(len(lower[0])), len(slopes[0]))
    unit = residuals / np.linalg.norm(residuals)
    zz, zx, zy = (units.products(columns, each) for each in (columns, basis, unit))
    own, root = zy @ zy.mT, np.zeros((size, size))

    def deviance(theta: Array) -> tuple[float, Array]:
        """With its gradient: differences are too coarse where subjects differ greatly."""
        root[lower] = theta[parameter]
        inside = np.eye(size) + root.T @ zz @ root
        shrink = root @ np.linalg.solve(inside, root.T[None])
        taken = (shrink @ zx).reshape(-1, p).T
        gram = np.eye(p) - taken @ zx.reshape(-1, p)
        moments = taken @ zy.reshape(-1, zy.shape[-1])
        betas = np.linalg.solve(gram, moments)
        rss = max(1 - (shrink * own).sum() - np.vdot(betas, moments), 1e-300)
        logs = np.linalg.slogdet(inside)[1].sum() + np.linalg.slogdet(gram)[1]
        # Z'V^-1 is `left` Z'.
        left, residual = np.eye(size) - zz @ shrink, zy + zx @ betas
        spread = zx @ np.linalg.solve(gram, zx.mT) / (n - p) + residual @ residual.mT / rss
        slope = (zz / (n - p) - left @ spread) @ np.linalg.solve(inside, root.T[None]).mT
        gradient = np.bincount(parameter, 2 * slope.sum(axis=0)[lower])
        return float(logs / (n - p) + np.log(rss)), gradient

    # On this scale a step of 1 changes a large standard deviation by a factor, as it should.
    def stretched(x: Array) -> tuple[float, Array]:
        value, gradient = deviance(np.sinh(x))
        return value, gradient * np.cosh(x)

    start = np.eye(size)[lower][: parameter[-1] + 1]
    settings = {"bounds": [(-7.6, 7.6)] * len(start), "options": {"ftol": 1e-14, "gtol": 1e-8}}
    root[lower] = np.sinh(minimize(stretched, start, jac=True, **settings).x)[parameter]
    return root
