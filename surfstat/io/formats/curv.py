"""FreeSurfer's curv files, which have names such as lh.thickness."""

from pathlib import Path

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import Cursor, File


def read(file: File) -> Contents:
    cursor = Cursor(file.whole(), 3)
    n_vertices, _, per_vertex = cursor.binary(">i4", 3).tolist()
    if per_vertex != 1 or file.head[2] != 0xFF:
        raise InputError(
            "it is a FreeSurfer surface of quadrangles, or a damaged curv file. "
            "mris_convert turns the former into triangles."
        )
    return Contents("FreeSurfer curv", "curv", maps=cursor.binary(">f4", 1, n_vertices))


def write(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer import io

    io.write_morph_data(path, contents.maps[0])


_CURV = Writer((".curv",), write, single=True, prefix=True)
FORMAT = Format("FreeSurfer", read, rb"\xff\xff[\xff\xfd]", maps={"curv": _CURV})
