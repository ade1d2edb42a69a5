"""One row for each node of each curve, as in AFQ's nodes.csv and in tidy data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array
from surfstat.design.columns import rows_where
from surfstat.design.ids import is_id
from surfstat.io.curves.curves import Curves, Request, curves_at, normalising, option
from surfstat.io.curves.normalise import normalised
from surfstat.io.curves.orientation import REPEAT, find_axis, numbers_in_names
from surfstat.io.tables.table import Table, Typed


@dataclass(frozen=True, eq=False)
class _Rows:
    """The chosen rows of a long table, and the node of each."""

    table: Table
    rows: Array
    axis: str
    node: Array
    positions: Array

    def codes(self, name: str) -> Array:
        codes = self.table.columns[name].codes
        return codes if len(codes) == len(self.rows) else np.asarray(codes[self.rows])

    def curves(self, keys: list[str]) -> Array:
        """Each row's curve, numbered in order of appearance."""
        curve = np.zeros(len(self.rows), np.intp)
        for codes in map(self.codes, keys):
            curve = curve * (codes.max() + 1) + codes
            curve = pd.factorize(curve)[0] if curve.max() > 2**30 else curve
        return np.asarray(pd.factorize(curve)[0])

    def repeats(self, curve: Array) -> bool:
        """Whether some curve has a node twice."""
        places = curve * len(self.positions) + self.node
        if places.max() < 8 * len(places):
            return bool(np.bincount(places).max() > 1)
        return not pd.Index(places).is_unique

    def follows(self, name: str, groups: Array) -> bool:
        """Whether the column has one value in each group."""
        column = self.table.columns[name]
        # Measures vary within the first rows already, which spares finding their distinct values.
        sample = column.values(self.rows[:2000]) if isinstance(column, Typed) else None
        if sample is not None and sample.groupby(groups[:2000]).nunique().max() > 1:
            return False
        codes = self.codes(name)
        return bool((codes[_firsts(groups)][groups] == codes).all())


def from_long(table: Table, request: Request, padded: bool) -> Curves | None:
    """None if `where` leaves nothing of one file among many."""
    request.refuse(table.name, "a long table", "columns")
    exact = request.reading.exact(table)
    where = {name: wanted for name, wanted in request.where.items() if name in table.columns}
    keep = rows_where(table.frame(where, exact), where, strict=not request.many)
    if not keep.any():
        return None
    rows = _placed(table, request, np.flatnonzero(keep))
    others = [name for name in table.names if name != rows.axis and name not in request.value]
    keys, curve = _keys(rows, others, exact, padded)
    if padded:
        fixed, varying = keys, [name for name in table.names if name not in (*keys, rows.axis)]
    else:
        fixed = [name for name in others if name in keys or rows.follows(name, curve)]
        varying = _measures(rows, [x for x in table.names if x not in (*fixed, rows.axis)], request)
    names = request.measures(varying, table.name)
    values = np.column_stack([table.numbers(name)[rows.rows] for name in names])
    labels = table.frame((x for x in fixed if x not in names), exact, rows.rows[_firsts(curve)])
    node = rows.node
    if padded:  # A trial that lacks this signal is no curve of it.
        held = np.isin(curve, curve[~np.isnan(values).all(axis=1)])
        kept, curve = np.unique(curve[held], return_inverse=True)
        labels, node, values = labels.iloc[kept].reset_index(drop=True), node[held], values[held]
    return _pivoted(rows, curve, node, values, labels, request)


def _placed(table: Table, request: Request, rows: Array) -> _Rows:
    axis = find_axis(table, request)
    if axis is None:
        raise InputError(
            f"{table.name} is read as a long table, with a row for each node, but none of its "
            f"columns ({listing(table.names)}) is named like a node or a time. Give "
            f"{option('node', 'NAME')}."
        )
    named = numbers_in_names(table, axis) if table.columns[axis].is_text else None
    numbers = (table.numbers(axis) if named is None else named)[rows]
    if not np.isfinite(numbers).all():
        row = rows[np.argmin(np.isfinite(numbers))]
        raise InputError(
            f"{table.columns[axis].notation.where(row)} has no {axis}. Fill it in or delete it."
        )
    codes, distinct = pd.factorize(numbers)
    # Times that differ only by rounding, such as 0.3 and 0.1 * 3, are one node.
    digits = 12 - int(np.log10(np.abs(distinct).max() or 1))
    positions, order = np.unique(distinct.round(digits), return_inverse=True)
    return _Rows(table, rows, axis, order[codes], positions)


def _firsts(groups: Array) -> Array:
    """The first row of each group."""
    firsts = np.empty(groups.max() + 1, np.intp)
    firsts[groups[::-1]] = np.arange(len(groups))[::-1]
    return firsts


def _keys(rows: _Rows, names: list[str], exact: list[str], padded: bool) -> tuple[list[str], Array]:
    """The ids and as few other columns as leave no node twice in a curve; each row's curve."""
    columns = rows.table.columns
    sure = [x for x in names if x in exact or is_id(x, "abc") or REPEAT.fullmatch(x)]
    # A row's own number tells nothing.
    keys = [x for x in sure if 2 * np.count_nonzero(np.bincount(rows.codes(x))) <= len(rows.rows)]
    if not rows.repeats(curve := rows.curves(keys)):
        return keys, curve
    others = [] if padded else [name for name in names if name not in sure]
    added: list[str] = []
    texts, numbers = ([x for x in others if columns[x].is_text == text] for text in (True, False))
    for name in chain(*(_fewest_first(rows, each) for each in (texts, numbers))):
        curve = rows.curves([*keys, *added, name])
        if 3 * (curve.max() + 1) <= len(curve):
            added.append(name)
            if not rows.repeats(curve):
                for key in added[-2::-1]:
                    rest = [other for other in added if other != key]
                    if not rows.repeats(fewer := rows.curves(keys + rest)):
                        added, curve = rest, fewer
                return keys + added, curve
    keys += [name for name in added if columns[name].is_text]
    row = pd.MultiIndex.from_arrays([rows.curves(keys), rows.node]).duplicated().argmax()
    who = rows.table.frame(keys, exact, rows.rows[[row]]).iloc[0]
    raise InputError(
        f"{columns[rows.axis].notation.where(rows.rows[row])}: {rows.axis} "
        f"{rows.positions[rows.node[row]]:g} occurs twice for "
        f"{listing(f'{name} {value}' for name, value in who.items()) or 'one curve'}. Remove the "
        "repeat, or add a column, such as trial, that tells the curves apart."
    )


def _fewest_first(rows: _Rows, names: list[str]) -> Iterator[str]:
    """The columns that have more than one value, by how many they have."""
    counts = {name: np.count_nonzero(np.bincount(rows.codes(name))) for name in names}
    yield from sorted((name for name in names if counts[name] > 1), key=counts.__getitem__)


def _measures(rows: _Rows, varying: list[str], request: Request) -> list[str]:
    """The columns of numbers that change along a curve, and are no second axis or row number."""
    columns, found = rows.table.columns, []
    for name in varying:
        if name in request.value:
            found.append(name)
        elif name.startswith("unnamed_") or is_id(name):
            continue
        elif columns[name].is_text:
            warn(
                f"{rows.table.name}: {name!r} changes along a curve, so it is left out. If it "
                f"tells curves apart, rename it to {name}_id."
            )
        elif len(rows.rows) == len(rows.positions) or not rows.follows(name, rows.node):
            found.append(name)
    return found


def _pivoted(
    rows: _Rows, curve: Array, node: Array, values: Array, labels: pd.DataFrame, request: Request
) -> Curves:
    name, positions = rows.table.name, rows.positions
    if not len(values):
        raise InputError(f"{name} has no values of that signal.")
    if request.n_nodes is not None:
        order = np.argsort(curve * len(positions) + node, kind="stable")
        trials = np.split(order, np.flatnonzero(np.diff(curve[order])) + 1)
        return normalised(((positions[node[x]], values[x]) for x in trials), labels, request, name)
    if 2 * np.bincount(curve).max() <= len(positions) or len(labels) * len(positions) > 5 * len(
        curve
    ):
        raise InputError(
            f"{name}: the {plural(len(labels), 'curve')} do not share their values of {rows.axis} "
            f"({len(positions):,} in all, but at most {np.bincount(curve).max():,} in one). "
            + normalising()
        )
    data = np.full((len(labels), len(positions), values.shape[1]), np.nan)
    data[curve, node] = values
    return curves_at(data, labels, positions)
