"""Which kind of file a name or a format asks for, and how maps are fitted to it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing
from surfstat._types import Array
from surfstat.domain import Part
from surfstat.io import arrays, caret, freesurfer, gifti, nifti
from surfstat.io.contents import Contents, PathLike
from surfstat.io.detect import is_path, load
from surfstat.io.outputs import Job, part_paths


@dataclass(frozen=True)
class Kind:
    """One kind of file. The first of its `endings` is added to a name that has none."""

    endings: tuple[str, ...]
    write: Callable[[Path, Contents], None]
    named: bool = False  # keeps the names of maps
    single: bool = False  # holds only one map
    joined: bool = False  # holds both hemispheres
    prefix: bool = False  # lh.name, not name.L
    exact: bool = False  # keeps 64 bits


_ANNOT = Kind((".annot",), freesurfer.write_annot, single=True, prefix=True)
MAP_KINDS = {
    "gifti": Kind((".func.gii", ".shape.gii", ".gii"), gifti.write_maps, named=True),
    "cifti": Kind((".dscalar.nii",), nifti.write_cifti, named=True, joined=True),
    "mgh": Kind((".mgh",), freesurfer.write_mgh, prefix=True),
    "mgz": Kind((".mgz",), freesurfer.write_mgh, prefix=True),
    "curv": Kind((".curv",), freesurfer.write_curv, single=True, prefix=True),
    "caret": Kind((".metric", ".surface_shape"), caret.write_metric, named=True),
    "nifti": Kind((".nii.gz", ".nii"), nifti.write_nifti, prefix=True),
    "text": Kind((".txt", ".txt.gz"), arrays.write_text, prefix=True, exact=True),
    "npy": Kind((".npy",), arrays.write_npy, joined=True, exact=True),
}
LABEL_KINDS = MAP_KINDS | {
    "gifti": replace(MAP_KINDS["gifti"], endings=(".label.gii", ".gii")),
    "cifti": replace(MAP_KINDS["cifti"], endings=(".dlabel.nii",)),
    "caret": Kind((".paint",), caret.write_paint, named=True),
    "mgh": _ANNOT,
    "mgz": _ANNOT,
    "curv": _ANNOT,
}
_FORMAT_OF = {
    ending: format
    for kinds in (LABEL_KINDS, MAP_KINDS)
    for format, kind in reversed(kinds.items())
    for ending in kind.endings
}
_NOT_FOR_MAPS = (
    *(".surf.gii", ".coord", ".topo", ".vtk", ".ply", ".obj", ".stl", ".off", ".asc", ".label"),
    *(".dtseries.nii", ".pscalar.nii", ".csv", ".tsv", ".h5", ".zarr", ".npz", ".mat"),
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
        endings = listing(kind.endings[0] for kind in MAP_KINDS.values())
        raise InputError(f"Maps cannot be written as {path}; end the name in one of {endings}.")
    format = format_for(contents, format or implied, template)
    kinds = [LABEL_KINDS[format], MAP_KINDS[format]] if contents.tables else [MAP_KINDS[format]]
    kind = next((kind for kind in kinds if ending in ("", *kind.endings)), None)
    if kind is None:
        if not contents.tables and ending in LABEL_KINDS[format].endings:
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
        check_choice("format", format, MAP_KINDS)
    return format or (template and template.format) or contents.format or "gifti"


def map_jobs(
    path: Path,
    ending: str,
    kind: Kind,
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
    if kind.write is nifti.write_cifti:
        contents = for_cifti(contents, template)
    if kind.joined:
        return [(path, lambda to: kind.write(to, contents))]
    paths = part_paths(path, ending, contents.spans, prefix=kind.prefix, always=always)
    return [
        (file, partial(_write_part, kind, contents, part))
        for file, part in zip(paths, contents.spans, strict=True)
    ]


def _write_part(kind: Kind, contents: Contents, part: Part, path: Path) -> None:
    maps = contents.maps[:, part.start : part.stop]
    kind.write(path, replace(contents, maps=maps, hemisphere=part.hemisphere, parts=()))


def for_cifti(contents: Contents, template: Contents | None) -> Contents:
    """With sides, and on the template's vertices where it has them, so the two can be mixed."""
    parts, width = contents.spans, contents.maps.shape[1]
    theirs = template.spans if template is not None and template.maps is not None else ()
    if not any(part.hemisphere for part in parts) and theirs and theirs[-1].stop == width:
        parts = theirs
    sides = [part.hemisphere for part in parts]
    if None in sides or len(set(sides)) < len(sides):
        raise InputError(
            "A CIFTI file needs to know which hemisphere is left and which is right. Put lh and rh "
            "in the surfaces' names, give `hemisphere`, or choose another format."
        )
    covered = np.ones(width, bool)
    if template is not None and template.covered is not None:
        lists = {
            (p.hemisphere, p.stop - p.start): template.covered[p.start : p.stop] for p in theirs
        }
        for part in parts:
            covered[part.start : part.stop] = lists.get(
                (part.hemisphere, part.stop - part.start), 1
            )
        covered |= (contents.maps != 0 if contents.tables else ~np.isnan(contents.maps)).any(axis=0)
    return replace(contents, parts=parts, covered=covered)


def _storable(maps: Array, exact: bool) -> Array:
    """float32 or int32, the types that every viewer accepts."""
    if exact:
        return maps.astype(np.uint8) if maps.dtype == bool else maps
    if maps.dtype.kind in "biu" and np.abs(maps, dtype=float).max() < 2**31:
        return maps.astype(np.int32)
    if np.abs(maps[np.isfinite(maps)], dtype=float).max(initial=0) > np.finfo(np.float32).max:
        raise InputError("The maps hold values too large for 32 bits; write them as .npy.")
    return maps.astype(np.float32)
