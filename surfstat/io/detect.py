"""Open any source. Its first bytes decide the format; the extension only where they cannot."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing, plural, suggestion
from surfstat.io import arrays, caret, freesurfer, gifti, meshes, mni, nifti, vtk
from surfstat.io.contents import Contents
from surfstat.io.memory import from_memory
from surfstat.io.stream import File, naming

Reader = Callable[[File], Contents]

_SIGNATURES: tuple[tuple[re.Pattern[bytes], Reader], ...] = tuple(
    (re.compile(pattern, re.DOTALL), reader)
    for pattern, reader in (
        (rb"\x93NUMPY", arrays.read_npy),
        (rb"\0\0\0\x01.{16}\0\0\0[\0-\x0a]", freesurfer.read_mgh),
        (rb"\xff\xff\xfe", freesurfer.read_geometry),
        (rb"\xff\xff[\xff\xfd]", freesurfer.read_curv),
        (rb".{4}n\+2\0|.{344}n\+1\0", nifti.read_nifti),
        (rb"\0.{3}\0\0\0\0.{4}\0\0\0\x01.{4}\0\0\0\x02", freesurfer.read_annot),
        (rb"(\xef\xbb\xbf)?\s*(<.*)?<GIFTI", gifti.read_gifti),
        (rb"BeginHeader|(tag|metric)-version\s", caret.read_caret),
        (rb"#!ascii version", freesurfer.read_ascii_geometry),
        (rb"#(!ascii )?label\W", freesurfer.read_label),
        (rb"# vtk DataFile", vtk.read_vtk),
        (rb"\s*P(\s+[-+.\deE]+){6}\s", mni.read_mni),
        (rb"ply\r?\n", meshes.read_ply),
        (rb"(#[^\n]*\n|\s)*C?OFF\s", meshes.read_off),
        (rb"\s*solid[^\n]*\n\s*facet", meshes.read_stl),
        (rb"([^\0]*\n)?v[ \t]+[-+.\d]", meshes.read_obj),
    )
)
_EXTENSIONS: dict[str, Reader] = {
    ".annot": freesurfer.read_annot,
    ".label": freesurfer.read_label,
    ".obj": meshes.read_obj,
    ".stl": meshes.read_stl,
    **dict.fromkeys((".coord", ".topo", ".metric", ".surface_shape", ".paint"), caret.read_caret),
}
# Comments, at most one line of headings, and then a number.
_TEXT = re.compile(rb"(\xef\xbb\xbf)?(#.*\n|\s)*([^\0\n]*\n)?[ \t]*[-+]?(\.?\d|nan|inf)", re.I)
_STORE = re.compile(r"(.+\.(?:h5|hdf5|hdf|zarr)):(.+)", re.IGNORECASE)
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")


class UnknownFormat(InputError):
    """The file is in none of the formats for surfaces, maps and labels."""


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
    if not path.is_dir():
        with File(path) as file:
            if not file.head.startswith(b"\x89HDF"):
                return _reader(file)(file)
    return arrays.read_store(path, dataset)


def _reader(file: File) -> Reader:
    for signature, reader in _SIGNATURES:
        if signature.match(file.head):
            return reader
    if not file.head:
        raise InputError("it is empty.")
    if file.head.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError("it only points to data that git-lfs or git-annex has yet to fetch.")
    if file.size == 84 + 50 * int.from_bytes(file.head[80:84], "little"):
        return meshes.read_stl
    if file.suffix in _EXTENSIONS:
        return _EXTENSIONS[file.suffix]
    if b"\0" not in file.head and (_TEXT.match(file.head) or file.suffix in (".csv", ".tsv")):
        return arrays.read_text
    raise UnknownFormat(
        f"it starts with {file.head[:16]!r}, which is not a format that surfstat knows. It reads "
        "FreeSurfer, GIFTI, CIFTI, NIfTI, Caret, MNI, VTK, PLY, OBJ, STL, OFF, text, npy, Zarr "
        "and HDF5."
    )
