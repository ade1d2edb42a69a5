"""FreeSurfer's parcellations."""

from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents, label_colours
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import Cursor, File, decode


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    numbers, colours = cursor.binary(">i4", cursor.integer(), 2).T
    if not np.array_equal(np.sort(numbers), np.arange(len(numbers))):
        raise InputError("it does not list each vertex once; it is damaged.")
    if cursor.remaining < 8 or not cursor.integer():
        raise InputError("it has no colour table, so its regions have no names.")
    entries = _colour_table(cursor)
    # Keys count from 1 so that 0 is free for the vertices whose colour is in no entry.
    key_of = {colour: key for key, (_, colour) in reversed(list(enumerate(entries, 1)))}
    found, back = np.unique(colours, return_inverse=True)
    keys = np.zeros((1, len(numbers)), np.int32)
    keys[0, numbers] = np.array([key_of.get(colour, 0) for colour in found.tolist()])[back]
    table = {key: name for key, (name, _) in enumerate(entries, 1)}
    return Contents("FreeSurfer annot", "mgh", maps=keys, tables=(table,))


def _colour_table(cursor: Cursor) -> list[tuple[str, int]]:
    def text() -> str:
        return decode(cursor.binary("u1", cursor.integer()).tobytes().partition(b"\0")[0])

    count = cursor.integer()
    numbered = count <= 0  # Then it is minus the version of the table.
    if numbered and count != -2:
        raise InputError(f"its colour table has the unknown version {-count}.")
    if numbered:
        cursor.integer()
    text()
    entries = []
    for _ in range(cursor.integer() if numbered else count):
        if numbered:
            cursor.integer()
        name = text().strip()
        red, green, blue, _ = cursor.binary(">i4", 4).tolist()
        entries.append((name, red + (green << 8) + (blue << 16)))
    return entries


def write(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer import io

    table = contents.tables[0]
    colours = np.zeros((len(table) + 1, 4), np.int32)
    colours[1:, :3] = label_colours(len(table))
    positions = np.searchsorted([0, *table], contents.maps[0])
    io.write_annot(path, positions, colours, ["unknown", *table.values()])


FORMAT = Format(
    "FreeSurfer",
    read,
    rb"\0.{3}\0\0\0\0.{4}\0\0\0\x01.{4}\0\0\0\x02",  # a count, then vertices 0, 1 and 2
    (".annot",),
    labels=dict.fromkeys(
        ("mgh", "mgz", "curv"), Writer((".annot",), write, single=True, prefix=True)
    ),
)
