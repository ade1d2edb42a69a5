"""The columns of a model that are made from covariates with a value at every vertex.

Arbitrary numbers stand in for each such map while the formula and its contrasts are worked out.
Both are linear in a map, so adding 1 to its stand-in shows what it contributes to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array, inner
from surfstat.design.columns import as_table
from surfstat.design.contrast import Contrast, Request, parse_contrast
from surfstat.design.linear import LinearModel
from surfstat.design.matrix import Design, build_design


@dataclass(frozen=True, eq=False)
class MapColumns:
    """`design` holds the stand-ins, and each of `raised` has 1 added to one of them."""

    names: tuple[str, ...]
    design: Design
    raised: tuple[Design, ...]

    @staticmethod
    def of(names: Sequence[str], model: Any, table: Any, n: int, subject: str | None) -> MapColumns:
        import pandas as pd

        if not isinstance(model, str):
            raise InputError(
                f"Covariate maps need a formula that names them, such as 'age + {names[0]}'."
            )
        frame = pd.DataFrame(index=range(n)) if table is None else as_table(table)
        for name in (name for name in names if name in frame):
            raise InputError(f"{name!r} names both a covariate map and a column; rename the map.")
        # No simulated column of a user's comes from this seed.
        values = np.random.default_rng(list(b"stand-ins")).uniform(1, 2, (len(names), len(frame)))
        design, *raised = (
            build_design(model, frame.assign(**given), n, subject=subject)
            for step in np.eye(len(names) + 1, len(names), -1)
            for given in [dict(zip(names, values + step[:, None], strict=True))]
        )
        _check_terms(design, names)
        coding = tuple(
            f"{name}: numeric, with its own value at every point" if name in names else line
            for name, line in zip(_factors(design), design.coding, strict=True)
        )
        found = MapColumns(tuple(names), replace(design, coding=coding), tuple(raised))
        if inner(design).model.rank < found.shared.rank + len(found.owners):
            raise InputError(
                f"In the model {model!r}, some slopes of a covariate map cannot be told apart: a "
                "combination of levels has too few observations. Simplify the interaction."
            )
        return found

    @cached_property
    def _steps(self) -> Array:
        """(maps, rows, columns) what one unit of each map adds to the design."""
        return np.array([each.matrix - self.design.matrix for each in self.raised])

    @cached_property
    def varying(self) -> Array:
        """(columns,) True for those that differ between vertices."""
        return np.asarray(self._steps.any(axis=(0, 1)))

    @cached_property
    def owners(self) -> Array:
        """For each varying column, the number of its map."""
        return np.asarray(self._steps[..., self.varying].any(axis=1).argmax(axis=0))

    @cached_property
    def loadings(self) -> Array:
        """(rows, varying columns) what multiplies the map: 1, or its partners in an interaction."""
        return np.asarray(self._steps[..., self.varying].sum(axis=0))

    @cached_property
    def shared(self) -> LinearModel:
        """The columns that are the same at every vertex."""
        if self.varying.all():
            raise InputError("A model with covariate maps needs an intercept, or another term.")
        return LinearModel(self.design.matrix[:, ~self.varying])

    @cached_property
    def stand_ins(self) -> Array:
        """(rows, maps)."""
        terms = inner(self.design).terms
        assert terms is not None
        return np.hstack([terms.factors[name].values for name in self.names])

    def completed(self, contrast: Contrast, spec: Any) -> Contrast:
        """With `on_maps`, which gives the weights for any means of the maps."""
        for name in contrast.info.at.keys() & {*self.names} if isinstance(spec, Request) else ():
            raise InputError(
                f"A contrast cannot be taken at a value of the covariate map {name!r}. Subtract "
                "that value from the map, and test the coefficient."
            )
        steps = sum(parse_contrast(each, spec).weights - contrast.weights for each in self.raised)
        per_unit = np.asarray(steps)[:, self.varying]
        means = self.stand_ins.mean(axis=0)[self.owners]
        at_zero = contrast.weights[:, self.varying] - per_unit * means
        return replace(contrast, on_maps=(at_zero, per_unit))

    def shown(self, design: Design, values: Array) -> Design:
        """`design` for readers, with the (rows, maps) `values` in place of the stand-ins."""
        matrix = design.matrix.copy()
        matrix[:, self.varying] = self.loadings * values[:, self.owners]
        matrix.flags.writeable = False
        return replace(design, matrix=matrix)


def _factors(design: Design) -> dict[str, Any]:
    terms = inner(design).terms
    return terms.factors if terms else {}


def _check_terms(design: Design, names: Sequence[str]) -> None:
    layout = inner(design)
    for name, factor in _factors(design).items():
        used = [x for x in factor.variables if x in names]
        if used and (name not in names or factor.levels):
            raise InputError(
                f"The covariate map {used[0]!r} cannot stand in a function, as in "
                f"{factor.expression}. Work that out first, and give it as a map of its own."
            )
    if unused := [name for name in names if name not in _factors(design)]:
        raise InputError(
            f"The model {design.formula!r} does not name the covariate map {listing(unused)}. Add "
            "it as a term, or leave the map out."
        )
    for term in layout.terms.terms if layout.terms else ():
        if len(set(term) & set(names)) > 1:
            raise InputError(
                f"The term {':'.join(term)} multiplies two covariate maps. Work out their "
                "product first, and give it as a map of its own."
            )
