"""From --curves to an axis, the curves and their table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, warn
from surfstat._progress import say
from surfstat._types import Array
from surfstat.analysis.options.study import StudyOptions
from surfstat.analysis.patterns import filled
from surfstat.design.columns import as_text, column, parse_select, rows_where
from surfstat.design.ids import id_columns, person_columns
from surfstat.design.joins import Pairing, file_table, pair, same_rows
from surfstat.design.random import random_facts
from surfstat.domain import Interval
from surfstat.domain.angles import PERIODS, unwrap_angles, wrapping_caution
from surfstat.glm.specification import unnamed_cycles
from surfstat.io.curves.curves import Curves, Request, taken
from surfstat.io.curves.cycles import cycle_counts
from surfstat.io.curves.images import Images
from surfstat.io.curves.read import files_matching, gather
from surfstat.io.detect import check_exist
from surfstat.io.patterns import fields_of
from surfstat.io.tables.matrices import names_matrix_columns
from surfstat.io.tables.read import Reading, design_table

# Curves that differ in one of these show different things, and must not be pooled by oversight.
_STRUCTURE = re.compile(
    r"(tract|bundle|fg|metric|measure|variable|signal|joint|muscle|component|axis|plane)"
    r"[ _.-]?(id|names?)?|cell",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class LoadedCurves:
    """The selected curves of each variate, their table, and what the heading should say."""

    domain: Interval
    measures: list[Array]
    table: Any
    notes: tuple[str, ...] = ()
    unit: str = ""  # of the values, as in `Curves`


def read_design(options: StudyOptions, text: Iterable[str] = ()) -> Any:
    """--design, with `text`, and the columns that name files or are joined on, kept as written."""
    if options.sheet is not None and not _has_workbook(
        [options.design, *(options.sources or options.regions or ())]
    ):
        raise InputError("--sheet chooses a sheet of a workbook, and none is given.")
    if not options.design:
        return None
    joined = [spec.rpartition("=")[2].strip() for spec in (options.join or "").split(",")]
    fields = fields_of(*options.sources)
    reading = _reading(options, [*text, *fields, *joined])
    return design_table(options.design, reading, matrix=names_matrix_columns(options.model or ""))


def _has_workbook(files: list[str | None]) -> bool:
    return any(re.search(r"\.xls[xm]$", str(file), re.IGNORECASE) for file in files)


def _reading(options: StudyOptions, text: list[str]) -> Reading:
    return Reading(text, options.encoding, options.decimal, options.sheet, lenient=True)


def load_curves(options: StudyOptions, design: Any, nodes: int | None) -> LoadedCurves:
    """The curves that --select keeps, joined with `design`. `nodes` is an axis without data."""
    select = parse_select(options.select)
    if not options.curves:
        table = design[rows_where(design, select)] if select else design
        return LoadedCurves(_axis(options, nodes or 0, None), [], table)
    first, measures, pairing = read_sources(options, design, {})
    notes = list(pairing.notes)
    if options.angles:
        measures = [_unwrapped(x, options) for x in measures]
        notes.append(f"The values are angles in {options.angles}, and were unwrapped.")
    elif options.given().keys() & {"smooth", "reference", "controls"}:  # The fit would miss jumps.
        names = [f"curve {number + 1}" for number in range(len(first.data))]
        if caution := wrapping_caution(np.stack(measures, axis=2), names):
            warn(caution)
    if options.normalise or options.cycle:
        notes.append(f"Each curve was resampled to {len(first.columns)} nodes, from 0 to 100%.")
    _check_one_structure(first.table, options)
    domain = _axis(options, first.data.shape[1], first.positions)
    alone = options.file_groups or len(options.curves) == 1  # Further files have their own units.
    return LoadedCurves(domain, measures, pairing.table, tuple(notes), first.unit * alone)


def read_sources(
    options: StudyOptions, design: Any, more: dict[str, Any]
) -> tuple[Curves, list[Array], Pairing]:
    """The first source, each variate's values, and their table. `more` is for the `Request`."""
    joined = [spec.partition("=")[0].strip() for spec in (options.join or "").split(",")]
    request = Request(
        _reading(options, joined),
        options.curve_columns,
        options.value or (),
        options.node_column,
        parse_select(options.select),
        options.layout,
        options.normalise,
        options.component,
        cycle=options.cycle or (),
        angles=options.angles,
        keep=sorted({*options.named_columns, *(() if design is None else design.columns)}),
        keep_ids=True,
        **more,
    )
    assert options.curves is not None
    if options.file_groups:
        found = [_groups(options.curves, request, design)]
    else:
        found = [_source(each, request, design) for each in options.curves]
    paired = [_paired(*each, options.join) for each in found]
    first, pairing = paired[0]
    notes = list(pairing.notes)
    data = [first.data, *(_aligned(paired[0], each, options.curves) for each in paired[1:])]
    measures = [x for each in data for x in np.moveaxis(np.atleast_3d(each), 2, 0)]
    if options.cycle:
        notes += _cycle_notes(found[0][0], first, options)
        _check_people_named(pairing.table, options)
    if len(data) > 1:
        notes.append(f"Variates of the same observations: {listing(options.curves)}.")
    return first, measures, replace(pairing, notes=tuple(notes))


def _unwrapped(curves: Array, options: StudyOptions) -> Array:
    """Zeros that stand for gaps must not be moved by a turn, nor pull their neighbours."""
    assert options.angles is not None
    curves = np.where(curves == 0, np.nan, curves) if options.zeros_missing else curves
    return unwrap_angles(curves, PERIODS[options.angles])


def _cycle_notes(curves: Curves, selected: Curves, options: StudyOptions) -> list[str]:
    """The cycles are counted by the subject if the files name one, and else by file."""
    assert curves.table is not None and options.cycle is not None
    named = (options.subject or "").split(":")
    people = named if set(named) <= set(curves.table) else id_columns(curves.table)[:1]
    people = people or [x for x in fields_of(*options.curves or ()) if x in curves.table]
    cut = " to ".join(map(repr, options.cycle))
    people = people or ["file"] * ("file" in curves.table)
    dropped = curves.dropped
    assert dropped is not None and selected.table is not None
    if own := {k: v for k, v in parse_select(options.select).items() if k in dropped}:
        dropped = dropped[rows_where(dropped, own, strict=False)]
    if people:  # --select may leave people out by a column of the design.
        every, kept, lost = (
            pd.MultiIndex.from_frame(x[people]) for x in (curves.table, selected.table, dropped)
        )
        dropped = dropped[lost.isin(kept) | ~lost.isin(every)]
    return cycle_counts(replace(selected, dropped=dropped), cut, people)


def _check_people_named(table: pd.DataFrame, options: StudyOptions) -> None:
    """The fit knows cycles only by the columns `file` and `cycle`, or by ids that repeat."""
    if options.subject or random_facts(options.model or "")["random"] or person_columns(table):
        return
    if "file" not in table or ("cycle" not in table and table["file"].duplicated().any()):
        warn(unnamed_cycles())


def _axis(options: StudyOptions, nodes: int, positions: Array | None) -> Interval:
    percent = (options.normalise or options.cycle) and options.spacing is None
    return Interval(
        nodes,
        spacing=1.0 if options.spacing is None else options.spacing,
        positions=positions if options.spacing is None else None,
        periodic=options.periodic,
        sampling=options.sampling,
        unit=options.unit or ("%" if percent else ""),
    )


#: Curves, their design, what is left of --select, and the columns that surely join them.
Found = tuple[Curves, Any, dict[str, Any], list[str] | None]


def _source(source: str, request: Request, design: Any) -> Found:
    """One --curves: a file, a glob, or a pattern filled from the design."""
    fields = [] if Path(source).exists() else fields_of(source)
    if not fields:
        curves, left = gather(source, request)
        return _said(source, curves), design, left, None
    for name in fields:
        column(design, name, f"The pattern {source!r}, which is filled from --design,")
    design = design[rows_where(design, {k: v for k, v in request.where.items() if k in design})]
    keys = design[fields].drop_duplicates().reset_index(drop=True)
    each = [files_matching(name) or [name] for name in filled("--curves", source, keys)]
    files = [file for names in each for file in names]
    check_exist(files)
    labels = keys.loc[keys.index.repeat(list(map(len, each)))].reset_index(drop=True)
    own = replace(request, where={k: v for k, v in request.where.items() if k not in design})
    curves, left = gather(files, own, labels)
    return _said(source, curves), design, left, None if design.duplicated(fields).any() else fields


def _groups(sources: list[str], request: Request, design: Any) -> Found:
    """Each file is a group; or each glob, if there are several; or each --value of one file."""
    if fields_of(*sources):
        raise InputError("--file-groups does not go with a pattern, which can name {group} itself.")
    each = [files_matching(source) or [source] for source in sources]
    if len(each) == 1:
        each, sources = [[file] for file in each[0]], each[0]
    if len(each) == 1 and len(request.value) > 1:
        curves, left = _value_groups(sources[0], request)
    elif len(each) == 1:
        raise InputError("--file-groups needs two or more --curves files, or --value variables.")
    else:
        names = [re.sub(r"[*?]", "", name).strip("/_-. ") for name in file_table(sources)["file"]]
        if len(set(names)) < len(names):
            raise InputError(f"--file-groups needs names that differ, not {listing(sources)}.")
        labels = pd.DataFrame({"group": np.repeat(names, list(map(len, each)))})
        curves, left = gather([file for files in each for file in files], request, labels)
    assert curves.table is not None
    say(
        f"Groups: {listing(f'{x} ({n})' for x, n in curves.table.groupby('group').size().items())}."
    )
    return _said(listing(sources), curves), design, left, None


def _value_groups(source: str, request: Request) -> tuple[Curves, dict[str, Any]]:
    found = [
        gather([source], replace(request, value=[name]), pd.DataFrame({"group": [name]}))
        for name in request.value
    ]
    each = [curves for curves, _ in found]
    if len({_size(curves) for curves in each}) > 1:
        how = "size" if request.images else "length; give --normalise 101"
        raise InputError(f"{listing(request.value)} differ in {how}.")
    table = pd.concat([curves.table for curves in each], ignore_index=True)
    return replace(each[0], data=np.vstack([x.data for x in each]), table=table), found[0][1]


def _size(curves: Curves) -> tuple[int, ...]:
    nodes = curves.shape if isinstance(curves, Images) else curves.data.shape[1:2]
    return (*nodes, *curves.data.shape[2:])


def _said(source: str, curves: Curves) -> Curves:
    if isinstance(curves, Images):
        size = " × ".join(map(str, curves.shape))
        say(f"{source}: {plural(len(curves.data), 'image')} of {size} pixels.")
        return curves
    say(
        f"{source}: {plural(len(curves.data), 'curve')}, from the {len(curves.columns)} "
        f"{'nodes' if curves.columns[0][0].isdecimal() else 'columns'} {curves.columns[0]} to "
        f"{curves.columns[-1]}."
    )
    return curves


def _paired(
    curves: Curves, design: Any, select: dict[str, Any], keys: list[str] | None, join: str | None
) -> tuple[Curves, Pairing]:
    """The selected curves with their rows of the design."""
    join = join or ",".join(keys or ()) or None
    try:
        pairing = pair(curves.table, len(curves.data), design, join)
    except InputError:  # The design may list only those that are selected.
        own = {k: v for k, v in select.items() if curves.table is not None and k in curves.table}
        if not own:
            raise
        curves = taken(curves, rows_where(curves.table, own))
        select = {k: v for k, v in select.items() if k not in own}
        pairing = pair(curves.table, len(curves.data), design, join)
    if not select:
        return curves, pairing
    keep = rows_where(pairing.table, select)
    return taken(curves, keep), replace(pairing, table=pairing.table[keep])


def _aligned(
    first: tuple[Curves, Pairing], other: tuple[Curves, Pairing], names: list[str]
) -> Array:
    """A further variate's curves, in the order of the first."""
    data, as_groups = other[0].data, "If each file is a group, give --file-groups."
    a, b = ((len(x.data), *_size(x)[: 1 + isinstance(x, Images)]) for x, _ in (first, other))
    if a != b:
        raise InputError(f"The variates differ in shape: {a}, {b}. {as_groups}")
    check_positions("a further variate", other[0].positions, first[0].positions)
    ours, theirs = (None if x.table is None else pairing.table for x, pairing in (first, other))
    try:
        rows, by = same_rows(ours, theirs, len(data), len(data), strict=True)
    except InputError:
        raise InputError(
            f"{listing(names)} are taken as variates, but do not have the same ids and "
            f"covariates. {as_groups}"
        ) from None
    # Files of one name, or rows of one number, occur in different groups too.
    if all(name == "file" or "".join(as_text(first[1].table[name])).isdecimal() for name in by):
        warn(
            f"{listing(names)} are taken as variates of the same observations, "
            f"{f'by {listing(by)}' if by else 'row by row'}, in one T² test or MANOVA. {as_groups}"
        )
    return np.asarray(data[rows])


def check_positions(name: str, theirs: Array | None, ours: Array | None) -> None:
    """Warn where the nodes of two measures differ by more than counting from 0 or from 1."""
    if theirs is None or ours is None or np.allclose(theirs, ours):
        return
    if not all(x[0] in (0, 1) and (np.diff(x) == 1).all() for x in (theirs, ours)):
        warn(f"The nodes of {name} are not at the data's positions; they are paired in order.")


def _check_one_structure(table: Any, options: StudyOptions) -> None:
    named = " ".join([options.model or "", *(options.select or ())])
    names = [name for name in (() if table is None else table) if _STRUCTURE.fullmatch(name)]
    mixed = [name for name in names if table[name].nunique() > 1]
    if mixed and not any(name in named for name in mixed):
        name = mixed[-1]
        warn(
            f"The curves differ in {name} ({listing(table[name].unique(), 6)}), and are pooled. To "
            f"analyse one, give --select '{name}={table[name].iloc[0]}'; for each, --by {name}."
        )
