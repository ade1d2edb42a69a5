"""Holes that fit inside a cluster.

The Euler characteristic is clusters minus the holes in them. Scattered missing vertices, or the
cycles of a graph, can cancel the clusters altogether, and with them the correction. So the holes
that a cluster is expected to surround are added back.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.cells import connected


@dataclass(frozen=True, eq=False)
class Holes:
    """`counts` holes with these `halves` of their circumference, in resels."""

    halves: Array
    counts: Array

    @staticmethod
    def of(domain: Domain, edge_resels: Array) -> Holes:
        """`edge_resels` is the length in resels of each edge whose `edge_weights` is above 0."""
        halves, counts = (_cycles if domain.dimension == 1 else _rims)(domain, edge_resels)
        if len(halves) > 64:  # Bins 2% wide are as good, and quick.
            bins = np.unique(np.rint(50 * np.log(halves + 1e-9)), return_inverse=True)[1]
            totals = np.bincount(bins, counts)
            return Holes(np.bincount(bins, counts * halves) / totals, totals)
        return Holes(halves, counts)

    def surrounded(self, rho: list[Array]) -> Array:
        """How many are expected to lie inside a cluster, given the EC densities.

        A round cluster of radius r and exponential area covers a round hole of radius a with a
        chance that goes as E[max(r - a, 0)²]. To second order in a, that restores exactly what
        the hole took from the region's resel counts.
        """
        if not len(self.counts) or len(rho) < 2:
            return np.asarray(self.counts.sum() * rho[0])
        ratio = np.maximum(rho[1], 0) / np.maximum(rho[0], 1e-300)
        a = np.minimum(ratio[..., None] * self.halves / math.sqrt(math.pi), 30)
        covered = np.exp(-a * a) * (1 - math.sqrt(math.pi) * a * special.erfcx(a))
        return np.asarray(rho[0] * (covered @ self.counts))


def _rims(domain: Domain, edge_resels: Array) -> tuple[Array, Array]:
    """Every boundary loop but the longest of each piece of surface, which is its outside."""
    rim = domain.edges[inner(domain).edge_weights > 0]
    vertices, ends = np.unique(rim, return_inverse=True)
    a, b = ends.reshape(-1, 2).T
    label = connected(a, b, len(vertices))
    n = label.max(initial=-1) + 1
    # Loops that touch at a vertex are taken to be equally long.
    loops = np.bincount(label[a], minlength=n) - np.bincount(label, minlength=n) + 1
    if loops.sum() <= 1:
        return np.empty(0), np.empty(0)
    halves = np.bincount(label[a], edge_resels) / 2
    piece = domain.components()[vertices[np.unique(label, return_index=True)[1]]]
    order = np.lexsort((-halves, piece))
    counts = loops.astype(float)
    counts[order[np.unique(piece[order], return_index=True)[1]]] -= 1
    return (halves / loops)[counts > 0], counts[counts > 0]


def _cycles(domain: Domain, edge_resels: Array) -> tuple[Array, Array]:
    """A plain loop has a known length. Other cycles count as tiny, which errs on the safe side."""
    piece = domain.components()
    n, of_edge = piece.max() + 1, piece[domain.edges[:, 0]]
    counts = np.bincount(of_edge, minlength=n) - np.bincount(piece[domain.mask]) + 1.0
    branching = np.bincount(
        piece[domain.mask], np.diff(inner(domain).neighbours[0])[domain.mask] != 2
    )
    halves = np.where(branching, 0, np.bincount(of_edge, edge_resels, n) / 2)
    return halves[counts > 0], counts[counts > 0]
