"""The noise of a pilot study: a few broad patterns, and a field of local variance and smoothness.

A field alone has no long-range correlation. Given curves that differ mostly by an offset, it
would offer a broad effect many independent chances to be found, and so overstate power.
"""

import math
from typing import Any

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.smoothing import smooth
from surfstat.glm import GLMFit, fit_glm
from surfstat.rft import estimate_smoothness
from surfstat.rft.statistic import L


def split_noise(
    data: Any, domain: Domain, model: Any, table: Any, min_coverage: float
) -> tuple[Domain, Array, Array, Array | float]:
    """The search region, the patterns (k, n_vertices), and the rest's sigma and FWHM."""
    fit = fit_glm(data, domain, model, table, min_coverage=min_coverage)
    if fit.residual_variance.ndim != 1:
        raise InputError("The pilot data must have one value at each vertex, without variates.")
    if fit.df < 10:
        warn(
            f"The pilot has {fit.df} residual degrees of freedom, so its standard deviation is "
            f"uncertain by about {1 / math.sqrt(2 * fit.df):.0%}, and a sample size by twice that."
        )
    domain, matrix = fit.domain, fit.design.matrix
    variance = fit.residual_variance
    if not len(domain.edges):
        return domain, np.empty((0, domain.n_vertices)), np.sqrt(variance), 0.0
    residuals = np.asarray(data, float)[inner(fit.design).rows] - matrix @ fit.betas
    known = np.isfinite(residuals)
    scores = np.where(known, residuals, 0) * np.sqrt(np.nan_to_num(domain.vertex_sizes / variance))
    strengths, directions = (part[..., ::-1] for part in np.linalg.eigh(scores @ scores.T))

    rest: GLMFit | None = fit
    count, most = 0, min(fit.df // 2, fit.df - 3)
    while rest and (more := _standing_out(strengths[count : fit.df], rest, most - count)):
        count += more
        wider = np.hstack([matrix, directions[:, :count]])
        left = strengths[count] > 1e-10 * strengths[0]  # more than rounding error
        rest = fit_glm(residuals, domain, wider, min_coverage=min_coverage) if left else None

    patterns = directions[:, :count].T @ np.where(known, residuals, 0) / math.sqrt(fit.df)
    sigma = np.sqrt(np.maximum(variance - (patterns**2).sum(axis=0), 0))
    return domain, patterns, sigma, _local_fwhm(rest, domain) if rest else 0.0


def _standing_out(strengths: Array, fit: GLMFit, most: int) -> int:
    """How many principal components hold more variance than a field this smooth would give one.

    The field's largest share is the integral of its correlation over the domain's size, and
    sampling adds at most 1 / √df to the square root of that (Chevet's inequality).
    """
    domain = fit.domain
    patch = (estimate_smoothness(fit).fwhm * math.sqrt(2 * math.pi / L)) ** domain.dimension
    share = max(patch / domain.size, 1 / np.count_nonzero(domain.mask))
    edge = (math.sqrt(share) + 1 / math.sqrt(fit.df)) ** 2
    return max(min(int((strengths > edge * strengths.sum()).sum()), most), 0)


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
