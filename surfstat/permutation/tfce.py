"""Threshold-free cluster enhancement (Smith and Nichols 2009)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive
from surfstat._types import Array, frozen
from surfstat.domain import Domain
from surfstat.domain.mesh import Mesh
from surfstat.glm.rules import refuse
from surfstat.permutation.tfce_kernels import enhance, enhanced_maxima, heights_of


@dataclass(frozen=True, eq=False)
class Enhancer:
    """The transform on the vertices inside a domain's mask. `root` enhances sqrt(statistic)."""

    mesh: Mesh
    exponents: tuple[float, float]
    root: bool

    @staticmethod
    def of(domain: Domain, exponents: tuple[float, float] | None, root: bool = False) -> Enhancer:
        refuse({"regions": not domain.dimension, "tfce": True})
        given = (2 / domain.dimension, 2) if exponents is None else exponents
        if np.shape(given) != (2,):
            raise InputError(f"The TFCE exponents are {exponents!r}; give a pair (E, H).")
        e, h = (check_positive("A TFCE exponent", value, zero=True) for value in given)
        mesh = Mesh.of(domain)._replace(own=domain.vertex_sizes).compact(domain.mask)
        return Enhancer(mesh, (e, h), root)

    def __call__(self, values: Array, both: bool) -> Array:
        """The enhanced magnitudes of one map."""
        heights, result = np.empty(len(values)), np.zeros(len(values))
        heights_of(np.array(values), both, (0, 1.0), self.root, heights)
        order = np.argsort(-np.abs(heights))[: np.count_nonzero(heights)].astype(np.uint32)
        result[order] = enhance(heights, order, *self._arrays, *self.exponents)
        return result

    def maxima(self, maps: Array, both: bool, scale: tuple[int, float]) -> Array:
        """The largest enhanced value of each shuffled map."""
        mesh = (self._edges, *self._arrays)
        return enhanced_maxima(maps, both, scale, self.root, *mesh, *self.exponents)

    @cached_property
    def _edges(self) -> Array:
        starts, neighbours, sizes = self._arrays
        rows = np.repeat(np.arange(len(sizes), dtype=np.uint32), np.diff(starts))
        return frozen(np.column_stack([rows, neighbours])[rows < neighbours])

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        # Unsigned indices spare the compiled loops a check for negative ones.
        starts, neighbours = (frozen(x.view(np.uint32)) for x in self.mesh[:2])
        return starts, neighbours, frozen(self.mesh.own)


def tfce(
    values: ArrayLike, domain: Domain, *, exponents: tuple[float, float] | None = None
) -> Array:
    """Threshold-free cluster enhancement of one map (Smith and Nichols 2009).

    Each vertex gets ∫ size(u)^E u^H du from 0 up to its value, exactly, where size(u) is the area
    or length of its cluster above u. For p-values use `permutation_test(cspm, tfce=True)`.

    Parameters
    ----------
    values : (n_vertices,) array_like
        A statistic map. Negative values are enhanced apart from positive ones and keep their sign.
    domain : Domain
        The surface, interval or graph.
    exponents : (float, float), optional
        (E, H): by default (1, 2) on a surface and (2, 2) in 1D.

    Returns
    -------
    (n_vertices,) ndarray
        NaN where `values` is not finite, and outside the domain's mask.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.tfce([0, 3, 3, 0, -3, 0], ss.Interval(6)).round(6).tolist()
    [0.0, 36.0, 36.0, 0.0, -9.0, 0.0]
    """
    heights = np.asarray(values, float)
    if heights.shape != (domain.n_vertices,):
        raise InputError(
            f"The map has shape {heights.shape}; give one value for each of {domain.n_vertices} "
            "vertices."
        )
    present = np.isfinite(heights) & domain.mask
    result = np.full(domain.n_vertices, np.nan)
    result[domain.mask] = Enhancer.of(domain, exponents)(
        np.where(present, heights, 0)[domain.mask], True
    )
    return np.where(present, np.copysign(result, heights), np.nan)
