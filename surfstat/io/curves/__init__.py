"""Curves from a wide table or a bare matrix, one curve a row."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array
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
)
from surfstat.io.tables import as_path, check_names, flat_frame, frame_columns, read_table
from surfstat.io.tables.grid import Grid, parse_grid, read_bytes
from surfstat.io.tables.layout import crop, named_columns, surely_header
from surfstat.io.tables.values import Columns, is_number, is_word

__all__ = ["Curves", "read_curves"]

_AXIS = re.compile(r"(time|t|frames?|nodes?|percent\w*|%|days?|position)(\W.*|_m?s)?", re.I)


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves and what came with them.

    `data` is (n_curves, n_nodes) with NaN for gaps. `table` holds the other columns, or is None
    if there are none. `columns` names the columns taken as the curve. `positions` are the
    numbers in those names (1 for d001, 10 for 10%) if they increase, else None.
    """

    data: Array
    table: pd.DataFrame | None
    columns: tuple[str, ...]
    positions: Array | None

    def __repr__(self) -> str:
        others = "" if self.table is None else f", with {listing(self.table.columns)}"
        return (
            f"<Curves: {plural(len(self.data), 'curve')} of {plural(len(self.columns), 'node')} "
            f"({self.columns[0]} to {self.columns[-1]}){others}>"
        )


def read_curves(
    source: str | os.PathLike[str] | pd.DataFrame | Array,
    *,
    columns: str | Iterable[str] | None = None,
    text: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Curves:
    """Curves, one a row, from delimited text, xlsx, npy, a DataFrame or an array.

    The nodes are the one series of numbered columns (t000, t001, ...), or every column of a
    matrix without a header, whose columns are called c1, c2, ... Where that is in doubt the
    file is refused, and `columns` settles it: `"FIRST:LAST"`, a glob such as `"t*"`, or a list
    of names. The other options are those of `read_table`.
    """
    if not isinstance(columns, str | None):
        columns = [str(name) for name in columns]
    if isinstance(source, pd.DataFrame):
        return _from_frame(flat_frame(source), "The DataFrame", columns, text, decimal, True)
    if isinstance(source, np.ndarray):
        return _from_array(source, "The array", columns, text)
    path = as_path(source)
    content = read_bytes(path)
    if content.startswith(b"\x93NUMPY"):
        return _from_array(_load_npy(path), str(path), columns, text)
    grid = crop(parse_grid(content, str(path), encoding, sheet))
    named = _has_header(grid, columns)
    cells = named_columns(grid, decimal, None if named else _numbered(len(grid.rows[0].cells)))
    names = list(cells.cells)
    nodes = _nodes(names, grid.name, columns)
    forced = check_names(text, names, grid.name)
    data = np.column_stack([_node_values(cells, name) for name in nodes])
    others = {name: cells.values(name, text=name in forced) for name in _without(names, nodes)}
    return _checked(data, pd.DataFrame(others), nodes, grid.name, columns is None, named)


def _numbered(count: int) -> list[str]:
    return [f"c{number}" for number in range(1, count + 1)]


def _without(names: list[str], nodes: list[str]) -> list[str]:
    taken = set(nodes)
    return [name for name in names if name not in taken]


def _nodes(names: list[str], source: str, columns: str | list[str] | None) -> list[str]:
    nodes = find_nodes(names, source) if columns is None else select_nodes(columns, names, source)
    if len(nodes) < 2:
        refuse(source, f"a curve needs at least 2 nodes, not {len(nodes)}.")
    return nodes


def _has_header(grid: Grid, columns: str | list[str] | None) -> bool:
    """Whether the first row names the columns; a row that could also be a curve is refused."""
    first = grid.rows[0]
    numeric = [cell for cell in first.cells if is_number(cell)]
    if not numeric:
        return True
    if columns is not None:
        return not re.match(r"\s*c[\d*?\[]", "".join(columns)) or surely_header(grid)
    unnamed = [
        name
        for name, cell in zip(_numbered(len(first.cells)), first.cells, strict=True)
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
    if worded and (evenly_spaced(numbers) or surely_header(grid)):
        return True
    raise InputError(
        f"{grid.where(first)} ({listing(first.cells, 5)}) could be a header of node positions or "
        f"the first curve. For a header give {flag(numeric)}; for a curve give {flag(unnamed)}."
    )


def _node_values(cells: Columns, name: str) -> Array:
    numbers = cells.numbers(name)
    if numbers is None:
        raise InputError(
            f"{cells.stray(name)}. Correct it, or leave it empty for a gap. If the column is no "
            "part of the curve, name those that are with --curve-columns (in Python, columns=)."
        )
    return numbers


def _load_npy(path: Path) -> Array:
    try:
        # Mapping checks the header's promise against the file's size before allocating.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception as error:  # a damaged header raises whatever Python's tokenizer does
        raise InputError(
            f"{path} is not a whole, uncompressed npy file of numbers ({error})."
        ) from None


def _from_array(
    array: Array, source: str, columns: str | list[str] | None, text: Iterable[str]
) -> Curves:
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not array.size:
        raise InputError(
            f"{source} has shape {array.shape} and type {array.dtype}; curves are real numbers "
            "of shape (n_curves, n_nodes)."
        )
    names = _numbered(array.shape[1])
    frame = pd.DataFrame(np.ma.filled(array.astype(float), np.nan), columns=names)
    return _from_frame(frame, source, columns, text, None, False)


def _from_frame(
    frame: pd.DataFrame,
    source: str,
    columns: str | list[str] | None,
    text: Iterable[str],
    decimal: str | None,
    named: bool,
) -> Curves:
    names = list(frame.columns)
    nodes = _nodes(names, source, columns)
    worded = [name for name in nodes if not pd.api.types.is_numeric_dtype(frame[name])]
    cells = frame_columns(frame, worded, decimal)
    values = frame[nodes].assign(**{name: _node_values(cells, name) for name in worded})
    data = np.array(values.to_numpy(float, na_value=np.nan), order="C")
    table = read_table(frame[_without(names, nodes)], text=text, decimal=decimal)
    return _checked(data, table, nodes, source, columns is None, named)


def _checked(
    data: Array, table: pd.DataFrame, nodes: list[str], source: str, found: bool, named: bool
) -> Curves:
    """The result, once the checks that need the values have passed."""
    if np.isinf(data).any():
        curve, node = np.argwhere(np.isinf(data))[0]
        raise InputError(
            f"{source}: curve {curve + 1} is infinite in column {nodes[node]!r}. Correct the "
            "value, or leave it empty for a gap."
        )
    if found:
        for name, column in table.select_dtypes("number").items():
            if _AXIS.fullmatch(name) and evenly_spaced(column.to_numpy(float, na_value=np.nan)):
                refuse(source, f"{name!r} runs down the rows, but each curve must be a row.", nodes)
        check_ends(data, nodes, source)
    numbers = node_numbers(nodes) if named else None
    if numbers is not None and not monotone(numbers):
        warn(f"{source}: the nodes are not in numerical order ({listing(nodes)}).")
    positions = numbers if numbers is not None and increasing(numbers) else None
    return Curves(data, table if len(table.columns) else None, tuple(nodes), positions)
