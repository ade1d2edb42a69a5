"""OpenSim's .mot and .sto: a header, and then one trial with a column for each signal."""

import math
import re
from itertools import pairwise

from surfstat._errors import InputError, listing, plural, warn
from surfstat.io.formats.base import Format
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Grid, Row, numbered_repeats, signal_facts, start_of, text_of
from surfstat.io.stream import File

_END = re.compile(r"(?im)^[ \t]*endheader[ \t,;]*$")
_NO_ANGLE = re.compile(
    r"(?i)_t[xyz](?![a-z])|_[xyz]$|force|moment|torque|power|length|activation|reserve|translation"
)
_ANGLE = re.compile(
    r"(?i)(angle|flexion|extension|duction|rotation|tilt|list|bending)(_[lr])?(/value)?$"
)


def read(file: File) -> Grid:
    text = text_of(file)
    end = _END.search(text)
    if end is None:
        raise InputError("it has no line 'endheader', which ends an OpenSim header.")
    head, body = text[: end.start()], text[end.end() :]
    names = body.lstrip().partition("\n")[0]
    vectors = re.search(r"(?im)^DataType\s*=\s*(Vec|UnitVec|Quaternion|SpatialVec)", head)
    # Some programs put tabs between the names and spaces between the numbers, or end with a tab.
    spaced = " " not in names.strip() and not re.search("[,;]|\t *\t", body)
    mark = ("\t" if "\t" in names else " ") if vectors else " " if spaced else None
    rows = split("\n" * head.count("\n") + body.replace("-nan(ind)", "nan"), mark)  # from Windows
    if len(rows) < 2:
        raise InputError("it has no samples under 'endheader'.")
    declared = re.search(r"(?im)^(?:nRows\s*=|datarows)\s*(\d{1,12})", head)
    if declared and int(declared[1]) != len(rows) - 1:
        warn(
            f"{file.path} declares {plural(int(declared[1]), 'row')} but has {len(rows) - 1:,}. "
            "Check that the trial is whole."
        )
    rows[0] = Row(rows[0].line, numbered_repeats(rows[0].cells))
    rows = _last_at_each_time(_components(rows) if vectors else rows, file)
    return Grid(str(file.path), rows, layout="columns", signals=True, angles=_angles(head))


def _components(rows: list[Row]) -> list[Row]:
    """A column for each number of a cell such as 0.1,0.2,0.3."""
    header, *body = rows
    parts = [[cell.strip("~[]").split(",") for cell in row.cells] for row in body]
    names = []
    for name, first in zip(header.cells, parts[0], strict=False):
        suffixes = "XYZ" if len(first) == 3 else range(1, len(first) + 1)
        names += [f"{name}_{suffix}" for suffix in suffixes] if len(first) > 1 else [name]
    flat = ([number.strip() for cell in cells for number in cell] for cells in parts)
    return [Row(header.line, names), *map(Row, (row.line for row in body), flat)]


def _last_at_each_time(rows: list[Row], file: File) -> list[Row]:
    """Simulations record a step twice where they stop or start again."""
    again = {a.line: (a, b) for a, b in pairwise(rows[1:]) if _time(a) == _time(b)}
    if rows[0].cells[0].lower() != "time" or 2 * len(again) >= len(rows) - 2:
        return rows  # Such times have too few digits, or are those of several trials.
    if unlike := [line for line, (a, b) in again.items() if a.cells[1:] != b.cells[1:]]:
        warn(f"{file.path}: line {listing(unlike, 5)} has the time of the next, which is used.")
    return [row for row in rows if row.line not in again]


def _time(row: Row) -> float:
    try:
        return float(row.cells[0].replace(",", "."))
    except ValueError:
        return math.nan


def _angles(head: str) -> str | None:
    if stated := re.search(r"(?im)^inDegrees\s*=\s*([yn])", head):
        return "degrees" if stated[1] in "yY" else "radians"
    older = re.search(r"Angles are in (degrees|radians)", head)
    return older and older[1]


def may_be_angle(name: str) -> bool:
    """The header's unit is for rotations alone, and only the model says which those are."""
    return not _NO_ANGLE.search(name)


def is_angle(name: str) -> bool:
    """Whether the usual models give this name to a rotation."""
    return may_be_angle(name) and bool(_ANGLE.search(name))


FORMAT = Format(
    "OpenSim motion",
    read,
    lambda file: _END.search(start_of(file)),
    hint=lambda file: file.suffix in (".mot", ".sto") and re.search(rb"(?i)nRows", file.head),
    gives="curves",
    facts=lambda file: signal_facts(read(file)),
)
