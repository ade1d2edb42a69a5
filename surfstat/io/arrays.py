"""Plain arrays: text, npy, Zarr and HDF5."""

import csv
import importlib
import io
import re
import tokenize
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.stream import File, decode, parse_table

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)


def read_npy(file: File) -> Contents:
    shape, fortran, dtype, offset = _npy_header(file.head[: file.head.find(b"\n", 12) + 1])
    if fortran:
        return Contents("NumPy array", "npy", maps=file.array(offset, dtype, shape[::-1]).T)
    return Contents("NumPy array", "npy", maps=file.rows(offset, dtype, shape))


@lru_cache(8)  # A cohort's files share one header, which is slow to parse.
def _npy_header(raw: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    header = io.BytesIO(raw)
    old = np.lib.format.read_magic(header) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    try:
        shape, fortran, dtype = parse(header)
    except (tokenize.TokenError, TypeError):
        raise InputError("its header is damaged.") from None
    check_array(shape, dtype)
    return (1, *shape) if len(shape) == 1 else shape, fortran, dtype, header.tell()


def check_array(shape: tuple[int, ...], dtype: Any) -> None:
    if np.dtype(dtype).kind not in "biuf" or not 1 <= len(shape) <= 3 or 0 in shape:
        raise InputError(
            f"it has shape {shape} and type {dtype}. Data are real numbers shaped (vertices,), "
            "(observations, vertices) or (observations, vertices, variates)."
        )


def read_text(file: File) -> Contents:
    """One value to a line, or a table with the vertices along its longer side."""
    lines = file.whole().removeprefix(b"\xef\xbb\xbf").splitlines()
    lines = [line for line in lines if not line.lstrip().startswith(b"#")]
    while lines and not lines[-1].strip():
        lines.pop()
    while lines and not lines[0].strip():
        lines.pop(0)
    if not lines:
        raise InputError("it holds no numbers.")
    if not all(line.strip() for line in lines):
        raise InputError("it has an empty line among its values; write nan where one is missing.")
    delimiter = "," if b"," in lines[-1] else None
    names = _names(decode(lines[0]), delimiter)
    values = parse_table(lines[1:] if names else lines, delimiter)
    if names and len(names) != values.shape[1]:
        raise InputError(f"it has {len(names)} headings over {values.shape[1]} columns of numbers.")
    if delimiter and not names and values.shape[1] == 2 and (np.round(values) == values).all():
        raise InputError("its commas may be decimal commas; write numbers with a point.")
    maps, names = (values.T, names) if len(values) >= values.shape[1] else (values, ())
    if len(maps) == 1 or not np.array_equal(maps[0], np.arange(maps.shape[1])):
        return Contents("text", "text", maps=maps, names=names, either_way=True)
    if len(maps) == 5 and file.suffix in (".asc", ".dpv"):  # vertex, x, y, z, value
        return Contents("FreeSurfer ASCII curv", "text", maps=maps[4:])
    note = "Its first row or column counts up from 0, and is taken as vertex numbers, not as a map."
    return Contents("text", "text", maps=maps[1:], names=names[1:], notes=(note,))


def _names(line: str, delimiter: str | None) -> tuple[str, ...]:
    """The headings in a first line; none if it holds any number."""
    delimiter = delimiter or ("\t" if "\t" in line else None)
    words = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    names = tuple(word.strip() for word in words)
    if any(_NUMBER.fullmatch(name) for name in names) or line.upper().strip() in ("NA", "N/A"):
        return ()
    return names if any(name[:1].isalpha() for name in names) else ()


@dataclass(frozen=True)
class StoreRows:
    """An array in a Zarr store or an HDF5 file, opened for each read so that it can be pickled."""

    path: Path
    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    chunks: tuple[int, ...] | None

    def __getitem__(self, rows: slice | Array) -> Array:
        with _opened(self.path, self.name) as array:
            return np.asarray(array[:][None][rows] if array.ndim == 1 else array[rows])


def read_store(path: Path, name: str) -> Contents:
    with _opened(path, name) as array:
        shape, dtype = tuple(array.shape or ()), np.dtype(array.dtype)
        chunks = array.chunks if len(shape) > 1 else None
    check_array(shape, dtype)
    shape = (1, *shape) if len(shape) == 1 else shape
    maps = StoreRows(path.absolute(), name, dtype, shape, chunks)
    return Contents("Zarr array" if path.is_dir() else "HDF5 dataset", maps=maps)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    package = "zarr" if path.is_dir() else "h5py"
    try:
        library = importlib.import_module(package)
    except ImportError:
        raise InputError(f"reading it needs another package: pip install {package}") from None
    root = None
    try:
        root = library.open(str(path), mode="r") if path.is_dir() else library.File(path, "r")
        yield _find(root, name, path)
    except InputError:
        raise
    except Exception as error:  # Each codec has errors of its own.
        raise InputError(f"{package} cannot read {path} ({error}).") from None
    finally:
        if hasattr(root, "close"):
            root.close()  # type: ignore[union-attr]


def _find(root: Any, name: str, path: Path) -> Any:
    def walk(node: Any, prefix: str) -> dict[str, Any]:
        if hasattr(node, "shape"):
            return {prefix.strip("/"): node}
        keys = node.keys() if hasattr(node, "keys") else ()
        return {k: v for key in keys for k, v in walk(node[key], f"{prefix}/{key}").items()}

    arrays = walk(root, "")
    if name.strip("/") in arrays:
        return arrays[name.strip("/")]
    if not name and len(arrays) == 1:
        return next(iter(arrays.values()))
    raise InputError(
        f"it holds {listing(map(repr, arrays)) or 'no arrays'}; name one, as in {path.name}:NAME."
    )


def write_npy(path: Path, contents: Contents) -> None:
    maps = contents.maps[0] if len(contents.maps) == 1 else contents.maps
    with path.open("wb") as file:
        np.save(file, np.ascontiguousarray(maps), allow_pickle=False)


def write_text(path: Path, contents: Contents) -> None:
    digits = "%.9g" if contents.maps.dtype == np.float32 else "%.17g"
    np.savetxt(path, contents.maps.T, digits, delimiter="\t")
