"""NumPy's .npy files."""

import io
import tokenize
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents, check_array
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import File


def read(file: File) -> Contents:
    shape, fortran, dtype, offset = header(file.head[: file.head.find(b"\n", 12) + 1])
    check_array(shape, dtype)
    shape = (1, *shape) if len(shape) == 1 else shape
    if fortran:
        return Contents("NumPy array", "npy", maps=file.array(offset, dtype, shape[::-1]).T)
    return Contents("NumPy array", "npy", maps=file.rows(offset, dtype, shape))


@lru_cache(8)  # A cohort's files share one header, which is slow to parse.
def header(raw: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether it is in Fortran's order, the type, and where the values start."""
    stream = io.BytesIO(raw)
    old = np.lib.format.read_magic(stream) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    try:
        return *parse(stream), stream.tell()
    except (tokenize.TokenError, TypeError):
        raise InputError("its header is damaged.") from None


def write(path: Path, contents: Contents) -> None:
    maps = contents.maps[0] if len(contents.maps) == 1 else contents.maps
    with path.open("wb") as file:
        np.save(file, np.ascontiguousarray(maps), allow_pickle=False)


FORMAT = Format(
    "npy", read, rb"\x93NUMPY", maps={"npy": Writer((".npy",), write, joined=True, exact=True)}
)
