"""From command-line options to a domain, data and a design table."""

from __future__ import annotations

import re
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, listing, plural, suggestion
from surfstat._types import Array
from surfstat.cli._options import StudyOptions
from surfstat.domain import Atlas, Domain, Interval, Surface
from surfstat.domain.smoothing import Smoother
from surfstat.glm.columns import column, id_column
from surfstat.glm.rows import Rows

_FIELD = re.compile(r"\{([^{}]+)\}")
_SURFACE_ONLY = ("data", "topo", "vertex_areas", "columns")
_CURVES_ONLY = ("curve_columns", "periodic", "spacing", "unit")


@dataclass(frozen=True)
class Study:
    domain: Domain
    data: Any
    table: Any
    atlas: Atlas | None = None
    like: Any = None  # the first data, whose file format the results take


@dataclass(frozen=True, eq=False)
class Prepared:
    """Lazy (observations, vertices[, variates]): chosen rows of each measure, smoothed if asked."""

    measures: list[Any]
    rows: Array
    smoother: Smoother | None = None
    zeros_missing: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        more = (len(self.measures),) if len(self.measures) > 1 else ()
        return (len(self.rows), *self.measures[0].shape[1:], *more)

    @property
    def dtype(self) -> np.dtype[Any]:
        types = [measure.dtype for measure in self.measures]
        return np.result_type(*types) if self.smoother is None else np.dtype(float)

    def __getitem__(self, index: Any) -> Array:
        parts = [measure[self.rows[index]] for measure in self.measures]
        block = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)
        if self.smoother is None:
            return np.asarray(block)
        return self.smoother(np.where(block == 0, np.nan, block) if self.zeros_missing else block)


def say(message: str) -> None:
    print(message, file=sys.stderr)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def load_study(options: StudyOptions, memory: float, *, nodes: int | None = None) -> Study:
    """Data that fit in a third of `memory` are read once. `nodes` is a curve without data."""
    if sum(map(bool, (options.surface, options.curves, nodes))) != 1:
        raise InputError(
            "Give either --surface with --data, or --curves. `surfstat demo` shows both."
        )
    for name in _CURVES_ONLY if options.surface else _SURFACE_ONLY:
        if getattr(options, name):
            raise InputError(
                f"{flag(name)} does not apply to {'surfaces' if options.surface else 'curves'}."
            )
    fields = [name for pattern in options.data or () for name in _FIELD.findall(pattern)]
    table = None
    if options.design:
        table = io.read_table(options.design, text=list(dict.fromkeys(fields)))
    domain: Domain
    if options.surface:
        domain = _surface(options)
        if fields and table is not None:
            table = table[_selected(table, options.select)]
        measures = _maps(options, domain, table)
    else:
        domain, measures, table = _curves(options, table, nodes)
    atlas = io.read_atlas(*options.atlas, domain=domain) if options.atlas else None
    if options.mask:
        domain = domain.subset(io.read_mask(*options.mask, domain=domain))

    n = measures[0].shape[0] if measures else 0 if table is None else len(table)
    if len({measure.shape for measure in measures}) > 1:
        raise InputError(f"The variates differ in shape: {listing(m.shape for m in measures)}.")
    if table is not None and len(table) != n:
        raise InputError(
            f"{options.design} has {plural(len(table), 'row')} but the data have "
            f"{plural(n, 'observation')}. Each observation needs one row, in the same order."
        )
    keep = _selected(table, options.select) if options.select else np.ones(n, bool)
    table = None if table is None else table[keep]
    if not measures:
        return Study(domain, None, table, atlas)
    data = _loaded(Prepared(measures, np.flatnonzero(keep)), memory)
    if options.smooth:
        domain = _without_constants(data, domain, memory)
        smoother = Smoother(domain, options.smooth)
        data = _loaded(
            Prepared([data], np.arange(data.shape[0]), smoother, options.zeros_missing), memory
        )
    return Study(domain, data, table, atlas, measures[0])


def search_region(specs: list[str] | None, study: Study) -> Array | None:
    """The union of the regions that --within names."""
    if not specs:
        return None
    domain, files = study.domain, [spec for spec in specs if Path(spec).is_file()]
    region = np.zeros(domain.n_vertices, bool)
    for group in (
        [files]
        if len(files) == len(domain.parts) > 1 and _two_sides(files)
        else [[f] for f in files]
    ):
        region |= io.read_mask(*group, domain=domain)
    for spec in (spec for spec in specs if spec not in files):
        disc = re.fullmatch(r"disc:(?:([lr])h[.:])?(\d+):(\d+\.?\d*)", spec)
        span = re.fullmatch(r"(-?\d*\.?\d+):(-?\d*\.?\d+)", spec)
        if disc:
            region |= domain.disc(_vertex(domain, disc[1], int(disc[2])), float(disc[3]))
        elif span and isinstance(domain, Interval):
            margin = 1e-9 * np.abs(domain.positions).max()
            after, before = (
                domain.positions >= float(span[1]) - margin,
                domain.positions <= float(span[2]) + margin,
            )
            wraps = domain.periodic and float(span[1]) > float(span[2])
            region |= after | before if wraps else after & before
        elif study.atlas is not None and not spec.startswith("disc:"):
            region |= study.atlas.mask(spec)
        else:
            raise InputError(
                f"--within {spec!r} is not a file, 'disc:VERTEX:RADIUS' or, on a curve, "
                "'START:END'. To name a region, also give --atlas."
            )
    return region


def _two_sides(files: list[str]) -> bool:
    """Whether the files are one for each hemisphere, rather than two regions of the same."""
    from surfstat.io.contents import side_in_name

    sides = [side_in_name(file) for file in files]
    return None in sides or len(set(sides)) == len(sides)


def _vertex(domain: Domain, side: str | None, number: int) -> int:
    if side is None:
        return number
    for part in domain.parts:
        if (part.hemisphere or "").startswith(side) and number < part.stop - part.start:
            return part.start + number
    raise InputError(f"The surfaces have no {side}h vertex {number}.")


def _surface(options: StudyOptions) -> Surface:
    surface = io.read_surface(*options.surface or (), topo=options.topo)
    if options.vertex_areas:
        surface = surface.with_vertex_areas(io.read_data(*options.vertex_areas, domain=surface))
    return surface


def _maps(options: StudyOptions, domain: Domain, table: Any) -> list[Any]:
    sources = [_files(pattern, table) for pattern in options.data or ()]
    if options.variates < 1 or len(sources) % options.variates:
        raise InputError(
            f"--data is given {plural(len(sources), 'time')}, which does not divide among "
            f"{options.variates} variates."
        )
    columns = options.columns and [
        int(c) if c.isdecimal() else c for c in map(str.strip, options.columns.split(","))
    ]
    each = max(len(sources) // options.variates, 1)
    return [
        io.open_data(*sources[start : start + each], columns=columns or None, domain=domain)
        for start in range(0, len(sources), each)
    ]


def _files(pattern: str, table: Any) -> str | list[str]:
    """One file for each row of the table, so that files meet their rows by id and not by order."""
    names = _FIELD.findall(pattern)
    if not names:
        return pattern
    for name in names:
        if table is None:
            raise InputError(f"--data {pattern!r} is filled from a table, so it needs --design.")
        if column(table, name, "The --data pattern").isna().any():
            raise InputError(f"The column {name!r} has an empty cell, so it cannot name a file.")
    files = [
        _FIELD.sub(lambda found, row=row: str(row[found[1]]), pattern)  # type: ignore[misc]
        for row in table.to_dict("records")
    ]
    if twice := [file for file, count in Counter(files).items() if count > 1]:
        raise InputError(
            f"More than one row of the table names {listing(twice)}. Remove the repeat, or add a "
            "column such as {session} to the pattern."
        )
    return files


def _curves(options: StudyOptions, design: Any, nodes: int | None) -> tuple[Domain, list[Any], Any]:
    found = [io.read_curves(file, columns=options.curve_columns) for file in options.curves or ()]
    positions, table = None, design
    for file, curves in zip(options.curves or (), found, strict=True):
        say(
            f"{file}: {plural(len(curves.data), 'curve')}, from the {len(curves.columns)} columns "
            f"{curves.columns[0]} to {curves.columns[-1]}."
        )
        own, first = curves.table, found[0].table
        if own is not None and first is not None and not own.equals(first):
            raise InputError(
                f"{file} does not have the same ids and covariates, in the same order, as the "
                "first file."
            )
    if found:
        nodes, table = found[0].data.shape[1], _joined(found[0].table, design, options)
        positions = None if options.spacing is not None else found[0].positions
    domain = Interval(
        nodes or 0,
        spacing=1.0 if options.spacing is None else options.spacing,
        positions=positions,
        periodic=options.periodic,
        sampling=options.sampling,
        unit=options.unit,
    )
    return domain, [curves.data for curves in found], table


def _joined(own: Any, design: Any, options: StudyOptions) -> Any:
    """The curves' own columns with the design's: by exact id if they share one, else by row."""
    if own is None or design is None:
        return design if own is None else own
    shared = [name for name in own.columns if name in design.columns]
    key = id_column(design[shared]) or next(
        (name for name in shared if design[name].is_unique), None
    )
    if key is not None and design[key].is_unique:
        rows = design.set_index(design[key].astype(str))
        if absent := sorted(set(own[key].astype(str)) - set(rows.index)):
            raise InputError(f"{options.design} has no row for the {key} {listing(absent)}.")
        design = rows.loc[own[key].astype(str)].reset_index(drop=True)
    elif len(design) != len(own):
        return design
    if differ := [
        name for name in shared if not own[name].astype(str).equals(design[name].astype(str))
    ]:
        raise InputError(
            f"The curves and {options.design} disagree in the column {listing(differ)}. Put their "
            "rows in the same order, or give both an id column."
        )
    return own.join(design.drop(columns=shared))


def _selected(table: Any, specs: list[str] | None) -> Array:
    keep = np.ones(0 if table is None else len(table), bool)
    for spec in specs or ():
        name, _, wanted = (part.strip() for part in spec.partition("="))
        values = column(table, name, "--select").map(
            lambda x: f"{x:.12g}" if isinstance(x, float) else str(x)
        )
        levels = [level.strip() for level in wanted.split(",")]
        for level in set(levels) - set(values):
            raise InputError(
                f"--select: no row has {name} = {level!r}.{suggestion(level, set(values))} The "
                f"values are {listing(values.unique())}."
            )
        keep &= values.isin(levels).to_numpy()
    if not keep.any() and specs:
        raise InputError("No row meets every --select.")
    return keep


def _loaded(data: Prepared, memory: float) -> Any:
    return data[:] if np.prod(data.shape, dtype=float) * data.dtype.itemsize <= memory / 3 else data


def _without_constants(data: Any, domain: Domain, memory: float) -> Domain:
    """A placeholder such as the medial wall's 0 must not be smoothed into its neighbours."""
    if domain.dimension == 1:
        return domain
    low, high = np.nan, np.nan
    for _, block in Rows(data, np.arange(data.shape[0]), memory=memory).batches():
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    constant = np.any(np.equal(low, high), axis=1) & domain.mask
    if constant.any():
        say(
            f"{plural(int(constant.sum()), 'vertex', 'vertices')} with the same value in every map "
            "stay out of the smoothing and the analysis."
        )
    return domain.subset(~constant)
