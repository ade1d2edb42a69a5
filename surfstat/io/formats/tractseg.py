"""TractSeg's Tractometry.csv: one person, with a column for each bundle."""

import re

from surfstat.io.formats.base import Format
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Grid, signal_facts, start_of, text_of
from surfstat.io.stream import File

_BUNDLE = r"([A-Z]+(_[A-Z]+)?_(left|right)|CC(_[1-7])?|CA|MCP)"
_START = re.compile(rf"(?=.*(AF|CST|CG|IFO|ILF|UF|OR|ATR)_[lr]){_BUNDLE}([;,\t]{_BUNDLE})+\n")


def read(file: File) -> Grid:
    return Grid(str(file.path), split(text_of(file)), layout="columns", signals=True)


FORMAT = Format(
    "TractSeg tractometry",
    read,
    lambda file: _START.match(start_of(file)),
    gives="curves",
    facts=lambda file: signal_facts(read(file)),
)
