"""Long text files through pandas' parser, once their first lines have shown their form."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from surfstat.design.ids import is_id
from surfstat.io.formats.delimited import separator_of, split
from surfstat.io.formats.grid import Grid
from surfstat.io.tables.layout import crop, is_summary, surely_header
from surfstat.io.tables.table import Table, Typed, coded, from_grid
from surfstat.io.tables.values import NO_NUMBER, Column, is_number

_FIRST_LINES = 500
_MANY_LINES = 5000


def read_large(text: str, name: str, decimal: str | None, exact: list[str]) -> Table | None:
    """The table; None if it is short, or has anything that the careful reader should look at."""
    ends = re.match(rf"((?:.*\n){{{_FIRST_LINES}}})(?:.*\n){{{_MANY_LINES}}}", text)
    if not ends:
        return None
    separator = separator_of(ends[1])
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            grid = crop(Grid(name, split(ends[1], separator)))
            if not surely_header(grid):
                return None
            table = _parsed(text, separator, grid, from_grid(grid, decimal), exact)
    except ValueError:
        return None
    for warning in caught if table else ():
        warnings.warn(warning.message, stacklevel=2)
    return table


def _parsed(text: str, separator: str, grid: Grid, start: Table, exact: list[str]) -> Table | None:
    notation = start.columns[start.names[0]].notation
    mark = notation.decimal or ("," if notation.commas else ".")
    reals = [name not in exact and _is_real(each, mark) for name, each in start.columns.items()]
    body = text.encode().split(b"\n", grid.rows[0].line)[-1]
    if len(reals) != len(grid.rows[0].cells) or (b"#" in body and b"\n#" in body):
        return None
    frame = _frame(body, separator, mark, reals)
    notation = replace(notation, where=lambda row: f"{start.name}, row {row + 1} of the data")
    columns: dict[str, Column | Typed] = {
        name: Typed(name, frame[i], notation) if reals[i] else coded(name, frame[i], notation)
        for i, name in enumerate(start.names)
    }
    for each in columns.values():  # A second header, or a last row of totals.
        if isinstance(each, Column) and (each.name in each.cells or is_summary(each.cells[-1])):
            return None
    return Table(start.name, columns, len(frame))


def _is_real(column: Column | Typed, mark: str) -> bool:
    """Whether the first lines hold fractions, and leave no doubt about the decimal mark."""
    assert isinstance(column, Column)
    fractions = any(mark in cell and is_number(cell) for cell in column.cells)
    return fractions and not is_id(column.name) and column.numbers() is not None


def _frame(body: bytes, separator: str, mark: str, reals: list[bool]) -> pd.DataFrame:
    """Floats and categories, without empty rows. Raises ValueError for lines of unequal length."""
    gaps = [cell for cell in NO_NUMBER if cell == "#N/A" or not cell.startswith("#")]
    frame = pd.read_csv(
        io.BytesIO(body),
        sep=r"\s+" if separator == " " else separator,
        header=None,
        dtype={i: float if real else "category" for i, real in enumerate(reals)},
        na_values={i: gaps for i, real in enumerate(reals) if real},
        keep_default_na=False,
        skipinitialspace=True,
        decimal=mark,
    )
    empty = np.array([x.isna() if x.dtype.kind == "f" else x == "" for _, x in frame.items()])
    if len(empty) < len(reals) or not empty[len(reals) :].all():
        raise ValueError
    # pandas fills up a line that is cut short, which then shows only in the count of separators.
    if empty[-1].any():
        texts = (x.value_counts() for _, x in frame.items() if x.dtype == "category")
        inside = sum(cell.count(separator) * n for counts in texts for cell, n in counts.items())
        if body.count(separator.encode()) != inside + len(frame) * (len(empty) - 1):
            raise ValueError
    blank = empty.all(axis=0)
    return frame[~blank].reset_index(drop=True) if blank.any() else frame
