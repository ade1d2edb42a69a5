"""Smooth Gaussian random fields with unit variance and a known FWHM."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import resolve_seed
from surfstat._errors import InputError, check_count
from surfstat._types import Array, Seed
from surfstat._wording import named, option
from surfstat.domain import Domain, Interval, Surface
from surfstat.domain.base import check_domain
from surfstat.domain.smoothing import FWHM_PER_SIGMA
from surfstat.simulate.fields.kernels import mix

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def random_fields(
    domain: Domain,
    n: int,
    fwhm: ArrayLike,
    rng: Seed = None,
    *,
    covariance: ArrayLike | None = None,
) -> Array:
    """Smooth Gaussian noise with a mean of 0 and a variance of 1.

    Points a distance d apart along the domain have the correlation exp(-2 ln 2 d² / fwhm²), up to
    the boundary too: exactly on intervals and flat meshes, and nearly where the domain curves or
    branches.

    Parameters
    ----------
    domain : Domain
        The surface, interval or graph.
    n : int
        The number of independent maps or curves.
    fwhm : float or array_like
        The smoothness in the domain's unit: a number from 0 (independent vertices) to inf (one
        value throughout), or a map (n_vertices,). A flat mesh also takes a pair for its x and y
        axes, or a symmetric 2 × 2 matrix whose eigenvalues are the FWHM along its eigenvectors.
    rng : int, SeedSequence or Generator, optional
        The seed. By default a new one.
    covariance : (k, k) array_like, optional
        Make k variates with this covariance at each vertex.

    Returns
    -------
    ndarray
        (n, n_vertices), or with `covariance` (n, n_vertices, k). NaN outside the domain's mask.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.random_fields(ss.Interval(101), 20, fwhm=15, rng=0).shape
    (20, 101)
    """
    n = check_count("n", n, 0)
    generator = rng if isinstance(rng, np.random.Generator) else resolve_seed(rng)
    mixing = None if covariance is None else _root(covariance)
    sampler = FieldSampler(domain, fwhm)
    if mixing is None:
        return sampler.draw(n, np.random.default_rng(generator))
    fields = sampler.draw(n * len(mixing), np.random.default_rng(generator))
    return np.asarray(fields.reshape(n, len(mixing), domain.n_vertices).swapaxes(1, 2) @ mixing)


class FieldSampler:
    """`random_fields` for one domain and FWHM: set up once, then drawn from many times.

    A field is `weights @ z` for independent standard normal z, one for each source. The rows of
    `weights` have length 1 inside the mask, so `weights @ weights.T` is the exact correlation.
    """

    def __init__(self, domain: Domain, fwhm: ArrayLike) -> None:
        check_domain(domain)
        self.mask = domain.mask
        self.weights = _weights(domain, _checked_fwhm(fwhm, domain))
        full = np.prod(self.weights.shape, dtype=float) <= max(8 * self.weights.nnz, 2**15)
        self._dense = self.weights.T.toarray() if full else None

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        """(n, n_vertices) new fields."""
        fields = np.empty((n, len(self.mask)))
        weights = self.weights
        if self._dense is not None:
            np.matmul(generator.standard_normal((n, weights.shape[1])), self._dense, out=fields)
        else:
            for start in range(0, n, 64):
                batch = fields[start : start + 64]
                noise = generator.standard_normal((len(batch), weights.shape[1]))
                mix(weights.indptr, weights.indices, weights.data, noise, batch)
        fields[:, ~self.mask] = np.nan
        return fields


def _weights(domain: Domain, fwhm: Array) -> csr_array:
    from surfstat.simulate.fields import exact

    sigma = fwhm / FWHM_PER_SIGMA
    if not sigma.any():
        return exact.shared(domain.mask, np.arange(domain.n_vertices))
    if not domain.dimension:
        raise InputError(
            f"Regions have no neighbours, so give {option('fwhm', 0)} for independent noise."
        )
    if isinstance(domain, Interval):
        return exact.on_interval(domain, sigma)
    plane = exact.plane_of(domain) if isinstance(domain, Surface) and sigma.ndim != 1 else None
    if plane is not None:
        return exact.on_plane(domain.mask, plane, sigma)
    if sigma.ndim == 2:
        raise InputError(
            "A FWHM for each axis needs a flat mesh, and this domain has no such axes. Give one "
            "number, or one for each vertex."
        )
    from surfstat.simulate.fields.geodesic import along_domain

    return along_domain(domain, sigma)


def _checked_fwhm(fwhm: ArrayLike, domain: Domain) -> Array:
    """A number, a map or a 2 × 2 matrix."""
    values = np.asarray(fwhm)
    shapes = [(), (domain.n_vertices,), *([(2,), (2, 2)] if domain.dimension == 2 else [])]
    if values.dtype.kind not in "iuf" or values.shape not in shapes:
        got = f"has shape {values.shape}" if values.ndim else f"is {fwhm!r}"
        raise InputError(
            f"fwhm {got}; give a number, one for each of the {domain.n_vertices:,} vertices or, "
            "on a flat mesh, a pair or a 2 × 2 matrix."
        )
    values = values.astype(float)
    if values.ndim == 0:
        if not values >= 0:
            raise InputError(f"{named('fwhm')} is {fwhm!r}; it must be a number, 0 or more.")
        return values
    if values.shape == (domain.n_vertices,):
        wrong = domain.mask & ~(np.isfinite(values) & (values > 0))
        if wrong.any():
            raise InputError(
                f"{named('fwhm')} is {values[wrong.argmax()]} at vertex {wrong.argmax()}; a map "
                "of FWHM must be finite and above 0 throughout the domain."
            )
        inside = values[domain.mask]
        return np.asarray(inside[0]) if (inside == inside[0]).all() else values
    matrix = np.diag(values) if values.ndim == 1 else values
    if not _symmetric(matrix) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(
            f"{named('fwhm')} is {values.tolist()}; give two finite widths above 0, or a "
            "symmetric matrix that has them as eigenvalues."
        )
    return matrix


def _symmetric(matrix: Array) -> bool:
    finite = matrix.size and np.isfinite(matrix).all()
    return bool(finite and np.abs(matrix - matrix.T).max() <= 1e-8 * np.abs(matrix).max())


def _root(covariance: ArrayLike) -> Array:
    """The symmetric square root, which a singular covariance has too."""
    matrix = np.asarray(covariance)
    square = matrix.dtype.kind in "iuf" and matrix.ndim == 2 and len(matrix) == matrix.shape[1]
    if not square or not _symmetric(matrix):
        raise InputError(
            f"The covariance has shape {matrix.shape}; it must be a finite, symmetric k × k matrix."
        )
    variances, axes = np.linalg.eigh(matrix.astype(float))
    if variances[0] < -1e-8 * abs(variances[-1]):
        raise InputError(
            f"The covariance has the negative eigenvalue {variances[0]:.3g}, so no variates can "
            "have it. Check that each correlation lies between -1 and 1."
        )
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)
