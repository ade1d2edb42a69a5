"""The .m meshes of ENIGMA-Shape: numbered Vertex and Face lines."""

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import from_polygons, statements, whole_numbers
from surfstat.io.stream import File, integers, parse_table


def read(file: File) -> Contents:
    lines = [line.partition(b"{")[0] for line in statements(file)]  # Braces hold attributes.
    points = parse_table([line[6:] for line in lines if line.startswith(b"Vertex")], first=4)
    faces = [line.split(None, 2)[2] for line in lines if line.startswith(b"Face")]
    sizes, corners = whole_numbers(faces)
    numbers, rows = np.unique(integers(points[:, 0]), return_index=True)
    if len(numbers) < len(points) or not np.isin(corners, numbers).all():
        raise InputError("it repeats a vertex number, or a face names one that it lacks.")
    corners = np.searchsorted(numbers, corners)
    return from_polygons("ENIGMA shape mesh", points[rows, 1:], sizes, corners)


FORMAT = Format("ENIGMA shape", read, rb"(#[^\n]*\n|\s)*(# ?CCBBM|Vertex +\d+ +[-+.\d])")
