"""From --data or --freesurfer to lazy maps, each with its row of the table."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat import io
from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat.analysis.files import hemispheres_of
from surfstat.analysis.freesurfer import subject_maps
from surfstat.analysis.hemispheres import matching
from surfstat.analysis.options.study import StudyOptions, as_columns
from surfstat.analysis.patterns import files_of
from surfstat.design.columns import parse_select, rows_where
from surfstat.design.ids import holds_sides
from surfstat.design.joins import Pairing, file_table, map_table, pair
from surfstat.domain import Domain
from surfstat.io.data import Source, open_maps, sources_of
from surfstat.io.patterns import fields_of


def load_maps(
    options: StudyOptions, domain: Domain, design: Any
) -> tuple[list[Any], Pairing, Array]:
    """Each measure's maps, the table of those that are selected, and their numbers."""
    select = parse_select(options.select)
    if design is not None and (options.freesurfer or fields_of(*options.data or ())):
        design, select = design[rows_where(design, select)], {}  # The others' files may be absent.
    measures, pairing = (_of_subjects if options.freesurfer else _of_data)(options, domain, design)
    if len({measure.shape for measure in measures}) > 1:
        raise InputError(f"The variates differ in shape: {listing(m.shape for m in measures)}.")
    if measures and pairing.table is not None and len(pairing.table) != len(measures[0]):
        raise InputError(
            f"The table has {plural(len(pairing.table), 'row')} but the data have "
            f"{plural(len(measures[0]), 'observation')}. Pick one map of each file with --columns."
        )
    if not select:
        return measures, pairing, np.arange(len(measures[0]) if measures else 0)
    keep = rows_where(pairing.table, select)
    return measures, replace(pairing, table=pairing.table[keep]), np.flatnonzero(keep)


def _of_data(options: StudyOptions, domain: Domain, design: Any) -> tuple[list[Any], Pairing]:
    patterns = options.data or []
    if options.variates < 1 or len(patterns) % options.variates:
        raise InputError(
            f"--data is given {plural(len(patterns), 'time')}, which does not divide among "
            f"{options.variates} variates."
        )
    pairing, fields = None, fields_of(*patterns)
    if fields and design is not None:
        if options.join:
            raise InputError("--join does not apply to a pattern, which names each row's file.")
        pairing = Pairing(design)
    globs = [] if fields else [p for p in patterns if "*" in p and not Path(p).exists()]
    found = _globbed(globs)
    if found:
        pairing = _paired(found[globs[0]], design, options.join)
    sources = [
        list(found[pattern].values()) if pattern in found else files_of("--data", pattern, design)
        for pattern in patterns
    ]
    columns, each = as_columns(options.columns), max(len(sources) // options.variates, 1)
    any_side = len(domain.parts) == 1 and any(holds_sides(x, design[x]) for x in fields)
    measures = [
        open_maps(sources[start : start + each], columns or None, domain, any_side=any_side)
        for start in range(0, len(sources), each)
    ]
    if not measures:
        return measures, Pairing(design)
    return measures, pairing or _stacked(measures, design, options.join)


def _of_subjects(options: StudyOptions, domain: Domain, design: Any) -> tuple[list[Any], Pairing]:
    if options.join == "position":
        raise InputError(
            "With --freesurfer, --join names the column that holds the folders' names."
        )
    measures, template = options.measure or ["thickness"], options.template or "fsaverage"
    column = options.join and options.join.rpartition("=")[2].strip()
    folder, sides = str(options.freesurfer), hemispheres_of(options)
    found = [
        subject_maps(folder, design, measure, template, hemispheres=sides, column=column)
        for measure in measures
    ]
    note = (
        f"Data: FreeSurfer's {' and '.join(measures)} for each {found[0].found_by}, resampled to "
        f"{Path(template).name}{found[0].through}."
    )
    return [io.open_data(*each.files, domain=domain) for each in found], Pairing(design, (note,))


def _stacked(measures: list[Any], design: Any, join: str | None) -> Pairing:
    """By the maps' names where they name the design's rows; most are only "map 1" or a measure."""
    n, sources = len(measures[0]), [each for data in measures for each in sources_of(data)]
    found = (_own_table(source, n, design, join) for source in sources)
    own = [table for table in found if table is not None]
    if not own or join == "position":
        return pair(None, n, design, join)
    first, *others = (pair(each, n, design, join) for each in own)
    if design is None:
        differ = any(
            set(x.names) == set(sources[0].names) and x.names != sources[0].names for x in sources
        )
    else:
        differ = not all(
            x.table[design.columns].equals(first.table[design.columns]) for x in others
        )
    if differ:
        raise InputError(
            "By the names of their maps, the --data files hold the observations in different "
            "orders. Put them in one order with `surfstat convert --columns`."
        )
    return first


def _own_table(source: Source, n: int, design: Any, join: str | None) -> Any:
    """What the names of a stack's maps say of them, if anything."""
    if source.ids == "map" and source.counted:  # R's and pandas' row numbers, or ids that count.
        return None if design is None else pd.DataFrame({"map": list(map(int, source.names))})
    if source.ids:
        return pd.DataFrame({source.ids: source.names})
    if design is None or len(set(source.names) - {""}) != n:
        return None
    return pd.DataFrame({"map": source.names}) if join else map_table(source.names, design)


def _paired(files: dict[str, str], design: Any, join: str | None) -> Pairing:
    """By the files' names, or failing that by just what the wildcards stand for."""
    try:
        return pair(file_table(list(files.values())), len(files), design, join)
    except InputError:
        with suppress(InputError):
            return pair(file_table(list(files)), len(files), design, join)
        raise


def _globbed(patterns: list[str]) -> dict[str, dict[str, str]]:
    """Each pattern's files, under and in the order of what their wildcards stand for."""
    found: dict[str, dict[str, str]] = {}
    for pattern in patterns:
        shape = re.compile("(.*)".join(map(re.escape, Path(pattern).as_posix().split("*"))), re.I)
        matches = (shape.fullmatch(Path(file).as_posix()) for file in matching(pattern))
        found[pattern] = {"/".join(match.groups()): match[0] for match in matches if match}
        if not found[pattern]:
            raise InputError(f"No file matches --data {pattern!r}. {_by_column(pattern)}")
        if odd := sorted(found[pattern].keys() ^ found[patterns[0]].keys()):
            raise InputError(
                f"--data {patterns[0]!r} and {pattern!r} match different observations: only one of "
                f"them has {listing(odd, 5)}. {_by_column(pattern)}"
            )
    return {pattern: dict(sorted(files.items())) for pattern, files in found.items()}


def _by_column(pattern: str) -> str:
    return (
        f"A column of --design can name the files too, as in {pattern.replace('*', '{subject}')!r}."
    )
