"""The steps of `surfstat resample`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from surfstat import io
from surfstat._blocks import thread_map
from surfstat._errors import InputError, warn
from surfstat._progress import progress_bar
from surfstat._types import Array
from surfstat.analysis.batch import check_apart, inputs, tasks_of, warn_of_zeros
from surfstat.analysis.options.resample import ResampleOptions
from surfstat.analysis.options.study import as_column
from surfstat.analysis.resampling import check_total, is_amount, moved, resampler
from surfstat.analysis.resampling.spheres import Mesh
from surfstat.domain import Part, Surface
from surfstat.domain.resampling import Resampler
from surfstat.io.contents import Contents
from surfstat.io.detect import load
from surfstat.io.kinds import plan_maps
from surfstat.io.maps import as_maps
from surfstat.io.outputs import Job, part_paths, write_all
from surfstat.io.regions import label_name


def resample_files(options: ResampleOptions) -> Iterator[Path]:
    """Resample and write, yielding each file once it is written."""
    tasks = tasks_of(options)
    targets = {files: Mesh.of(files, "target") for files in {tuple(each.target) for each in tasks}}

    def planned(task: ResampleOptions) -> list[Job]:
        jobs = _jobs(task, targets[tuple(task.target)])
        check_apart((path for path, _ in jobs), inputs(task))
        return jobs

    with progress_bar("Resampling", len(tasks)) as advance:
        # A single task keeps the threads for its own work.
        for jobs in map(planned, tasks) if len(tasks) == 1 else thread_map(planned, tasks):
            yield from write_all(jobs)
            advance(1)


def _jobs(options: ResampleOptions, new: Mesh) -> list[Job]:
    old, files = Mesh.of(options.source, "source"), [load(file) for file in options.data]
    listed, first = files[0].members is not None, files[0]
    if len({(each.members is None, bool(each.tables)) for each in files}) > 1:
        raise InputError("--data mixes maps, labels and masks; resample each kind by itself.")
    _check_sizes(files, old, new)
    check_total(options.total, listed or bool(first.tables))
    mask = options.mask and io.read_mask(
        *options.mask, domain=old.surface, column=as_column(options.mask_column)
    )
    areas = {name: getattr(options, name) for name in ("source_areas", "target_areas")}
    mover = resampler(old, new, options.method, options.total, mask, options.min_coverage, **areas)
    # A sphere such as fsaverage's ico7 may not say which side it stands for.
    parts = tuple(
        Part(part.start, part.stop, part.hemisphere or other.hemisphere)
        for part, other in zip(new.surface.parts, old.surface.parts, strict=True)
    )
    out = Path(options.out).expanduser()
    if listed:
        result = moved(mover, io.read_mask(*options.data, domain=old.surface), False)
        if out.suffix == ".label":
            return _label_files(out, result, new.surface, parts)
        contents = replace(as_maps(result, new.surface), tables=({1: label_name(first)},))
    elif first.tables:
        contents = _regions(options.data, files, mover, old, new)
    else:
        values = io.read_data(*options.data, domain=old.surface)
        _warn_of_kind(values, options)
        contents = as_maps(moved(mover, values, options.labels), new.surface)
    names = first.names if len(first.names) == len(contents.maps) else ()
    # A CIFTI file lists the old mesh's vertices, so only its format carries over.
    return plan_maps(out, replace(contents, names=names, parts=parts, format=first.format))


def _check_sizes(files: list[Contents], old: Mesh, new: Mesh) -> None:
    """The likeliest slip is to exchange the two spheres."""
    for file, source, target in zip(files, old.spheres, new.spheres, strict=False):
        if file.maps is not None and len(source) != file.maps.shape[-1] == len(target):
            raise InputError(
                f"{file.title} has {len(target):,} vertices, as --target does, but --source has "
                f"{len(source):,}. --source is the sphere of the mesh that the data are on now."
            )


def _regions(
    paths: list[str], files: list[Contents], mover: Resampler, old: Mesh, new: Mesh
) -> Contents:
    """Every parcellation of the files. Their numbers stay if the hemispheres agree on them."""
    count = len(files[0].tables)
    if all(each.tables == files[0].tables for each in files):
        keys = np.nan_to_num(moved(mover, io.read_data(*paths, domain=old.surface), True))
        tables = files[0].tables
    else:
        atlases = [io.read_atlas(*paths, domain=old.surface, column=k) for k in range(count)]
        keys = np.array([mover.labels(atlas.labels, -1) + 1 for atlas in atlases])
        tables = tuple(dict(enumerate(atlas.names, 1)) for atlas in atlases)
    named = tuple(
        {
            key: table.get(key, str(key))
            for key in sorted({*table, *map(int, np.unique(row))})
            if key > 0
        }
        for table, row in zip(tables, keys, strict=True)
    )
    return replace(as_maps(np.maximum(keys, 0).astype(np.int32), new.surface), tables=named)


def _label_files(out: Path, inside: Array, surface: Surface, parts: tuple[Part, ...]) -> list[Job]:
    def write(part: Part, path: Path) -> None:
        own = np.flatnonzero(inside[part.start : part.stop])
        rows = np.column_stack([own, surface.vertices[own + part.start]])
        header = f"#!ascii label, resampled by surfstat\n{len(own)}"
        np.savetxt(path, rows, "%d %.3f %.3f %.3f 0", header=header, comments="")

    paths = part_paths(out, ".label", parts, prefix=True)
    return [(path, partial(write, part)) for path, part in zip(paths, parts, strict=True)]


def _warn_of_kind(values: Array, options: ResampleOptions) -> None:
    """Signs that the maps should not simply be averaged."""
    file = options.data[0]
    if options.total or options.labels:
        return
    if is_amount(Path(file).name):
        warn(
            f"By name, {Path(file).name} is an amount at each vertex, which averaging does not "
            "keep. Give --total."
        )
    elif (values % 1 == 0).all():
        warn(
            "The data are whole numbers, and are averaged like any map. If they name regions, or "
            "are a mask, give --labels."
        )
    elif not options.mask:
        warn_of_zeros(values)
