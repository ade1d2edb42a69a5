"""--covariate-map: covariates with a value at every vertex, read as the data are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from os.path import commonprefix
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat.analysis.curves import check_positions, load_curves
from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.images import load_images
from surfstat.analysis.maps import load_maps
from surfstat.analysis.options.study import StudyOptions
from surfstat.analysis.patterns import is_measure
from surfstat.analysis.region_data import load_regions, on_regions
from surfstat.design.columns import as_text
from surfstat.design.joins import same_rows
from surfstat.domain import Domain, Grid, Interval, Regions
from surfstat.io.patterns import fields_of

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Covariate:
    """`rows` has, for each observation of the data, its row of `values`."""

    name: str
    values: Any
    rows: Array
    note: str


def named_files(options: StudyOptions) -> dict[str, list[str]]:
    """A name that is repeated has a file for each hemisphere, or for each of --file-groups."""
    named: dict[str, list[str]] = {}
    for text in options.covariate_map or ():
        name, _, file = (part.strip() for part in text.partition("="))
        if not name or not file:
            raise InputError(
                f"--covariate-map {text!r} is not of the form NAME=FILE, as in "
                "'thickness={hemi}.thickness.mgh'."
            )
        named.setdefault(name, []).append(file)
    return named


def load_covariates(
    options: StudyOptions, domain: Domain, design: Any, table: Any, n: int
) -> list[Covariate]:
    """`design` is as it was read, and `table` has a row for each of the `n` observations."""
    found = []
    for name, files in named_files(options).items():
        own = replace(options, join=None if set(fields_of(*files)) - {"hemi"} else options.join)
        try:
            paths = both_sides(files, design)
            values, theirs, rows, what = (
                _curves(own, name, paths, domain, design)
                if isinstance(domain, Interval)
                else _regions(own, paths, domain, design)
                if isinstance(domain, Regions)
                else _images(own, name, paths, domain, design)
                if isinstance(domain, Grid)
                else _surfaces(own, paths, domain, design)
            )
            if options.file_groups:
                theirs, rows = _regrouped(table, theirs, rows)
            order, by = same_rows(table, theirs, n, len(rows))
        except InputError as error:
            raise InputError(f"--covariate-map {name}, read as the data are: {error}") from None
        how = f"by {listing(by, 4)}" if by else "in order"
        how += ", and then in order" * bool(by and table.duplicated(by).any())
        smoothed = ", and smoothed as they are" * bool(options.smooth)
        source = what + listing([Path(file).name for file in files])
        note = f"The map {name} is {source}, paired with the data {how}{smoothed}."
        found.append(Covariate(name, values, rows[order], note))
    return found


def _regions(
    options: StudyOptions, files: list[str], domain: Regions, design: Any
) -> tuple[Any, Any, Array, str]:
    own = replace(options, regions=files, region_columns=None)
    theirs, (values,), pairing, rows = load_regions(own, design)
    return on_regions(values, theirs, domain), pairing.table, rows, "from "


def _surfaces(
    options: StudyOptions, files: list[str], domain: Domain, design: Any
) -> tuple[Any, Any, Array, str]:
    if options.freesurfer and len(files) == 1 and is_measure(files[0]):
        options, what = replace(options, measure=files), "FreeSurfer's "
    else:
        # In stacks, --columns chooses observations; in a subject's own file, a measure.
        names = [*files, *both_sides(options.data, design)]
        columns = None if fields_of(*names) or "*" in "".join(names) else options.columns
        join = None if options.freesurfer else options.join
        options, what = replace(options, data=files, freesurfer=None, join=join), "from "
        options = replace(options, columns=columns, variates=1)
    (values,), pairing, rows = load_maps(options, domain, design)
    return values, pairing.table, rows, what


def _measure(
    options: StudyOptions, name: str, files: list[str], load: Callable[[StudyOptions], T]
) -> tuple[T, str]:
    """The measure called `name` if the files have one. They may lack the columns of --select."""
    errors = []
    if len(files) == 1 and "*" not in files[0] and len(options.value or ()) < 2:
        options = replace(options, file_groups=False)  # One file holds all the groups.
    for value, select in product(([name], options.value), (options.select, None)):
        try:
            found = load(replace(options, value=value, select=select))
        except InputError as error:
            errors.append(error)
        else:
            return found, f"{listing(value)} of " if value else "from "
    raise errors[2]


def _images(
    options: StudyOptions, name: str, files: list[str], domain: Grid, design: Any
) -> tuple[Any, Any, Array, str]:
    own = replace(options, images=files, axis=None)
    (grid, measures, pairing), what = _measure(own, name, files, lambda x: load_images(x, design))
    if len(measures) > 1 or grid.shape != domain.shape:
        raise InputError(
            f"It has {plural(len(measures), 'measure')} of {grid.shape} pixels, and needs one of "
            f"{domain.shape}."
        )
    return measures[0], pairing.table, np.arange(len(measures[0])), what


def _curves(
    options: StudyOptions, name: str, files: list[str], domain: Interval, design: Any
) -> tuple[Any, Any, Array, str]:
    own = replace(options, curves=files)
    found, what = _measure(own, name, files, lambda x: load_curves(x, design, None))
    if len(found.measures) > 1 or found.domain.n_vertices != domain.n_vertices:
        raise InputError(
            f"It has {plural(len(found.measures), 'measure')} of {found.domain.n_vertices} nodes, "
            f"and needs one of {domain.n_vertices}. --normalise gives all curves one length."
        )
    check_positions(name, found.domain.positions, domain.positions)
    return found.measures[0], found.table, np.arange(len(found.measures[0])), what


def _regrouped(ours: Any, theirs: Any, rows: Array) -> tuple[Any, Array]:
    """The map's groups under the data's names and in their order: hip_old goes with knee_old."""
    if theirs is None or "group" not in theirs or "group" not in ours:
        return theirs, rows
    own, other = (_by_difference(list(dict.fromkeys(as_text(t["group"])))) for t in (ours, theirs))
    if own.keys() != other.keys():
        return theirs, rows
    place = {other[key]: number for number, key in enumerate(own)}
    places = np.array([place[name] for name in as_text(theirs["group"])])
    order = np.argsort(places, kind="stable")
    return theirs.assign(group=np.array(list(own.values()))[places]).iloc[order], rows[order]


def _by_difference(names: list[str]) -> dict[str, str]:
    """Each name, under what is left of it without the start and the end that all share."""
    left = names
    for _ in range(2):
        shared = len(commonprefix(left))  # noqa: RUF071 (these are no paths)
        left = [name[shared:][::-1] for name in left]
    return dict(zip(left, names, strict=True))
