"""The steps of `surfstat smooth`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat import io
from surfstat._errors import InputError, listing, plural, warn
from surfstat._progress import say
from surfstat._types import Array
from surfstat.analysis.files import resolved
from surfstat.analysis.hemispheres import both_sides, by_side
from surfstat.analysis.options.smooth import SmoothOptions
from surfstat.analysis.options.study import as_column
from surfstat.analysis.patterns import fields_of, files_of, text_columns
from surfstat.analysis.surfaces import analysed_surface, without_constants
from surfstat.domain import Domain, Interval
from surfstat.domain.smoothing import Smoother, average_neighbours
from surfstat.io.contents import Contents
from surfstat.io.detect import load, locate
from surfstat.io.kinds import plan_maps
from surfstat.io.maps import as_maps

_MANY_ZEROS = 0.01  # share of the vertices; a medial wall has 5 to 10%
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
    fields = text_columns(*options.data, options.out)
    table = io.read_table(options.design, text=fields) if options.design else None
    whole = replace(resolved(options), data=both_sides(options.data, table))
    turns = [whole]
    if table is None or "hemi" not in table:
        turns = by_side(whole, ("surface", "data", "topo", "mask"), options.data[0])
    for each in turns:
        yield from _maps(each.surface or [], each.data or [], each, table)


def _method(options: SmoothOptions, domain: Domain) -> Callable[[Array], Array]:
    if options.fwhm is not None:
        return partial(Smoother(domain, options.fwhm), n_jobs=options.jobs, progress=None)
    share = 1.0 if options.strength is None else options.strength
    rounds = options.iterations or 0
    return partial(average_neighbours, domain=domain, iterations=rounds, strength=share)


def _maps(
    surfaces: list[str], patterns: list[str], options: SmoothOptions, table: Any
) -> Iterator[Path]:
    domain: Domain = analysed_surface(surfaces, options.topo)
    sources, targets = _files(patterns, options, table)
    data: Any = io.open_data(*sources, domain=domain)
    blank, like = as_maps(np.zeros(domain.n_vertices), domain), load(sources[0][0])
    others = [*surfaces, *(options.topo or ()), *(options.mask or ())]
    check_apart(
        (
            path
            for target in targets
            for path, _ in plan_maps(target, blank, format=None, like=like)
        ),
        [*others, *(file for files in sources for file in files)],
    )
    if len(targets) == 1:
        data = np.asarray(data)
    if options.mask:
        column = as_column(options.mask_column)
        domain = domain.subset(io.read_mask(*options.mask, domain=domain, column=column))
    if len(data) > 1:
        domain = without_constants(data, domain, _MEMORY)
    elif not options.mask:
        _warn_of_zeros(data[0], domain)
    method = _method(options, domain)
    for target, *files in zip(targets, *sources, strict=True):
        if len(targets) > 1:
            data, like = io.read_data(*files, domain=domain), load(files[0])
        yield from io.write_maps(target, _named(method(data), like), domain, like=like)


def _files(
    patterns: list[str], options: SmoothOptions, table: Any
) -> tuple[list[list[str]], list[str]]:
    """For each hemisphere the files to smooth in turn, and where each turn is written."""
    names = [*(("--data", pattern) for pattern in patterns), ("--out", options.out)]
    fields = fields_of(*patterns, options.out)
    if (options.design or fields) and not all(fields_of(pattern) for _, pattern in names):
        raise InputError(
            "To smooth each subject's files, give --design, and a pattern for every --data and for "
            "--out, as in --data 'raw/{subject}_lh.mgh' --out 'smooth/{subject}.mgh'."
        )
    filled = [files_of(option, pattern, table) for option, pattern in names]
    *sources, targets = ([files] if isinstance(files, str) else files for files in filled)
    return sources, targets


def _named(maps: Array, like: Contents) -> Any:
    distinct = all(like.names) and len(set(like.names)) == len(like.names) == len(maps)
    return dict(zip(like.names, maps, strict=True)) if distinct else maps


def _warn_of_zeros(values: Array, domain: Domain) -> None:
    zeros = int(np.count_nonzero(domain.mask & (values.reshape(len(values), -1) == 0).all(axis=1)))
    if zeros > _MANY_ZEROS * domain.mask.sum():
        warn(
            f"The map is exactly 0 at {plural(zeros, 'vertex', 'vertices')}, and those zeros are "
            "smoothed into their neighbours. If that is the medial wall, leave it out with --mask."
        )


def check_apart(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Files are told apart by inode, which sees through links and any spelling of a path."""

    def identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    read = {identity(path) for path, _ in map(locate, inputs) if path.exists()}
    if lost := [path for path in outputs if path.exists() and identity(path) in read]:
        raise InputError(f"--out would replace the input {listing(lost, 4)}; choose another name.")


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
