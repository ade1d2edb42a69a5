"""Stanford PLY, ASCII and binary in either byte order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.polygons import exported, from_polygons
from surfstat.io.stream import Cursor, File, integers, short

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8", "f2")}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}

#: For each property of an element: the type of its values, after that of its length if a list.
Properties = dict[str, list[str]]


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    order, elements = _header(cursor)
    if order == "=":  # Text is turned into doubles, so that one parser serves both.
        cursor = Cursor(np.array(cursor.raw[cursor.position :].split(), float).tobytes())
    found = {}
    for name, (count, properties) in elements.items():
        if not 0 <= count <= cursor.remaining:
            raise short(f"{count:,} of the element {name[:40]}", f"{cursor.remaining:,} bytes")
        stored = {
            key: ["f8" if order == "=" else order + _TYPES[kind] for kind in kinds]
            for key, kinds in properties.items()
        }
        found[name] = _element(cursor, count, stored) if count and stored else {}
    cursor.finish()
    if not found.get("vertex") or not (face := found.get("face")):
        raise InputError("it lacks vertices or faces; a surface needs both.")
    sizes, corners = face.get("vertex_index") or face["vertex_indices"]
    vertices = np.column_stack([found["vertex"][axis][1] for axis in "xyz"])
    vertices = vertices.astype(_TYPES[elements["vertex"][1]["x"][-1]]).astype(float)
    return from_polygons("PLY surface", vertices, sizes, integers(corners.astype(float)))


def _header(cursor: Cursor) -> tuple[str, dict[str, tuple[int, Properties]]]:
    order = "="
    elements: dict[str, tuple[int, Properties]] = {}
    properties: Properties = {}
    while (words := cursor.line().split()) != ["end_header"]:
        match words:
            case ["format", encoding, *_]:
                order = _ORDERS[encoding]
            case ["element", name, count]:
                elements[name] = int(count), (properties := {})
            case ["property", "list", *kinds, name] | ["property", *kinds, name]:
                properties[name] = kinds
    return order, elements


def _element(cursor: Cursor, count: int, properties: Properties) -> dict[str, tuple[Array, Array]]:
    """For each property: how many values each row has, and all of them in a row."""

    def row() -> Iterator[Array]:
        for *length, kind in properties.values():
            yield cursor.binary(kind, int(cursor.binary(length[0], 1)[0]) if length else 1)

    start, rows = cursor.position, [list(row())]
    # Nearly always every row is laid out as the first, and all can be taken at once.
    fields: list[Any] = []
    for (name, (*length, kind)), values in zip(properties.items(), rows[0], strict=True):
        fields += [(f"{name} length", each) for each in length] + [(name, kind, values.shape)]
    if (end := start + count * np.dtype(fields).itemsize) <= len(cursor.raw):
        table = np.frombuffer(cursor.raw, fields, count, start)
        lengths = [table[name] for name, *shape in fields if len(shape) == 1]
        if all((length == length[0]).all() for length in lengths):
            cursor.position = end
            return {n: (np.full(count, table[n].shape[1]), table[n].ravel()) for n in properties}
    rows += [list(row()) for _ in range(count - 1)]
    return {
        name: (np.array([len(values) for values in column]), np.concatenate(column))
        for name, column in zip(properties, zip(*rows, strict=True), strict=True)
    }


FORMAT = Format("PLY", read, rb"ply[ \t]*\r?\n", surface=exported("ply"))
