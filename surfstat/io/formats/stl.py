"""STL, binary and ASCII."""

import re
from dataclasses import replace

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import exported, from_polygons
from surfstat.io.stream import File, parse_table

NOTE = (
    "STL does not keep vertex numbers: they are given in order of first appearance, so maps made "
    "on another copy of this mesh will not fit it."
)


def read(file: File) -> Contents:
    raw = file.whole()
    if _is_binary(raw, len(raw)):
        corners = np.frombuffer(raw, "3<f4, (3,3)<f4, <u2", offset=84)["f1"].reshape(-1, 3)
    elif b"endsolid" in raw[-1024:].lower():
        corners = parse_table(re.findall(rb"(?im)^[ \t]*vertex\s(.*)", raw), first=3)
    else:
        raise InputError("its length does not match its triangles; it may have been cut short.")
    corners = corners.astype(float) + 0.0  # Adding 0 makes -0 equal to 0 bit for bit.
    _, first, back = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    rank, sizes = np.argsort(np.argsort(first)), np.full(len(corners) // 3, 3)
    mesh = from_polygons("STL surface", corners[np.sort(first)], sizes, rank[back.ravel()])
    return replace(mesh, notes=(NOTE,))


def _is_binary(head: bytes, size: int) -> bool:
    return size == 84 + 50 * int.from_bytes(head[80:84], "little")


FORMAT = Format(
    "STL",
    read,
    rb"(?i)\s*solid[^\n]*\n\s*facet",
    lambda file: file.suffix == ".stl" or _is_binary(file.head, file.size),
    surface=exported("stl"),
)
