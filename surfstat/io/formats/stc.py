"""MNE's source estimates: a map for each time, on listed vertices of one hemisphere."""

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents, at_vertices
from surfstat.io.formats.base import Format
from surfstat.io.stream import Cursor, File


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    start, step = cursor.binary(">f4", 2).tolist()
    vertices = cursor.binary(">i4", cursor.integer())
    if not len(vertices):
        raise InputError("it lists no vertices; use only the other hemisphere's file.")
    maps = cursor.binary(">f4", cursor.integer(), len(vertices))
    cursor.finish()
    names = tuple(f"{round(start + step * time, 3):g} ms" for time in range(len(maps)))
    return at_vertices(Contents("MNE source estimate", maps=maps, names=names), vertices)


def _is_stc(file: File) -> bool:
    """By name, or by ascending vertices and a size that is a whole number of maps."""
    count = int.from_bytes(file.head[8:12])
    if file.suffix == ".stc" or not 1 < count < file.size // 8 or (file.size - 16) % (4 * count):
        return file.suffix == ".stc"
    return bool((np.diff(np.frombuffer(file.head, ">i4", min(count, 1000), 12)) > 0).all())


FORMAT = Format("MNE stc", read, hint=_is_stc)
