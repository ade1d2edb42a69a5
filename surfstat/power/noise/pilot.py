"""The noise of a pilot study: a few broad patterns, and a field of local variance and smoothness.

A field alone has no long-range correlation. Given curves that differ mostly by an offset, it
would offer a broad effect many independent chances to be found, and so overstate power.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array, inner
from surfstat.design.columns import check_same_order
from surfstat.design.linear import LinearModel
from surfstat.domain import Domain
from surfstat.domain.smoothing import smooth
from surfstat.glm import GLMFit, fit_glm
from surfstat.glm.fit import warn_of_mistakes
from surfstat.glm.rows import as_observations
from surfstat.glm.specification import Specification, specify
from surfstat.power.noise.models import Noise, gaussian
from surfstat.rft import estimate_smoothness
from surfstat.rft.statistic import L
from surfstat.simulate.procedure import check_plannable
from surfstat.simulate.runner import quietly
from surfstat.simulate.visits import Cohort, Layers, Scaled, Visits

_LOOK_AHEAD = 3  # patterns that may hide each other


def from_pilot(
    data: Any,
    domain: Domain,
    model: Any = None,
    table: Any = None,
    *,
    time: str | None = None,
    **options: Any,
) -> Noise:
    """Gaussian noise like the residuals of a pilot study.

    It has their local variance, their local smoothness, and the broad patterns (such as an offset
    for each subject) that stand out among their principal components.

    Parameters
    ----------
    data, domain, model, table
        The pilot study, as for `fit_glm`.
    time : str, optional
        The column of the visits' times, as in `Visits`.
    **options
        Those of `fit_glm`. With `weights` it is the noise at the mean weight. With `subject` it
        also holds how a subject's visits are alike, for a `glm` experiment with subjects.

    Returns
    -------
    Noise
        On the fit's search region.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> axis = ss.Interval(50)
    >>> pilot = 10 + 3 * ss.random_fields(axis, 100, fwhm=10, rng=0)
    >>> round(float(power.noise.from_pilot(pilot, axis).draw(200, rng=0).std()))
    3
    """
    return Pilot.of(data, domain, model, table, options).noise(time)


@dataclass(frozen=True, eq=False)
class Pilot:
    """`residuals` and `matrix` are weighted, and have the design's rows. Gaps are NaN."""

    specification: Specification
    fit: GLMFit
    residuals: Array
    matrix: Array

    @staticmethod
    def of(data: Any, domain: Domain, model: Any, table: Any, options: dict[str, Any]) -> Pilot:
        check_plannable(model, options)
        check_same_order(data, model if table is None else table)
        data = as_observations(data, domain)
        specification = specify(domain, model, table, data.shape[0], **options)
        fit, weights = GLMFit(specification, data), specification.weights
        if fit.residual_variance.ndim != 1:
            raise InputError("The pilot data must have one value at each vertex, without variates.")
        warn_of_mistakes(specification, data)
        values = np.array(data[:], float)[inner(fit.design).rows]
        values[~np.isfinite(values) | (specification.zeros_missing & (values == 0))] = np.nan
        scales = 1 if weights is None else np.sqrt(weights / weights.mean())[:, None]
        matrix = fit.design.matrix * scales
        return Pilot(specification, fit, values * scales - matrix @ fit.betas, matrix)

    def noise(self, time: str | None = None) -> Noise:
        if self.specification.subject is not None or time is not None:
            cohort = Cohort.of(self.specification, Visits(time=time))
            if len(cohort.firsts) < len(cohort.who):
                return self._layered(cohort)
        _warn_if_small(self.fit.df)
        return _matching_noise(self.fit, self.residuals, self.matrix)

    def _layered(self, cohort: Cohort) -> Noise:
        """Each subject's rows are turned into a mean, a trend and the rest, which is error alone.

        The means and trends hold error too, so their variance beyond it is the subjects' own.
        """
        means, trends, rest = _subject_contrasts(cohort)
        if len(rest) < max(len(trends) / 2, 10):  # Too few third visits to tell error from slope.
            trends, rest = trends[:0], np.vstack([trends, rest])
        errors, levels = self._combined(rest), self._combined(means)
        within, between = errors[0], levels[0]
        _warn_if_small(min(within.df, between.df))
        error, level = _matching_noise(*errors), _matching_noise(*levels)
        ratio = within.residual_variance / between.residual_variance
        slopes = 0.0  # their variance, over the error's
        if len(trends):
            excess = self._combined(trends)[0].residual_variance / within.residual_variance - 1
            slopes = max(float(np.nanmean(excess) / np.mean((trends @ cohort.elapsed) ** 2)), 0)
        error_share = np.mean((means**2).sum(axis=1) + slopes * (means @ cohort.elapsed) ** 2)
        own = np.sqrt(np.clip(1 - error_share * ratio, 0, 1))
        slope = Scaled(inner(error), math.sqrt(slopes))
        return Noise((error + level).domain, Layers(inner(error), Scaled(inner(level), own), slope))

    def _combined(self, mixing: Array) -> tuple[GLMFit, Array, Array]:
        """The fit of these combinations of rows, its residuals and its design."""
        gaps = np.isnan(self.residuals)
        values = np.where(
            np.abs(mixing) @ gaps > 0, np.nan, mixing @ np.where(gaps, 0, self.residuals)
        )
        matrix = mixing @ self.matrix
        kept = np.abs(matrix).max(axis=0) > 1e-9 * np.abs(self.matrix).max(axis=0)
        rows = ~np.isnan(values[:, self.fit.domain.mask]).all(axis=1)
        # A fit needs a column, and one more costs a single degree of freedom.
        matrix = np.column_stack([matrix[:, kept], np.ones(len(matrix))])[rows]
        fit = _refit(values[rows], self.fit.domain, matrix)
        return fit, values[rows] - matrix @ fit.betas, matrix


@dataclass(frozen=True, eq=False)
class _Patterns:
    maps: Array

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        return np.asarray(generator.standard_normal((n, len(self.maps))) @ self.maps)


def _warn_if_small(df: int) -> None:
    if df < 10:
        warn(
            f"The pilot has {df} residual degrees of freedom, so its standard deviation is "
            f"uncertain by about {1 / math.sqrt(2 * df):.0%}, and a sample size by twice that."
        )


def _subject_contrasts(cohort: Cohort) -> tuple[Array, Array, Array]:
    """(count, rows) weights for each subject's mean, unit trend and other unit contrasts."""
    means, trends, rest = ([np.empty((0, len(cohort.who)))] for _ in range(3))
    for subject in range(len(cohort.firsts)):
        own = cohort.who == subject
        times = cohort.elapsed[own]
        contrasts = np.zeros((own.sum(), len(own)))
        contrasts[:, own] = np.linalg.qr(np.column_stack([np.ones(len(times)), times]), "complete")[
            0
        ].T
        means.append(own[None] / own.sum())
        trends.append(contrasts[1 : 1 + times.any()])
        rest.append(contrasts[1 + times.any() :])
    return np.vstack(means), np.vstack(trends), np.vstack(rest)


def _refit(values: Array, domain: Domain, matrix: Array) -> GLMFit:
    """On whatever values each vertex has: the pilot's own fit has chosen the vertices."""
    share = 1e-9 if np.isnan(values[:, domain.mask]).any() else 1
    with quietly():
        return fit_glm(values, domain, matrix, min_coverage=share, progress=False)


def _matching_noise(fit: GLMFit, residuals: Array, matrix: Array) -> Noise:
    domain, variance = fit.domain, fit.residual_variance
    if not len(domain.edges):
        return gaussian(domain, sigma=np.sqrt(variance), fwhm=0)
    strengths, directions = _components(residuals, fit, LinearModel(matrix))

    def without(count: int) -> GLMFit | None:
        wider = np.hstack([matrix, directions[:, :count]])
        left = strengths[count] > 1e-10 * strengths[0]  # more than rounding error
        return _refit(residuals, domain, wider) if left else None

    rest: GLMFit | None = fit
    count, most = 0, min(fit.df // 2, fit.df - 3)
    while rest and count < most:
        more = int((strengths[count:] > _largest_share(rest) * strengths[count:].sum()).sum())
        # A strong pattern makes the noise seem smooth enough to explain it, until it is taken out.
        ahead = range(count + 1, min(count + _LOOK_AHEAD, most) + 1)
        strong = (k for k in ahead if strengths[k - 1] > strengths[k:].sum())
        hidden = (k for k in strong if _dominates(strengths[k - 1 :], without(k)))
        found = min(count + more, most) if more else next(hidden, count)
        if found == count:
            break
        count, rest = found, without(found)

    patterns = directions[:, :count].T @ np.nan_to_num(residuals) / math.sqrt(fit.df)
    if rest and count:  # Where there are gaps, the patterns are fitted to the values that exist.
        gaps = np.isnan(residuals).any(axis=0) & rest.domain.mask
        fitted = rest.betas[-count:, gaps] / math.sqrt(fit.df)
        total = (fitted**2).sum(axis=0) + rest.residual_variance[gaps] * (1 - count / fit.df)
        patterns[:, gaps] = fitted * np.sqrt(variance[gaps] / total)
    sigma = np.sqrt(np.maximum(variance - (patterns**2).sum(axis=0), 0))
    local = gaussian(domain, sigma=sigma, fwhm=_local_fwhm(rest, domain) if rest else 0.0)
    return local + Noise(domain, _Patterns(patterns)) if count else local


def _components(residuals: Array, fit: GLMFit, model: LinearModel) -> tuple[Array, Array]:
    """The principal components' variances and (rows, df) directions, strongest first."""
    scales = np.sqrt(fit.domain.vertex_sizes / fit.residual_variance)
    scores = np.nan_to_num(residuals * scales)
    gaps = np.isnan(residuals) & fit.domain.mask
    # Gaps are filled from the strongest components: one at a time, or the gaps would become one.
    for count in np.repeat(np.arange(min(_LOOK_AHEAD, fit.df) if gaps.any() else 0) + 1, 8):
        rest = scores - model.basis @ (model.basis.T @ scores)
        leading = np.linalg.eigh(rest @ rest.T)[1][:, -count:]
        scores[gaps] -= (rest - leading @ (leading.T @ rest))[gaps]
    scores -= model.basis @ (model.basis.T @ scores)
    parts = np.linalg.eigh(scores @ scores.T)
    strengths, directions = (part[..., ::-1][..., : fit.df] for part in parts)
    return np.maximum(strengths, 0), directions


def _largest_share(fit: GLMFit) -> float:
    """The most variance, as a share, in the first component of a sample of fields this smooth.

    The field's own share is the integral of its correlation over the domain's size. Sampling adds
    at most 1 / √df to the square root of that (Chevet's inequality).
    """
    domain = fit.domain
    patch = (estimate_smoothness(fit).fwhm * math.sqrt(2 * math.pi / L)) ** domain.dimension
    share = max(patch / domain.size, 1 / np.count_nonzero(domain.mask))
    return (math.sqrt(share) + 1 / math.sqrt(fit.df)) ** 2


def _dominates(strengths: Array, rest: GLMFit | None) -> bool:
    """Whether the first component is too strong to belong to the field that the others make."""
    if rest is None:
        return True
    return bool(strengths[0] > np.clip(_largest_share(rest), 0.5, 0.85) * strengths.sum())


def _local_fwhm(fit: GLMFit, domain: Domain) -> Array | float:
    found = estimate_smoothness(fit)
    if not 0 < found.fwhm < math.inf:
        return found.fwhm

    # One vertex's estimate is noisy. Averaging resels, and not widths, keeps their total.
    with np.errstate(divide="ignore"):
        resels = smooth(found.local_fwhm**-domain.dimension, domain, found.fwhm / 2)
    typical = found.fwhm**-domain.dimension
    resels = np.maximum(np.nan_to_num(resels, nan=typical), 1e-3 * typical)

    # Local resels come from differences between neighbours, which understate roughness. Turn
    # them back into the neighbours' correlation, and that into the width of a Gaussian.
    ends, n = domain.edges.ravel(), domain.n_vertices
    degree = np.bincount(ends, minlength=n)
    squares = np.bincount(ends, np.repeat(domain.edge_lengths**2, 2), n) / np.maximum(degree, 1)
    squares = np.where(squares > 0, squares, squares.max())
    loss = np.minimum(L / 2 * squares * resels ** (2 / domain.dimension), 0.99)
    return np.asarray(np.sqrt(L / 2 * squares / -np.log1p(-loss)))
