"""From --regions to a domain, its values and their table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.options.study import StudyOptions
from surfstat.analysis.patterns import files_of
from surfstat.design.columns import parse_select, rows_where
from surfstat.design.joins import Pairing, map_table, pair
from surfstat.domain import Regions
from surfstat.domain.names import match_names
from surfstat.inference.compare import by_name
from surfstat.io.patterns import fields_of
from surfstat.io.region_tables import gather_regions, split_regions
from surfstat.io.tables.read import Reading


def load_regions(options: StudyOptions, design: Any) -> tuple[Regions, list[Array], Pairing, Array]:
    """The domain, the one measure, the table of the selected rows, and those rows' numbers."""
    select = parse_select(options.select)
    frame, design, join = _gathered(options, design, select)
    named = [name for name in frame if name in options.named_columns | select.keys()]
    found = split_regions(frame, options.region_columns, named)
    own, names = found.table, found.domain.names
    if list(own) == ["map"] and design is not None:  # A pscalar's names need not be ids.
        own = map_table(own["map"].tolist(), design)
    pairing = pair(None if own is None or own.empty else own, len(frame), design, join)
    keep = rows_where(pairing.table, select) if select else np.ones(len(frame), bool)
    shown = listing(names) if len(names) <= 12 else f"{names[0]} to {names[-1]}"
    notes = [f"The table has {plural(len(names), 'region')}: {shown}.", *found.notes]
    if used := [name for name in named if frame[name].dtype.kind in "iuf"]:
        notes.append(f"Named by the model or an option, and so not regions: {listing(used)}.")
    table = None if pairing.table is None else pairing.table[keep]
    return (
        found.domain,
        [found.data],
        Pairing(table, (*notes, *pairing.notes)),
        np.flatnonzero(keep),
    )


def _gathered(
    options: StudyOptions, design: Any, select: dict[str, Any]
) -> tuple[pd.DataFrame, Any, str | None]:
    """Every column of the files; and the design, with how to join it."""
    joined = [spec.partition("=")[0].strip() for spec in (options.join or "").split(",")]
    reading = Reading(joined, options.encoding, options.decimal, options.sheet, lenient=True)
    given = both_sides(options.regions, design)
    if not fields_of(*(name for name in given if not Path(name).exists())):
        return gather_regions(given, reading), design, options.join
    if len(given) > 1:
        raise InputError("--regions takes one pattern, whose files each hold one observation.")
    if design is not None and (own := {k: v for k, v in select.items() if k in design}):
        design = design[rows_where(design, own)]
    frame = gather_regions(files_of("--regions", given[0], design), reading)
    if len(frame) != len(design):
        raise InputError(
            f"The {len(design)} files of --regions {given[0]} hold {plural(len(frame), 'row')}. "
            "Each needs one, with the same columns."
        )
    return frame.drop(columns=design.columns, errors="ignore"), design, "position"


def on_regions(data: Array, theirs: Regions, ours: Regions) -> Array:
    """Another table's columns, in the order of the regions that have their names."""
    found = match_names(theirs.names, ours.names)
    if (found < 0).any():
        raise InputError(f"It has no one column for {listing(np.array(ours.names)[found < 0])}.")
    return data[:, found]


def region_values(files: list[str], regions: Regions) -> Array:
    """One value for each region, from a row under their names or a column beside them."""
    values: dict[str, Any] = {}
    for file in files:
        frame = gather_regions([file], Reading())
        numbers = frame.select_dtypes("number")
        if len(frame) == 1:
            values |= dict(numbers.iloc[0])
        elif frame.shape[1] == 2 and list(numbers) == [frame.columns[1]]:
            values |= dict(zip(Regions(frame.iloc[:, 0]).names, numbers.iloc[:, 0], strict=True))
        else:
            raise InputError(
                f"{file} needs one value for each region: a column of names and one of numbers, "
                "or one row of numbers under the names."
            )
    return by_name(values, regions)
