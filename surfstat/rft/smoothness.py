"""Smoothness of a model's residuals: Λ, FWHM and resel counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from surfstat._errors import InputError, check_choice
from surfstat._types import Array, HasInner, frozen, inner
from surfstat._wording import option
from surfstat.rft.gradients import mean_gradients
from surfstat.rft.regression import EdgeRegression
from surfstat.rft.roughness import Roughness, stationary_resels
from surfstat.rft.statistic import L

METHODS = ("calibrated", "caret", "rft1d")


class HasResiduals(Protocol):
    @property
    def roughness(self) -> Roughness | None: ...


@dataclass(frozen=True, eq=False)
class Smoothness:
    """How smooth a fit's residuals are, from `estimate_smoothness`.

    Smoothness is a FWHM: the full width at half maximum of the Gaussian kernel that would make
    independent noise this smooth. A resel is a patch one FWHM wide.

    Attributes
    ----------
    method : str
        The estimator.
    fwhm : float
        In the domain's unit: the geometric mean of `fwhm_axes`.
    fwhm_axes : (d,) ndarray
        The FWHM along each principal axis of Λ, widest first.
    matrix : (d, d) ndarray
        Λ, the covariance of the residuals' derivatives, in the space that the domain spans: d is 1
        on a curve, 2 on a flat map and 3 on a folded surface.
    basis : ndarray
        Its columns are the axes of Λ: x, y and z unless a flat map is tilted.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101)
    >>> found = ss.estimate_smoothness(ss.fit_glm(ss.random_fields(axis, 200, 10, rng=0), axis))
    >>> [round(count) for count in found.resels]  # one stretch, 10 FWHMs long
    [1, 10]
    """

    method: str
    fwhm: float
    fwhm_axes: Array
    matrix: Array
    basis: Array = field(repr=False)
    _residuals: Roughness = field(repr=False)

    @property
    def resels(self) -> tuple[float, ...]:
        """(R0, R1) or (R0, R1, R2) of the domain: local ones for "calibrated", else from `fwhm`."""
        if self.method == "calibrated":
            return self._residuals.resels
        return stationary_resels(self._residuals.domain, self.fwhm)

    @property
    def local_fwhm(self) -> Array:
        """(n_vertices,) from local resels; NaN outside. Biased upwards below about 3 edges."""
        return frozen(self._residuals.local_fwhm)


def estimate_smoothness(fit: HasInner[HasResiduals], *, method: str = "calibrated") -> Smoothness:
    """Estimate the smoothness (FWHM) of a fit's residuals. `rft_test` does this by itself.

    Parameters
    ----------
    fit : GLMFit or CSPM
        The fit, or one of its contrasts. For bare maps give `fit_glm(data, domain)`.
    method : {"calibrated", "caret", "rft1d"}
        "caret" is the linear regression of edge differences (Diedrichsen 2005). "calibrated" is its
        version without the bias on coarse meshes, and gives 0 for uncorrelated data. "rft1d" is the
        gradient estimator of rft1d and spm1d, for curves only.

    Returns
    -------
    Smoothness
        With `fwhm`, in the domain's unit.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101)
    >>> curves = ss.random_fields(axis, 200, fwhm=10, rng=0)
    >>> round(ss.estimate_smoothness(ss.fit_glm(curves, axis)).fwhm)
    10
    """
    check_choice("method", method, METHODS)
    if not hasattr(getattr(fit, "_inner", None), "roughness"):
        raise InputError(
            f"estimate_smoothness takes the result of fit_glm, not a {type(fit).__name__}. "
            "For bare maps, pass fit_glm(data, domain)."
        )
    roughness = inner(fit).roughness
    if roughness is None:
        raise InputError(
            "This statistic map has no residuals to estimate smoothness from. Give "
            f"{option('fwhm')}, the smoothness of the residuals in the domain's unit."
        )
    if method not in roughness.memo:
        roughness.memo[method] = _roughness_matrix(roughness, method)
    matrix, basis = roughness.memo[method]
    eigenvalues = np.diag(matrix) if np.isinf(matrix).any() else np.linalg.eigvalsh(matrix)
    with np.errstate(divide="ignore"):
        axes = np.sqrt(L / eigenvalues)
    fwhm = float(np.prod(axes) ** (1 / len(axes)))
    return Smoothness(method, fwhm, frozen(axes), frozen(matrix), frozen(basis), roughness)


def _roughness_matrix(roughness: Roughness, method: str) -> tuple[Array, Array]:
    if method == "rft1d":
        if roughness.gradients is None:
            raise InputError(
                f"{option('method', 'rft1d')} is for curves without covariate maps; use "
                '"calibrated" or "caret".'
            )
        # Several variates have the mean of their FWHMs.
        with np.errstate(divide="ignore"):
            width = np.mean(1 / mean_gradients(roughness.domain, roughness.gradients))
        return np.array([[width**-2]]), np.eye(1)
    if roughness.df < 3 or math.isnan(roughness.df):
        raise InputError(
            f"Too few observations: the model leaves {roughness.df:g} residual degrees of "
            "freedom, and estimating smoothness needs 3 or more. Add observations, simplify the "
            f"model, or give {option('fwhm')}"
        )
    regression = EdgeRegression(roughness.domain, roughness.chords.mean(axis=0), roughness.df)
    return regression.linear() if method == "caret" else regression.unbiased(), regression.basis
