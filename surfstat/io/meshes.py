"""PLY, Wavefront OBJ, STL and OFF through trimesh, with its clean-up off: vertex order is data."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.stream import File, short

STL_NOTE = (
    "STL does not keep vertex numbers: they are given in order of first appearance, so maps made "
    "on another copy of this mesh will not fit it."
)


def read_ply(file: File) -> Contents:
    raw = file.whole()
    header = raw.partition(b"end_header")[0]
    counts = {name: int(count) for name, count in re.findall(rb"element\s+(\S+)\s+(\d+)", header)}
    promised = counts.get(b"vertex", 0), counts.get(b"face", 0)
    return _parsed("PLY surface", raw, "ply", promised, fix_texture=False, skip_materials=True)


def read_off(file: File) -> Contents:
    raw = re.sub(rb"#.*", b"", file.whole())
    n_vertices, n_faces = map(int, raw.partition(b"OFF")[2].split(None, 2)[:2])
    return _parsed("OFF surface", raw, "off", (n_vertices, n_faces))


def read_obj(file: File) -> Contents:
    # Groups, materials, normals and textures all make trimesh split or renumber vertices.
    raw = re.sub(rb"#.*", b"", re.sub(rb"\\\r?\n", b" ", file.whole()))
    points = re.findall(rb"(?m)^[ \t]*v[ \t]+(\S+[ \t]+\S+[ \t]+\S+)", raw)
    polygons = re.sub(rb"/\S*", b"", b"\n".join(re.findall(rb"(?m)^[ \t]*(f[ \t].*\S)", raw)))
    if re.search(rb"\s0+(?!\S)", polygons):
        raise InputError("a face names vertex 0, but OBJ files count from 1.")
    if b"-" in polygons and re.search(rb"(?ms)^[ \t]*f[ \t].*^[ \t]*v[ \t]", raw):
        raise InputError("it mixes vertices with faces that count backwards; export it again.")
    plain = b"".join(b"v " + point + b"\n" for point in points) + polygons + b"\n"
    promised = len(points), polygons.count(b"f")
    return _parsed("Wavefront OBJ surface", plain, "obj", promised, maintain_order=True)


def read_stl(file: File) -> Contents:
    raw = file.whole()
    if b"endsolid" not in raw[-1024:]:
        size = 84 + 50 * int.from_bytes(raw[80:84], "little")
        if size != len(raw):
            raise InputError("its length does not match its triangles; it may have been cut short.")
    loose = _load(raw, "stl")
    corners = loose[0][loose[1].ravel()] + 0.0  # Adding 0 makes -0 equal to 0 bit for bit.
    _, first, back = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    vertices, faces = corners[np.sort(first)], rank[back.ravel()].reshape(-1, 3)
    return Contents("STL surface", vertices=vertices, faces=faces, notes=(STL_NOTE,))


def _parsed(
    kind: str, raw: bytes, file_type: str, promised: tuple[int, int], **options: bool
) -> Contents:
    words = f"{promised[0]:,} vertices and {promised[1]:,} faces"
    if min(promised) < 1:
        raise InputError(f"it has {words}; a surface needs both.")
    if sum(promised) > len(raw):
        raise short(words, f"{len(raw):,} bytes")
    vertices, faces = _load(raw, file_type, **options)
    if len(vertices) != promised[0] or len(faces) < promised[1]:
        raise short(words, f"{len(vertices):,} and {len(faces):,}")
    split = ("Polygons with more than three corners are split into triangles.",)
    notes = split if len(faces) > promised[1] else ()
    return Contents(kind, vertices=vertices, faces=faces, notes=notes)


def _load(raw: bytes, file_type: str, **options: Any) -> tuple[Array, Array]:
    import trimesh

    try:
        mesh: Any = trimesh.load(io.BytesIO(raw), file_type, process=False, **options)
        return np.asarray(mesh.vertices), np.asarray(mesh.faces)
    except Exception as error:  # trimesh has no error class of its own.
        raise InputError(f"it is not one sound {file_type.upper()} mesh ({error}).") from None


def write_mesh(path: Path, vertices: Array, faces: Array, file_type: str) -> None:
    import trimesh

    mesh: Any = trimesh.Trimesh(vertices.copy(), faces.copy(), process=False)
    data = mesh.export(file_type=file_type, **({"digits": 10} if file_type == "obj" else {}))
    path.write_bytes(data.encode() if isinstance(data, str) else data)
