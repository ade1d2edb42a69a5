"""Surfaces in and out, in any format."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural, warn
from surfstat._types import Array
from surfstat._wording import named
from surfstat.domain import Part, Surface
from surfstat.io.contents import Contents, PathLike
from surfstat.io.detect import check_exist, is_path, load
from surfstat.io.formats import stl
from surfstat.io.formats.base import Writer
from surfstat.io.formats.registry import SURFACE_WRITERS
from surfstat.io.kinds import ending_of
from surfstat.io.layout import check_order
from surfstat.io.memory import mesh_parts
from surfstat.io.outputs import Job, part_paths, write_all
from surfstat.io.stream import naming

SURFACE_FORMATS = tuple(SURFACE_WRITERS)
_ENDINGS = {name: kind.endings for name, kind in SURFACE_WRITERS.items() if kind.endings[0]}


def read_surface(
    *sources: Any,
    topo: PathLike | Sequence[PathLike] | None = None,
    hemisphere: str | Sequence[str | None] | None = None,
) -> Surface:
    """One surface from files or meshes in memory.

    Parameters
    ----------
    *sources : path, mesh or (vertices, faces)
        Several, such as two hemispheres, are joined in the order given.
    topo : path or list of paths, optional
        The triangles for Caret coord files: one for all sources, or one for each.
    hemisphere : {"left", "right"} or list of these, optional
        Overrides what the file, or else its name, says: one for all sources, or one for each.

    Returns
    -------
    Surface
        With the vertices in the files' order, and coordinates taken as mm.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.read_surface(([[0, 0, 0], [3, 0, 0], [0, 4, 0]], [[0, 1, 2]])).area
    6.0
    """
    if len(sources) == 1 and isinstance(sources[0], list | tuple) and not _is_pair(sources[0]):
        sources = tuple(sources[0])
    entries = [entry for source in sources for entry in _hemispheres(source)]
    if not entries:
        raise InputError("No surface was given; give a file for each hemisphere.")
    topos, sides = _each("topo", topo, len(entries)), _each("hemisphere", hemisphere, len(entries))
    check_exist([*(source for source, _ in entries), *topos])
    surfaces, files = [], []
    for (source, stated), topology, side in zip(entries, topos, sides, strict=True):
        if side is not None:
            check_choice("hemisphere", side, ("left", "right"))
        if isinstance(source, Surface):
            if topology is not None or side is not None:
                raise InputError("topo and hemisphere do not apply to a Surface that exists.")
            surfaces.append(source)
            continue
        pair = Contents("arrays", vertices=source[0], faces=source[1]) if _is_pair(source) else None
        contents = pair or load(source)
        files.append(replace(contents, hemisphere=side or stated or contents.hemisphere))
        surfaces.append(build_surface(files[-1], topology))
    check_order(files)
    theirs = [load(each).side for each in topos if each] if sum(map(is_path, topos)) == 2 else []
    if theirs[::-1] == [file.side for file in files] and {*theirs} == {"left", "right"}:
        raise InputError(
            f"The topo files {listing(topos)} are swapped; give them in the order of the surfaces."
        )
    return Surface.join(*surfaces)


def build_surface(contents: Contents, topo: PathLike | None) -> Surface:
    if contents.vertices is None:
        hint = (
            f"Give it as {named('topo')} with its coord file." if contents.faces is not None else ""
        )
        raise InputError(
            f"{contents.title} ({contents.kind}) holds no coordinates. "
            + (hint or "A surface is a file such as lh.white or midthickness.surf.gii.")
        )
    faces, title, side = contents.faces, contents.title, contents.side
    if topo is not None or faces is None:
        topology = load(_named_topo(contents) if topo is None else topo)
        if topology.faces is None:
            raise InputError(f"{topology.title} ({topology.kind}) holds no triangles.")
        faces, title = topology.faces, f"{title} with {topology.title}"
        if side and topology.hemisphere not in (None, side):
            warn(f"{title}: the first is a {side} hemisphere, and the second is not.")
    for note in contents.notes:
        warn(f"{title}: {note}")
    with naming(title):
        return Surface(contents.vertices, faces, hemisphere=side)


def find_topo(contents: Contents) -> Path | None:
    """The topology file that a coord file names, if it lies in the same folder."""
    if contents.path is None or not contents.topo:
        return None
    path = contents.path.parent / re.split(r"[/\\]", contents.topo)[-1]
    return path if path.is_file() else None


def _named_topo(contents: Contents) -> Path:
    if path := find_topo(contents):
        return path
    beside = sorted(p.name for p in contents.path.parent.glob("*.topo*")) if contents.path else []
    raise InputError(
        f"{contents.title} holds only coordinates. Name the file with its triangles as "
        f"{named('topo')}." + (f" Beside it are {listing(beside)}." if beside else "")
    )


def _is_pair(source: Any) -> bool:
    """Whether this is (vertices, faces)."""
    return (
        isinstance(source, list | tuple)
        and len(source) == 2
        and all(isinstance(item, list | tuple | np.ndarray) for item in source)
        and not _is_pair(source[0])
    )


def _hemispheres(source: Any) -> list[tuple[Any, str | None]]:
    parts = mesh_parts(source)
    return [(source, None)] if parts is None else [(mesh, side) for side, mesh in parts.items()]


def _each(name: str, value: Any, count: int) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) not in (1, count):
        raise InputError(
            f"{name} has {len(values)} values for {plural(count, 'surface')}; give one for all, "
            "or one for each."
        )
    return values * (count // len(values))


def write_surface(path: PathLike, surface: Surface, *, format: str | None = None) -> list[Path]:
    """Write all vertices and the triangles in use, one file for each hemisphere.

    Parameters
    ----------
    path : path
        Its extension gives the format; a name such as `lh.white` means FreeSurfer.
    surface : Surface
        A subset keeps its vertex numbers.
    format : {"freesurfer", "asc", "gifti", "caret", "vtk", "ply", "obj", "stl", "off"}, optional
        For a name without extension. Caret gets a coord and a topo file.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import surfstat as ss
    >>> both = ss.simulate.meshes.cortex(2).surface
    >>> [file.name for file in ss.write_surface("white.surf.gii", both)]
    ['white.L.surf.gii', 'white.R.surf.gii']
    """
    return write_all(plan_surface(path, surface, format))


def plan_surface(path: PathLike, surface: Surface, format: str | None) -> list[Job]:
    if not isinstance(surface, Surface) or not is_path(path):
        raise InputError("write_surface takes a path and then a Surface.")
    target, format, ending = _target(Path(path).expanduser(), format)
    if format == "stl":
        warn(stl.NOTE)
    a, b, c = surface.vertices[surface.triangles.T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    if not np.allclose(areas, surface.triangle_areas, rtol=1e-6, atol=1e-9 * areas.mean()):
        warn(
            "A surface file keeps only coordinates, so this surface's averaged or given areas are "
            "not written. save_analysis keeps them."
        )
    kind = SURFACE_WRITERS[format]
    paths = part_paths(target, ending, surface.parts, prefix=kind.prefix)
    return [
        job
        for file, part in zip(paths, surface.parts, strict=True)
        for job in _jobs(file, kind, surface, part)
    ]


def _target(path: Path, format: str | None) -> tuple[Path, str, str]:
    if format is not None:
        check_choice("format", format, SURFACE_FORMATS)
    name = path.name.lower()
    found = [(key, end) for key, ends in _ENDINGS.items() for end in ends if name.endswith(end)]
    other = ending_of(path)[1]
    if (other not in ("", ".gii") and not name.endswith(".curv")) or name.endswith(
        (".gz", ".topo", ".m")
    ):
        endings = listing(ends[0] for ends in _ENDINGS.values())
        raise InputError(
            f"{path.name} is no name for a surface. End it in one of {endings}, or use a "
            "FreeSurfer name such as lh.white."
        )
    if found and format not in (None, found[0][0]):
        raise InputError(f"{path.name} is a name for {found[0][0]}, but format is {format!r}.")
    if found:
        return path, *found[0]
    ending = _ENDINGS.get(format or "", ("",))[0]
    return path.with_name(path.name + ending), format or "freesurfer", ending


def _jobs(path: Path, kind: Writer, surface: Surface, part: Part) -> list[Job]:
    corner = surface.triangles[:, 0]
    vertices: Array = surface.vertices[part.start : part.stop]
    faces = surface.triangles[(corner >= part.start) & (corner < part.stop)] - part.start
    if not len(faces):
        warn(f"{path} is not written, since the subset has no triangle in that hemisphere.")
        return []
    mesh = Contents("surface", vertices=vertices, faces=faces, hemisphere=part.hemisphere)
    if not (beside := kind.beside):
        return [(path, lambda to: kind.write(to, mesh))]
    topo = path.with_suffix(beside.endings[0])
    mesh = replace(mesh, topo=topo.name)
    return [(path, lambda to: kind.write(to, mesh)), (topo, lambda to: beside.write(to, mesh))]
