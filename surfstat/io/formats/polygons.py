"""What the general mesh formats share. Nothing is merged or reordered: vertex order is data."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Writer
from surfstat.io.stream import File, integers


def from_polygons(kind: str, vertices: Array, sizes: Array, corners: Array) -> Contents:
    """A surface from each polygon's number of corners, and all their vertex numbers in a row."""
    if (sizes < 0).any() or sizes.sum() != len(corners):
        raise InputError("its faces do not have the corners that they state; it is damaged.")
    if not len(vertices) or not (sizes > 2).any():
        raise InputError(f"it has {len(vertices):,} vertices and no faces; a surface needs both.")
    if (sizes == 3).all():
        return Contents(kind, vertices=vertices, faces=corners.reshape(-1, 3))
    if corners.min() < 0 or corners.max() >= len(vertices):
        raise InputError(f"its faces name vertices beyond the {len(vertices):,} that it has.")
    starts, owners, fans, n_folded = np.cumsum(sizes) - sizes, [], [], 0
    for size in np.unique(sizes[sizes > 2]).tolist():
        which = np.flatnonzero(sizes == size)
        fan, folded = _fans(vertices, corners[starts[which, None] + np.arange(size)])
        owners.append(np.repeat(which, size - 2))
        fans.append(fan.reshape(-1, 3))
        n_folded += folded
    notes = {
        "Polygons with more than three corners are split into triangles.": sizes.max() > 3,
        "Faces that are only points or lines are left out.": sizes.min() < 3,
        f"The triangles of {plural(n_folded, 'concave polygon')} overlap, so the area is too "
        "large; triangulate the mesh in the program that made it.": n_folded,
    }
    faces = np.concatenate(fans)[np.argsort(np.concatenate(owners), kind="stable")]
    return Contents(kind, vertices=vertices, faces=faces, notes=tuple(filter(notes.get, notes)))


@np.errstate(all="ignore")  # Coordinates that are not finite are refused later.
def _fans(vertices: Array, polygons: Array) -> tuple[Array, int]:
    """Fans from the first corner at which none folds over, and how many polygons have no such."""
    size = polygons.shape[1]
    fan = np.arange(1, size - 1)[:, None] * [0, 1, 1] + [0, 0, 1]
    triangles, folded = polygons[:, fan], np.arange(len(polygons))
    for apex in range(min(size, 32)):
        trial = polygons[folded][:, (fan + apex) % size]
        a, b, c = vertices[np.moveaxis(trial, 2, 0)]
        normals = np.cross(b - a, c - a)
        whole = normals.sum(axis=1, keepdims=True)
        sound = ((normals * whole).sum(axis=2) >= -1e-9 * (whole**2).sum(axis=2)).all(axis=1)
        triangles[folded[sound]], folded = trial[sound], folded[~sound]
    return triangles, len(folded)


def statements(file: File) -> list[bytes]:
    """The lines of a text mesh that hold more than a comment."""
    text = re.sub(rb"#[^\r\n]*", b"", file.whole().removeprefix(b"\xef\xbb\xbf"))
    return list(filter(None, map(bytes.strip, re.sub(rb"\\\r?\n", b" ", text).splitlines())))


def whole_numbers(lines: list[bytes]) -> tuple[Array, Array]:
    """How many numbers each line has, and all of them in a row."""
    sizes = np.array([len(line.split()) for line in lines], int)
    return sizes, integers(np.array(b" ".join(lines).split(), float))


def exported(name: str, **options: int) -> dict[str, Writer]:
    """The writer of a format that trimesh exports."""

    def write(path: Path, contents: Contents) -> None:
        import trimesh

        vertices, faces = contents.mesh
        mesh: Any = trimesh.Trimesh(vertices.copy(), faces.copy(), process=False)
        data = mesh.export(file_type=name, **options)
        path.write_bytes(data.encode() if isinstance(data, str) else data)

    return {name: Writer((f".{name}",), write)}
