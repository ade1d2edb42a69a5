"""From one format to another, for `surfstat convert`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from surfstat._errors import InputError, check_choice, listing, warn
from surfstat.domain import Part
from surfstat.io.contents import Column, Contents, parts_of
from surfstat.io.data import read_data
from surfstat.io.detect import check_exist, load
from surfstat.io.formats.registry import LABEL_WRITERS, MAP_WRITERS
from surfstat.io.kinds import ending_of, plan_maps
from surfstat.io.outputs import Job
from surfstat.io.regions import regions_of
from surfstat.io.surfaces import SURFACE_FORMATS, plan_surface, read_surface
from surfstat.io.tables import read_table

_LABEL_ENDINGS = {kind.endings[0] for kind in {*LABEL_WRITERS.values()} - {*MAP_WRITERS.values()}}


def plan_conversion(
    sources: Sequence[str],
    target: str,
    *,
    format: str | None = None,
    topo: Sequence[str] = (),
    columns: Sequence[Column] = (),
    hemispheres: Sequence[str] = (),
    stack: bool = False,
) -> list[Job]:
    """The files to write. Sources are hemispheres, or with `stack` observations."""
    check_exist(sources)
    first = _load_unless_table(sources[0])
    if first.members is not None or first.listed is not None:
        calls = "read_mask and write_labels" if first.maps is None else "read_data and write_maps"
        raise InputError(
            f"{first.title} lists vertices without saying how many the surface has. In Python, "
            f"{calls} convert it, given the surface as `domain`."
        )
    for_maps = bool(columns) or stack or _asks_for_maps(target, format)
    if first.maps is None or (first.vertices is not None and not for_maps):
        if columns or stack:
            raise InputError("--columns and --stack are for maps; a surface has neither.")
        surface = read_surface(*sources, topo=topo or None, hemisphere=hemispheres or None)
        if first.maps is not None:
            warn(f"The maps in {first.title} are not written; convert it to .func.gii for those.")
        return plan_surface(target, surface, format)
    if topo:
        raise InputError(f"--topo is for coord files, and {first.title} holds maps.")
    ending = ending_of(Path(target))[1]
    if format is None and not ending and Path(target).name.startswith(("lh.", "rh.")):
        format = "curv"  # a name such as lh.thickness
    contents = _gathered(first, sources, columns, hemispheres, stack, ending)
    return plan_maps(target, contents, format=format, like=first)


def _load_unless_table(source: str) -> Contents:
    try:
        return load(source)
    except InputError as error:
        try:
            if Path(source).suffix.lower() not in (".csv", ".tsv"):
                raise
            read_table(source)
        except InputError:
            raise error from None
    raise InputError(
        f"{source} is a table, and convert is for surfaces, maps and labels. --design and --curves "
        "read it as it is."
    )


def _asks_for_maps(target: str, format: str | None) -> bool:
    """For a source that holds both a mesh and maps."""
    only_maps = format in MAP_WRITERS and format not in SURFACE_FORMATS
    return only_maps or ending_of(Path(target))[1] not in ("", ".gii")


def _gathered(
    first: Contents,
    sources: Sequence[str],
    columns: Sequence[Column],
    hemispheres: Sequence[str],
    stack: bool,
    ending: str,
) -> Contents:
    files = [first] if stack else [first, *map(load, sources[1:])]
    sides = {file.side for file in files}
    if len(files) > 1 and len(sides) == 1 and first.side and not hemispheres:
        raise InputError(
            f"{listing(sources, 4)} all seem to be {first.side} hemispheres. Add --stack if they "
            "are observations, or give each one's side with --hemisphere."
        )
    maps = read_data(*([list(sources)] if stack else sources), columns=columns or None)
    files = [file.chosen(columns or None) for file in files]
    names = files[0].names
    if stack:
        single = len(maps) == len(sources)
        names = tuple(Path(source).name for source in sources) if single else ()
    contents = replace(
        files[0], maps=maps, names=names, tables=(), parts=_parts(files, hemispheres), path=None
    )
    if len(maps.shape) > 2 and ending != ".npy":
        raise InputError(f"{first.title} has variates, which only .npy can hold.")
    if any(file.tables for file in files) or ending in _LABEL_ENDINGS:
        if stack:
            raise InputError("--stack is for maps, not for labels.")
        return _as_regions(contents, files)
    return contents


def _parts(files: Sequence[Contents], hemispheres: Sequence[str]) -> tuple[Part, ...]:
    spans = [span for file in files for span in file.spans]
    if hemispheres and len(hemispheres) != len(spans):
        raise InputError(
            f"--hemisphere is {listing(hemispheres)}, but the sources have {len(spans)} parts; "
            "give it once for each."
        )
    for side in hemispheres:
        check_choice("--hemisphere", side, ("left", "right"))
    stated = [span.hemisphere for span in spans]
    return parts_of((span.stop - span.start for span in spans), hemispheres or stated)


def _as_regions(contents: Contents, files: Sequence[Contents]) -> Contents:
    """The labels of all files and columns, under one table that has each name once.

    Plain whole numbers keep their values.
    """
    key_of: dict[str, int] = {}
    plain = not any(file.tables for file in files)
    pieces = []
    for file in files:
        keys = np.zeros(file.maps.shape, np.int32)
        for row, values in enumerate(file.maps):
            table = file.tables[row] if file.tables else None
            labels, regions = regions_of(values, table, file.title)
            for name in regions:
                key_of.setdefault(name, int(name) if plain else len(key_of) + 1)
            if not all(0 < key < 2**24 for key in key_of.values()):
                raise InputError(f"{file.title} holds labels outside 1 to 16,777,215.")
            keys[row] = np.array([*(key_of[name] for name in regions), 0])[labels]
        pieces.append(keys)
    shared = dict(sorted((key, name) for name, key in key_of.items()))
    return replace(contents, maps=np.hstack(pieces), tables=(shared,) * len(contents.maps))
