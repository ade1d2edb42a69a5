"""A table file as rows of trimmed text, whatever its format, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from surfstat._errors import InputError, listing, plural
from surfstat.io.tables.xlsx import sheet_rows

MAX_BYTES = 2**30
_SAVE_AS = 'Save it as "CSV UTF-8" or as .xlsx'
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. `name` is what messages call the source."""

    name: str
    rows: list[Row]
    spreadsheet: bool = False

    def where(self, row: Row) -> str:
        return f"{self.name}, {'row' if self.spreadsheet else 'line'} {row.line}"

    def keep(self, rows: list[Row]) -> "Grid":
        return replace(self, rows=rows)


def trim(cell: str) -> str:
    """Without padding, and with accents composed, so that text that looks equal is equal."""
    cell = cell.strip(_PADDING)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def read_bytes(path: Path) -> bytes:
    """The file's content, with gzip undone."""
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            chunks: list[bytes] = []
            while chunk := stream.read(2**20):
                chunks.append(chunk)
                if len(chunks) * 2**20 > MAX_BYTES:
                    raise InputError(f"{path} holds more than the 1 GiB that a table may have.")
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from None
    return b"".join(chunks)


def parse_grid(content: bytes, name: str, encoding: str | None, sheet: str | int | None) -> Grid:
    """Split a workbook, an FSGD file or delimited text, recognised by content, into cells."""
    spreadsheet = content.startswith(b"PK\x03\x04")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old (.xls) or password-protected workbook. {_SAVE_AS}.")
    if spreadsheet:
        rows = [Row(*row) for row in sheet_rows(content, name, sheet, MAX_BYTES)]
    elif sheet is not None:
        raise InputError(f"sheet is {sheet!r}, but {name} is not a workbook.")
    else:
        text = _decode(content, name, encoding)
        is_fsgd = re.match(r"(?:\s|#.*\n)*GroupDescriptorFile\b", text, re.IGNORECASE)
        rows = _fsgd_rows(text, name) if is_fsgd else _delimited_rows(text, name)
    rows = [Row(line, [trim(cell) for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{name} is empty.")
    return Grid(name, rows, spreadsheet)


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_encoding(content)
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"encoding is {encoding!r}; give a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(codec, "replace")
        _check_is_text(content[:4096].decode(codec, "replace"), name)
        lines = re.split(r"\r\n?|\n", before)
        shown = lines[-1][-20:] + content[error.start :][:8].decode(codec, "replace")
        raise InputError(
            f"{name}, line {len(lines)}: {shown.splitlines()[0]!r} is not {codec.upper()} text, "
            f"and the file does not say which encoding it has. {_SAVE_AS}, or in Python pass "
            "the encoding (encoding='cp1252' for Western European Windows)."
        ) from None
    _check_is_text(text[:4096], name)
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff").removesuffix("\x1a"))


def _unmarked_encoding(content: bytes) -> str:
    """In UTF-16 every other byte of digits and separators is zero."""
    even, odd = content[0:512:2], content[1:512:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _check_is_text(start: str, name: str) -> None:
    if re.search(r"[\x01-\x08]", start) or start.count("\0") > len(start) / 2:
        raise InputError(f"{name} is not a CSV, TSV, xlsx or FSGD table. {_SAVE_AS}.")


def _delimited_rows(text: str, name: str) -> list[Row]:
    # Lines that are no part of the table are blanked, not removed, to keep the line numbers.
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        return _split("\n" + text[declared.end() :], declared[1], name)
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    # Ties go to the earlier one: commas beside tabs or semicolons are decimal commas.
    separator = max("\t;,|", key=lambda candidate: _agreeing_lines(lines, candidate))
    if _agreeing_lines(lines, separator) * 2 > len(lines):
        return _split(text, separator, name)
    widths = {len(line.split()) for line in lines}
    if min(widths, default=0) > 1 and not any(separator in line for line in lines[:1]):
        return _split(re.sub(r"(?m)^ +| +$", "", text.replace("\t", " ")), " ", name)
    return _split(text, separator, name)


def _agreeing_lines(lines: list[str], separator: str) -> int:
    """How many lines share the commonest non-zero count of separators outside quotes."""
    counts = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    return max((n for count, n in counts.items() if count), default=0)


def _split(text: str, separator: str, name: str) -> list[Row]:
    if separator != " ":
        # The strict reader would reject a space between a closing quote and the separator.
        text = re.sub(rf'(?m)(?<=[^"]") +(?={re.escape(separator)}|$)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: the line cannot be split into values ({error}). Look for a "
            "quotation mark that is not closed."
        ) from None
    return rows


def _fsgd_rows(text: str, name: str) -> list[Row]:
    """FreeSurfer's group descriptor as the columns subject, group and its variables."""
    tagged: dict[str, list[Row]] = {"class": [], "variables": [], "input": []}
    for line, content in enumerate(text.split("\n"), 1):
        tag, *words = content.split() or [""]
        tagged.get(tag.lower(), []).append(Row(line, words))
    classes = [word for row in tagged["class"] for word in row.cells[:1]]
    variables = [word for row in tagged["variables"] for word in row.cells]
    for line, words in tagged["input"]:
        if len(words) != 2 + len(variables):
            raise InputError(
                f"{name}, line {line}: Input is followed by {plural(len(words), 'word')}; it "
                f"needs {2 + len(variables)}: {listing(['subject', 'class', *variables])}."
            )
        if words[1] not in classes:
            raise InputError(
                f"{name}, line {line}: the class {words[1]!r} has no Class line. The classes "
                f"are {listing(classes) or 'not given'}; correct the name or add the line."
            )
    line = tagged["variables"][0].line if variables else 1
    return [Row(line, ["subject", "group", *variables]), *tagged["input"]]
