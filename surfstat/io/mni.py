"""The ASCII polygon objects of MNI tools and CIVET."""

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.stream import File, integers, short


def read_mni(file: File) -> Contents:
    """After P: five lighting terms, points, normals, colours, where polygons end, and corners."""
    numbers = np.array(file.whole().split()[1:], float)
    position = 5

    def following(count: int) -> Array:
        nonlocal position
        start, position = position, position + count
        if count < 0 or position > len(numbers):
            raise short(f"at least {position:,} numbers", f"{len(numbers):,}")
        return numbers[start:position]

    (n_vertices,) = integers(following(1)).tolist()
    vertices = following(3 * n_vertices).reshape(-1, 3)
    following(3 * n_vertices)
    n_faces, colouring = integers(following(2)).tolist()
    following(4 * (1, n_faces, n_vertices)[colouring])
    if (np.diff(following(n_faces), prepend=0) != 3).any():
        raise InputError("it has polygons other than triangles; triangulate it first.")
    faces = integers(following(3 * n_faces)).reshape(-1, 3)
    if position < len(numbers):
        raise InputError("it holds more data than its header says; it may be damaged.")
    return Contents("MNI surface", vertices=vertices, faces=faces)
