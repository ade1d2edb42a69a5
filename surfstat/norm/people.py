"""The people who are compared with a norm: their mean trial, and their row of its design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.design.columns import as_table
from surfstat.design.linear import NotEstimable
from surfstat.design.matrix import Layout
from surfstat.design.units import Units


def averaging(units: Units) -> Any:
    """The sparse (people, rows) matrix that takes the mean of each person's rows."""
    from scipy.sparse import csr_array

    rows = np.arange(len(units.of_row))
    return csr_array((1 / units.sizes[units.of_row], (units.of_row, rows)))


@dataclass(frozen=True, eq=False)
class Covariates:
    """`matrix` has a row of the controls' design for each row that was given.

    `cautions` names the values that lie beyond the controls'.
    """

    matrix: Array
    cautions: tuple[str, ...]

    @staticmethod
    def of(layout: Layout, columns: tuple[str, ...], given: Any) -> Covariates:
        """From a table, or one row as a mapping; for a design matrix, from rows like its own."""
        needed = columns if layout.terms is None else tuple(layout.terms.variables)
        if layout.matrix.shape[1] == 1 and not np.ptp(layout.matrix):
            return Covariates(layout.matrix[:1], ())
        if given is None:
            raise InputError(
                f"The norm depends on {listing(needed)}. Give the person's own, as in "
                f"{{{needed[-1]!r}: ...}}."
            )
        named = layout.terms is not None or isinstance(given, Mapping) or hasattr(given, "iloc")
        table = as_rows(given) if named else given
        try:
            matrix = layout.encode(table)
        except NotEstimable:
            raise InputError(
                f"No control has this combination of {listing(needed)}, so the norm has no value "
                "for it. Add such controls, or simplify the model."
            ) from None
        if (terms := layout.terms) is None:
            ranges = list(zip(columns, layout.matrix.T, matrix.T, strict=True))
        else:
            numeric = terms.variables.select_dtypes("number")
            ranges = [(name, numeric[name], terms.like(name, table[name])) for name in numeric]
        return Covariates(matrix, tuple(filter(None, (_beyond(*each) for each in ranges))))


def as_rows(given: Any) -> Any:
    """A table, from one or from a single row of it."""
    single = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
    series = hasattr(given, "iloc") and given.ndim == 1
    return as_table([dict(given)] if single or series else given)


def _beyond(name: str, seen: Any, values: Any) -> str:
    low, high = seen.min(), seen.max()
    outside = [x for x in np.unique(values) if not low <= x <= high]
    return (
        f"{name} = {listing(map('{:g}'.format, outside), 5)} is outside the controls' range, "
        f"{low:.4g} to {high:.4g}. The norm is extrapolated there, and a poor fit can pass for a "
        "deviation."
    ) * bool(outside)
