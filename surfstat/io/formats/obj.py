"""Wavefront OBJ. Groups, materials, normals and textures are passed over."""

import re

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import exported, from_polygons, statements, whole_numbers
from surfstat.io.stream import File, parse_table


def read(file: File) -> Contents:
    lines = [line for line in statements(file) if line[:2] in (b"v ", b"v\t", b"f ", b"f\t")]
    vertices = parse_table([line[2:] for line in lines if line[:1] == b"v"], first=3)
    faces = b"\n".join(line[2:] for line in lines if line[:1] == b"f")
    sizes, corners = whole_numbers(re.sub(rb"/\S*", b"", faces).splitlines())
    if not corners.all():
        raise InputError("a face names vertex 0, but OBJ files count from 1.")
    # A negative number counts back from the last vertex above its face.
    is_vertex = np.array([line[:1] == b"v" for line in lines], bool)
    above = np.repeat(np.cumsum(is_vertex)[~is_vertex], sizes)
    corners = corners + np.where(corners < 0, above, -1)
    return from_polygons("Wavefront OBJ surface", vertices, sizes, corners)


FORMAT = Format(
    "OBJ", read, rb"([^\0]*\n)?[ \t]*v[ \t]+[-+.\d]", (".obj",), surface=exported("obj", digits=10)
)
