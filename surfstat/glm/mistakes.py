"""Mistakes in the data: a repeated observation, sides that do not match, and wrapped angles."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from surfstat._errors import listing
from surfstat._types import Array
from surfstat.design.ids import holds_sides
from surfstat.design.matrix import Layout
from surfstat.domain import Domain, Interval, Surface
from surfstat.domain.angles import wrapping_caution

_KEPT = 1 << 16  # values in all, from 16 to 512 vertices of each part
_KEPT_OF_CURVES = 1 << 22  # A jump shows only between close nodes.
_DISTINCT = 6  # Maps with fewer different values, such as lesion masks, can agree by chance.
_FSAVERAGE = (642, 2562, 10242, 40962, 163842)  # vertices


class Probe:
    """Each observation's values at a few vertices, noted while the fit reads them anyway."""

    def __init__(self, data: Any, domain: Domain, layout: Layout, symmetric: bool) -> None:
        rows, self.layout, self.symmetric = layout.rows, layout, symmetric
        count = min(max(_KEPT // len(rows), 16), 512)
        self.curves = isinstance(domain, Interval)
        count = max(_KEPT_OF_CURVES // len(rows), 16) if self.curves else count
        spans = [(part.start, part.stop) for part in domain.parts] or [(0, domain.n_vertices)]
        inside = [start + np.flatnonzero(domain.mask[start:stop]) for start, stop in spans]
        self.parts = [each for each in inside if len(each)]
        picks = [each[:: -(-len(each) // count)] for each in self.parts]
        self.domain, self.rows, self.vertices = domain, rows, np.concatenate(picks)
        self.ends = np.cumsum([len(each) for each in picks])
        self.data, self.seen = data, np.zeros(len(rows), bool)
        shape = len(rows), len(self.vertices), math.prod(data.shape[2:]) if self.curves else 1
        self.values: Array = np.full(shape, np.nan, np.float32)

    def see(self, numbers: Array, block: Array) -> None:
        """Take note of the data's rows `numbers`, which `block` holds."""
        places = np.searchsorted(self.rows, numbers)
        with np.errstate(over="ignore"):
            self.values[places] = block[:, self.vertices, : self.values.shape[2]]
        self.seen[places] = True

    def cautions(self) -> list[str]:
        """Given once, when data have been read: of repeated measures, only for a contrast."""
        if self.data is None or not self.seen.any():
            return []
        names, table = self.layout.names, self.layout.table
        data, values, self.data, self.values = self.data, self.values, None, np.empty(0)
        values[~np.isfinite(values)] = np.nan
        found = [x] if self.curves and (x := wrapping_caution(values, names)) else []
        values = values[..., 0]
        if pairs := list(dict.fromkeys(self._repeats(values, data))):
            found.append(
                "Some observations have the very same values"
                + " in a hemisphere" * (len(self.parts) > 1)
                + f": {listing((f'{names[a]} and {names[b]}' for a, b in pairs), 6)}. A scan or "
                "curve that is entered twice counts as independent evidence. Remove the copy, or "
                "put the right file in its place."
            )
        if isinstance(self.domain, Surface) and table is not None:
            for name in (name for name in table if _holds_sides(name, table[name])):
                codes = table[name].factorize()[0]
                sides = values[(codes == 0) & self.seen], values[(codes == 1) & self.seen]
                found += _sides(name, *sides, self.domain, self.symmetric)
        return found

    def _repeats(self, values: Array, data: Any) -> Iterator[tuple[int, int]]:
        """Rows that agree at the probe are read again, and compared throughout the part."""

        def whole(row: int, vertices: Array) -> Array:
            number = int(self.rows[row])
            return np.asarray(np.asarray(data[number : number + 1])[0, vertices], np.float32)

        for vertices, some in zip(self.parts, np.hsplit(values, self.ends[:-1]), strict=True):
            alike = defaultdict(list)
            for row, own in enumerate(some):
                alike[own.tobytes()].append(row)
            for first, *others in alike.values():
                if others and len(np.unique(some[first])) >= _DISTINCT:
                    ours = whole(first, vertices)
                    for row in others:
                        if np.array_equal(ours, whole(row, vertices), equal_nan=True):
                            yield first, row


def _holds_sides(name: str, values: Any) -> bool:
    named = re.fullmatch("(?i)hemi(sphere)?", name) and values.nunique() == 2
    return bool(named) or holds_sides(name, values)


def _sides(name: str, left: Array, right: Array, surface: Surface, symmetric: bool) -> list[str]:
    """Where the sides correspond, their mean maps agree nearly as two halves of one side do."""
    keep = (np.isfinite(left) & (left != 0)).all(axis=0)
    keep &= (np.isfinite(right) & (right != 0)).all(axis=0)

    def agreement(a: Array, b: Array) -> float:
        if min(len(a), len(b)) < 1 or keep.sum() < 12:
            return np.nan
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.corrcoef(a[:, keep].mean(axis=0), b[:, keep].mean(axis=0))[0, 1])

    within = np.min([agreement(side[::2], side[1::2]) for side in (left, right)])
    between = agreement(left, right)
    if within > 0.7:
        unlike, sign = between < 0.6 * within, f" (their means correlate at r = {between:.2f})"
    else:  # The maps share no pattern to go by.
        unlike, sign = surface.n_vertices in _FSAVERAGE and name.lower() != "side", ""
    return [
        f"By {name!r}, left and right maps are compared vertex by vertex, but they do not seem to "
        f"correspond{sign}. On fsaverage, a vertex is another place on the left than on the right, "
        "so that anatomy passes for asymmetry. Resample both sides to a symmetric template: the "
        "left of fsaverage_sym (with xhemi), or fs_LR."
    ] * bool(unlike and not symmetric)
