"""The groupings of several random intercepts: how they nest or cross, and what they cannot be."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat._wording import option
from surfstat.design.linear import spans
from surfstat.design.matrix import Layout
from surfstat.design.random import RandomEffects
from surfstat.design.units import Units

_MANY = 30  # levels that can be the subjects of a marginal model, and are better not fixed


def indicators(codes: Array, values: Array | float = 1.0) -> Any:
    """The sparse (levels, rows) matrix that sums `values` × the rows of each level."""
    from scipy import sparse

    entries = np.broadcast_to(values, codes.shape).astype(float)
    return sparse.csc_array((entries, codes, np.arange(len(codes) + 1))).tocsr()


def of_levels(codes: Array, values: Array) -> Array:
    """One of the `values` for each level."""
    found = np.zeros(codes.max() + 1, values.dtype)
    found[codes] = values
    return found


def nested(inside: Array, outside: Array) -> bool:
    """Whether each level of the first codes lies in one level of the second."""
    return bool((of_levels(inside, outside)[inside] == outside).all())


def read_groupings(layout: Layout) -> tuple[Units, ...]:
    """One for each random term, if there are several. Each must leave a variance to estimate."""
    terms = layout.random_terms
    found = tuple(Units.declared(layout, term.subject, str(term)) for term in terms)
    for term, units in zip(terms, found, strict=True):
        if units.count == 1:
            raise InputError(
                f"{units.name!r} is the same in every row, so {term} has no variance to estimate. "
                "It needs several subjects or groups; leave it out."
            )
        if not units.repeated:
            raise InputError(
                f"Each {units.name!r} has one row, so {term} cannot be told from the error. Leave "
                "the term out, or name a column that repeats."
            )
    if len(terms) < 2:
        return ()
    for term, units in zip(terms, found, strict=True):
        basis = layout.model.basis
        if units.count <= basis.shape[1] and spans(basis, indicators(units.of_row).toarray().T):
            raise InputError(
                f"The fixed effects already give each {units.name!r} a mean of its own, so {term} "
                "has no variance to estimate. Leave out the term, or those effects."
            )
    for a, b in combinations(found, 2):
        if a.count == b.count and nested(a.of_row, b.of_row):
            raise InputError(
                f"{a.name!r} and {b.name!r} group the rows in the same way, so their variances "
                "cannot be told apart. Keep one of the two."
            )
    for term, units in zip(terms, found, strict=True):
        if term.slope is not None:
            raise InputError(
                f"A random slope, {term}, is not supported beside further random terms, and "
                "intercepts alone would give p-values that are too small. "
                + allowing_for(layout, found, units, [term.slope])
            )
    return found


def allowing_for(
    layout: Layout, groupings: Sequence[Units], units: Units, variables: Sequence[str]
) -> str:
    """A model that stays valid where the levels of `units` differ in the effect of `variables`."""
    around = [each for each in groupings if nested(units.of_row, each.of_row)]
    top = min((x for x in around if x.count >= _MANY), key=lambda x: x.count, default=units)
    rest = [each for each in groupings if not nested(each.of_row, top.of_row)]
    crossed = [each for each in rest if each not in around]
    if crossed and layout.table is not None and set(variables) <= set(layout.table):
        cells = Units.declared(layout, ":".join([str(units.name), *variables]))
        known = any(x.count == cells.count and nested(x.of_row, cells.of_row) for x in groupings)
        if 2 * cells.count <= len(cells.of_row) and not known:
            terms = " + ".join(str(RandomEffects(str(x.name))) for x in (*groupings, cells))
            return f"Write the random terms as {terms}, which allows for such differences."
    fixed = " + ".join(":".join(f"C({part})" for part in str(x.name).split(":")) for x in rest)
    return (
        f"Leave out the random terms{f', add {fixed},' * bool(rest)} and give "
        f"{option('subject', top.name)}: that marginal model allows any correlation within each "
        f"{top.name}."
        + " Its result holds only for this study's levels of what is added."
        * bool(rest)
    )
