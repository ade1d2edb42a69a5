"""Maps as plain numbers."""

import csv
import re
from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import File, decode, parse_table

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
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
    if not all(line.strip() for line in lines):
        raise InputError("it has an empty line among its values; write nan where one is missing.")
    delimiter = "," if b"," in lines[-1] else None
    names = _names(decode(lines[0]), delimiter)
    values = parse_table(lines[1:] if names else lines, delimiter)
    if names and len(names) != values.shape[1]:
        raise InputError(f"it has {len(names)} headings over {values.shape[1]} columns of numbers.")
    if delimiter and not names and values.shape[1] == 2 and (np.round(values) == values).all():
        raise InputError("its commas may be decimal commas; write numbers with a point.")
    maps, names = (values.T, names) if len(values) >= values.shape[1] else (values, ())
    if len(maps) == 1 or not np.array_equal(maps[0], np.arange(maps.shape[1])):
        return Contents("text", "text", maps=maps, names=names, either_way=True)
    if len(maps) == 5 and file.suffix in (".asc", ".dpv"):  # vertex, x, y, z, value
        return Contents("FreeSurfer ASCII curv", "text", maps=maps[4:])
    note = "Its first row or column counts up from 0, and is taken as vertex numbers, not as a map."
    return Contents("text", "text", maps=maps[1:], names=names[1:], notes=(note,))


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
        file.suffix in (".csv", ".tsv") or _START.match(file.head)
    )


_TEXT = Writer((".txt", ".txt.gz"), write, prefix=True, exact=True)
FORMAT = Format("text", read, hint=_is_text, maps={"text": _TEXT})
