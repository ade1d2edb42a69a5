"""Which kind of file a name or a format asks for, and how maps are fitted to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing
from surfstat._types import Array
from surfstat.domain import Part
from surfstat.io.contents import Contents, PathLike
from surfstat.io.detect import is_path, load
from surfstat.io.formats.base import Writer
from surfstat.io.formats.registry import LABEL_WRITERS, MAP_WRITERS, SURFACE_WRITERS
from surfstat.io.outputs import Job, part_paths

_FORMAT_OF = {
    ending: format
    for kinds in (LABEL_WRITERS, MAP_WRITERS)
    for format, kind in reversed(kinds.items())
    for ending in kind.endings
}
_NOT_FOR_MAPS = (
    *(kind.endings[0] for kind in SURFACE_WRITERS.values() if kind.endings[0]),
    *(".topo", ".label", ".dtseries.nii", ".pscalar.nii", ".stc", ".raw"),
    *(".csv", ".tsv", ".h5", ".zarr", ".npz", ".mat"),
)


def plan_maps(
    path: PathLike, contents: Contents, *, format: str | None = None, like: Any = None
) -> list[Job]:
    """The files for maps, or for labels that share one table with ascending keys from 1."""
    if not is_path(path):
        raise InputError(f"The first argument is a {type(path).__name__}; it must be the path.")
    target, template = Path(path).expanduser(), template_of(like)
    implied, ending = ending_of(target)
    name = target.name.lower()
    if name.endswith(_NOT_FOR_MAPS) or (name.endswith(".gz") and not ending) or not name:
        endings = listing(kind.endings[0] for kind in MAP_WRITERS.values())
        raise InputError(f"Maps cannot be written as {path}; end the name in one of {endings}.")
    format = format_for(contents, format or implied, template)
    kinds = (
        [LABEL_WRITERS[format], MAP_WRITERS[format]] if contents.tables else [MAP_WRITERS[format]]
    )
    kind = next((kind for kind in kinds if ending in ("", *kind.endings)), None)
    if kind is None:
        if not contents.tables and ending in LABEL_WRITERS[format].endings:
            raise InputError(f"{target.name} is a name for regions; write them with write_labels.")
        raise InputError(f"{target.name} is a name for {implied}, but format is {format!r}.")
    if kind is not kinds[0]:  # Labels as plain numbers.
        contents = replace(contents, tables=())
    if not ending and format != "curv":  # Curv files have names such as lh.thickness.
        target, ending = target.with_name(target.name + kind.endings[0]), kind.endings[0]
    stem = target.name[: len(target.name) - len(ending)]
    count = len(contents.maps)
    given = contents.names or ("",) * count
    names = [text or (stem if count == 1 else f"map_{n:02d}") for n, text in enumerate(given, 1)]
    return map_jobs(target, ending, kind, replace(contents, names=tuple(names)), template)


def ending_of(path: Path) -> tuple[str | None, str]:
    """The format and the ending that a name for maps or labels has, if any."""
    ending = max(
        (end for end in _FORMAT_OF if path.name.lower().endswith(end)), key=len, default=""
    )
    return _FORMAT_OF.get(ending), ending


def template_of(like: Any) -> Contents | None:
    """The first of the data files, however they are nested."""
    while not is_path(like) and (isinstance(like, Sequence) or hasattr(like, "iloc")):
        like = next(iter(like), None) if getattr(like, "ndim", 1) == 1 else None
    like = getattr(like, "_first", like)
    return like if like is None or isinstance(like, Contents) else load(like)


def format_for(contents: Contents, format: str | None, template: Contents | None) -> str:
    if format is not None:
        check_choice("format", format, MAP_WRITERS)
    return format or (template and template.format) or contents.format or "gifti"


def map_jobs(
    path: Path,
    ending: str,
    kind: Writer,
    contents: Contents,
    template: Contents | None,
    always: bool = False,
) -> list[Job]:
    if kind.single and len(contents.maps) > 1:
        raise InputError(
            f"A {kind.endings[0]} file holds one map, but there are {len(contents.maps)}. "
            "Choose one, or use GIFTI."
        )
    contents = replace(contents, maps=_storable(contents.maps, kind.exact))
    if kind.like:
        contents = kind.like(contents, template)
    if kind.joined:
        return [(path, lambda to: kind.write(to, contents))]
    paths = part_paths(path, ending, contents.spans, prefix=kind.prefix, always=always)
    return [
        (file, partial(_write_part, kind, contents, part))
        for file, part in zip(paths, contents.spans, strict=True)
    ]


def _write_part(kind: Writer, contents: Contents, part: Part, path: Path) -> None:
    maps = contents.maps[:, part.start : part.stop]
    kind.write(path, replace(contents, maps=maps, hemisphere=part.hemisphere, parts=()))


def _storable(maps: Array, exact: bool) -> Array:
    """float32 or int32, the types that every viewer accepts."""
    if exact:
        return maps.astype(np.uint8) if maps.dtype == bool else maps
    if maps.dtype.kind in "biu" and np.abs(maps, dtype=float).max() < 2**31:
        return maps.astype(np.int32)
    if np.abs(maps[np.isfinite(maps)], dtype=float).max(initial=0) > np.finfo(np.float32).max:
        raise InputError("The maps hold values too large for 32 bits; write them as .npy.")
    return maps.astype(np.float32)
