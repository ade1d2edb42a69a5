"""One sheet of an xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from surfstat._errors import InputError, listing, warn


def sheet_rows(
    content: bytes, name: str, sheet: str | int | None, max_bytes: int
) -> list[tuple[int, list[str]]]:
    """(row number, cells) of the named or numbered sheet; by default the first with a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise InputError(f"{name} unpacks to more than the 1 GiB that a table may have.")
        with warnings.catch_warnings():
            # Styles and extensions that openpyxl skips have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            title = _choose_sheet(_open(content, values=False), name, sheet)
            return _rows(content, name, title)
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f'{name} is not a readable xlsx workbook ({error}). Save it as .xlsx or "CSV UTF-8".'
        ) from None


def _open(content: bytes, *, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for sheet in book.worksheets:
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: Any, name: str, sheet: str | int | None) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return titles[sheet]
    if sheet is not None:
        if sheet not in titles:
            raise InputError(f"{name} has no sheet {sheet!r}; it has {listing(map(repr, titles))}.")
        return str(sheet)
    widths = {each.title: _width(each) for each in book.worksheets if each.sheet_state == "visible"}
    # A sheet with one column is most likely notes, so it comes last.
    used = sorted((t for t in titles if widths.get(t)), key=lambda title: widths[title] == 1)
    if len(used) > 1:
        warn(
            f"{name}: read the sheet {used[0]!r}, not {listing(map(repr, used[1:]))}. For another, "
            "move it to the front, or in Python pass sheet=."
        )
    return (used or titles)[0]


def _width(sheet: Any) -> int:
    """The most cells that any of the first rows fills."""
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return max((sum(value is not None for value in row) for row in rows), default=0)


def _rows(content: bytes, name: str, title: str) -> list[tuple[int, list[str]]]:
    written = cells = list(_open(content, values=False)[title].rows)
    if any(cell.data_type == "f" for row in written for cell in row):
        cells = list(_open(content, values=True)[title].rows)
        for formulas, results in zip(written, cells, strict=True):
            for formula, result in zip(formulas, results, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type == "n":
                    raise InputError(
                        f"{name}, cell {formula.coordinate}: the formula {formula.value} has no "
                        "stored result. Open the workbook in a spreadsheet program and save it."
                    )
    return [(number, [_text(cell) for cell in row]) for number, row in enumerate(cells, 1)]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # An id shown as 007 is stored as 7 with the format 000.
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return str(value)
