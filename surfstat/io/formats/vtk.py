"""Legacy VTK, ASCII or BINARY, with cells in the old layout or that of version 5.1."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents, from_arrays
from surfstat.io.formats.base import Format, Writer
from surfstat.io.formats.polygons import from_polygons
from surfstat.io.stream import Cursor, File, decode, integers

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "long_long": "i8"}
_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _TYPES.items()}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in (*_TYPES.values(), "f4", "f8")}
_TYPES |= {"float": "f4", "double": "f8", "signed_char": "i1", "vtkidtype": "i4"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)
_LINES, _POLYGONS, _STRIP = (1, 2, 3, 4), (5, 7, 9), 6  # the types of cell
_CELLS = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": _STRIP}


def read(file: File) -> Contents:
    reader = _Reader(file.whole())
    vertices, cells, types, arrays = None, [], [], []
    count, on_points = 0, False
    while section := reader.word().upper():
        if section == "POINTS":
            count = reader.count()
            vertices = reader.array(reader.word(), count, 3)
        elif section in (*_CELLS, "CELLS"):
            cells.append(reader.cells())
            types += [np.full(len(cells[-1][0]), _CELLS[section])] if section in _CELLS else []
        elif section == "CELL_TYPES":
            types.append(reader.array("int", reader.count(), 1).ravel())
        elif section in ("POINT_DATA", "CELL_DATA"):
            count, on_points = reader.count(), section == "POINT_DATA"
        else:
            found = reader.attributes(section, count)
            arrays += [(unquote(name), a) for name, a in found if on_points and a.size]
    if vertices is None or not types:
        raise InputError("it lacks POINTS or POLYGONS; it may have been cut short.")
    if any(len(values) != len(vertices) for _, values in arrays):
        raise InputError(f"its point data do not match its {len(vertices):,} points.")
    sizes, corners = map(np.concatenate, zip(*cells, strict=True))
    polygons = _polygons(np.concatenate(types), sizes, corners)
    return from_arrays(from_polygons(f"VTK {reader.dataset}", vertices, *polygons), arrays)


def _polygons(types: Array, sizes: Array, corners: Array) -> tuple[Array, Array]:
    """The cells without points and lines, and with strips as triangles."""
    if not np.isin(types, (*_LINES, *_POLYGONS, _STRIP)).all():
        raise InputError("it has solid or curved cells; extract its surface with ParaView first.")
    place = np.arange(len(corners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    ends = np.flatnonzero(np.repeat(types == _STRIP, sizes) & (place > 1))
    odd = place[ends] % 2  # Every second triangle of a strip runs the other way round.
    strips = corners[np.column_stack([ends - 2 + odd, ends - 1 - odd, ends])]
    kept = np.isin(types, _POLYGONS)
    corners = np.concatenate([corners[np.repeat(kept, sizes)], strips.ravel()])
    return np.concatenate([sizes[kept], np.full(len(strips), 3)]), corners


class _Reader(Cursor):
    """Words in any case and with any white space between them, and the arrays that follow."""

    def __init__(self, raw: bytes) -> None:
        super().__init__(raw)
        self.line()
        self.line()
        self.is_binary = self.word().upper() == "BINARY"
        self.dataset = self.word().lower() if self.skip(rb"\s*DATASET") else "file"
        if self.dataset not in ("polydata", "unstructured_grid"):
            raise InputError(f"it is a VTK {self.dataset[:40]}, where POLYDATA is needed.")

    def skip(self, pattern: bytes) -> bytes:
        """Pass over `pattern` if it comes next, and return what was passed."""
        match = re.compile(pattern, re.IGNORECASE).match(self.raw, self.position)
        self.position = match.end() if match else self.position
        return match[0] if match else b""

    def word(self) -> str:
        return decode(self.skip(rb"\s*\S+").strip())

    def count(self) -> int:
        return int(self.word())

    def array(self, kind: str, count: int, width: int) -> Array:
        """(count, width) numbers. Text is passed over, and gives an empty array."""
        kind = kind.lower()
        values: Array = np.empty((0, width))
        if self.is_binary or "string" in kind:
            self.line()
        if "string" in kind:
            for _ in range(count * width):
                self.text()
        elif kind == "bit" and self.is_binary:
            bits = np.unpackbits(self.binary("u1", (count * width + 7) // 8))
            values = bits[: count * width].reshape(count, width)
        elif kind not in (*_TYPES, "bit"):
            raise InputError(f"it holds an array of the unknown type {kind[:40]!r}.")
        elif self.is_binary:
            values = self.binary(">" + _TYPES[kind], count, width)
        else:
            values = self.words(count, width)
        if self.skip(rb"\s*METADATA\s*?\n"):  # It ends in an empty line, as a name may be.
            while self.remaining > 0 and (line := self.line()):
                for _ in range(width if line.upper() == "COMPONENT_NAMES" else 0):
                    self.line()
        return values

    def text(self) -> None:
        if not self.is_binary:
            self.line()
            return
        # The two highest bits say in how many bytes the length is given.
        size = 8 >> (self.raw[self.position] >> 6)
        self.binary("u1", int.from_bytes(self.binary("u1", size)) % 2 ** (8 * size - 2))

    def cells(self) -> tuple[Array, Array]:
        """Each cell's number of corners, and all corners in a row."""
        count, total = self.count(), self.count()
        if self.skip(rb"\s*OFFSETS"):
            sizes = np.diff(integers(self.array(self.word(), count, 1).ravel()))
            self.word()
            corners = integers(self.array(self.word(), total, 1).ravel())
        else:
            numbers = integers(self.array("int", total, 1).ravel())
            if total == 4 * count and (numbers[::4] == 3).all():
                return numbers[::4], numbers.reshape(-1, 4)[:, 1:].ravel()
            starts, listed = [0], numbers.tolist()
            for _ in range(count):
                starts.append(starts[-1] + 1 + max(listed[starts[-1]], 0))
            sizes, corners = numbers[starts[:-1]], np.delete(numbers, starts[:-1])
        if (sizes < 0).any() or sizes.sum() != len(corners):
            raise InputError("its cells do not have the corners that they state; it is damaged.")
        return sizes, corners

    def attributes(self, section: str, count: int) -> list[tuple[str, Array]]:
        """The named arrays of one section; none for colours, normals and the like."""
        name, arrays = self.word(), []
        if section == "SCALARS":
            kind = self.word()
            width = int(self.skip(rb"[ \t]+\d+(?=\s+LOOKUP_TABLE|[ \t]*\r?\n)") or 1)
            self.skip(rb"\s*LOOKUP_TABLE\s+\S+")
            arrays = [(name, self.array(kind, count, width))]
        elif section == "FIELD":
            for _ in range(self.count()):
                if (name := self.word()) != "NULL_ARRAY":
                    width, length = self.count(), self.count()
                    arrays.append((name, self.array(self.word(), length, width)))
        elif section in (*_WIDTHS, "TEXTURE_COORDINATES"):
            width = _WIDTHS.get(section) or self.count()
            values = self.array(self.word(), count, width)
            arrays = [(name, values)] if section == "VECTORS" else []
        elif section == "COLOR_SCALARS":
            self.array("unsigned_char", count, self.count())
        elif section == "LOOKUP_TABLE":
            self.array("unsigned_char", self.count(), 4)
        else:
            raise InputError(f"it has {section[:40]!r} where a VTK keyword belongs.")
        return arrays


def write(path: Path, mesh: Contents) -> None:
    vertices, faces = mesh.mesh
    with path.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\nsurfstat\nASCII\nDATASET POLYDATA\n")
        file.write(f"POINTS {len(vertices)} float\n".encode())
        np.savetxt(file, vertices, "%.9g")
        file.write(f"POLYGONS {len(faces)} {4 * len(faces)}\n".encode())
        np.savetxt(file, faces, "3 %d %d %d")


FORMAT = Format("VTK", read, rb"(?i)# *vtk DataFile", surface={"vtk": Writer((".vtk",), write)})
