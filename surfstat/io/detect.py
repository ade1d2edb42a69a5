"""Open any source. Its first bytes decide the format; the extension only where they cannot."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing, plural, suggestion
from surfstat.io.contents import Contents
from surfstat.io.formats.base import recognise
from surfstat.io.formats.registry import FORMATS, SPATIAL
from surfstat.io.formats.store import read_store
from surfstat.io.memory import from_memory
from surfstat.io.stream import File, naming

_STORE = re.compile(r"(.+\.(?:h5|hdf5|hdf|zarr)):(.+)", re.IGNORECASE)
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def load(source: Any) -> Contents:
    """The contents of a file or of an object in memory. Every error names the source."""
    if not is_path(source):
        with naming(f"the {type(source).__name__}"):
            return from_memory(source)
    path, dataset = locate(source)
    if not path.is_file():
        check_exist([source])
    with naming(os.fspath(source)):
        contents = _read(path, dataset)
        if contents.maps is not None and 0 in contents.maps.shape:
            raise InputError("it holds no values.")
    return replace(contents, path=path)


def locate(source: Any) -> tuple[Path, str]:
    """The path, and the dataset that `file.h5:dataset` names."""
    text = os.path.expanduser(source)  # noqa: PTH111 (Path.expanduser raises for unknown users)
    match = _STORE.fullmatch(text)
    return (Path(match[1]), match[2]) if match and not Path(text).exists() else (Path(text), "")


def check_exist(sources: Iterable[Any]) -> None:
    """Raise one error that names every missing file."""
    paths = dict.fromkeys(locate(source)[0] for source in sources if is_path(source))
    missing = [path for path in paths if not path.is_file() and not _is_zarr(path)]
    if len(missing) > 1:
        raise InputError(f"{plural(len(missing), 'file')} do not exist: {listing(missing, 100)}.")
    for path in missing:
        if path.exists():
            raise InputError(f"{path} is a folder or a device; give a file.")
        near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggestion(path.name, near[:2000]) if len(paths) <= 2 else ""
        if "*" in path.name:
            hint = " Patterns are not expanded; give a list of files in the order of the design."
        raise InputError(f"{path} does not exist.{hint}")


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_FILES)


def _read(path: Path, dataset: str) -> Contents:
    if dataset or path.is_dir():
        return read_store(path, dataset)
    with File(path) as file:
        if not file.head:
            raise InputError("it is empty.")
        if file.head.startswith((b"version https://git-lfs", b"/annex/objects/")):
            raise InputError("it only points to data that git-lfs or git-annex has yet to fetch.")
        if format := recognise(file, SPATIAL):
            return format.read(file)
        if other := recognise(file, FORMATS):
            raise InputError(
                f"it is a table or holds curves ({other.name}), which --design and --curves read. "
                "Save maps as .npy, shaped (observations, vertices)."
            )
        raise InputError(
            f"it starts with {file.head[:16]!r}, which is not a format that surfstat knows. It "
            f"reads {listing(dict.fromkeys(format.name for format in SPATIAL), 99)}."
        )
