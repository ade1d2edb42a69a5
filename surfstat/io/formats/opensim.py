"""OpenSim's .mot and .sto: a header, and then one trial with a column for each signal."""

import re

from surfstat._errors import InputError, plural, warn
from surfstat.io.formats.base import Format
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Grid, signal_facts, start_of, text_of
from surfstat.io.stream import File

_END = re.compile(r"(?im)^[ \t]*endheader[ \t,;]*$")


def read(file: File) -> Grid:
    text = text_of(file)
    end = _END.search(text)
    if end is None:
        raise InputError("it has no line 'endheader', which ends an OpenSim header.")
    head, body = text[: end.start()], text[end.end() :]
    names = body.lstrip().partition("\n")[0]
    # Some programs put tabs between the names and spaces between the numbers, or end with a tab.
    spaced = " " not in names.strip() and not re.search("[,;]|\t *\t", body)
    rows = split("\n" * head.count("\n") + body, " " if spaced else None)
    declared = re.search(r"(?im)^(?:nRows\s*=|datarows)\s*(\d{1,12})", head)
    if declared and int(declared[1]) != len(rows) - 1:
        warn(
            f"{file.path} declares {plural(int(declared[1]), 'row')} but has {len(rows) - 1:,}. "
            "Check that the trial is whole."
        )
    return Grid(str(file.path), rows, layout="columns", signals=True)


FORMAT = Format(
    "OpenSim motion",
    read,
    lambda file: _END.search(start_of(file)),
    hint=lambda file: file.suffix in (".mot", ".sto") and re.search(rb"(?i)nRows", file.head),
    gives="curves",
    facts=lambda file: signal_facts(read(file)),
)
