"""From --curves to an axis, the curves and their table."""

from typing import Any

from surfstat import io
from surfstat._errors import InputError, listing, plural
from surfstat.cli._options import StudyOptions
from surfstat.cli._shared import say
from surfstat.design.columns import id_column
from surfstat.domain import Interval


def load_curves(
    options: StudyOptions, design: Any, nodes: int | None
) -> tuple[Interval, list[Any], Any]:
    """The axis, the curves of each file, and their own columns joined with `design`."""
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
