"""What a column of cells means: numbers, ids or levels, and which cells are missing."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, check_choice, warn
from surfstat._types import Array
from surfstat.design.ids import is_id

_EMPTY = frozenset({"", "n/a", "N/A"})
_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})
_MISSING = _EMPTY | _ERRORS | {"N/a", "n.a.", "N.A.", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan"}
# Missing among numbers, but among words any of these can be a level.
_MAYBE_MISSING = frozenset({"NA", "na", "NULL", "null", ".", "?", "-", "--", "–", "—"})
NO_NUMBER = _MISSING | _MAYBE_MISSING

_ASCII = str.maketrans("−－．", "--.")
_OTHER = {".": ",", ",": "."}
_PLAIN = {
    mark: re.compile(rf"[+-]?((\d+([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I)
    for mark in _OTHER
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'’ \xa0\u202f]\d{{3}})+([{mark}]\d+)?")
    for mark, other in _OTHER.items()
}
# 1,234 and 1.234 are a thousand times more or less, depending on the writer's country.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    cell = cell if cell.isascii() else cell.translate(_ASCII)
    return any(form[mark].fullmatch(cell) for form in (_PLAIN, _GROUPED) for mark in _OTHER)


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor missing."""
    return cell not in NO_NUMBER and not is_number(cell)


@dataclass(frozen=True)
class Columns:
    """A table's cells by column name; `where(i)` names row i in messages."""

    cells: dict[str, Sequence[str]]
    where: Callable[[int], str]
    decimal: str | None = None
    spreadsheet: bool = False

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, tuple(_OTHER))

    def values(self, name: str, *, text: bool = False) -> Any:
        """The column as integers, floats or text."""
        cells = self.cells[name]
        if text or is_id(name, cells):
            return _text(cells, _EMPTY)
        numbers = self.numbers(name)
        if numbers is None:
            self._warn_of_strays(name)
            return self.levels(name)
        if all(cell.isdecimal() or cell in NO_NUMBER for cell in cells):
            for row, cell in enumerate(cells):
                if cell.isdecimal() and (len(cell) > 15 or (cell[0] == "0" and len(cell) > 1)):
                    warn(
                        f"{self._cell(name, row)} looks like a code, so the column stays text. If "
                        "it is a quantity, write it without leading zeros, in 15 digits at most."
                    )
                    return _text(cells, NO_NUMBER)
        whole = all(cell.lstrip("+-").isdecimal() and len(cell) < 17 for cell in cells)
        return numbers.astype(np.int64) if whole else numbers

    def numbers(self, name: str) -> Array | None:
        """The column as floats with NaN where missing, or None if it holds anything else."""
        cells = [cell if cell.isascii() else cell.translate(_ASCII) for cell in self.cells[name]]
        given = [cell for cell in cells if cell not in NO_NUMBER]
        for mark in self.decimal or ".,":
            if all(map(_PLAIN[mark].fullmatch, given)):
                self._check_mark(name, mark)
                cells = [cell.replace(",", ".") for cell in cells]
                break
            if self._has_thousands(given, mark):
                drop = str.maketrans(mark, ".", _OTHER[mark] + "'’ \xa0\u202f")
                cells = [cell if cell in NO_NUMBER else cell.translate(drop) for cell in cells]
                break
        else:
            return None
        self._warn_of_errors(name)
        return np.array([np.nan if cell in NO_NUMBER else float(cell) for cell in cells])

    def levels(self, name: str) -> Any:
        """The column as text, with warnings about levels that may not be meant."""
        cells = self.cells[name]
        levels = set(cells) - _MISSING
        others = levels - _MAYBE_MISSING
        # NA is R's missing value, unless it stands among codes like it, such as EU.
        among_codes = bool(others) and all(re.fullmatch("[A-Z]{2}", level) for level in others)
        missing = _MISSING if among_codes else _MISSING | {"NA"}
        doubtful = (levels & _MAYBE_MISSING) - missing - ({"-"} if "+" in levels else set())
        if doubtful:
            row = min(map(cells.index, doubtful))
            warn(f"{self._cell(name, row)} is kept as a level. If it means missing, write n/a.")
        spellings: dict[str, str] = {}
        for row, cell in enumerate(cells):
            plain = "".join(unicodedata.normalize("NFKC", cell).casefold().split()).rstrip(".")
            first = spellings.setdefault(plain, cell)
            if first != cell and {cell, first} <= others:
                warn(
                    f"{self._cell(name, row)} differs from {first!r} only by case, spaces or a "
                    "full stop. If they are one level, spell them alike."
                )
                break
        self._warn_of_errors(name)
        return _text(cells, missing)

    def stray(self, name: str) -> str:
        """Say which cell keeps a column from being numbers."""
        cells = self.cells[name]
        misfits = (
            [
                row
                for row, cell in enumerate(cells)
                if cell not in NO_NUMBER and not _PLAIN[mark].fullmatch(cell.translate(_ASCII))
            ]
            for mark in self.decimal or ".,"
        )
        words = [row for row, cell in enumerate(cells) if is_word(cell)]
        row = (words or min(misfits, key=len))[0]
        fault = "is not a number" if words else "has another decimal mark than the other numbers"
        return f"{self._cell(name, row)} {fault}"

    def _cell(self, name: str, row: int) -> str:
        return f"{self.where(row)}: {self.cells[name][row][:60]!r} in column {name!r}"

    def _has_thousands(self, given: list[str], mark: str) -> bool:
        """Whether the column is numbers with thousands separators, beyond doubt."""
        grouped = [cell for cell in given if not _PLAIN[mark].fullmatch(cell)]
        certain = self.decimal is not None or not all(map(_TWO_WAYS.fullmatch, grouped))
        return certain and all(map(_GROUPED[mark].fullmatch, grouped))

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(
            "," in cell and _PLAIN[","].fullmatch(cell) and not _TWO_WAYS.fullmatch(cell)
            for cells in self.cells.values()
            for cell in cells
        )

    def _check_mark(self, name: str, mark: str) -> None:
        """Refuse 1,234 where nothing shows decimal commas, and 1.234 where something does."""
        cells = self.cells[name]
        marked = (cell for cell in cells if mark in cell and cell not in NO_NUMBER)
        first = next(marked, "")
        if self.decimal or not all(map(_TWO_WAYS.fullmatch, [first, *marked])):
            return
        if self._has_decimal_commas == (mark == ",") or (mark == "." and self.spreadsheet):
            return
        raise InputError(
            f"{self._cell(name, cells.index(first))} can mean {first.replace(mark, '')} or have "
            "three decimals. Save the table as .xlsx, or with decimal points and no thousands "
            "separators; or in Python pass decimal=',' or decimal='.'."
        )

    def _warn_of_strays(self, name: str) -> None:
        given = [cell for cell in self.cells[name] if cell not in NO_NUMBER]
        if 2 * sum(map(is_number, given)) >= len(given):
            warn(f"{self.stray(name)}, so the column stays text. Correct it, or leave it empty.")

    def _warn_of_errors(self, name: str) -> None:
        if errors := _ERRORS.intersection(self.cells[name]):
            row = min(map(self.cells[name].index, errors))
            warn(f"{self._cell(name, row)} is a spreadsheet error, and is read as missing.")


def _text(cells: Sequence[str], missing: frozenset[str]) -> Any:
    return pd.Series([np.nan if cell in missing else cell for cell in cells])
