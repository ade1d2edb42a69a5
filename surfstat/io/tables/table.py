"""Named columns from a file or a DataFrame, each judged only when it is asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array
from surfstat.design.ids import is_id
from surfstat.io.formats.grid import Grid, trim
from surfstat.io.tables.layout import check_unique, named_cells
from surfstat.io.tables.values import NO_NUMBER, Column, Notation, is_word, shows_decimal_commas


@dataclass(frozen=True, eq=False)
class Typed:
    """A column that has its type already. It answers what a `Column` answers."""

    name: str
    series: pd.Series
    notation: Notation

    @cached_property
    def codes(self) -> Array:
        return np.asarray(self.series.factorize(use_na_sentinel=False)[0])

    @property
    def is_text(self) -> bool:
        return self.series.dtype.kind not in "iuf"

    def values(self, rows: Array | slice = slice(None), *, text: bool = False) -> pd.Series:
        if text or is_id(self.name, self.series.dropna()):
            return coded(self.name, self.series, self.notation).values(rows, text=True)
        values = self.series.iloc[rows].reset_index(drop=True)
        # Single precision holds 0.2 as 0.200000003, which `dose <= 0.2` would leave out.
        return values.astype(str).astype(float) if values.dtype == np.float32 else values

    def numbers(self) -> Array | None:
        if self.series.dtype.kind not in "biuf":
            return coded(self.name, self.series, self.notation).numbers()
        return np.asarray(self.series.to_numpy(float, na_value=np.nan))

    def stray(self) -> str:
        return coded(self.name, self.series, self.notation).stray()


@dataclass(frozen=True, eq=False)
class Table:
    """`name` is what messages call the source. Without a header the columns are c1, c2, ..."""

    name: str
    columns: dict[str, Column | Typed]
    n_rows: int
    named: bool = True

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def known(self, wanted: Iterable[object]) -> list[str]:
        return check_names(wanted, self.names, self.name)

    def frame(
        self, names: Iterable[str], text: Sequence[str] = (), rows: Array | slice = slice(None)
    ) -> pd.DataFrame:
        values = {name: self.columns[name].values(rows, text=name in text) for name in names}
        return pd.DataFrame(values, pd.RangeIndex(len(np.arange(self.n_rows)[rows])))

    def numbers(self, name: str, advice: str = "") -> Array:
        numbers = self.columns[name].numbers()
        if numbers is None:
            raise InputError(
                f"{self.columns[name].stray()}. Correct it, or leave it empty for a gap.{advice}"
            )
        return numbers


def check_names(wanted: Iterable[object], names: Sequence[str], source: str) -> list[str]:
    """`wanted` as a list of columns that exist."""
    chosen = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    known = set(names)
    for name in chosen:
        if name not in known:
            raise InputError(
                f"{source} has no column {name!r}; it has {listing(names)}."
                + suggestion(name, names)
            )
    return chosen


def numbered(count: int) -> list[str]:
    return [f"c{number}" for number in range(1, count + 1)]


def from_grid(grid: Grid, decimal: str | None, *, named: bool = True) -> Table:
    """The columns of a cropped grid."""
    cells, body = named_cells(grid, None if named else numbered(len(grid.rows[0].cells)))
    commas = shows_decimal_commas(chain.from_iterable(cells.values()))
    notation = Notation(lambda row: grid.where(body[row]), decimal, commas, grid.spreadsheet)
    columns: dict[str, Column | Typed] = {
        name: Column.of(name, column, notation) for name, column in cells.items()
    }
    for name, levels in grid.levels.items():
        if list(levels) == sorted(levels) and all(map(is_word, levels)):
            continue  # Plain text gives the same groups in the same order.
        groups = pd.Series(pd.Categorical(cells[name], levels)).cat.remove_unused_categories()
        columns[name] = Typed(name, groups, notation)
    return Table(grid.name, columns, len(body), named)


def from_frame(frame: pd.DataFrame, source: str, decimal: str | None = None) -> Table:
    """The columns of a DataFrame, and its index if that means something."""
    index = frame.index
    labelled = any(index.names) or not pd.api.types.is_integer_dtype(index)
    flat = frame.reset_index(drop=not labelled or bool(set(index.names) & set(frame.columns)))
    flat.columns = [trim(str(name)) for name in flat.columns]
    check_unique(list(flat.columns), source)
    notation = Notation(lambda row: f"{source}, row {row}", decimal, spreadsheet=True)
    columns: dict[str, Column | Typed] = {}
    for name, series in flat.items():
        if series.dtype == object or isinstance(series.dtype, pd.StringDtype):
            column = coded(name, series, notation)
            # Digits held as text are levels, unless something like n/a forced them to be text.
            quoted = pd.api.types.infer_dtype(series) in ("string", "empty")
            quoted &= not NO_NUMBER.intersection(column.cells) - {""}
            commas = shows_decimal_commas(column.cells)
            columns[name] = replace(
                column, quoted=quoted, notation=replace(notation, commas=commas)
            )
        else:
            columns[name] = Typed(name, series, notation)
    return Table(source, columns, len(flat))


def coded(name: str, series: pd.Series, notation: Notation) -> Column:
    """A Series as cells, to be judged like those of a file."""
    try:
        codes, distinct = series.factorize(use_na_sentinel=False)
    except TypeError:  # Lists cannot be hashed.
        codes, distinct = np.arange(len(series)), series
    column = Column.of(name, map(_cell, distinct), notation)
    return replace(column, codes=column.codes[codes])


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    # One missing id makes pandas hold all the others as floats.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else trim(str(value))
