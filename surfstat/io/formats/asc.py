"""FreeSurfer's ASCII surfaces."""

from pathlib import Path

import numpy as np

from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import Cursor, File, integers


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    cursor.line()
    n_vertices, n_faces = map(int, cursor.line().split())
    vertices, faces = cursor.table(n_vertices, 4), cursor.table(n_faces, 4)
    cursor.finish()
    return Contents(
        "FreeSurfer ASCII surface", vertices=vertices[:, :3], faces=integers(faces[:, :3])
    )


def write(path: Path, mesh: Contents) -> None:
    vertices, faces = mesh.mesh
    with path.open("wb") as file:
        file.write(f"#!ascii version of a surface\n{len(vertices)} {len(faces)}\n".encode())
        np.savetxt(file, vertices, "%.9g %.9g %.9g 0")
        np.savetxt(file, faces, "%d %d %d 0")


FORMAT = Format(
    "FreeSurfer", read, rb"#!ascii version", surface={"asc": Writer((".asc",), write, prefix=True)}
)
