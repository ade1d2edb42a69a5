"""One curve a column: of several people or trials, or the signals of one."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, warn
from surfstat._types import Array
from surfstat.io.curves.curves import Curves, Request, curves_at, option
from surfstat.io.curves.nodes import evenly_spaced, flag, monotone, select_nodes, series
from surfstat.io.curves.orientation import axis_names, find_axis, is_label
from surfstat.io.formats.grid import Grid, is_summary
from surfstat.io.tables.table import Table
from surfstat.io.tables.values import is_word

_NUMBERED = re.compile(r"\d")


def from_columns(table: Table, request: Request, signals: bool) -> Curves:
    """With `signals`, or a `value`, the file is one observation and its columns are measures."""
    axis = find_axis(table, request) or _unnamed_axis(table, request)
    constant = [
        n for n, each in table.columns.items() if is_label(table, n) and not each.codes.any()
    ]
    others = {axis, *constant, *(name for name in axis_names(table.names) if _counts(table, name))}
    names = [name for name in table.names if name not in others or name in request.value]
    labels = table.frame(constant, request.reading.exact(table), np.zeros(1, int))
    if request.columns is not None:
        request.refuse(table.name, "the columns that are named", "value", "component")
        names = select_nodes(request.columns, table.names, table.name)
    one = request.value or request.component or (request.many and len(names) == 1)
    if one or (
        request.columns is None and request.layout is None and (signals or _unlike(names, request))
    ):
        names = request.measures(names, table.name)
        data = np.column_stack([table.numbers(name) for name in names])[None]
    else:
        if not names:
            raise InputError(f"{table.name} has no column with a curve, only {listing(others)}.")
        if request.columns is None and len(names) > 2 and any(map(is_summary, names)):
            kept = list(takewhile(lambda name: not is_summary(name), names)) or ["FIRST", "LAST"]
            raise InputError(
                f"{table.name}: {listing(x for x in names if is_summary(x))} would count as an "
                f"observation. Give {option('layout', 'columns')} with {flag(kept)}."
            )
        data = np.array([table.numbers(name) for name in names])[..., None]
        labels = labels.loc[[0] * len(names)].reset_index(drop=True)
        if request.layout is None and len(names) > 1 and not all(map(_NUMBERED.search, names)):
            warn(
                f"{table.name}: each of {listing(names, 4)} is taken as an observation. If they "
                f"are measures of one, choose with {option('value', names[0])}; if not, say so "
                "with --layout columns."
            )
        if table.named:
            labels.insert(0, "curve", pd.Series(names), allow_duplicates=True)
    return curves_at(data, labels, None if axis is None else _positions(table, axis))


def _unlike(names: list[str], request: Request) -> bool:
    """In one of many files, columns such as hip and knee are measures; trial1, trial2 are not."""
    return request.many and series(names) != [names]


def _counts(table: Table, name: str) -> bool:
    numbers = table.columns[name].numbers()
    return numbers is not None and monotone(numbers)


def _unnamed_axis(table: Table, request: Request) -> str | None:
    """A first column that rises in equal steps, where the next one does not."""
    first = [table.columns[name].numbers() for name in table.names[:2]]
    even = [numbers is not None and evenly_spaced(numbers) for numbers in first]
    name = table.names[0]
    if even != [True, False] or table.n_rows < 5 or name in request.value:
        return None
    if request.columns is None and not name.startswith("unnamed_"):
        warn(
            f"{table.name}: the first column rises in equal steps, and is taken as the nodes' "
            f"positions. To say so, give {option('node', name)}."
        )
    return name


def _positions(table: Table, axis: str) -> Array:
    positions = table.numbers(axis)
    if not (np.isfinite(positions).all() and monotone(positions)):
        row = int(np.argmax(~(np.diff(positions) > 0))) + 1
        raise InputError(
            f"{table.columns[axis].notation.where(row)}: {axis} is {positions[row]:g} after "
            f"{positions[row - 1]:g}, but must rise from row to row. If the file holds several "
            f"trials one below the other, give each an id and {option('layout', 'long')}."
        )
    return positions


def has_header(grid: Grid) -> bool:
    """Names, or different whole numbers on top of fractions, which are ids."""
    first, *rest = (row.cells for row in grid.rows)
    if any(map(is_word, first)):
        return True
    given = [cell for cell in first if cell]
    ids = len(set(given)) == len(given) > 2 and all(map(str.isdecimal, given))
    under = [cell.lstrip("-").isdecimal() for row in rest[:20] for cell in row[1:] if cell]
    if ids and 2 * sum(under) < len(under):
        warn(f"{grid.where(grid.rows[0])} ({listing(first, 4)}) is taken as the curves' ids.")
        return True
    return False
