"""From command-line options to a domain, data and a design table."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, check_positive, listing, plural, warn
from surfstat._types import Array
from surfstat.analysis.cache import CachedSmoother
from surfstat.analysis.covariates import load_covariates, named_files
from surfstat.analysis.curves import load_curves, read_design
from surfstat.analysis.files import resolved
from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.images import image_atlas, image_mask, load_images
from surfstat.analysis.labels import labels_of
from surfstat.analysis.maps import load_maps
from surfstat.analysis.options.base import Texts, each_of, flag
from surfstat.analysis.options.study import StudyOptions, as_column
from surfstat.analysis.patterns import with_spelt_columns
from surfstat.analysis.reference import read_reference
from surfstat.analysis.region_data import load_regions
from surfstat.analysis.surfaces import analysed_surface, area_notes, with_sides, without_constants
from surfstat.design.ids import id_columns
from surfstat.design.joins import Pairing
from surfstat.domain import Atlas, Domain, Grid, Regions
from surfstat.domain.angles import PERIODS, nearest_turn
from surfstat.domain.atlas import parcel_means
from surfstat.io.patterns import fields_of
from surfstat.io.tables.read import label_table
from surfstat.permutation.schemes.nesting import places

_NAMING_COLUMNS = ("subject", "weights", "blocks", "variance_groups", "by")
_BOOKKEEPING = re.compile("file|map|curve|cell|cycle|unnamed_1|.*_in_file")  # the readers add these


@dataclass(frozen=True)
class Study:
    domain: Domain
    data: Any
    table: Any
    atlas: Atlas | None = None
    like: Any = None  # the first data, whose file format the results take
    notes: tuple[str, ...] = ()  # how the data met the table, for the heading
    maps: dict[str, Any] | None = None  # covariates with a value at every vertex
    parcelled: Domain | None = None  # for `Regions`, the surface that the atlas divides into them
    #: "amplitude" or "timing", with the curves' label, and them before and after registration.
    registered: tuple[str, str, Array, Array] | None = None
    labels: tuple[str, ...] = ()  # of the measure, or of each variate


@dataclass(frozen=True, eq=False)
class Prepared:
    """Lazy (observations, vertices[, variates]): chosen rows of each measure, smoothed if asked."""

    measures: list[Any]
    rows: Array
    smoother: CachedSmoother | None = None
    zeros_missing: bool = False
    reference: Array | None = None  # subtracted first, so that it is smoothed as the data are

    @property
    def shape(self) -> tuple[int, ...]:
        more = (len(self.measures),) if len(self.measures) > 1 else ()
        return (len(self.rows), *self.measures[0].shape[1:], *more)

    @property
    def dtype(self) -> np.dtype[Any]:
        types = [measure.dtype for measure in self.measures]
        return np.result_type(*types) if self._as_read else np.dtype(float)

    def __getitem__(self, index: Any) -> Array:
        rows = self.rows[index]
        whole = not self._as_read and np.array_equal(rows, np.arange(self.measures[0].shape[0]))
        parts = [measure[slice(None) if whole else rows] for measure in self.measures]
        block = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)
        if self._as_read:
            return np.asarray(block)
        block = np.where(block == 0, np.nan, block) if self.zeros_missing else block
        block = block if self.reference is None else block - self.reference
        return np.asarray(block if self.smoother is None else self.smoother(block))

    @property
    def _as_read(self) -> bool:
        return self.smoother is None and self.reference is None and not self.zeros_missing


def load_study(
    options: StudyOptions, memory: float, *, nodes: int | None = None, reference: Texts = None
) -> Study:
    """Data that fit in a third of `memory` are read once. `nodes` is a curve without data."""
    sources = (options.on_surfaces, options.curves, options.images, options.regions, nodes)
    if sum(map(bool, sources)) != 1:
        raise InputError(
            "Give one of --freesurfer, --surface with --data, --curves, --images and --regions. "
            "`surfstat demo` shows an analysis."
        )
    if options.smooth:
        check_positive("--smooth", options.smooth)
    options = resolved(options)
    files = [file for each in named_files(options).values() for file in each]
    design = read_design(options, fields_of(*options.data or (), *options.regions or (), *files))
    design = _with_files_of_labels(design, options)
    patterns = [] if options.file_groups else options.data or options.sources or options.regions
    # Where an option names hemi, the sides are observations, and else parts of one map.
    patterns = (
        [*(patterns or ())] if "hemi" in options.named_columns else both_sides(patterns, design)
    )
    design, spelt = with_spelt_columns(design, patterns)
    domain, measures, pairing, rows, unit = _sources(options, design, nodes)
    table, notes, atlas = pairing.table, (*spelt, *pairing.notes), None
    for name, file in _files_of_labels(table, options):
        raise InputError(
            f"{flag(name)} {file} has a row for each row of --design, and none is given. Give "
            "such a table; one column with the curves' ids will do."
        )
    if options.select:
        notes += (f"Selected: {' and '.join(options.select)}.",)
    parcelled = None
    if options.regions and options.surface:
        parcelled = io.read_surface(*options.surface, topo=options.topo)
    if options.atlas and isinstance(domain, Grid):
        atlas = image_atlas(options.atlas, domain)
    elif options.atlas:
        column = as_column(options.atlas_column)
        atlas = io.read_atlas(*options.atlas, domain=parcelled or domain, column=column)
    if options.mask and isinstance(domain, Grid):
        domain = domain.subset(image_mask("--mask", options.mask, domain))
    elif options.mask:
        mask = io.read_mask(*options.mask, domain=domain, column=as_column(options.mask_column))
        domain = domain.subset(mask)
    if table is not None and not options.model:
        _warn_of_unused_columns(table, options)
    if not measures:
        return Study(domain, None, table, atlas)
    data = _loaded(Prepared(measures, rows), memory)
    smoother = baseline = None
    if reference:
        baseline = read_reference(reference, domain, data.shape[1:])
        if options.angles:
            baseline = nearest_turn(baseline, data[:], PERIODS[options.angles])
        notes += (f"Subtracted from each observation: the reference {listing(reference)}.",)
    found = load_covariates(options, domain, design, table, len(rows))
    share = memory / (1 + len(found))
    maps = {x.name: _loaded(Prepared([x.values], x.rows), share) for x in found}
    notes += tuple(x.note for x in found)
    if options.smooth:
        for values in (data, *maps.values()):
            domain = without_constants(values, domain, memory)
        n_maps = len(rows) * (int(np.prod(data.shape[2:])) + len(maps))
        smoother = CachedSmoother(domain, options.smooth, n_maps)
    blanked = options.zeros_missing and (reference or options.parcellate)
    if options.smooth or blanked:
        every, zeros = np.arange(len(rows)), options.zeros_missing
        maps = {k: _loaded(Prepared([x], every, smoother, zeros), share) for k, x in maps.items()}
    if options.smooth or reference or blanked:
        rows = np.arange(data.shape[0])
        data = _loaded(Prepared([data], rows, smoother, options.zeros_missing, baseline), memory)
    study = Study(domain, data, table, atlas, measures[0], notes, maps or None, parcelled)
    study = replace(study, labels=labels_of(options, unit, len(measures)))
    return _parcellated(study) if options.parcellate else study


def _parcellated(study: Study) -> Study:
    atlas, surface = study.atlas, study.domain
    if atlas is None:
        raise InputError("--parcellate needs --atlas, and the template has none.")
    names, data = parcel_means(atlas, study.data, surface)
    maps = study.maps and {k: parcel_means(atlas, x, surface)[1] for k, x in study.maps.items()}
    notes = (
        *study.notes,
        f"The data are means within {plural(len(names), 'region')} of the atlas.",
    )
    return replace(
        study, domain=Regions(names), data=data, maps=maps, notes=notes, parcelled=surface
    )


def _sources(
    options: StudyOptions, design: Any, nodes: int | None
) -> tuple[Domain, list[Any], Pairing, Array, str]:
    """The domain, each measure, the table of the selected rows, their numbers, and any unit."""
    data, curves = (both_sides(files, design) for files in (options.data, options.curves))
    options = replace(options, data=data, curves=curves)
    if options.regions:
        return *load_regions(options, design), ""
    if options.images:
        grid, measures, pairing = load_images(options, design)
        return grid, measures, pairing, np.arange(len(measures[0])), ""
    if not options.surface:
        found = load_curves(options, design, nodes)
        rows = np.arange(len(found.measures[0]) if found.measures else 0)
        return found.domain, found.measures, Pairing(found.table, found.notes), rows, found.unit
    surface = analysed_surface(options.surface, options.topo, options.vertex_areas)
    measures, pairing, rows = load_maps(options, surface, design)
    notes = (
        *pairing.notes,
        *([] if options.vertex_areas else area_notes(options.surface, surface)),
    )
    return with_sides(surface, measures), measures, replace(pairing, notes=notes), rows, ""


def _with_files_of_labels(design: Any, options: StudyOptions) -> Any:
    """A file such as FSL's design.grp, or PALM's blocks, becomes a column under its own name."""
    for name, file in _files_of_labels(design, options) if design is not None else ():
        labels = label_table(file)
        nested = name == "blocks" and len(each_of(getattr(options, name))) == 1 < labels.shape[1]
        if len(labels) != len(design) or (labels.shape[1] > 1 and not nested):
            raise InputError(
                f"{flag(name)} {file} has {plural(len(labels), 'row')} and "
                f"{plural(labels.shape[1], 'column')}; it needs one "
                f"{'row' if nested else 'label'} for each of the {len(design)} rows of --design."
            )
        cells = places(labels, f"--blocks {file}") if nested else labels.iloc[:, 0].to_numpy()
        design = design.assign(**{file: cells})
    return design


def _files_of_labels(columns: Any, options: StudyOptions) -> list[tuple[str, str]]:
    return [
        (name, file)
        for name in ("blocks", "variance_groups")
        for file in each_of(getattr(options, name, None) or [])
        if (columns is None or file not in columns) and Path(file).is_file()
    ]


def _loaded(data: Prepared, memory: float) -> Any:
    return data[:] if np.prod(data.shape, dtype=float) * data.dtype.itemsize <= memory / 3 else data


def _warn_of_unused_columns(table: Any, options: StudyOptions) -> None:
    """A forgotten --model turns any study into a one-sample test."""
    first = table.iloc[:, 0]
    names_rows = first.is_unique and all(isinstance(value, str) for value in first)
    patterns = (*(options.data or ()), *options.sources, *(options.regions or ()))
    fields = fields_of(*patterns) if options.design else []
    named = [x for name in _NAMING_COLUMNS for x in each_of(getattr(options, name, None))]
    used = {*fields, *id_columns(table), *":".join(filter(None, named)).split(":")}
    others = (name for name in table.columns[int(names_rows) :] if not _BOOKKEEPING.fullmatch(name))
    if unused := [name for name in others if name not in used]:
        warn(
            "--model is not given, so this is a one-sample model of the mean, without the table's "
            f"{listing(unused, 6)}. If that is meant, give --model 1."
        )
