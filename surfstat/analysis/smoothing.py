"""The steps of `surfstat smooth`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat import io
from surfstat._errors import InputError
from surfstat._progress import say
from surfstat._types import Array
from surfstat.analysis.batch import check_apart, inputs, tasks_of, warn_of_zeros
from surfstat.analysis.options.smooth import SmoothOptions
from surfstat.analysis.options.study import as_column
from surfstat.analysis.surfaces import analysed_surface, without_constants
from surfstat.domain import Domain, Interval
from surfstat.domain.smoothing import Smoother, average_neighbours
from surfstat.io.contents import Contents
from surfstat.io.detect import load
from surfstat.io.kinds import plan_maps
from surfstat.io.maps import as_maps

_MEMORY = 2.5e8  # bytes, for finding constant vertices


def smooth_files(options: SmoothOptions) -> Iterator[Path]:
    """Smooth and write, yielding each file once it is written."""
    if (options.fwhm is None) == (options.iterations is None):
        raise InputError("Give either --fwhm, or --iterations with an optional --strength.")
    if options.curves:
        yield _curves(options.curves, options)
        return
    if not (options.surface and options.data):
        raise InputError("Give either --surface and --data, or --curves.")
    alike: dict[object, list[SmoothOptions]] = {}
    for task in tasks_of(options):
        alike.setdefault(repr((task.surface, task.topo, task.mask)), []).append(task)
    for tasks in alike.values():
        yield from _maps(tasks)


def _method(options: SmoothOptions, domain: Domain) -> Callable[[Array], Array]:
    if options.fwhm is not None:
        return partial(Smoother(domain, options.fwhm), n_jobs=options.jobs, progress=None)
    share = 1.0 if options.strength is None else options.strength
    rounds = options.iterations or 0
    return partial(average_neighbours, domain=domain, iterations=rounds, strength=share)


def _maps(tasks: list[SmoothOptions]) -> Iterator[Path]:
    """The files that share a surface and a mask."""
    options, targets = tasks[0], [task.out for task in tasks]
    domain: Domain = analysed_surface(options.surface or [], options.topo)
    sources = list(zip(*(task.data or () for task in tasks), strict=True))
    data: Any = io.open_data(*sources, domain=domain)
    blank, like = as_maps(np.zeros(domain.n_vertices), domain), load(sources[0][0])
    written = (path for target in targets for path, _ in plan_maps(target, blank, like=like))
    check_apart(written, (file for task in tasks for file in inputs(task)))
    if len(targets) == 1:
        data = np.asarray(data)
    if options.mask:
        column = as_column(options.mask_column)
        domain = domain.subset(io.read_mask(*options.mask, domain=domain, column=column))
    if len(data) > 1:
        domain = without_constants(data, domain, _MEMORY)
    elif not options.mask:
        warn_of_zeros(data)
    method = _method(options, domain)
    for target, *files in zip(targets, *sources, strict=True):
        if len(targets) > 1:
            data, like = io.read_data(*files, domain=domain), load(files[0])
        yield from io.write_maps(target, _named(method(data), like), domain, like=like)


def _named(maps: Array, like: Contents) -> Any:
    distinct = all(like.names) and len(set(like.names)) == len(like.names) == len(maps)
    return dict(zip(like.names, maps, strict=True)) if distinct else maps


def _curves(file: str, options: SmoothOptions) -> Path:
    out = Path(options.out)
    if out.suffix.lower() not in (".csv", ".tsv"):
        raise InputError(f"Curves cannot be written as {out}; end the name in .csv or .tsv.")
    check_apart([out], [file])
    found = io.read_curves(file, columns=options.curve_columns)
    axis: dict[str, Any] = {"positions": found.positions}
    if options.spacing is not None:
        axis = {"spacing": options.spacing}
    domain = Interval(len(found.columns), periodic=options.periodic, **axis)
    say(
        f"The curve is the columns {found.columns[0]} to {found.columns[-1]}, on an axis from "
        f"{domain.positions[0]:g} to {domain.positions[-1]:g}."
    )
    frame = pd.DataFrame(_method(options, domain)(found.data), columns=list(found.columns))
    if found.table is not None:
        frame = pd.concat([found.table.reset_index(drop=True), frame], axis=1)
    io.write_table(out, frame)
    return out
