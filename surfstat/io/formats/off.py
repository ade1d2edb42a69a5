"""Geomview's OFF. Normals, colours and texture coordinates are passed over."""

import re

import numpy as np

from surfstat._errors import InputError, plural
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import exported, from_polygons, statements
from surfstat.io.stream import File, integers, parse_table, short

_KEYWORD = rb"(?:ST)?C?N?(4?n?)OFF"


def read(file: File) -> Contents:
    lines = statements(file)
    if keyword := re.match(_KEYWORD, lines[0]):  # The counts may share its line.
        if keyword[1] or b"BINARY" in lines[0]:
            raise InputError("it is binary OFF, or not in 3D; export it as plain OFF or as PLY.")
        lines[:1] = filter(None, [lines[0][keyword.end() :]])
    n_vertices, n_faces = map(int, lines.pop(0).split()[:2])
    if min(n_vertices, n_faces) < 0 or n_vertices + n_faces != len(lines):
        raise short(f"{n_vertices:,} vertices and {n_faces:,} faces", plural(len(lines), "line"))
    faces = [line.split() for line in lines[n_vertices:]]
    sizes = np.array([int(words[0]) for words in faces], int)
    corners = [word for words in faces for word in words[1 : 1 + int(words[0])]]
    vertices = parse_table(lines[:n_vertices], first=3)
    return from_polygons("OFF surface", vertices, sizes, integers(np.array(corners, float)))


FORMAT = Format(
    "OFF",
    read,
    rb"(\xef\xbb\xbf)?(#[^\n]*\n|\s)*" + _KEYWORD + rb"[\s\d#]",
    (".off",),
    surface=exported("off"),
)
