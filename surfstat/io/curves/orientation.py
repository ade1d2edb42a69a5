"""Whether a table's curves are its rows, its columns, or a row for each node."""

import re

import numpy as np

from surfstat._errors import InputError, listing, warn
from surfstat._types import Array
from surfstat.design.ids import is_id
from surfstat.io.curves.curves import Request, option
from surfstat.io.curves.nodes import evenly_spaced, monotone, node_numbers, series, stem
from surfstat.io.tables.table import Table
from surfstat.io.tables.values import Column

# The best name for a node's position comes first.
_AXES = tuple(
    re.compile(rf"({pattern})(\W.*|_(m?s|sec|mm|pct|percent))?", re.IGNORECASE)
    for pattern in (
        r"node(s|[ _.]?(id|index|number))?",
        r"percent\w*|pct|%.*|\w+[ _.](percent|pct)|(gait[ _.]?cycle|stance).*%.*",
        r"times?|t|position|arc[ _]?length",
        r"frames?|item|samples?|points?",
        r"days?",
    )
)
REPEAT = re.compile(
    r"(trial|visit|session|run|rep(etition|eat)?|stride|cycle|side|condition)"
    r"[ _.-]?(no|nr|num|number)?",
    re.IGNORECASE,
)
_NODE_STEM = re.compile(r"t|time|n|node|d|day|f|frame|x|v|pct|percent|point|pos", re.IGNORECASE)
_USUAL_LENGTHS = (51, 100, 101, 201, 1001)
EITHER = f"For one curve a column give {option('layout', 'columns')}; for one a row, --layout rows."


def axis_names(names: list[str]) -> list[str]:
    """The names that could be those of the nodes' positions, the likeliest first."""
    return list(dict.fromkeys(name for axis in _AXES for name in names if axis.fullmatch(name)))


def find_axis(table: Table, request: Request) -> str | None:
    """The column with the nodes' positions."""
    if request.node is not None:
        return table.known(request.node)[0]
    counts = {
        name: int(table.columns[name].codes.max(initial=0)) + 1
        for name in axis_names(table.names)
        if name not in request.value
        and (not table.columns[name].is_text or numbers_in_names(table, name) is not None)
    }
    # A time with few values beside many frames is a visit. Days are most often a covariate.
    most = max((n for name, n in counts.items() if not _AXES[-1].fullmatch(name)), default=0)
    usable = (x for x, n in counts.items() if n >= 3 and (2 * n >= most or _AXES[0].fullmatch(x)))
    return next(usable, None)


def numbers_in_names(table: Table, name: str) -> Array | None:
    """The positions in a column of former column names, such as t000, as melting leaves them."""
    column = table.columns[name]
    numbers = node_numbers(column.cells) if isinstance(column, Column) else None
    return None if numbers is None else numbers[column.codes]


def find_layout(table: Table, request: Request) -> str:
    """The layout that the file shows. Where it shows two, it is refused."""
    axis = find_axis(table, request)
    groups = series(table.names)
    nodes = groups[0] if groups and len(groups[0]) >= 3 else []
    texts = [name for name in table.names if name not in nodes and _labels_rows(table, name, axis)]
    by_column = any(value in table.columns for value in request.value) or request.node
    if request.columns is not None and not by_column:
        return "rows"
    if axis is not None:
        positions = table.columns[axis].numbers()
        if positions is not None and monotone(positions):
            if by_column or not nodes:
                return "columns" if not texts else "long"
            if evenly_spaced(np.sort(positions)) or not texts:
                return _beside_axis(table, axis, nodes, bool(texts), positions)
        elif by_column or not nodes or _is_grid(table.columns[axis].codes, len(nodes)):
            return "long"
    if by_column:
        return "long" if texts else "columns"
    others = set(table.names) - {*nodes, "unnamed_1"}  # pandas and R write the rows' numbers there
    if nodes and table.named and names_curves(nodes) and not others and not texts:
        return "columns"
    return "rows"


def names_curves(nodes: list[str]) -> bool:
    return is_id(stem(nodes[0]), nodes) or stem(nodes[0]).casefold() in ("trial", "curve")


def is_label(table: Table, name: str) -> bool:
    """Whether the column is text, an id or the number of a repeat, and so no measure."""
    return is_id(name, "abc") or bool(REPEAT.fullmatch(name)) or table.columns[name].is_text


def _labels_rows(table: Table, name: str, axis: str | None) -> bool:
    return name != axis and is_label(table, name) and bool(table.columns[name].codes.any())


def _beside_axis(table: Table, axis: str, nodes: list[str], texts: bool, positions: Array) -> str:
    """Numbered columns beside a time that runs down: curves, unless they are named like nodes."""
    if not texts and not _NODE_STEM.fullmatch(stem(nodes[0])) and "%" not in nodes[0]:
        down, across = _roughness(np.column_stack([table.numbers(name) for name in nodes]))
        if (evenly_spaced(np.sort(positions)) and not 3 * across < min(down, 1)) or down < across:
            return "columns"
    if not evenly_spaced(np.sort(positions)):
        return "rows"
    raise InputError(
        f"{table.name}: {axis!r} runs down the rows, but {nodes[0]} to {nodes[-1]} may be nodes "
        f"too. {EITHER}"
    )


def _is_grid(codes: Array, n_numbered: int) -> bool:
    """Whether a column's values are many, and all recur about equally, as nodes do."""
    counts = np.bincount(codes)
    return len(counts) > max(2 * n_numbered, 9) and bool(
        np.median(counts) >= max(counts.max() / 2, 2)
    )


def check_orientation(data: Array, table: Table, *, strict: bool) -> None:
    """Rows were taken as curves, for want of a sign. Do the values say otherwise?"""
    down, across = _roughness(data)
    rows, columns = data.shape
    if rows >= 10 and down < 0.4 and 3 * down < across:
        doubt = "its values run more smoothly down the columns than along the rows"
    elif not table.named and rows in _USUAL_LENGTHS and rows > columns and across > 0.5:
        doubt = f"{rows} rows is a usual number of nodes"
    else:
        return
    if strict and table.named and not any(_labels_rows(table, name, None) for name in table.names):
        raise InputError(
            f"{table.name} may hold one curve a column ({listing(table.names, 4)}): {doubt}. "
            f"{EITHER} --value NAME takes just one column."
        )
    warn(f"{table.name} is read as {rows} curves of {columns} nodes, but {doubt}. {EITHER}")


def _roughness(data: Array) -> tuple[float, float]:
    """Down and across: squared steps over twice the variance; 1 for noise, near 0 for a curve."""
    if min(data.shape) < 2:
        return np.nan, np.nan
    found = []
    for lines in np.ma.masked_invalid(data.T[:200, :5000]), np.ma.masked_invalid(data[:200, :5000]):
        with np.errstate(all="ignore"):
            steps = ((lines[:, 1:] - lines[:, :-1]) ** 2).mean(axis=1)
            ratios = np.ma.compressed(steps / (2 * lines.var(axis=1)))
        found.append(float(np.median(ratios)) if len(ratios) else np.nan)
    return found[0], found[1]
