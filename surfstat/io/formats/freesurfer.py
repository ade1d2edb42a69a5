"""FreeSurfer's binary surfaces.

nibabel writes FreeSurfer's formats. They are read here, because nibabel trusts the counts in a
header and cannot take rows from a stack or a gzipped surface.
"""

import re
import struct
from pathlib import Path

from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer, recognise
from surfstat.io.stream import Cursor, File


def read(file: File) -> Contents:
    cursor = Cursor(file.whole(), 3)
    cursor.line()
    if cursor.raw[cursor.position :].startswith(b"\n"):  # Some writers leave this line out.
        cursor.line()
    n_vertices, n_faces = cursor.integer(), cursor.integer()
    vertices, faces = cursor.binary(">f4", n_vertices, 3), cursor.binary(">i4", n_faces, 3)
    return Contents("FreeSurfer surface", vertices=vertices, faces=faces)


def group_area(path: Path) -> float | None:
    """The mean area of the subjects that an average surface was made from, if the file holds it."""
    with File(path) as file:
        if not recognise(file, [FORMAT]):
            return None
        raw = file.whole()
    # Tags follow the triangles: a number, a length and then the value.
    found = re.search(rb"(?s)\0\0\0\x20\0{7}\x04([\x40-\x4f]...)", raw[-65536:])
    return struct.unpack(">f", found[1])[0] if found else None


def write(path: Path, mesh: Contents) -> None:
    from nibabel.freesurfer import io

    io.write_geometry(path, mesh.vertices, mesh.faces, create_stamp="created by surfstat")


FORMAT = Format(
    "FreeSurfer", read, rb"\xff\xff\xfe", surface={"freesurfer": Writer(("",), write, prefix=True)}
)
