"""Legacy VTK polydata, ASCII or BINARY, with cells in the old layout or that of version 5.1."""

from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.stream import Cursor, File, integers

_TYPES = {
    "float": ">f4",
    "double": ">f8",
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": ">i2",
    "unsigned_short": ">u2",
    "int": ">i4",
    "unsigned_int": ">u4",
    "long": ">i8",
    "unsigned_long": ">u8",
    "vtkidtype": ">i4",
    "vtktypeint32": ">i4",
    "vtktypeint64": ">i8",
}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9}
_NOT_TRIANGLES = "it has strips or polygons other than triangles; apply vtkTriangleFilter first."


def read_vtk(file: File) -> Contents:
    return _Reader(Cursor(file.whole())).read()


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        cursor.line()
        cursor.line()
        self.binary = self.keywords() == ["BINARY"]
        if (dataset := " ".join(self.keywords()).upper()) != "DATASET POLYDATA":
            raise InputError(f"it is a VTK {dataset[:40]}, where POLYDATA is needed.")

    def read(self) -> Contents:
        vertices = faces = None
        maps: list[tuple[str, Array]] = []
        count, on_points = 0, False
        while words := self.keywords():
            section = words[0].upper()
            if section == "POINTS":
                vertices = self.numbers(words[2], int(words[1]), 3)
            elif section == "POLYGONS":
                faces = self.triangles(words)
            elif section in ("VERTICES", "LINES"):
                self.cells(words)
            elif section == "TRIANGLE_STRIPS":
                raise InputError(_NOT_TRIANGLES)
            elif section in ("POINT_DATA", "CELL_DATA"):
                count, on_points = int(words[1]), section == "POINT_DATA"
            else:
                arrays = self.attributes(words, count)
                maps += [(name, a[:, 0]) for name, a in arrays if on_points and a.shape[1] == 1]
        if vertices is None or faces is None:
            raise InputError("it lacks POINTS or POLYGONS; it may have been cut short.")
        if any(len(values) != len(vertices) for _, values in maps):
            raise InputError(f"its point data do not match its {len(vertices):,} points.")
        return Contents(
            "VTK polydata",
            vertices=vertices,
            faces=faces,
            maps=np.array([values for _, values in maps]) if maps else None,
            names=tuple(name.replace("%20", " ") for name, _ in maps),
        )

    def keywords(self) -> list[str]:
        """The words of the next line that has any, passing over METADATA blocks."""
        while self.cursor.remaining > 0:
            words = self.cursor.line().split()
            if words == ["METADATA"]:
                while self.cursor.remaining > 0 and self.cursor.line():
                    pass
            elif words:
                return words
        return []

    def numbers(self, kind: str, *shape: int) -> Array:
        if kind.lower() not in _TYPES:
            raise InputError(f"it holds an array of the type {kind[:40]!r}, which is not numeric.")
        if self.binary:
            return self.cursor.binary(_TYPES[kind.lower()], *shape)
        return self.cursor.words(*shape)

    def cells(self, words: list[str]) -> tuple[Array | None, Array]:
        """Offsets (None in the old layout) and connectivity."""
        if not self.cursor.raw.startswith(b"OFFSETS", self.cursor.position):
            return None, integers(self.numbers("int", int(words[2])))
        offsets = self.numbers(self.keywords()[1], int(words[1]))
        return offsets, integers(self.numbers(self.keywords()[1], int(words[2])))

    def triangles(self, words: list[str]) -> Array:
        offsets, corners = self.cells(words)
        if offsets is None and len(corners) == 4 * int(words[1]) and (corners[::4] == 3).all():
            return corners.reshape(-1, 4)[:, 1:]
        if offsets is not None and np.array_equal(offsets, np.arange(0, len(corners) + 1, 3)):
            return corners.reshape(-1, 3)
        raise InputError(_NOT_TRIANGLES)

    def attributes(self, words: list[str], count: int) -> list[tuple[str, Array]]:
        """The named arrays of one section; none for colours, normals and the like."""
        section, colour = words[0].upper(), "unsigned_char"
        if section == "SCALARS":
            if self.cursor.raw.startswith(b"LOOKUP_TABLE", self.cursor.position):
                self.cursor.line()
            return [(words[1], self.numbers(words[2], count, int([*words, "1"][3])))]
        if section == "FIELD":
            arrays = []
            for _ in range(int(words[2])):
                name, width, length, kind = self.keywords()
                arrays.append((name, self.numbers(kind, int(length), int(width))))
            return arrays
        if section in _WIDTHS:
            self.numbers(words[2], count, _WIDTHS[section])
        elif section == "TEXTURE_COORDINATES":
            self.numbers(words[3], count, int(words[2]))
        elif section == "COLOR_SCALARS":
            self.numbers(colour, count, int(words[2]))
        elif section == "LOOKUP_TABLE":
            self.numbers(colour, int(words[2]), 4)
        else:
            raise InputError(f"it has {words[0][:40]!r} where a VTK keyword belongs.")
        return []


def write_vtk(path: Path, vertices: Array, faces: Array) -> None:
    with path.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\nsurfstat\nASCII\nDATASET POLYDATA\n")
        file.write(f"POINTS {len(vertices)} float\n".encode())
        np.savetxt(file, vertices, "%.9g")
        file.write(f"POLYGONS {len(faces)} {4 * len(faces)}\n".encode())
        np.savetxt(file, faces, "3 %d %d %d")
