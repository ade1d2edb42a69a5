"""FreeSurfer's binary surfaces.

nibabel writes FreeSurfer's formats. They are read here, because nibabel trusts the counts in a
header and cannot take rows from a stack or a gzipped surface.
"""

from pathlib import Path

from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import Cursor, File


def read(file: File) -> Contents:
    cursor = Cursor(file.whole(), 3)
    cursor.line()
    if cursor.raw[cursor.position :].startswith(b"\n"):  # Some writers leave this line out.
        cursor.line()
    n_vertices, n_faces = cursor.integer(), cursor.integer()
    vertices, faces = cursor.binary(">f4", n_vertices, 3), cursor.binary(">i4", n_faces, 3)
    return Contents("FreeSurfer surface", vertices=vertices, faces=faces)


def write(path: Path, mesh: Contents) -> None:
    from nibabel.freesurfer import io

    io.write_geometry(path, mesh.vertices, mesh.faces, create_stamp="created by surfstat")


FORMAT = Format(
    "FreeSurfer", read, rb"\xff\xff\xfe", surface={"freesurfer": Writer(("",), write, prefix=True)}
)
