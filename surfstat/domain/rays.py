"""A small, fixed sample of straight walks across a domain, and of vertex pairs along them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._jit import sized
from surfstat._types import Array, frozen
from surfstat.domain.cells import Cells
from surfstat.domain.kernels import walk

_WALKS = {1: (24, 1024), 2: (128, 192)}  # by dimension: how many, and their most steps
_PAIRS = 700  # at each distance
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, and fall in with no mesh's numbering.


@dataclass(frozen=True, eq=False)
class Rays:
    """`edges` lists the walks' edges end to end, and `edges[start:stop]` joins each of `pairs`.

    Pairs whose `stop` is their `start` were picked anywhere in the domain, without a path.
    """

    pairs: Array
    edges: Array
    start: Array
    stop: Array

    @staticmethod
    def across(cells: Cells, points: Array | None) -> Rays:
        """`points` are a surface's coordinates, which keep the walks straight; None in 1D."""
        count, longest = _WALKS[1 if points is None else 2]
        inside = np.flatnonzero(cells.mask)
        places = np.zeros((3, count * (2 * longest + 1)), np.int64)
        filled = sized(walk, count * min(longest, len(inside)) * (4 if points is None else 40))(
            *cells.neighbours,
            frozen(np.empty((0, 3))) if points is None else points,
            inside[_spread(count, len(inside))],
            longest,
            np.full(len(cells.mask), -1, np.int32),
            places,
        )
        vertices, edges, left = places[:, :filled].copy()
        starts, stops = [], []
        for steps in np.unique(np.rint(2 * 1.26 ** np.arange(28)).astype(int)):
            room = np.flatnonzero(left >= steps)
            starts.append(room[_spread(min(_PAIRS, len(room)), len(room))])
            stops.append(starts[-1] + steps)
        start, stop = np.concatenate(starts), np.concatenate(stops)
        anywhere = inside[np.random.default_rng(0).integers(len(inside), size=(_PAIRS, 2))]
        pairs = np.sort(np.vstack([vertices[np.column_stack([start, stop])], anywhere]), axis=1)
        # Each pair once, in the order of memory; a path is preferred to none.
        kept = np.unique(pairs[:, 0] * len(cells.mask) + pairs[:, 1], return_index=True)[1]
        kept = kept[pairs[kept, 0] != pairs[kept, 1]]
        start, stop = (np.pad(each, (0, _PAIRS))[kept] for each in (start, stop))
        return Rays(frozen(pairs[kept].astype(np.int32)), edges, start, stop)

    def sums(self, values: Array) -> Array:
        """The sum along each pair's path of a value for each of `edges`."""
        total = np.append(0, np.cumsum(values))
        return np.asarray(total[self.stop] - total[self.start])


def _spread(count: int, among: int) -> Array:
    """`count` numbers below `among`, one from each of that many equal stretches."""
    places = np.arange(count)
    return np.asarray((places + places * _GOLDEN % 1) * among / max(count, 1), int)
