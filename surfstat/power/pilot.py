"""The noise of a pilot study."""

import math

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat.domain.smoothing import smooth
from surfstat.glm import GLMFit
from surfstat.rft import estimate_smoothness
from surfstat.rft.statistic import L


def local_noise(fit: GLMFit) -> tuple[Array, Array | float]:
    """The standard deviation and the FWHM of the residuals at each vertex."""
    if not isinstance(fit, GLMFit) or fit.residual_variance.ndim != 1:
        raise InputError(
            "from_pilot takes the result of fit_glm, for data with one value at each vertex: "
            "from_pilot(fit_glm(data, domain))."
        )
    domain, sigma = fit.domain, np.sqrt(fit.residual_variance)
    if fit.df < 10:
        warn(
            f"The pilot has {fit.df} residual degrees of freedom, so its standard deviation is "
            f"uncertain by about {1 / math.sqrt(2 * fit.df):.0%}, and a sample size by twice that."
        )
    if not len(domain.edges):
        return sigma, 0.0
    found = estimate_smoothness(fit)
    if not 0 < found.fwhm < math.inf:
        return sigma, found.fwhm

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
    return sigma, np.sqrt(L / 2 * squares / -np.log1p(-loss))
