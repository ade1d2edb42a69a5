"""Design tables in, result tables out."""

import csv
import numbers
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from surfstat._atomic import atomic_path
from surfstat._errors import InputError, listing, suggestion
from surfstat.design.ids import is_id
from surfstat.io.tables.grid import parse_grid, read_bytes, trim
from surfstat.io.tables.layout import check_unique, crop, named_columns, surely_header
from surfstat.io.tables.values import NO_NUMBER, Columns, is_number

__all__ = ["read_table", "write_table"]


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    text: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """A table with one row per observation, from CSV, TSV, xlsx, FSGD or a DataFrame.

    Spaces are trimmed and missing values become NaN. Ids stay text exactly as written: columns
    with names such as `subject` or `participant_id`, whole numbers with leading zeros, and the
    columns named in `text`. A doubtful column (one word among numbers, `Patient` beside
    `patient`) stays text, with a warning; `fit_glm` refuses it only if the model uses it.

    `encoding` is for text that is neither UTF-8 nor UTF-16, `decimal` ("." or ",") for files in
    which 1,234 could mean two things, and `sheet` (a name, or a number from 0) for workbooks.
    """
    if isinstance(source, pd.DataFrame):
        return _tidy_frame(source, text, decimal)
    path = as_path(source)
    grid = crop(parse_grid(read_bytes(path), str(path), encoding, sheet))
    header = grid.rows[0]
    if any(map(is_number, header.cells)) and not surely_header(grid):
        raise InputError(
            f"{grid.where(header)} ({listing(header.cells, 5)}) looks like data, not column "
            "names. Start the table with a row of names that begin with letters."
        )
    columns = named_columns(grid, decimal)
    forced = check_names(text, list(columns.cells), grid.name)
    return pd.DataFrame({name: columns.values(name, text=name in forced) for name in columns.cells})


def as_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file name or a DataFrame, not a {type(source).__name__}.")
    return Path(source)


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


def flat_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with text for column names, and an index that means something as a column."""
    index = frame.index
    labelled = any(index.names) or not pd.api.types.is_integer_dtype(index)
    flat = frame.reset_index(drop=not labelled or bool(set(index.names) & set(frame.columns)))
    flat.columns = [trim(str(name)) for name in flat.columns]
    check_unique(list(flat.columns), "The DataFrame")
    return flat


def frame_columns(frame: pd.DataFrame, names: Iterable[str], decimal: str | None) -> Columns:
    """Some columns of a DataFrame as cells, to be judged like those of a file."""
    cells: dict[str, Sequence[str]] = {name: list(map(_cell, frame[name])) for name in names}
    return Columns(cells, lambda row: f"The DataFrame, row {row}", decimal, spreadsheet=True)


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    # One missing id makes pandas hold all the others as floats.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else trim(str(value))


def _tidy_frame(source: pd.DataFrame, text: Iterable[str], decimal: str | None) -> pd.DataFrame:
    frame = flat_frame(source)
    forced = check_names(text, list(frame.columns), "The DataFrame")
    for name in frame.columns:
        column = frame[name]
        exact = name in forced or is_id(name, column.dropna().astype(str))
        if not (exact or column.dtype == object or isinstance(column.dtype, pd.StringDtype)):
            continue
        columns = frame_columns(frame, [name], decimal)
        # Digits that the caller holds as text are levels, unless something like n/a forced that.
        chosen = all(
            isinstance(value, str) and trim(value) not in NO_NUMBER for value in column.dropna()
        )
        frame[name] = (
            columns.levels(name) if chosen and not exact else columns.values(name, text=exact)
        )
    return frame


def write_table(path: str | os.PathLike[str], frame: pd.DataFrame) -> None:
    """Write `frame`, without its index, with one line per row: UTF-8 CSV for .csv, else TSV.

    Floats keep every digit and missing values are `n/a`. In text, a tab or line break is
    written as its backslash escape, and what a spreadsheet would run gets a leading apostrophe.
    """
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(_written, frame.columns))
        writer.writerows(map(_written, row) for row in frame.itertuples(index=False, name=None))


def _written(value: Any) -> str:
    if pd.isna(value) is True:
        return "n/a"
    if isinstance(value, numbers.Real):
        return str(value)
    text = re.sub(
        r"[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]",
        lambda match: match[0].encode("unicode_escape").decode(),
        str(value),
    )
    return "'" + text if re.match(r"\s*[=+\-@＝＋－＠].", text) else text
