"""One curve a row."""

import re

import numpy as np

from surfstat._errors import InputError, listing, warn
from surfstat._wording import in_python
from surfstat.domain.names import is_anatomical
from surfstat.io.curves.curves import Curves, Request
from surfstat.io.curves.nodes import (
    check_ends,
    evenly_spaced,
    find_nodes,
    flag,
    increasing,
    monotone,
    node_numbers,
    refuse,
    select_nodes,
    series,
    stem,
)
from surfstat.io.curves.orientation import EITHER, check_orientation, names_curves
from surfstat.io.formats.grid import Grid
from surfstat.io.tables.layout import surely_header
from surfstat.io.tables.table import Table, numbered
from surfstat.io.tables.values import is_number, is_word

_NOT_A_NODE = " If the column is no part of the curve, name those that are with --curve-columns"


def from_rows(table: Table, request: Request) -> Curves:
    request.refuse(table.name, "one curve a row", "node")
    try:
        variates = _nodes(table, request)
    except InputError:
        _refuse_regions(table.names, table.name)
        raise
    nodes = variates[0]
    _refuse_regions(nodes, table.name)
    if len(nodes) < 2:
        refuse(table.name, f"a curve needs at least 2 nodes, not {len(nodes)}.")
    advice = f"{_NOT_A_NODE}{in_python('columns=')}."
    data = np.dstack(
        [np.column_stack([table.numbers(name, advice) for name in each]) for each in variates]
    )
    found = request.columns is None
    if request.layout is None:
        if found and names_curves(nodes):
            raise InputError(
                f"{table.name}: {nodes[0]} to {nodes[-1]} look like curves, but by default "
                f"each curve must be a row. {EITHER}"
            )
        check_orientation(data[..., 0], table, strict=found)
    if found and (request.n_nodes is None or not np.isnan(data[:, -1]).any()):
        check_ends(data[..., 0], nodes, table.name)
    used = {name for each in variates for name in each}
    others = table.frame((x for x in table.names if x not in used), request.reading.exact(table))
    numbers = node_numbers(nodes) if table.named else None
    if numbers is not None and not monotone(numbers):
        warn(f"{table.name}: the nodes are not in numerical order ({listing(nodes)}).")
        numbers = None
    if numbers is not None and not increasing(numbers):
        data, nodes, numbers = data[:, ::-1], nodes[::-1], numbers[::-1]
    return Curves(data, others, tuple(nodes), numbers)


def _refuse_regions(columns: list[str], source: str) -> None:
    """The nodes along one structure share its name; regions each have their own."""
    names = list(filter(is_anatomical, columns))
    if 4 * len(names) > len(columns) and len({re.sub(r"\d", "", name) for name in names}) > 1:
        raise InputError(
            f"{source} is a table of regions ({listing(names, 3)}), which do not lie along a "
            f"curve. Give it as --regions instead{in_python('read_regions')}."
        ) from None


def _nodes(table: Table, request: Request) -> list[list[str]]:
    """The columns of each variate. A `value` names a series by its stem, as knee does knee_0."""
    if request.columns is not None:
        request.refuse(table.name, "the columns that are named", "value", "component")
        return [select_nodes(request.columns, table.names, table.name)]
    stems = {stem(each[0]): each for each in series(table.names) if len(each) >= 3}
    if not (stems and table.named):
        table.known(request.value if table.named else ())
        request.refuse(table.name, "one curve a row", "value", "component")
    if not (request.value or request.component):
        return [find_nodes(table.names, table.name)]
    chosen = [find_nodes(stems[x], table.name) for x in request.measures(list(stems), table.name)]
    if len({np.asarray(node_numbers(each)).tobytes() for each in chosen}) > 1:
        raise InputError(f"{table.name}: {listing(request.value)} do not have the same nodes.")
    return chosen


def has_header(grid: Grid, request: Request) -> bool:
    """Whether the first row names the columns; a row that could also be a curve is refused."""
    first, columns = grid.rows[0], request.columns
    numeric = [cell for cell in first.cells if is_number(cell)]
    if not numeric or len(grid.rows) == 1 or len(first.cells) == 1:
        return any(map(is_word, first.cells))
    if columns is not None:
        return not re.match(r"\s*c[\d*?\[]", "".join(columns)) or surely_header(grid)
    unnamed = [
        name
        for name, cell in zip(numbered(len(first.cells)), first.cells, strict=True)
        if not is_word(cell)
    ]
    worded = len(unnamed) < len(first.cells)
    numbers = node_numbers(numeric)
    if numbers is None or not monotone(numbers):
        if not worded:
            return False
        word = next(filter(is_word, first.cells))
        raise InputError(
            f"{grid.where(first)} holds {word!r} beside numbers that are not in order, so it is "
            f"neither a curve nor a header. Correct it, add a header, or give {flag(unnamed)} to "
            "take the columns by number."
        )
    if worded and (evenly_spaced(np.sort(numbers)) or surely_header(grid)):
        return True
    raise InputError(
        f"{grid.where(first)} ({listing(first.cells, 5)}) could be a header of node positions or "
        f"the first curve. For a header give {flag(numeric)}; for a curve give {flag(unnamed)}. "
        "If each column is a curve, give --layout columns instead."
    )
