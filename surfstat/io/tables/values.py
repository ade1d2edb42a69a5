"""What a column of cells means: numbers, ids or levels, and which cells are missing."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat._wording import in_python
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


def shows_decimal_commas(cells: Iterable[str]) -> bool:
    return any(
        "," in cell and _PLAIN[","].fullmatch(cell) and not _TWO_WAYS.fullmatch(cell)
        for cell in cells
    )


@dataclass(frozen=True)
class Notation:
    """What a column needs to know of its table. `where(i)` names row i in messages."""

    where: Callable[[int], str]
    decimal: str | None = None  # as the user gave it
    commas: bool = False  # some cell has a comma that must be a decimal mark
    spreadsheet: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """A column of text: each distinct cell once, and for each row the number of its cell."""

    name: str
    cells: Sequence[str]
    codes: Array
    notation: Notation
    quoted: bool = False  # digits are levels, since their owner holds them as text

    @classmethod
    def of(cls, name: str, cells: Iterable[str], notation: Notation) -> "Column":
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.intp)
        return cls(name, list(seen), codes, notation)

    def values(self, rows: Array | slice = slice(None), *, text: bool = False) -> pd.Series:
        """Some rows as integers, floats or text."""
        return pd.Series(self._distinct(text)).take(self.codes[rows]).reset_index(drop=True)

    def numbers(self) -> Array | None:
        """The column as floats with NaN where missing, or None if it holds anything else."""
        numbers = self._numbers()
        return None if numbers is None else numbers[self.codes]

    def stray(self) -> str:
        """Say which cell keeps the column from being numbers."""
        given = [cell for cell in self.cells if cell not in NO_NUMBER]
        misfits = (
            [cell for cell in given if not _PLAIN[mark].fullmatch(cell.translate(_ASCII))]
            for mark in self.notation.decimal or ".,"
        )
        words = list(filter(is_word, given))
        fault = "is not a number" if words else "has another decimal mark than the other numbers"
        return f"{self._named((words or min(misfits, key=self._count))[0])} {fault}"

    @property
    def is_text(self) -> bool:
        """Whether most cells are words, as opposed to numbers with a stray among them."""
        words = list(filter(is_word, self.cells))
        numbers = list(filter(is_number, self.cells))
        return bool(words) and (not numbers or self._count(words) > self._count(numbers))

    def _distinct(self, text: bool) -> Any:
        cells = self.cells
        if text or is_id(self.name, set(cells) - NO_NUMBER):
            return _text(cells, _EMPTY)
        numbers = None if self.quoted else self._numbers()
        if numbers is None:
            if not self.quoted and not self.is_text:
                warn(f"{self.stray()}, so the column stays text. Correct it, or leave it empty.")
            return self._levels()
        if all(cell.isdecimal() or cell in NO_NUMBER for cell in cells):
            for cell in filter(str.isdecimal, cells):
                if len(cell) > 15 or (cell[0] == "0" and len(cell) > 1):
                    warn(
                        f"{self._named(cell)} looks like a code, so the column stays text. If "
                        "it is a quantity, write it without leading zeros, in 15 digits at most."
                    )
                    return _text(cells, NO_NUMBER)
        whole = all(cell.lstrip("+-").isdecimal() and len(cell) < 17 for cell in cells)
        return numbers.astype(np.int64) if whole else numbers

    def _numbers(self) -> Array | None:
        cells = [cell if cell.isascii() else cell.translate(_ASCII) for cell in self.cells]
        given = [cell for cell in cells if cell not in NO_NUMBER]
        for mark in self.notation.decimal or ".,":
            if all(map(_PLAIN[mark].fullmatch, given)):
                self._check_mark(mark)
                cells = [cell.replace(",", ".") for cell in cells]
                break
            if self._has_thousands(given, mark):
                drop = str.maketrans(mark, ".", _OTHER[mark] + "'’ \xa0\u202f")
                cells = [cell if cell in NO_NUMBER else cell.translate(drop) for cell in cells]
                break
        else:
            return None
        self._warn_of_errors()
        return np.array([np.nan if cell in NO_NUMBER else float(cell) for cell in cells])

    def _levels(self) -> Any:
        """The cells as text, with warnings about levels that may not be meant."""
        levels = set(self.cells) - _MISSING
        others = levels - _MAYBE_MISSING
        # NA is R's missing value, unless it stands among codes like it, such as EU.
        among_codes = bool(others) and all(re.fullmatch("[A-Z]{2}", level) for level in others)
        missing = _MISSING if among_codes else _MISSING | {"NA"}
        doubtful = (levels & _MAYBE_MISSING) - missing - ({"-"} if "+" in levels else set())
        if doubtful:
            cell = min(doubtful, key=self.cells.index)
            warn(f"{self._named(cell)} is kept as a level. If it means missing, write n/a.")
        spellings: dict[str, str] = {}
        for cell in self.cells:
            plain = "".join(unicodedata.normalize("NFKC", cell).casefold().split()).rstrip(".")
            first = spellings.setdefault(plain, cell)
            if first != cell and {cell, first} <= others:
                warn(
                    f"{self._named(cell)} differs from {first!r} only by case, spaces or a "
                    "full stop. If they are one level, spell them alike."
                )
                break
        self._warn_of_errors()
        return _text(self.cells, missing)

    def _count(self, cells: Iterable[str]) -> int:
        """How many rows hold one of these cells."""
        wanted = set(cells)
        return int(np.array([cell in wanted for cell in self.cells])[self.codes].sum())

    def _named(self, cell: str) -> str:
        row = int(np.argmax(self.codes == self.cells.index(cell)))
        return f"{self.notation.where(row)}: {cell[:60]!r} in column {self.name!r}"

    def _has_thousands(self, given: list[str], mark: str) -> bool:
        """Whether the column is numbers with thousands separators, beyond doubt."""
        grouped = [cell for cell in given if not _PLAIN[mark].fullmatch(cell)]
        certain = self.notation.decimal is not None or not all(map(_TWO_WAYS.fullmatch, grouped))
        return certain and all(map(_GROUPED[mark].fullmatch, grouped))

    def _check_mark(self, mark: str) -> None:
        """Refuse 1,234 where nothing shows decimal commas, and 1.234 where something does."""
        marked = (cell for cell in self.cells if mark in cell and cell not in NO_NUMBER)
        first, notation = next(marked, ""), self.notation
        if notation.decimal or notation.commas == (mark == ","):
            return
        if all(map(_TWO_WAYS.fullmatch, [first, *marked])) and not (
            mark == "." and notation.spreadsheet
        ):
            raise InputError(
                f"{self._named(first)} can mean {first.replace(mark, '')} or have three decimals. "
                "Give --decimal , or --decimal ." + in_python("decimal=',' or decimal='.'")
            )

    def _warn_of_errors(self) -> None:
        if errors := _ERRORS.intersection(self.cells):
            cell = min(errors, key=self.cells.index)
            warn(f"{self._named(cell)} is a spreadsheet error, and is read as missing.")


def _text(cells: Sequence[str], missing: frozenset[str]) -> Any:
    return pd.Series([np.nan if cell in missing else cell for cell in cells])
