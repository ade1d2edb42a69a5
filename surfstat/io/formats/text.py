"""Maps as plain numbers."""

import csv
import re
from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.design.ids import is_id
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.formats.grid import is_summary
from surfstat.io.stream import File, decode, parse_table

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_GAPS = ("", "NA", "n/a")
# Comments, at most one line of headings, and then a number.
_START = re.compile(rb"(\xef\xbb\xbf)?(#.*\n|\s)*([^\0\n]*\n)?[ \t]*[-+]?(\.?\d|nan|inf)", re.I)


def read(file: File) -> Contents:
    """One value to a line, or a table with the vertices along its longer side."""
    lines = file.whole().removeprefix(b"\xef\xbb\xbf").splitlines()
    lines = [line for line in lines if not line.lstrip().startswith(b"#")]
    while lines and not lines[-1].strip():
        lines.pop()
    while lines and not lines[0].strip():
        lines.pop(0)
    if not lines:
        raise InputError("it holds no numbers.")
    if labelled := _with_ids([line for line in lines if line.strip(b' \t\r,;"')]):
        return labelled
    if not all(line.strip() for line in lines):
        raise InputError("it has an empty line among its values; write nan where one is missing.")
    delimiter = "," if b"," in lines[-1] else None
    names = _names(decode(lines[0]), delimiter)
    values = _numbers(lines[1:] if names else lines, delimiter)
    if names and len(names) != values.shape[1]:
        raise InputError(f"it has {len(names)} headings over {values.shape[1]} columns of numbers.")
    if delimiter and not names and values.shape[1] == 2 and (np.round(values) == values).all():
        raise InputError("its commas may be decimal commas; write numbers with a point.")
    maps, names, across = (
        (values.T, names, ()) if len(values) >= values.shape[1] else (values, (), names)
    )
    if len(maps) == 1 or not np.array_equal(maps[0], np.arange(maps.shape[1])):
        return Contents("text", "text", maps=maps, names=names, across=across, either_way=True)
    if len(maps) == 5 and file.suffix in (".asc", ".dpv"):  # vertex, x, y, z, value
        return Contents("FreeSurfer ASCII curv", "text", maps=maps[4:])
    note = "Its first row or column counts up from 0, and is taken as vertex numbers, not as a map."
    return Contents("text", "text", maps=maps[1:], names=names[1:], notes=(note,))


def _with_ids(lines: list[bytes]) -> Contents | None:
    """A table whose first column names its rows, as R, pandas and spreadsheets write them."""
    lines = lines[1:] if lines and lines[0].lower().startswith(b"sep=") else lines
    if len(lines) < 2:
        return None
    mark = next((mark for mark in "\t;," if mark.encode() in lines[-1].strip()), " ")
    if mark in ",;" and all(line.rstrip().endswith(mark.encode()) for line in lines):
        lines = [line.rstrip()[:-1] for line in lines]
    cell = re.compile(rb'\s*("[^"]*"|[^%b]*?) *%b' % (mark.encode(), mark.encode()))
    if not cell.match(lines[-1]):
        return None
    head, last = _cells(lines[0], mark), _cells(lines[-1], mark)
    head = ["", *head] if len(head) == len(last) - 1 and _is_word(head[0]) else head
    if (
        len(head) == len(last) > 2
        and not head[0]
        and last[0].isdecimal()
        and (is_id(head[1]) > is_id(head[2]) or _is_word(last[1]))
    ):
        return _with_ids([cell.sub(b"", line, 1) for line in lines])  # Row numbers come first.
    counts = any(head[1:] == [str(i) for i in range(x, x + len(head) - 1)] for x in (0, 1))
    counts = counts and len(head) > 3 and _is_word(head[0])  # pandas numbers the columns.
    has_header = any(map(_is_word, head[1:])) or not head[0] or is_id(head[0]) or counts
    unnamed = has_header and not head[0] and any(_is_word(x) or x in ("0", "1") for x in head[1:2])
    if not (unnamed or counts or is_id(head[0]) or _is_word(last[0])):
        return None
    rows = [cell.match(line) for line in lines[1:]]
    if not all(rows):
        return None
    if not has_header and _is_word(head[0]) == _is_word(last[0]):
        rows.insert(0, cell.match(lines[0]))
    found = [row for row in rows if row]
    names = tuple(decode(row[1]).strip('" ') for row in found)
    for name in filter(is_summary, names):
        raise InputError(f"the row {name!r} looks like a summary of the others. Delete it.")
    values = [row.string[row.end() :] for row in found]
    if mark in ";\t":
        values = [line.replace(b",", b".") for line in values]
    maps = _numbers(values, None if mark == " " else mark)
    across = tuple(head[1:]) if len(found) < len(lines) else ()
    if across and len(across) != maps.shape[1]:
        raise InputError(f"it has {len(across)} headings over {maps.shape[1]} columns of numbers.")
    ids = (head[0] if across else "") or "map"
    either_way = len(maps) != maps.shape[1]
    contents = Contents(
        "text", "text", maps=maps, names=names, ids=ids, across=across, either_way=either_way
    )
    return contents.transposed() if len(maps) > maps.shape[1] else contents


def _cells(line: bytes, mark: str) -> list[str]:
    cells = next(csv.reader([decode(line).strip(" ")], delimiter=mark, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_word(cell: str) -> bool:
    return cell not in _GAPS and not _NUMBER.fullmatch(cell.replace(",", "."))


def _numbers(lines: list[bytes], delimiter: str | None) -> Array:
    """With NaN for R's NA and for empty cells."""
    try:
        return parse_table(lines, delimiter)
    except InputError:
        rows = [_cells(line, delimiter) if delimiter else decode(line).split() for line in lines]
    for number, cells in enumerate(rows, 1):
        if len(cells) != len(rows[0]):
            raise InputError(
                f"row {number} has {len(cells):,} values, and the first has {len(rows[0]):,}. "
                "Give each row one for every vertex."
            )
        for word in filter(_is_word, cells):
            raise InputError(
                f"row {number} holds {word[:40]!r} among its numbers. Correct it. Only the first "
                "line may be a header, and the first column ids; covariates go in the design."
            )
    return np.array([["nan" if x in _GAPS else x for x in row] for row in rows], float)


def _names(line: str, delimiter: str | None) -> tuple[str, ...]:
    """The headings in a first line; none if it holds any number."""
    delimiter = delimiter or ("\t" if "\t" in line else None)
    words = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    names = tuple(word.strip() for word in words)
    if any(_NUMBER.fullmatch(name) for name in names) or line.upper().strip() in ("NA", "N/A"):
        return ()
    return names if any(name[:1].isalpha() for name in names) else ()


def write(path: Path, contents: Contents) -> None:
    digits = "%.9g" if contents.maps.dtype == np.float32 else "%.17g"
    np.savetxt(path, contents.maps.T, digits, delimiter="\t")


def _is_text(file: File) -> bool:
    return b"\0" not in file.head and bool(
        file.suffix in (".csv", ".tsv", ".txt") or _START.match(file.head)
    )


_TEXT = Writer((".txt", ".txt.gz"), write, prefix=True, exact=True)
FORMAT = Format("text", read, hint=_is_text, maps={"text": _TEXT})
