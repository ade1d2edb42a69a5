"""The ASCII polygon objects of MNI tools and CIVET."""

from functools import partial

import numpy as np

from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import from_polygons
from surfstat.io.stream import Cursor, File, integers


def read(file: File) -> Contents:
    """After P: five lighting terms, points, normals, colours, where polygons end, and corners."""
    cursor = Cursor(np.array(file.whole().split()[1:], ">f8").tobytes())
    following = partial(cursor.binary, ">f8")
    n_vertices = int(integers(following(6)[5:])[0])
    vertices = following(2, n_vertices, 3)[0]
    n_faces, colouring = integers(following(2)).tolist()
    following(4 * (1, n_faces, n_vertices)[colouring])
    sizes = np.diff(integers(following(n_faces)), prepend=0)
    corners = integers(following(int(sizes.sum())))
    cursor.finish()
    return from_polygons("MNI surface", vertices, sizes, corners)


FORMAT = Format("MNI", read, rb"\s*P(\s+[-+.\deE]+){6}\s")
