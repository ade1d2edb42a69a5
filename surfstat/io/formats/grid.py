"""What the formats for tables share: a file with its options, and its cells as rows of text."""

import codecs
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from surfstat._errors import InputError, warn
from surfstat._wording import in_python, named
from surfstat.io.stream import File

MAX_BYTES = 2**30
SAVE_AS = 'Save it as "CSV UTF-8" or as .xlsx'
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000\ufeff"
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|std|stdev):?", re.IGNORECASE)
#: From each variable's number of axes (-1 if unknown), the names to read; None for all.
Choice: TypeAlias = Callable[[Mapping[str, int]], list[str] | None]


class TableFile(File):
    """An open file, with what the user said about it."""

    def __init__(
        self,
        path: Path,
        encoding: str | None,
        sheet: str | int | None,
        choose: Choice | None = None,
    ) -> None:
        super().__init__(path)
        self.encoding, self.sheet, self.choose = encoding, sheet, choose


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. `name` is what messages call the source.

    A format that fixes the `layout` of its curves has its header in the first row.
    """

    name: str
    rows: list[Row]
    spreadsheet: bool = False
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # declared groups, in order
    layout: str | None = None
    signals: bool = False  # the columns are different measures, not curves of one measure
    padded: bool = False  # empty cells fill up the shorter trials, and are no gaps
    aligned: bool = False  # the curves share their positions, even where some end early
    notes: Mapping[str, str] = field(default_factory=dict)  # a warning for whoever uses a column
    angles: str | None = None  # "degrees" or "radians", for those columns that are angles

    def where(self, row: Row) -> str:
        return f"{self.name}, {'row' if self.spreadsheet else 'line'} {row.line}"

    def keep(self, rows: list[Row]) -> "Grid":
        return replace(self, rows=rows)


def signal_facts(grid: Grid) -> list[tuple[str, str]]:
    """For `surfstat info`: what there is to choose from."""
    names = ", ".join(filter(None, grid.rows[0].cells))
    return [("rows", f"{len(grid.rows) - 1:,}"), ("columns" if grid.signals else "curves", names)]


def trim(cell: str) -> str:
    """Without padding, and with accents composed, so that text that looks equal is equal."""
    cell = cell.strip(_PADDING)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def is_summary(label: str) -> bool:
    # Two capitals are as likely to be someone's initials.
    return bool(_SUMMARY.fullmatch(label)) and label != "SD"


def numbered_repeats(names: Sequence[str]) -> list[str]:
    """A name that occurs several times becomes name#1, name#2, ..."""
    total, seen, found = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(f"{name}#{seen[name]}" if name and total[name] > 1 else name)
    return found


def filled(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The rows that hold anything, with their cells trimmed."""
    trimmed = (Row(line, [trim(cell) for cell in cells]) for line, cells in rows)
    found = [row for row in trimmed if any(row.cells)]
    if not found:
        raise InputError("it is empty.")
    return found


def words(text: str) -> list[Row]:
    """The lines that hold anything, split at white space."""
    return filled((line, content.split()) for line, content in enumerate(text.split("\n"), 1))


def content_of(file: File) -> bytes:
    file.stream.seek(0)
    chunks: list[bytes] = []
    while chunk := file.stream.read(min(max(file.size, 2**24), MAX_BYTES + 1)):
        chunks.append(chunk)
        if sum(map(len, chunks)) > MAX_BYTES:
            raise InputError("it holds more than the 1 GiB that a table may have.")
    return b"".join(chunks)


def utf8_of(file: File) -> bytes:
    """The text as UTF-8. Most long files are ASCII already, and are not copied."""
    content = content_of(file)
    if content.isascii() and not re.search(rb"[\0-\x08]", file.head) and not _given(file):
        return content
    return _decoded(file, content).encode(errors="replace")


def _given(file: File) -> str | None:
    return file.encoding if isinstance(file, TableFile) else None


def start_of(file: File) -> str:
    """The first lines, for recognising a format in any encoding."""
    return tidy_text(file.head.decode(_shown_encoding(file.head) or "utf-8", "replace"))


def text_of(file: File) -> str:
    """The text, with any line end as a newline."""
    return _decoded(file, content_of(file))


def _decoded(file: File, content: bytes) -> str:
    given = _given(file)
    codec = _shown_encoding(content) or given or "utf-8"
    try:
        _check_is_text(content[:4096].decode(codec, "replace"))
        return tidy_text(content.decode(codec))
    except LookupError:
        raise InputError(
            f"{named('encoding')} is {given!r}; give a name such as 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        line = len(re.split(r"\r\n?|\n", content[: error.start].decode(codec, "replace")))
        near = content[max(error.start - 20, 0) : error.start + 20]
    # Bytes that cp1252 lacks, UTF-8 among them, or a word of nothing but accents: another script.
    other = rb"[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}|(?:[\x80-\x9f].){3}"
    if given or _shown_encoding(content) or re.search(other, content):
        raise InputError(
            f"line {line} ({near.decode(codec, 'replace')!r}) is not {codec.upper()} text. "
            f"{SAVE_AS}, or name its encoding with --encoding{in_python('encoding=')}."
        )
    text = tidy_text(content.decode("cp1252"))
    shown = re.findall(r"[^\s,;]{0,12}[^\0-\x7f][^\s,;]{0,12}", text.split("\n", line)[line - 1])
    warn(
        f"{file.path} is not UTF-8, and was read as cp1252 (Western European Windows): line {line} "
        f"has {shown[0]!r}. If that is misspelt, name the encoding with "
        f"--encoding{in_python('encoding=')}."
    )
    return text


def tidy_text(text: str) -> str:
    text = text.removeprefix("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _shown_encoding(content: bytes) -> str | None:
    """By a byte-order mark; or UTF-16, in which every other byte of a digit is zero."""
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return codec
    even, odd = content[0:512:2], content[1:512:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def _check_is_text(start: str) -> None:
    if re.search(r"[\x01-\x08]", start) or start.count("\0") > len(start) / 2:
        raise InputError(f"it is not a CSV, nor any other table that surfstat knows. {SAVE_AS}.")
