"""MATLAB's .mat: through SciPy up to version 7, and through h5py for version 7.3."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import TableFile
from surfstat.io.formats.labelled import foreign
from surfstat.io.formats.variables import Variables, facts, flattened
from surfstat.io.stream import MAX_PARSED_BYTES, File, check_size, optional

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_MAX_DEPTH = 32


def read(file: File) -> Variables:
    content = file.whole()
    if content[124:126] in (b"\0\x02", b"\x02\0"):
        library = optional("h5py")
        with foreign(), library.File(io.BytesIO(content)) as store:
            return dict(flattened("", _from_hdf5(store, library, [MAX_PARSED_BYTES])))
    from scipy.io import loadmat

    with foreign():
        if content[126:128] in (b"IM", b"MI"):
            order = "<" if content[126:128] == b"IM" else ">"
            content = content[:128] + _unpacked(memoryview(content)[128:], order)
            choose = file.choose if isinstance(file, TableFile) else None
            index = _Index(content, order) if choose else None
            if index and choose and (names := choose(index.axes)):
                return dict(flattened("", index.read(names)))
            _check_elements(memoryview(content)[128:], order, 0)
        found = loadmat(io.BytesIO(content))
        return dict(flattened("", {k: _from_scipy(v) for k, v in found.items() if k[:2] != "__"}))


class _Index:
    """Where each variable and each field of a struct lies, so that a trial's few can be read."""

    def __init__(self, content: bytes, order: str) -> None:
        self.header, self.order = content[:128], order
        self.bodies: dict[str, memoryview] = {}
        self.axes: dict[str, int] = {}
        self._head = struct.Struct(f"{order}8xI8xIII").unpack_from
        for kind, body in _elements(memoryview(content)[128:], order):
            if kind == _MATRIX and len(parts := list(_elements(body, order))) > 2:
                self._add(bytes(parts[2][1]).decode("latin-1"), body, 0)

    def _add(self, name: str, body: memoryview, depth: int) -> None:
        if len(body) < 40:  # an empty field
            return
        flags, size, rows, columns = self._head(body)
        kind = flags & 0xFF
        if kind == _STRUCT and (size, rows, columns) == (8, 1, 1) and depth < _MAX_DEPTH:
            _, (_, length), (_, names), *fields = _elements(body[32:], self.order)
            (step,) = struct.unpack(f"{self.order}I", length)
            text = bytes(names).decode("latin-1")
            for number, (_, field) in enumerate(fields):
                own = text[number * step : (number + 1) * step].partition("\0")[0]
                self._add(f"{name}.{own}", field, depth + 1)
        elif rows and columns and kind < _OPAQUE - 1:
            axes = (rows > 1) + (columns > 1 and kind != _CHAR)
            plain = size == 8 and (kind >= _CHAR or (kind == _CELL and not axes))
            self.bodies[name], self.axes[name] = body, axes if plain else -1

    def read(self, names: list[str]) -> dict[str, Any]:
        """SciPy is given a file whose one variable, c, is a cell of just these."""
        from scipy.io import loadmat

        def element(body: bytes | memoryview) -> bytes:
            return struct.pack(f"{self.order}II", _MATRIX, len(body)) + body

        head = struct.pack(f"{self.order}10I8s", 6, 8, _CELL, 0, 5, 8, len(names), 1, 1, 1, b"c")
        cell = element(head + b"".join(element(self.bodies[name]) for name in names))
        _check_elements(memoryview(cell), self.order, 0)
        found = _from_scipy(loadmat(io.BytesIO(self.header + cell))["c"])
        return dict(zip(names, found, strict=True))


def _unpacked(content: memoryview, order: str) -> bytes:
    """The variables without their compression, which is then undone only once."""
    pieces, room = [], MAX_PARSED_BYTES
    for kind, body in _elements(content, order):
        if kind == _COMPRESSED:
            pieces.append(zlib.decompressobj().decompress(body, room + 1))
        else:
            pieces.append(struct.pack(f"{order}II", kind, len(body)) + body)
        room -= len(pieces[-1])
        check_size(MAX_PARSED_BYTES - room, MAX_PARSED_BYTES)
    return b"".join(pieces)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each."""
    at, end, tag = 0, len(content), order + "II"
    while at < end:
        kind, size = struct.unpack_from(tag, content, at)
        start, step = at + 8, size if kind == _COMPRESSED else -(-size // 8) * 8
        if kind >> 16:  # Up to four bytes share a word with their tag.
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 4
        body, at = content[start : start + size], start + step
        if start + size > end or size > step:
            raise ValueError("an element is longer than what holds it")
        yield kind, body


def _check_elements(content: memoryview, order: str, depth: int) -> list[tuple[int, memoryview]]:
    """SciPy trusts types and sizes, and can crash on them."""
    if depth > _MAX_DEPTH:
        raise InputError(f"its variables are nested more than {_MAX_DEPTH} deep.")
    elements = list(_elements(content, order))
    for kind, body in elements:
        if kind == _MATRIX:
            _check_matrix(_check_elements(body, order, depth + 1), len(body), order)
        elif kind not in _PLAIN_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
    return elements


def _check_matrix(parts: list[tuple[int, memoryview]], size: int, order: str) -> None:
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    if kind in (_OPAQUE - 1, _OPAQUE):  # Functions and objects such as tables have no shape.
        return
    count = math.prod(np.frombuffer(parts[1][1], f"{order}u4").tolist())
    plain = [part for part, _ in parts[3:] if part != _MATRIX]
    needed = {_CELL: 0, _STRUCT: 2, _OBJECT: 3, _SPARSE: 3 + imaginary}.get(kind, 1 + imaginary)
    if len(parts[0][1]) != 8 or len(plain) != needed or (count > size and kind != _SPARSE):
        raise ValueError("a variable does not hold what its header promises")
    if kind > _OBJECT and len(parts) != 3 + needed:
        raise ValueError("a variable does not hold what its header promises")


def _from_scipy(value: Any) -> Any:
    if type(value) is not np.ndarray:  # Sparse matrices, functions and objects.
        return None
    cells = value.ravel(order="F")
    if value.dtype.names:
        return [{name: _from_scipy(cell[name]) for name in value.dtype.names} for cell in cells]
    return [_from_scipy(cell) for cell in cells] if value.dtype == object else value


def _from_hdf5(node: Any, library: Any, room: list[int], depth: int = 0) -> Any:
    """HDF5 holds MATLAB's axes in reverse. `room` counts down the bytes that may still be read."""
    room[0] -= 4096 + getattr(node, "nbytes", 0)
    check_size(MAX_PARSED_BYTES - room[0], MAX_PARSED_BYTES)
    if depth > _MAX_DEPTH:
        raise InputError(f"its variables are nested more than {_MAX_DEPTH} deep.")
    if {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
        return None
    if isinstance(node, library.Group):
        inside = (
            name for name in node if isinstance(node.get(name, getlink=True), library.HardLink)
        )
        return {k: _from_hdf5(node[k], library, room, depth + 1) for k in inside if k[0] != "#"}
    if node.external or node.is_virtual:
        raise InputError(f"{node.name} points to other files, which MATLAB never does.")
    value = np.asarray(node[()])
    if value.dtype == object:
        return [_from_hdf5(node.file[cell], library, room, depth + 1) for cell in value.ravel()]
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        rows = np.atleast_2d(value.T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    return value.T


FORMAT = Format(
    "MATLAB file",
    read,
    rb"MATLAB \d\.\d MAT-file|.{124}(\0\x01IM|\x01\0MI)",
    hint=lambda file: file.suffix == ".mat" and b"\0" in file.head[:4],
    gives="curves",
    facts=lambda file: facts(read(file)),
)
