"""One covariance of a subject's visits for all vertices, by REML on their pooled residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array, inner
from surfstat.glm.estimators.base import Source
from surfstat.glm.estimators.subjects import Units, whitened

_MOST_SLOPES = 2


@dataclass(frozen=True, eq=False)
class Working:
    """A subject's rows have a covariance proportional to I + `factor` `factor`'.

    `columns` holds the random intercept and the slopes on `slopes`, scaled like the rows.
    """

    units: Units
    factor: Array
    columns: Array
    slopes: tuple[str, ...] = ()

    def whiten(self, values: Array) -> Array:
        """(rows, columns) times the inverse root of the covariance."""
        spread = self.units.spread
        return self.units.gathered(whitened(spread(values), spread(self.factor)))


def working_covariance(source: Source) -> Working:
    """Independence, unless the rows are repeated measures that no stratum has taken apart."""
    units = Units(source.units)
    if not source.longitudinal:
        return Working(units, np.empty((len(source.units), 0)), np.empty((len(source.units), 0)))
    if "working" not in source.memo:
        problem = source.solution.problem
        columns, names = _random_columns(source, units)
        columns = columns if problem.scales is None else columns * problem.scales[:, None]
        residuals = source.solution.sample.values.reshape(len(columns), -1)
        complete = (residuals != 0).all(axis=0)
        residuals = residuals[:, complete] if complete.mean() > 0.25 else residuals
        root = _pooled_reml(units, problem.model.basis, columns, residuals)
        source.memo["working"] = Working(units, columns @ root, columns, names)
    found: Working = source.memo["working"]
    return found


def _random_columns(source: Source, units: Units) -> tuple[Array, tuple[str, ...]]:
    """The intercept, and the standardised variables that vary most within subjects.

    A factor counts only with several trials a condition, which tell its slope from the noise.
    """
    plan, layout = source.plan, inner(source.design)
    assert plan.repeated is not None
    candidates: list[tuple[float, str, Array]] = []
    varying = plan.repeated.variables[plan.repeated.within]
    if layout.random is not None and layout.random.slope is not None:
        varying = varying.assign(**{layout.random.slope: layout.random.times(layout.table)})
    for name, values in varying.items():
        if not hasattr(values, "cat"):
            columns = values.to_numpy(float)[:, None]
        elif values.groupby(units.of_row).apply(lambda rows: rows.duplicated().any()).any():
            columns = np.eye(len(values.cat.categories))[values.cat.codes][:, 1:]
        else:
            continue
        for column in columns.T[columns.std(axis=0) > 0]:
            scaled = (column - column.mean()) / column.std()
            means = np.bincount(units.of_row, scaled) / np.bincount(units.of_row)
            change = scaled - means[units.of_row]
            candidates.append((-float(change @ change), str(name), scaled))
    chosen = sorted(candidates, key=lambda each: each[:2])[:_MOST_SLOPES]
    matrix = np.column_stack([np.ones(len(varying)), *(each[2] for each in chosen)])
    return matrix, tuple(dict.fromkeys(each[1] for each in chosen))


def _pooled_reml(units: Units, basis: Array, columns: Array, residuals: Array) -> Array:
    """The lower-triangular Λ that minimises the deviance of the mean unit-length residual."""
    from scipy.optimize import minimize

    (n, p), z = basis.shape, units.spread(columns)
    size, lower = z.shape[-1], np.tril_indices(z.shape[-1])
    unit = residuals / np.linalg.norm(residuals)
    zz, zx, zy = z.mT @ z, z.mT @ units.spread(basis), z.mT @ units.spread(unit)
    own, root = zy @ zy.mT, np.zeros((size, size))

    def deviance(theta: Array) -> tuple[float, Array]:
        """With its gradient: differences are too coarse where subjects differ greatly."""
        root[lower] = theta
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
        return float(logs / (n - p) + np.log(rss)), 2 * slope.sum(axis=0)[lower]

    # On this scale a step of 1 changes a large standard deviation by a factor, as it should.
    def stretched(x: Array) -> tuple[float, Array]:
        value, gradient = deviance(np.sinh(x))
        return value, gradient * np.cosh(x)

    settings = {"bounds": [(-7.6, 7.6)] * len(lower[0]), "options": {"ftol": 1e-14, "gtol": 1e-8}}
    root[lower] = np.sinh(minimize(stretched, np.eye(size)[lower], jac=True, **settings).x)
    return root
