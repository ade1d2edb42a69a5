"""A domain as plain arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surfstat._types import Array, frozen, inner
from surfstat.domain.base import Domain


class Mesh(NamedTuple):
    """A domain as the compiled loops see it."""

    starts: Array  # where each vertex's neighbours begin
    neighbours: Array
    lengths: Array  # of the edge to each neighbour in 1D; empty on a surface
    own: Array  # the size that each vertex brings apart from those edges

    @staticmethod
    def of(domain: Domain, *, edge_lengths: Array | None = None) -> Mesh:
        starts, neighbours, edges = inner(domain).neighbours
        if domain.dimension == 2:
            return Mesh(starts, neighbours, frozen(np.empty(0)), domain.vertex_sizes)
        beyond = domain.vertex_sizes - inner(domain).shared_out(domain.edges, domain.edge_lengths)
        lengths = domain.edge_lengths if edge_lengths is None else edge_lengths
        return Mesh(starts, neighbours, frozen(lengths[edges]), frozen(np.maximum(beyond, 0)))

    def compact(self, mask: Array) -> Mesh:
        """Renumbered to the vertices in `mask`, which must be the domain's own."""
        number = np.cumsum(mask, dtype=np.int32) - np.int32(1)
        starts = np.append(self.starts[:-1][mask], self.starts[-1])
        return Mesh(
            frozen(starts), frozen(number[self.neighbours]), self.lengths, frozen(self.own[mask])
        )

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return (self.starts, self.neighbours, self.lengths, self.own)
