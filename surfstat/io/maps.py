"""Maps and labels out, in the format that the user's viewer opens."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_choice, listing
from surfstat._types import Array
from surfstat.domain import Atlas, Domain, Part
from surfstat.io import arrays, caret, freesurfer, gifti, nifti
from surfstat.io.contents import Contents, PathLike
from surfstat.io.detect import is_path, load
from surfstat.io.layout import check_domain
from surfstat.io.outputs import Job, part_paths, write_all


@dataclass(frozen=True)
class _Kind:
    """One kind of file. The first of its `endings` is added to a name that has none."""

    endings: tuple[str, ...]
    write: Callable[[Path, Contents], None]
    named: bool = False  # keeps the names of maps
    single: bool = False  # holds only one map
    joined: bool = False  # holds both hemispheres
    prefix: bool = False  # lh.name, not name.L
    exact: bool = False  # keeps 64 bits


_ANNOT = _Kind((".annot",), freesurfer.write_annot, single=True, prefix=True)
_MAPS = {
    "gifti": _Kind((".func.gii", ".shape.gii", ".gii"), gifti.write_maps, named=True),
    "cifti": _Kind((".dscalar.nii",), nifti.write_cifti, named=True, joined=True),
    "mgh": _Kind((".mgh",), freesurfer.write_mgh, prefix=True),
    "mgz": _Kind((".mgz",), freesurfer.write_mgh, prefix=True),
    "curv": _Kind((".curv",), freesurfer.write_curv, single=True, prefix=True),
    "caret": _Kind((".metric", ".surface_shape"), caret.write_metric, named=True),
    "nifti": _Kind((".nii.gz", ".nii"), nifti.write_nifti, prefix=True),
    "text": _Kind((".txt", ".txt.gz"), arrays.write_text, prefix=True, exact=True),
    "npy": _Kind((".npy",), arrays.write_npy, joined=True, exact=True),
}
_LABELS = _MAPS | {
    "gifti": replace(_MAPS["gifti"], endings=(".label.gii", ".gii")),
    "cifti": replace(_MAPS["cifti"], endings=(".dlabel.nii",)),
    "caret": _Kind((".paint",), caret.write_paint, named=True),
    "mgh": _ANNOT,
    "mgz": _ANNOT,
    "curv": _ANNOT,
}
MAP_FORMATS = tuple(_MAPS)
_FORMAT_OF = {
    ending: format
    for kinds in (_LABELS, _MAPS)
    for format, kind in reversed(kinds.items())
    for ending in kind.endings
}
_NOT_FOR_MAPS = (
    *(".surf.gii", ".coord", ".topo", ".vtk", ".ply", ".obj", ".stl", ".off", ".asc", ".label"),
    *(".dtseries.nii", ".pscalar.nii", ".csv", ".tsv", ".h5", ".zarr", ".npz", ".mat", ".gii.gz"),
)


def write_maps(
    path: PathLike,
    maps: ArrayLike | Mapping[str, ArrayLike],
    domain: Domain,
    *,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write (n_vertices,) or (n_maps, n_vertices) values, or a dict of named maps; return paths.

    The format is `format` or the extension of `path`, else that of the data files `like`, else
    GIFTI. It is one of "gifti", "cifti", "mgh", "mgz", "curv", "caret", "nifti", "text" and "npy".
    All but CIFTI and npy get a file for each hemisphere: `lh.stat.mgh`, `stat.L.func.gii`.
    """
    return write_contents(path, _as_maps(maps, domain), format=format, like=like)


def write_labels(
    path: PathLike,
    labels: ArrayLike | Atlas,
    domain: Domain,
    *,
    names: Mapping[int, str] | None = None,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write an `Atlas`, or (n_vertices,) whole numbers such as a cluster map, as coloured regions.

    0 and NaN mean no region. `names` maps numbers to names, by default "cluster 1" and so on.
    Formats are chosen as in `write_maps`, and give label.gii, dlabel.nii, annot or paint files.
    """
    return write_contents(path, _as_labels(labels, domain, names), format=format, like=like)


def write_cspm(path: PathLike, data: ArrayLike, fit: Any, *cspms: Any) -> list[Path]:
    """Write an analysis with the columns of the Caret toolbox's `caret_savecSPM`.

    They are data_01.., beta_01.., ResVar, N and Z_1.., the statistic of each cSPM (t, despite the
    name). The file is a Caret metric for each hemisphere, or GIFTI or CIFTI by its extension.
    """
    format = ending_of(Path(path))[0] or "caret"
    if not _MAPS[format].named:
        raise InputError(
            f"{path} cannot keep column names; use .metric, .func.gii or .dscalar.nii."
        )
    columns = {
        f"{name}_{number:02d}": values
        for name, stack in (("data", data), ("beta", fit.betas))
        for number, values in enumerate(np.atleast_2d(np.asarray(stack)), 1)
    }
    columns |= {"ResVar": fit.residual_variance, "N": fit.n_present}
    columns |= {f"Z_{number}": cspm.stat for number, cspm in enumerate(cspms, 1)}
    return write_maps(path, columns, fit.domain, format=format)


def choose_format(domain: Domain, format: str | None = None, like: Any = None) -> str:
    """The format that `write_result_maps` will use; raises now what would stop it later."""
    blank = _as_maps(np.zeros(domain.n_vertices), domain)
    template = _template(like)
    format = _format(blank, format, template)
    if format == "cifti":
        _for_cifti(blank, template)
    return format


def write_result_maps(
    folder: PathLike,
    maps: Mapping[str, ArrayLike],
    clusters: ArrayLike | None,
    domain: Domain,
    *,
    format: str | None = None,
    like: Any = None,
) -> list[Path]:
    """Write named maps and cluster labels into a folder, all of them or none.

    Formats with map names get `maps.L.func.gii` and the like, the others `lh.NAME.mgh` for each
    map. The labels go to `clusters.L.label.gii`, `lh.clusters.annot` and so on.
    """
    everything, template = _as_maps(maps, domain), _template(like)
    format = _format(everything, format, template)
    files = {"maps": everything}
    if not _MAPS[format].named:
        files = {name: _as_maps({name: values}, domain) for name, values in maps.items()}
    if clusters is not None:
        files["clusters"] = replace(_as_labels(clusters, domain, None), names=("clusters",))
    jobs = []
    for name, contents in files.items():
        kind = (_LABELS if contents.tables else _MAPS)[format]
        path = Path(folder) / (name + kind.endings[0])
        jobs += _jobs(path, kind.endings[0], kind, contents, template, always=True)
    return write_all(jobs)


def write_contents(
    path: PathLike, contents: Contents, *, format: str | None = None, like: Any = None
) -> list[Path]:
    """Write maps, or labels that share one table with ascending keys from 1."""
    if not is_path(path):
        raise InputError(f"The first argument is a {type(path).__name__}; it must be the path.")
    target, template = Path(path).expanduser(), _template(like)
    implied, ending = ending_of(target)
    if target.name.lower().endswith(_NOT_FOR_MAPS) or not target.name:
        endings = listing(kind.endings[0] for kind in _MAPS.values())
        raise InputError(f"Maps cannot be written as {path}; end the name in one of {endings}.")
    format = _format(contents, format or implied, template)
    kinds = [_LABELS[format], _MAPS[format]] if contents.tables else [_MAPS[format]]
    kind = next((kind for kind in kinds if ending in ("", *kind.endings)), None)
    if kind is None:
        if not contents.tables and ending in _LABELS[format].endings:
            raise InputError(f"{target.name} is a name for regions; write them with write_labels.")
        raise InputError(f"{target.name} is a name for {implied}, but format is {format!r}.")
    if kind is not kinds[0]:  # Labels as plain numbers.
        contents = replace(contents, tables=())
    if not ending and format != "curv":  # Curv files have names such as lh.thickness.
        target, ending = target.with_name(target.name + kind.endings[0]), kind.endings[0]
    stem = target.name[: len(target.name) - len(ending)]
    count = len(contents.maps)
    given = contents.names or ("",) * count
    names = [name or (stem if count == 1 else f"map_{n:02d}") for n, name in enumerate(given, 1)]
    return write_all(_jobs(target, ending, kind, replace(contents, names=tuple(names)), template))


def ending_of(path: Path) -> tuple[str | None, str]:
    """The format and the ending that a name for maps or labels has, if any."""
    ending = max(
        (end for end in _FORMAT_OF if path.name.lower().endswith(end)), key=len, default=""
    )
    return _FORMAT_OF.get(ending), ending


def _template(like: Any) -> Contents | None:
    """The first of the data files, however they are nested."""
    while not is_path(like) and (isinstance(like, Sequence) or hasattr(like, "iloc")):
        like = next(iter(like), None) if getattr(like, "ndim", 1) == 1 else None
    like = getattr(like, "_first", like)
    return like if like is None or isinstance(like, Contents) else load(like)


def _format(contents: Contents, format: str | None, template: Contents | None) -> str:
    if format is not None:
        check_choice("format", format, MAP_FORMATS)
    return format or (template and template.format) or contents.format or "gifti"


def _jobs(
    path: Path,
    ending: str,
    kind: _Kind,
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
        contents = _for_cifti(contents, template)
    if kind.joined:
        return [(path, lambda to: kind.write(to, contents))]
    paths = part_paths(path, ending, contents.spans, prefix=kind.prefix, always=always)
    return [
        (file, partial(_write_part, kind, contents, part))
        for file, part in zip(paths, contents.spans, strict=True)
    ]


def _write_part(kind: _Kind, contents: Contents, part: Part, path: Path) -> None:
    maps = contents.maps[:, part.start : part.stop]
    kind.write(path, replace(contents, maps=maps, hemisphere=part.hemisphere, parts=()))


def _for_cifti(contents: Contents, template: Contents | None) -> Contents:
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


def _as_maps(maps: ArrayLike | Mapping[str, ArrayLike], domain: Domain) -> Contents:
    check_domain(domain)
    stacks, names = [], []
    for name, given in maps.items() if isinstance(maps, Mapping) else [("", maps)]:
        values = np.atleast_2d(
            given.filled(np.nan) if np.ma.is_masked(given) else np.asarray(given)
        )
        if values.shape[1:] != (domain.n_vertices,) or values.dtype.kind not in "biuf":
            raise InputError(
                f"The map{f' {name!r}' if name else ''} has shape {np.shape(given)} and type "
                f"{values.dtype}; the domain needs numbers shaped ({domain.n_vertices},) or "
                f"(n_maps, {domain.n_vertices})."
            )
        stacks.append(values)
        numbered = [f"{name}_{number:02d}" for number in range(1, len(values) + 1)]
        names += numbered if name and len(values) > 1 else [str(name)] * len(values)
    if not names:
        raise InputError("There are no maps to write.")
    default = "gifti" if domain.dimension == 2 else "text"
    return Contents(
        "maps", default, maps=np.concatenate(stacks), names=tuple(names), parts=domain.parts
    )


def _as_labels(
    labels: ArrayLike | Atlas, domain: Domain, names: Mapping[int, str] | None
) -> Contents:
    if isinstance(labels, Atlas):
        labels, names = labels.labels + 1, names or dict(enumerate(labels.names, 1))
    contents = _as_maps(labels, domain)
    keys = np.where(np.isnan(contents.maps), 0, contents.maps)
    if not ((keys >= 0) & (keys < 2**24)).all() or (keys % 1 != 0).any():
        raise InputError(
            f"The labels run from {keys.min()} to {keys.max()}. They must be whole numbers from 1 "
            "to 16,777,215, with 0 or NaN for no region."
        )
    keys = keys.astype(np.int32)
    used = np.unique(keys[keys > 0]).tolist()
    table = {key: str((names or {}).get(key, f"cluster {key}")) for key in used}
    return replace(contents, maps=keys, tables=(table,) * len(keys))
