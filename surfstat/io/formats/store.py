"""Arrays in HDF5 files and Zarr folders."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.io.contents import Contents, check_array
from surfstat.io.formats.base import Format
from surfstat.io.stream import optional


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
    library = optional(package)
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


FORMAT = Format("HDF5, Zarr", lambda file: read_store(file.path, ""), rb"\x89HDF")
