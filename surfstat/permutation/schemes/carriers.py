"""Where rows nest or cross, the tested regressor moves among the units that carry it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat._wording import option
from surfstat.design.carriers import find_carriers
from surfstat.design.groupings import of_levels
from surfstat.glm.source import Question
from surfstat.permutation.schemes.base import Scheme, SchemeInfo
from surfstat.permutation.schemes.flip import Flips
from surfstat.permutation.schemes.permute import Permutations, same_rows


@dataclass(frozen=True, eq=False)
class _Flipped(Flips):
    kept: Array  # what stays of the tested columns

    def unmoved(self, columns: Array) -> Array:
        return self.kept


@dataclass(frozen=True, eq=False)
class _Permuted(Permutations):
    """Units may differ in size, since what moves is constant within them."""

    kept: Array

    def apply(self, arrangements: Array, columns: Array) -> Array:
        rows = of_levels(self.units, np.arange(len(columns)))
        return np.asarray(columns[rows[arrangements][:, self.units]].swapaxes(1, 2))

    def unmoved(self, columns: Array) -> Array:
        return self.kept


def among_carriers(question: Question, shuffle: str | None) -> tuple[Scheme, SchemeInfo]:
    groupings, scales = question.plan.groupings, question.constant[:, None]
    codes, flips = [each.of_row for each in groupings], True if shuffle == "flip" else None
    found = find_carriers(question.regressor, question.nuisance / scales, codes, flips)
    units = question.units if found.units is None else groupings[found.units]
    noun = "observations" if units.name is None else f"the {units.count:,} levels of {units.name}"
    if np.abs(found.moving).max() < 1e-6 * np.abs(question.regressor).max():
        other = f", or try {option('shuffle', 'flip')}" * (not found.flips)
        raise InputError(
            f"Shuffling {noun} leaves the tested effect unchanged, so it cannot test it. Go by "
            f"random field theory{other}."
        )
    kept = question.regressor - found.moving
    scheme: Scheme
    if found.flips:
        words = f"sign flips of the regressor for {noun}"
        scheme = _Flipped(words, units.of_row, kept, moves_regressor=True)
    else:
        words, blocks = f"permutations of the regressor among {noun}", np.zeros(units.count, int)
        if found.blocks is not None:
            words += f" within {groupings[found.blocks].name}"
            blocks = codes[found.blocks][units.firsts]
        kinds = same_rows(found.moving[units.firsts])
        scheme = _Permuted(words, units.of_row, blocks, kinds, kept, moves_regressor=True)
    sentence = (
        "Each shuffled regressor was made orthogonal to the other terms (Dekker et al. 2007), and "
        "tested by one step of REML scoring from the model without it."
    )
    return scheme, SchemeInfo(words, sentences=(sentence,))
