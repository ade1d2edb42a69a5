"""TRACULA's group tables, with a column for each person, and its pathstats.byvoxel.txt."""

import re

from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import Grid, signal_facts, start_of, text_of, words
from surfstat.io.stream import File

_GROUP_NAME = re.compile(r".*(avg\d+_.*\.(FA|MD|AD|RD)|\.(FA|MD|AD|RD)_Avg)\.txt(\.gz)?")
_NUMBER = r"([-+.\de]+|NaN)"
_GROUP_START = re.compile(rf"(?![-\d]*\.\d|NaN )[^\t,;\n]+\n{_NUMBER}( +{_NUMBER})* *(\n|$)")


def _is_one_person(file: File) -> bool:
    return bool(re.search(r"(?m)^# pathway start\nx y z ", start_of(file)))


def _is_group(file: File) -> bool:
    """Only its name tells the table from one with a row for each person."""
    return bool(_GROUP_NAME.fullmatch(file.path.name) and _GROUP_START.match(start_of(file)))


def read(file: File) -> Grid:
    rows = [row for row in words(text_of(file)) if not row.cells[0].startswith("#")]
    return Grid(
        str(file.path),
        rows,
        layout="columns",
        signals=_is_one_person(file),
        aligned=_is_group(file),
    )


FORMAT = Format(
    "TRACULA profiles",
    read,
    lambda file: _is_one_person(file) or _is_group(file),
    gives="curves",
    facts=lambda file: signal_facts(read(file)),
)
