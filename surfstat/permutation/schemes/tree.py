"""Permutations in nested blocks: one plain permutation of whole blocks at each level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.permutation.schemes.nesting import Nesting, numbered
from surfstat.permutation.schemes.permute import Permutations


@dataclass(frozen=True, eq=False)
class Tree(Permutations):
    """`groups` are the sets of units that can come to stand in each other's place.

    In `order`, every block is a run of units, and like blocks have their members in like places.
    Each of the `levels`, outermost first, holds the fields of a `Permutations` of those runs.
    """

    order: Array  # (units,)
    levels: tuple[tuple[Array, Array, Array], ...]

    @staticmethod
    def of(description: str, units: Array, nesting: Nesting, kinds: Array) -> Tree:
        shapes, contents = _forms(nesting, 0 * kinds), _forms(nesting, kinds)
        keys = [key for pair in zip(shapes, nesting.nodes.T, strict=True) for key in pair]
        order, parents, levels = np.lexsort(keys[::-1]), 0 * kinds, []
        for shape, content, nodes in zip(shapes, contents, nesting.nodes.T, strict=True):
            starts = np.diff(nodes[order], prepend=-1) != 0
            groups = numbered(parents, shape)[order[starts]]
            if groups.max() + 1 < len(groups):
                levels.append((np.cumsum(starts) - 1, groups, content[order[starts]]))
            parents = nodes
        return Tree(description, units, numbered(*shapes), kinds, order, tuple(levels))

    @property
    def log_count(self) -> float:
        return sum(step.log_count for step in self._steps)

    def enumerate(self) -> Array:
        table = self.identity()
        for step in self._steps:
            table = _of_members(step, step.enumerate())[:, table].reshape(-1, self.n_units)
        return self._of_units(table)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        table = np.repeat(self.identity(), count, axis=0)
        for step in self._steps:
            table = np.take_along_axis(_of_members(step, step.random(rng, count)), table, axis=1)
        return self._of_units(table)

    @property
    def _steps(self) -> list[Permutations]:
        return [Permutations("", *level) for level in self.levels]

    def _of_units(self, table: Array) -> Array:
        return np.asarray(self.order.astype(np.int32)[table[:, np.argsort(self.order)]])


def _of_members(step: Permutations, arrangements: Array) -> Array:
    """Arrangements of runs as arrangements of their members."""
    runs = step.units
    starts = np.searchsorted(runs, np.arange(step.n_units))
    shifts = (starts[arrangements] - starts).astype(np.int32)
    return np.asarray(shifts[:, runs] + np.arange(len(runs), dtype=np.int32))


def _forms(nesting: Nesting, marks: Array) -> list[Array]:
    """For each level, a number for each unit's block. Blocks share it if swaps inside them can
    make them the same, with the `marks` of their units.
    """
    forms = [numbered(nesting.kinds[:, -1], marks)]
    for level in reversed(range(nesting.nodes.shape[1] - 1)):
        nodes = nesting.nodes[:, level]
        children = np.unique(nesting.nodes[:, level + 1], return_index=True)[1]
        held: list[list[int]] = [[] for _ in range(nodes.max() + 1)]
        for node, form in zip(nodes[children].tolist(), forms[0][children].tolist(), strict=True):
            held[node].append(form)
        seen: dict[tuple[int, ...], int] = {}
        own = np.array([seen.setdefault(tuple(sorted(each)), len(seen)) for each in held])
        forms.insert(0, numbered(nesting.kinds[:, level], own[nodes]))
    return forms
