"""FSL's VEST text: design.mat, design.con, design.fts and design.grp."""

import re
from dataclasses import dataclass

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import start_of, text_of, words
from surfstat.io.stream import File

_START = re.compile(r"\s*(%.*\n\s*)*/(Num(Waves|Points|Contrasts)|ContrastName\d+|Matrix)\s")


@dataclass(frozen=True, eq=False)
class Vest:
    """A matrix, and a title for each row that has one."""

    matrix: Array
    titles: list[str]

    @property
    def columns(self) -> list[str]:
        return [f"EV{number + 1}" for number in range(self.matrix.shape[1])]


def read(file: File) -> Vest:
    rows = words(text_of(file))
    start = next((i + 1 for i, row in enumerate(rows) if row.cells[0] == "/Matrix"), len(rows))
    head, body = {cells[0]: " ".join(cells[1:]) for _, cells in rows[:start]}, rows[start:]
    if not body:
        raise InputError("it has no numbers under a line /Matrix.")
    width = int(head.get("/NumWaves", len(body[0].cells)))
    for line, cells in body:
        if len(cells) != width:
            raise InputError(f"line {line} has {plural(len(cells), 'value')}, not {width}.")
    tag = "/NumContrasts" if "/NumContrasts" in head else "/NumPoints"
    if int(head.get(tag, len(body))) != len(body):
        raise InputError(
            f"{tag} is {head[tag]}, but the matrix has {plural(len(body), 'row')}. If no row is "
            "missing, correct the count."
        )
    titles = [head.get(f"/ContrastName{row + 1}", "").strip('" ') for row in range(len(body))]
    return Vest(np.array([cells for _, cells in body], float), titles)


FORMAT = Format("FSL VEST matrix", read, lambda file: _START.match(start_of(file)), gives="table")
