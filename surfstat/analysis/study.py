"""From command-line options to a domain, data and a design table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, check_positive, listing, plural, suggestion, warn
from surfstat._types import Array
from surfstat.analysis.curves import load_curves
from surfstat.analysis.options.study import StudyOptions, as_column, as_columns
from surfstat.analysis.patterns import fields_of, files_of
from surfstat.analysis.surfaces import analysed_surface, without_constants
from surfstat.design.columns import column, id_columns
from surfstat.domain import Atlas, Domain
from surfstat.domain.smoothing import Smoother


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


def load_study(options: StudyOptions, memory: float, *, nodes: int | None = None) -> Study:
    """Data that fit in a third of `memory` are read once. `nodes` is a curve without data."""
    if sum(map(bool, (options.surface, options.curves, nodes))) != 1:
        raise InputError(
            "Give either --surface with --data, or --curves. `surfstat demo` shows both."
        )
    for name in ("mask", "atlas"):
        if getattr(options, f"{name}_column") and not getattr(options, name):
            raise InputError(f"--{name}-column chooses a map of --{name}, which is not given.")
    if options.smooth:
        check_positive("--smooth", options.smooth)
    fields = fields_of(*options.data or ())
    table = None
    if options.design:
        table = io.read_table(options.design, text=fields)
    domain: Domain
    if options.surface:
        domain = analysed_surface(options.surface, options.topo, options.vertex_areas)
        if fields and table is not None:
            table = table[_selected(table, options.select)]
        measures = _maps(options, domain, table)
    else:
        domain, measures, table = load_curves(options, table, nodes)
    atlas = None
    if options.atlas:
        atlas = io.read_atlas(*options.atlas, domain=domain, column=as_column(options.atlas_column))
    if options.mask:
        mask = io.read_mask(*options.mask, domain=domain, column=as_column(options.mask_column))
        domain = domain.subset(mask)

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
    if table is not None and not options.model:
        _warn_of_unused_columns(table, options, fields)
    if not measures:
        return Study(domain, None, table, atlas)
    data = _loaded(Prepared(measures, np.flatnonzero(keep)), memory)
    if options.smooth:
        domain = without_constants(data, domain, memory)
        smoother = Smoother(domain, options.smooth)
        data = _loaded(
            Prepared([data], np.arange(data.shape[0]), smoother, options.zeros_missing), memory
        )
    return Study(domain, data, table, atlas, measures[0])


def _maps(options: StudyOptions, domain: Domain, table: Any) -> list[Any]:
    sources = [files_of("--data", pattern, table) for pattern in options.data or ()]
    if options.variates < 1 or len(sources) % options.variates:
        raise InputError(
            f"--data is given {plural(len(sources), 'time')}, which does not divide among "
            f"{options.variates} variates."
        )
    columns = as_columns(options.columns)
    each = max(len(sources) // options.variates, 1)
    return [
        io.open_data(*sources[start : start + each], columns=columns or None, domain=domain)
        for start in range(0, len(sources), each)
    ]


def _selected(table: Any, specs: list[str] | None) -> Array:
    keep = np.ones(0 if table is None else len(table), bool)
    for spec in specs or ():
        name, equals, wanted = (part.strip() for part in spec.partition("="))
        if not equals or name.endswith(("<", ">", "!")) or wanted.startswith("="):
            raise InputError(
                f"--select {spec!r} is not of the form COLUMN=A,B, which lists the values to keep. "
                "For a comparison, add a column with its outcome to the table."
            )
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


def _warn_of_unused_columns(table: Any, options: StudyOptions, fields: list[str]) -> None:
    """A forgotten --model turns any study into a one-sample test."""
    first = table.iloc[:, 0]
    names_rows = first.is_unique and all(isinstance(value, str) for value in first)
    used = {*fields, *id_columns(table), options.subject, options.weights}
    if unused := [name for name in table.columns[int(names_rows) :] if name not in used]:
        warn(
            "--model is not given, so this is a one-sample model of the mean, without the table's "
            f"{listing(unused, 6)}. If that is meant, give --model 1."
        )
