"""Long text files through pandas' parser, once their first lines have shown their form."""

import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surfstat.design.ids import is_id
from surfstat.io.formats.delimited import separator_of, split
from surfstat.io.formats.grid import Grid, is_summary, tidy_text, trim
from surfstat.io.tables.layout import crop, surely_header
from surfstat.io.tables.table import Table, Typed, from_grid
from surfstat.io.tables.values import NO_NUMBER, Column, is_number, is_word

_FIRST_LINES = 500
_MANY_LINES = 5000
_WIDE = 30  # columns


def read_large(content: bytes, name: str, decimal: str | None, exact: list[str]) -> Table | None:
    """The table; None if it is short, or has anything that the careful reader should look at."""
    # A wide table has as many cells in fewer lines.
    wide = min(max(len(re.findall(rb"[,;\t]", content[: content.find(b"\n")])) // _WIDE, 1), 10)
    lines = (_FIRST_LINES // wide, _MANY_LINES // wide)
    ends = re.match(rb"((?:.*\n){%d})(?:.*\n){%d}" % lines, content)
    if not ends:
        return None
    first = tidy_text(ends[1].decode())
    separator = separator_of(first)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            grid = crop(Grid(name, split(first, separator)))
            if not surely_header(grid):
                return None
            table = _parsed(content, separator, grid, from_grid(grid, decimal), exact)
    except ValueError:
        return None
    for warning in caught if table else ():
        warnings.warn(warning.message, stacklevel=2)
    return table


def _parsed(
    content: bytes, separator: str, grid: Grid, start: Table, exact: list[str]
) -> Table | None:
    notation = start.columns[start.names[0]].notation
    mark = notation.decimal or ("," if notation.commas else ".")
    reals = [name not in exact and _is_real(each, mark) for name, each in start.columns.items()]
    if len(reals) != len(grid.rows[0].cells):
        return None
    stream = io.BytesIO(content)
    for _ in range(grid.rows[0].line):
        stream.readline()
    notation = replace(notation, where=lambda row: f"{start.name}, row {row + 1} of the data")
    parsed = _columns(stream, separator, mark, reals)
    columns: dict[str, Column | Typed] = {}
    for name, real, each in zip(start.names, reals, parsed, strict=False):
        if real:
            columns[name] = Typed(name, pd.Series(each), notation)
            continue
        column = Column.of(name, map(trim, each.categories), notation)
        columns[name] = replace(column, codes=column.codes[each.codes])
        # A second header, a last row of totals, or a comment.
        comments = (cell[:1] == "#" and is_word(cell) for cell in column.cells)
        if name in column.cells or any(map(is_summary, column.cells[-2:])) or any(comments):
            return None
    return Table(start.name, columns, len(parsed[0]))


def _is_real(column: Column | Typed, mark: str) -> bool:
    """Whether the first lines hold fractions, and leave no doubt about the decimal mark."""
    assert isinstance(column, Column)
    fractions = any(mark in cell and is_number(cell) for cell in column.cells)
    return fractions and not is_id(column.name) and column.numbers() is not None


def _columns(stream: io.BytesIO, separator: str, mark: str, reals: list[bool]) -> list[Any]:
    """Floats and categories, without empty rows. Raises ValueError for lines of unequal length."""
    start = stream.tell()
    gaps = [cell for cell in NO_NUMBER if cell == "#N/A" or not cell.startswith("#")]
    frame = pd.read_csv(
        stream,
        sep=r"\s+" if separator == " " else separator,
        header=None,
        # Asked for categories, some versions of pandas would turn the id 007 into 7.
        dtype={i: float if real else object for i, real in enumerate(reals)},
        na_values={i: gaps for i, real in enumerate(reals) if real},
        keep_default_na=False,
        skipinitialspace=True,
        decimal=mark,
    )
    columns = [x.to_numpy() if x.dtype == float else _categories(x) for _, x in frame.items()]
    empty = np.array([np.isnan(x) if x.dtype == float else x == "" for x in columns])
    if len(empty) < len(reals) or not empty[len(reals) :].all():
        raise ValueError
    # pandas fills up a line that is cut short, which then shows only in the count of separators.
    if empty[-1].any():
        texts = (x for x in columns if x.dtype != float)
        inside = sum(
            np.bincount(x.codes) @ [y.count(separator) for y in x.categories] for x in texts
        )
        found = np.count_nonzero(np.frombuffer(stream.getvalue(), "u1")[start:] == ord(separator))
        if found != inside + len(frame) * (len(empty) - 1):
            raise ValueError
    blank = empty.all(axis=0)
    if blank.any():
        columns = [
            x[~blank] if x.dtype == float else x[~blank].remove_unused_categories() for x in columns
        ]
    return columns


def _categories(column: pd.Series) -> pd.Categorical:
    # The parser makes one object of equal cells, and addresses hash faster than text.
    objects = column.to_numpy()
    rough = pd.factorize(np.frombuffer(objects.tobytes(), np.intp))[0]
    examples = np.empty(rough.max() + 1, np.intp)
    examples[rough] = np.arange(len(rough))
    codes, cells = pd.factorize(objects[examples])
    if codes.min() < 0 or not all(isinstance(cell, str) for cell in cells):
        raise ValueError
    return pd.Categorical.from_codes(codes[rough], pd.Index(cells, dtype=object), validate=False)
