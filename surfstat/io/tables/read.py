"""Open a table of any format."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, check_choice, listing
from surfstat._wording import in_python, named
from surfstat.io.formats import xlsx
from surfstat.io.formats.base import recognise
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Choice, Grid, TableFile, tidy_text, utf8_of
from surfstat.io.formats.labelled import foreign
from surfstat.io.formats.npz import npy_array
from surfstat.io.formats.tabular import TABULAR
from surfstat.io.formats.vest import Vest
from surfstat.io.stream import naming
from surfstat.io.tables.large import read_large
from surfstat.io.tables.layout import crop, surely_header
from surfstat.io.tables.table import Table, from_frame, from_grid
from surfstat.io.tables.values import is_number, is_word


@dataclass(frozen=True)
class Reading:
    """How to read a table's cells; see `read_table`."""

    text: Iterable[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    lenient: bool = False  # `text` and `sheet` may be meant for another file

    def __post_init__(self) -> None:
        names = [self.text] if isinstance(self.text, str) else list(map(str, self.text))
        object.__setattr__(self, "text", names)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))

    def exact(self, table: Table) -> list[str]:
        """The columns to keep as they are written."""
        return table.known(name for name in self.text if not self.lenient or name in table.columns)


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    text: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table with one row for each observation.

    Spaces are trimmed and missing values become NaN. Ids stay text exactly as written: columns
    with names such as `subject` or `participant_id`, and whole numbers with leading zeros. A
    doubtful column (one word among numbers, `Patient` beside `patient`) stays text, with a
    warning; `fit_glm` refuses it only if the model uses it.

    Parameters
    ----------
    source : str, path or DataFrame
        Delimited text, xlsx, FSGD, FSL's VEST, Stata, SPSS or R, recognised by content.
    text : list of str, optional
        More columns to keep exactly as they are written.
    encoding : str, optional
        Of a text file. The default is UTF-8 or UTF-16, and else cp1252 with a warning.
    decimal : {".", ","}, optional
        For a file in which 1,234 could mean two things.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 0. The default is the first with a table.

    Returns
    -------
    DataFrame
        Integers, floats, text, and categories where the format declares its groups.

    Examples
    --------
    >>> import pandas as pd
    >>> import surfstat as ss
    >>> ss.read_table(pd.DataFrame({"subject": [7, 12], "age": ["31", "n/a"]})).to_dict("list")
    {'subject': ['7', '12'], 'age': [31.0, nan]}
    """
    return design_table(source, Reading(text, encoding, decimal, sheet))


def label_table(source: str) -> pd.DataFrame:
    """A table that needs no header if it holds only numbers, as FSL's and PALM's blocks do."""
    found = load(source, Reading())
    if isinstance(found, Grid) and all(map(is_number, filter(None, found.rows[0].cells))):
        found = from_grid(crop(found), ".", named=False)
        return found.frame(found.names)
    return read_table(source)


def bare_matrix(grid: Grid, decimal: str | None = None) -> Vest | None:
    """The numbers of a file that holds nothing else."""
    top = next((row for row in grid.rows if not row.cells[0].startswith("#")), grid.rows[0])
    if any(map(is_word, top.cells)) or grid.layout or grid.levels:
        return None
    if not top.cells[0] and not grid.spreadsheet:
        raise InputError(f"{grid.where(top)} starts with an empty cell. Give it only numbers.")
    table = from_grid(crop(grid), decimal, named=False)
    return Vest(np.column_stack([table.numbers(x) for x in table.names]), [""] * table.n_rows)


def design_table(source: object, reading: Reading, *, matrix: bool = False) -> pd.DataFrame:
    """With `matrix`, a file of nothing but numbers has the columns EV1, EV2, ..."""
    found = load(source, reading)
    if matrix and isinstance(found, Grid) and (bare := bare_matrix(found, reading.decimal)):
        return pd.DataFrame(bare.matrix, columns=bare.columns)
    if isinstance(found, Grid):
        grid = crop(found)
        header = grid.rows[0]
        if any(map(is_number, header.cells)) and (matrix or not surely_header(grid)):
            raise InputError(
                f"{grid.where(header)} ({listing(header.cells, 5)}) looks like data, not column "
                "names. Start the table with a row of names that begin with letters. If it is a "
                "design matrix, as PALM's is, give the file of its weights as --contrast."
            )
        found = from_grid(grid, reading.decimal)
    if not isinstance(found, Table):
        raise InputError(
            f"{source} holds arrays, not a table. Give it as "
            f"--curves{in_python('to read_curves')}, which takes the labels beside a matrix as "
            "design columns."
        )
    return found.frame(found.names, reading.exact(found))


def load(source: object, reading: Reading, choose: Choice | None = None) -> Any:
    """A `Table`, a `Grid` whose header is yet to be found, an array or `Variables`."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "The DataFrame", reading.decimal)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file name or a DataFrame, not a {type(source).__name__}.")
    name, path = os.fspath(source), Path(os.path.expanduser(source))  # noqa: PTH111
    with naming(name), TableFile(path, reading.encoding, reading.sheet, choose) as file:
        found = _read(file, name, reading)
    if isinstance(found, Vest):
        found = pd.DataFrame(found.matrix, columns=found.columns)
    return from_frame(found, name, reading.decimal) if isinstance(found, pd.DataFrame) else found


def _read(file: TableFile, name: str, reading: Reading) -> Any:
    format = recognise(file, TABULAR)
    if reading.sheet is not None and format is not xlsx.FORMAT and not reading.lenient:
        raise InputError(f"{named('sheet')} is {reading.sheet!r}, but the file is not a workbook.")
    if format is not None:
        return format.read(file)
    if file.head.startswith(b"\x93NUMPY"):
        with foreign():
            array = npy_array(file.whole())
        if array is None:
            raise InputError("it holds Python objects, which are not safe to read.")
        return array
    content = utf8_of(file)
    large = read_large(content, name, reading.decimal, list(reading.text))
    return large or Grid(name, split(tidy_text(content.decode())))
