"""`rft1d.random`: smooth Gaussian 1D fields with mean 0 and variance 1.

`nodes` is a number, or a boolean mask that is True inside a broken field; the rest is NaN. `FWHM`
is in nodes, from 0 to inf. `pad` changes nothing, since the fields are exact up to their ends.
Without `rng` each sample takes its seed from the global state that `np.random.seed` sets.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import resolve_seed
from surfstat._errors import InputError, check_count, check_positive
from surfstat._types import Array, Seed
from surfstat.oned._arguments import as_domain
from surfstat.simulate.fields import FieldSampler, random_fields

__all__ = ["Generator1D", "GeneratorMulti1D", "multirandn1d", "randn1d"]

_Source: TypeAlias = Seed | np.random.RandomState
# Setting up costs more than a small sample, and scripts call `randn1d` in loops.
_sampler = lru_cache(maxsize=8)(FieldSampler)


class Generator1D:
    """Draws many samples of smooth Gaussian curves with the same settings.

    Parameters
    ----------
    nResponses : int
        The number of curves.
    nodes : int or (nNodes,) array_like of bool
        The number of nodes, or a mask that is True inside a field with gaps, which hold NaN.
    FWHM : float
        The smoothness in node spacings, from 0 to inf.
    pad : bool
        Changes nothing, since the fields are exact up to their ends.
    rng : int, Generator or RandomState, optional
        The seed. Without it each sample takes one from the state that `np.random.seed` sets.

    Attributes
    ----------
    nNodes : int
        The length of a curve, gaps included.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.random.Generator1D(8, 101, FWHM=15, rng=0).generate_sample().shape
    (8, 101)
    """

    def __init__(
        self,
        nResponses: int = 1,
        nodes: ArrayLike = 101,
        FWHM: float = 10,
        pad: bool = False,
        rng: _Source = None,
    ) -> None:
        self._domain = as_domain(nodes)
        self.nResponses = check_count("nResponses", nResponses)
        self.nNodes, self.pad = self._domain.n_vertices, pad
        self._rng = (
            rng
            if isinstance(rng, np.random.Generator | np.random.RandomState | None)
            else np.random.default_rng(resolve_seed(rng))
        )
        self.set_fwhm(FWHM)

    def set_fwhm(self, fwhm: float) -> None:
        """Change the smoothness of later samples.

        Parameters
        ----------
        fwhm : float
            In node spacings, from 0 to inf.
        """
        self.FWHM = check_positive("FWHM", fwhm, zero=True, inf=True)

    def generate_sample(self) -> Array:
        """Draw new curves, with a mean of 0 and a variance of 1.

        Returns
        -------
        ndarray
            (nResponses, nNodes), or (nNodes,) for one response.
        """
        fields = _sampler(self._domain, self.FWHM).draw(self.nResponses, self._generator())
        return fields.ravel() if self.nResponses == 1 else fields

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nResponses} × {self.nNodes}, FWHM {self.FWHM:g}>"

    def _generator(self) -> np.random.Generator:
        if isinstance(self._rng, np.random.Generator):
            return self._rng
        return np.random.default_rng((self._rng or np.random).randint(2**31 - 1, size=4))


class GeneratorMulti1D(Generator1D):
    """A `Generator1D` for curves with several variates.

    Parameters
    ----------
    nResponses : int
        The number of curves.
    nodes : int or (nNodes,) array_like of bool
        The number of nodes, or a mask that is True inside a field with gaps, which hold NaN.
    nComponents : int
        The number of variates at each node.
    FWHM : float
        The smoothness in node spacings, from 0 to inf.
    W : (nComponents, nComponents) array_like, optional
        Their covariance. By default the identity.
    pad : bool
        Changes nothing, since the fields are exact up to their ends.
    rng : int, Generator or RandomState, optional
        The seed. Without it each sample takes one from the state that `np.random.seed` sets.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.random.GeneratorMulti1D(8, 101, 3, FWHM=15, rng=0).generate_sample().shape
    (8, 101, 3)
    """

    def __init__(
        self,
        nResponses: int = 1,
        nodes: ArrayLike = 101,
        nComponents: int = 2,
        FWHM: float = 10,
        W: ArrayLike | None = None,
        pad: bool = False,
        rng: _Source = None,
    ) -> None:
        super().__init__(nResponses, nodes, FWHM, pad, rng)
        self.nComponents = k = check_count("nComponents", nComponents)
        self.W = np.eye(k) if W is None else np.array(W)
        if self.W.shape != (k, k):
            raise InputError(f"W has shape {self.W.shape}; {k} components need ({k}, {k}).")

    def generate_sample(self) -> Array:
        """Draw new curves, with a mean of 0 and the covariance `W`.

        Returns
        -------
        (nResponses, nNodes, nComponents) ndarray
        """
        rng = self._generator()
        return random_fields(self._domain, self.nResponses, self.FWHM, rng, covariance=self.W)


def randn1d(
    nResponses: int, nodes: ArrayLike, FWHM: float = 10.0, pad: bool = False, rng: _Source = None
) -> Array:
    """Smooth Gaussian curves with a mean of 0 and a variance of 1.

    Parameters
    ----------
    nResponses : int
        The number of curves.
    nodes : int or (nNodes,) array_like of bool
        The number of nodes, or a mask that is True inside a field with gaps, which hold NaN.
    FWHM : float
        The smoothness in node spacings, from 0 to inf.
    pad : bool
        Changes nothing, since the fields are exact up to their ends.
    rng : int, Generator or RandomState, optional
        The seed. Without it each sample takes one from the state that `np.random.seed` sets.

    Returns
    -------
    ndarray
        (nResponses, nNodes), or (nNodes,) for one response.

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.randn1d(8, 101, FWHM=15, rng=0).shape
    (8, 101)
    """
    return Generator1D(nResponses, nodes, FWHM, pad, rng).generate_sample()


def multirandn1d(
    nResponses: int,
    nodes: ArrayLike,
    nComponents: int,
    FWHM: float = 10.0,
    W: ArrayLike | None = None,
    pad: bool = False,
    rng: _Source = None,
) -> Array:
    """Smooth Gaussian curves with several variates, and a mean of 0.

    Parameters
    ----------
    nResponses : int
        The number of curves.
    nodes : int or (nNodes,) array_like of bool
        The number of nodes, or a mask that is True inside a field with gaps, which hold NaN.
    nComponents : int
        The number of variates at each node.
    FWHM : float
        The smoothness in node spacings, from 0 to inf.
    W : (nComponents, nComponents) array_like, optional
        Their covariance. By default the identity.
    pad : bool
        Changes nothing, since the fields are exact up to their ends.
    rng : int, Generator or RandomState, optional
        The seed. Without it each sample takes one from the state that `np.random.seed` sets.

    Returns
    -------
    (nResponses, nNodes, nComponents) ndarray

    Examples
    --------
    >>> import surfstat.oned as rft1d
    >>> rft1d.multirandn1d(8, 101, 2, FWHM=15, W=[[1, 0.5], [0.5, 1]], rng=0).shape
    (8, 101, 2)
    """
    return GeneratorMulti1D(nResponses, nodes, nComponents, FWHM, W, pad, rng).generate_sample()
