"""TractSeg's Tractometry.csv: one person, with a column for each bundle."""

import re

from surfstat.io.formats.base import Format
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Grid, signal_facts, start_of, text_of
from surfstat.io.stream import File

_BUNDLE = r"([A-Z]+(_[A-Z]+)?_(left|right)|CC(_[1-7])?|CA|MCP)"
_HEAD = re.compile(rf"{_BUNDLE}([;,\t]{_BUNDLE})*\n")
_START = re.compile(rf"(?=.*(AF|CST|CG|IFO|ILF|UF|OR|ATR)_[lr])(?=.*[;,\t]){_HEAD.pattern}")
_ZERO = re.compile(r"-?0([.,]0*)?([eE][-+]?\d+)?")


def read(file: File) -> Grid:
    """TractSeg fills a bundle that it could not track with zeros, which are missing values."""
    rows, notes = split(text_of(file)), {}
    for column, (name, *cells) in enumerate(zip(*(row.cells for row in rows), strict=False)):
        if all(map(_ZERO.fullmatch, cells)):
            for row in rows[1:]:
                row.cells[column] = "NaN"
            notes[name] = (
                f"{name} is all zeros, as where TractSeg found too few streamlines, and counts as "
                "missing. --select can leave that person out."
            )
    return Grid(str(file.path), rows, layout="columns", signals=True, notes=notes)


FORMAT = Format(
    "TractSeg tractometry",
    read,
    lambda file: _START.match(start_of(file)),
    hint=lambda file: "tractometry" in file.path.name.lower() and _HEAD.match(start_of(file)),
    gives="curves",
    facts=lambda file: signal_facts(read(file)),
)
