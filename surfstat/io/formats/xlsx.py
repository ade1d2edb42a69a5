"""One sheet of an xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any
from xml.etree import ElementTree

from surfstat._errors import InputError, listing, warn
from surfstat._wording import in_python
from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import MAX_BYTES, SAVE_AS, Grid, TableFile, content_of, filled
from surfstat.io.stream import File

_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate all of it and save it."


def read(file: File) -> Grid:
    """The named or numbered sheet; by default the first with a table."""
    if not file.head.startswith(b"PK"):
        raise InputError(f"it is an old (.xls) or password-protected workbook. {SAVE_AS}.")
    content, name = content_of(file), str(file.path)
    sheet = file.sheet if isinstance(file, TableFile) else None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError("it unpacks to more than the 1 GiB that a table may have.")
            # Styles and extensions that openpyxl skips have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            title = _choose_sheet(_open(content, values=False), name, sheet)
            stale, merged = _markup(archive, title)
            rows = _rows(content, name, title, stale)
            _fill_merged(rows, merged)
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"it is not a readable xlsx workbook ({error}). {SAVE_AS}.") from None
    return Grid(name, filled(enumerate(rows, 1)), spreadsheet=True)


def _open(content: bytes, *, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for sheet in book.worksheets:
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: Any, name: str, sheet: str | int | None) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if isinstance(sheet, str) and sheet.isdecimal() and sheet not in titles:
        sheet = int(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return titles[sheet]
    if sheet is not None:
        if sheet not in titles:
            raise InputError(f"it has no sheet {sheet!r}; it has {listing(map(repr, titles))}.")
        return str(sheet)
    widths = {each.title: _width(each) for each in book.worksheets if each.sheet_state == "visible"}
    # A sheet with one column is most likely notes, so it comes last.
    used = sorted((t for t in titles if widths.get(t)), key=lambda title: widths[title] == 1)
    if len(used) > 1:
        warn(
            f"{name}: read the sheet {used[0]!r}, not {listing(map(repr, used[1:]))}. For "
            f"another, give --sheet{in_python('sheet=')}."
        )
    return (used or titles)[0]


def _width(sheet: Any) -> int:
    """The most cells that any of the first rows fills."""
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return max((sum(value is not None for value in row) for row in rows), default=0)


def _markup(archive: zipfile.ZipFile, title: str) -> tuple[bool, list[bytes]]:
    """What openpyxl's quick reader skips: a request to recalculate, and the merged ranges."""
    path = next(name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
    folder, slash, name = path.rpartition("/")
    book = archive.read(path)
    sheets = ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet")
    keys = next(sheet.attrib for sheet in sheets if sheet.get("name") == title)
    key = next(value for attribute, value in keys.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read(f"{folder}{slash}_rels/{name}.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    sheet = archive.read(target[1:] if target.startswith("/") else folder + slash + target)
    stale = re.search(rb"fullCalcOnLoad=.(1|true)", book)
    return bool(stale), re.findall(rb"mergeCell\s+ref=.(\w+:\w+)", sheet)


def _rows(content: bytes, name: str, title: str, stale: bool) -> list[list[str]]:
    written = cells = list(_open(content, values=False)[title].rows)
    formulas = [cell for row in written for cell in row if cell.data_type == "f"]
    if formulas:
        cells = list(_open(content, values=True)[title].rows)
    columns = defaultdict(list)
    for formula in formulas:
        result = cells[formula.row - 1][formula.column - 1]
        if result.value is None and result.data_type == "n":
            raise InputError(
                f"cell {formula.coordinate}: the formula {formula.value} has no stored result. "
                + _RECALCULATE
            )
        columns[formula.column].append((formula, result.value))
    # Programs that cannot calculate store 0, and some ask the next one to do it for them.
    for column in columns.values():
        if all(value == 0 for _, value in column) and (stale or len(column) > 2):
            doubt = (
                f"cell {column[0][0].coordinate}: {column[0][0].value} and every other formula of "
                f"its column hold 0, as they do before they are calculated. {_RECALCULATE}"
            )
            if stale:
                raise InputError(doubt)
            warn(f"{name}, {doubt}")
    return [[_text(cell) for cell in row] for row in cells]


def _fill_merged(rows: list[list[str]], ranges: list[bytes]) -> None:
    """A merged range stores its value only in its first cell."""
    from openpyxl.utils import range_boundaries

    width = max(map(len, rows), default=0)
    for row in rows if ranges else ():
        row += [""] * (width - len(row))
    for merged in ranges:
        left, top, right, bottom = range_boundaries(merged.decode())
        value = "".join(cell for row in rows[top - 1 : top] for cell in row[left - 1 : left])
        # A title or a heading over several columns stays in one, and a lone note in its row.
        first = [cell for row in rows[top - 1 : top] for cell in row if cell]
        numbers = any(re.fullmatch(r"[-.\de]+", cell) for cell in first)
        right = min(right, width) if numbers else left
        for row in rows[top - 1 : bottom] if len(first) > 1 else ():
            row[left - 1 : right] = [value] * (right - left + 1)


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


FORMAT = Format("Excel workbook", read, rb"PK\x03\x04|\xd0\xcf\x11\xe0", gives="table")
