"""Curves from one source or many, in whichever layout."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, warn
from surfstat._progress import say
from surfstat._types import Array
from surfstat._wording import in_python
from surfstat.design.columns import check_listed, rows_where
from surfstat.design.joins import file_table
from surfstat.domain.angles import PERIODS, SYMBOLS, unwrap_angles
from surfstat.io.curves import by_column, cycles, wide
from surfstat.io.curves.arrays import from_array, from_variables, of_trial
from surfstat.io.curves.curves import Curves, Request, curves_at, normalising, option, taken
from surfstat.io.curves.images import Images, from_images
from surfstat.io.curves.long import from_long
from surfstat.io.curves.nodes import evenly_spaced
from surfstat.io.curves.normalise import check_lengths, normalised
from surfstat.io.curves.orientation import axis_names, find_layout
from surfstat.io.curves.signals import check_one_unit, whole_trial
from surfstat.io.formats.c3d import Trial
from surfstat.io.formats.grid import Grid
from surfstat.io.formats.opensim import is_angle, may_be_angle
from surfstat.io.patterns import fields_of, natural, spelt_by, with_numbers
from surfstat.io.tables.layout import crop
from surfstat.io.tables.read import Reading, load
from surfstat.io.tables.table import Table, from_grid

File = str | os.PathLike[str]


@dataclass
class _Read:
    """What reading one source found, beside its curves."""

    selected: set[str] = field(default_factory=set)  # the columns to which `where` was applied
    angles: str | None = None  # the unit that its header gives, if the measure may be an angle


def read_curves(
    source: File | Iterable[File] | pd.DataFrame | Array,
    *,
    value: str | Sequence[str] | None = None,
    node: str | None = None,
    where: Mapping[str, Any] | None = None,
    layout: str | None = None,
    n_nodes: int | None = None,
    component: str | None = None,
    cycle: str | Sequence[str] | None = None,
    angles: str | None = None,
    columns: str | Iterable[str] | None = None,
    keep: Iterable[str] = (),
    text: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Curves:
    """Read curves, with the ids and covariates that come with them.

    What the file leaves in doubt is refused, with the argument that settles it.

    Parameters
    ----------
    source : path, glob, pattern, list of paths, DataFrame or array
        Any table that `read_table` takes, npy, npz, MATLAB, C3D, Vicon, Visual3D, OpenSim, TRACULA
        or TractSeg. Several files are stacked, and the column `file` says where each curve came
        from. A pattern such as "{group}/{subject}/*.mot" also gives the columns that it names.
    value : str or list of str, optional
        The measure: a column, a signal, the stem of numbered columns, or a variable such as
        "afq.vals.fa". Several become variates.
    node : str, optional
        The column or variable with the nodes' positions, if it is not named like a node or a time.
    where : dict, optional
        For each named column, the value or list of values to keep.
    layout : {"rows", "columns", "long"}, optional
        One curve a row, one a column, or one row for each node. By default as the file shows; a
        bare matrix has one curve a row.
    n_nodes : int, optional
        Resample each curve linearly to this many nodes, from 0 to 100% of its own length. With more
        than two samples to a node it is filtered first, against aliasing.
    component : {"X", "Y", "Z", "all"}, optional
        Of a signal that has components. "all" gives them as variates.
    cycle : str or (str, str), optional
        Cut a continuous recording into cycles, of 101 nodes by default: from each C3D event, such
        as "Left Foot Strike", to its next occurrence or to a second event; or by a table's column
        that numbers them. Those with a gap, a missed event or an odd duration are `dropped`.
    angles : {"degrees", "radians"}, optional
        Unwrap the values, before any resampling and then as `unwrap_angles` does. C3D and
        OpenSim files in the other unit are converted.
    columns : str or list of str, optional
        The columns that hold the curves: "FIRST:LAST", a glob such as "t*", or a list. By default
        the one series of numbered names (t0, t1, ...). Columns without a header are c1, c2, ...
    keep : list of str, optional
        Single values in a MATLAB trial, such as "data.info.speed" or "speed", to add as columns.
    text, encoding, decimal, sheet : optional
        As for `read_table`.

    Returns
    -------
    Curves
        `data` of shape (n_curves, n_nodes[, n_variates]), `table`, `columns` and `positions`.

    Examples
    --------
    >>> import pandas as pd
    >>> import surfstat as ss
    >>> long = pd.DataFrame({"id": list("aaabbb"), "time": [0, 5, 10] * 2, "force": range(6)})
    >>> ss.read_curves(long)
    <Curves: 2 curves of 3 nodes (0 to 10), with id>
    """
    request = Request(
        Reading(text, encoding, decimal, sheet),
        columns if isinstance(columns, str | None) else [str(name) for name in columns],
        [value] if isinstance(value, str) else list(map(str, value or ())),
        node,
        {} if where is None else where,
        layout,
        n_nodes,
        component,
        cycle=[cycle] if isinstance(cycle, str) else list(map(str, cycle or ())),
        angles=angles,
        keep=[keep] if isinstance(keep, str) else list(map(str, keep)),
    )
    curves, left = gather(source, request)
    for name in request.keep:
        if curves.table is None or not {name, name.rpartition(".")[2]} & set(curves.table):
            raise InputError(f"keep names {name!r}, which is no single value of these trials.")
    curves = taken(curves, rows_where(curves.table, left)) if left else curves
    return replace(curves, data=unwrap_angles(curves.data, PERIODS[angles])) if angles else curves


def files_matching(source: File) -> list[str] | None:
    """The files that a glob names, in natural order; None if `source` is no glob."""
    pattern = os.path.expanduser(source)  # noqa: PTH111
    if os.path.isdir(pattern):  # noqa: PTH112
        raise InputError(f"{pattern} is a folder. Name its files, as in '{pattern}/*.csv'.")
    if not re.search(r"[*?\[]", pattern) or os.path.exists(pattern):  # noqa: PTH110
        return None
    files = list(filter(os.path.isfile, glob.glob(pattern, recursive=True)))  # noqa: PTH207
    if not files:
        raise InputError(f"No file matches {pattern!r}.")
    return sorted(files, key=natural)


def gather(
    source: Any, request: Request, labels: pd.DataFrame | None = None
) -> tuple[Curves, dict[str, Any]]:
    """The curves, and the part of `where` that is left for their table.

    `labels` holds more columns, with a row for each of a list of files.
    """
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    given = source if isinstance(source, list | tuple) else [name]
    patterns = [str(x) for x in given if isinstance(x, str | os.PathLike) and _is_pattern(x)]
    if patterns:
        if len(patterns) < len(given) or len({frozenset(fields_of(x)) for x in patterns}) > 1:
            raise InputError(f"Beside {patterns[0]!r}, each source must name the same columns.")
        spelt = pd.concat(map(spelt_by, patterns))
        source, labels = list(spelt.index), with_numbers(spelt)
    files = _files(source)
    if (
        files
        and labels is not None
        and (own := {k: v for k, v in request.where.items() if k in labels})
    ):
        keep = rows_where(labels, own)
        files, labels = list(compress(files, keep)), labels[keep].reset_index(drop=True)
        request = replace(request, where={k: v for k, v in request.where.items() if k not in own})
    reads = [_Read() for _ in files or [source]]
    curves: Curves | None
    if request.cycle:
        curves = _cycles(files or [source], request, labels, reads, many=files is not None)
    elif files is None:
        curves = _read(source, request, reads[0])
        assert curves is not None
    else:
        origin = file_table(files) if labels is None else _beside(labels, file_table(files))
        each = replace(request, many=True)
        found = [_read(file, each, read) for file, read in zip(files, reads, strict=True)]
        curves = _stacked(found, files, origin, 0 if labels is None else labels.shape[1])
    applied = _selected(reads, files or [name], request)
    curves = replace(curves, unit=_angular_unit(reads, files or [name], request) or curves.unit)
    assert curves.table is not None
    left = {name: wanted for name, wanted in request.where.items() if name not in applied}
    for name in applied.intersection(request.where, curves.table) if files else ():
        check_listed(curves.table, name, request.where[name])  # No one file had to have them all.
    data = np.ascontiguousarray(curves.data[..., 0] if curves.data.shape[2] == 1 else curves.data)
    return replace(curves, data=data, table=curves.table if curves.table.shape[1] else None), left


def _is_pattern(name: File) -> bool:
    return bool(fields_of(os.fspath(name))) and not os.path.exists(name)  # noqa: PTH110


def _selected(reads: list[_Read], files: list[str], request: Request) -> set[str]:
    """The columns of `where` that the files' own rows were chosen by: all files' or none's."""
    applied = {name for read in reads for name in read.selected if name in request.where}
    for name in sorted(applied):
        if lacking := [
            x for x, read in zip(files, reads, strict=True) if name not in read.selected
        ]:
            raise InputError(
                f"{listing(lacking, 5)} has no column {name!r} to select by, as the other files "
                "have. Add the column, or leave the file out."
            )
    return applied


def _angular_unit(reads: list[_Read], files: list[str], request: Request) -> str:
    units = {read.angles: file for file, read in zip(files, reads, strict=True) if read.angles}
    if len(units) > 1 and not request.angles:
        raise InputError(
            f"The angles are in degrees in {units['degrees']}, and in radians in "
            f"{units['radians']}. "
            f"If the measure is an angle, {option('angles', 'degrees')} converts them. Otherwise "
            "export the files alike."
        )
    sure = request.angles or (request.value and all(map(is_angle, request.value)))
    return SYMBOLS[request.angles or next(iter(units))] if units and sure else ""


def _angles_of(grid: Grid, request: Request) -> str | None:
    angular = request.angles or not request.value or any(map(may_be_angle, request.value))
    return grid.angles if angular else None


def _files(source: Any) -> list[str] | None:
    """The files of a list or a glob; None for a single source."""
    if isinstance(source, str | os.PathLike):
        return files_matching(source)
    if isinstance(source, pd.DataFrame | np.ndarray | Mapping) or not isinstance(source, Iterable):
        return None
    given = list(source)
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("A list of curves must hold file names; give numbers as one array.")
    files = [file for each in given for file in files_matching(each) or [os.fspath(each)]]
    if twice := [
        file for file, count in Counter(map(os.path.realpath, files)).items() if count > 1
    ]:
        raise InputError(f"{listing(twice)} is given more than once, and would count twice.")
    return files


def _read(source: Any, request: Request, read: _Read) -> Curves | None:
    """One source's curves, with their variates last; None if `where` leaves none."""
    choose = partial(of_trial, request) if request.value and not request.images else None
    found = source if isinstance(source, np.ndarray) else load(source, request.reading, choose)
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The array"
    if request.images:
        return from_images(found, name, request)
    grid = found if isinstance(found, Grid) else Grid(name, [])
    curves: Curves | None
    if isinstance(found, np.ndarray):
        curves = from_array(found, name, request)
    elif isinstance(found, Trial):
        curves = whole_trial(found, request, name)
    elif isinstance(found, dict):
        curves = from_variables(found, name, request)
    else:
        table, layout = _laid_out(found, request)
        name = table.name
        if layout == "long":
            read.selected.update(table.names)
            curves = from_long(table, request, grid.padded)
            if curves is None or request.n_nodes is not None:
                return curves and _finite(curves, name)
        elif layout == "columns":
            # A long table that holds just one curve looks like this, and is selected like one.
            fixed = [
                x for x in request.where if x in table.columns and not table.columns[x].codes.any()
            ]
            first = (
                table.frame(fixed, request.reading.exact(table), np.zeros(1, int))
                if fixed
                else None
            )
            if not _meeting(first, request, read).all():
                return None
            known = replace(request, layout=layout) if grid.aligned else request
            curves = by_column.from_columns(table, known, grid.signals)
            for value in (x for x in request.value or table.names[:1] if x in grid.notes):
                warn(f"{name}: {grid.notes[value]}")
        else:
            curves = wide.from_rows(table, request)
    if not (keep := _meeting(curves.table, request, read)).all():
        curves = taken(curves, keep)
    if not keep.any():
        return None
    nodes, read.angles = _finite(curves, name).data.shape[1], _angles_of(grid, request)
    if read.angles and request.angles not in (None, read.angles):
        assert request.angles is not None
        if others := [x for x in request.value if not may_be_angle(x)]:
            warn(
                f"{listing(others)} is converted from {read.angles}, though by name it is no angle."
            )
        curves = replace(
            curves, data=curves.data * (PERIODS[request.angles] / PERIODS[read.angles])
        )
    if request.n_nodes is None:
        if not grid.aligned:
            check_lengths(curves.data, name, grid.padded)
        return curves
    times = np.arange(nodes) if curves.positions is None else curves.positions
    even = normalised(((times, x) for x in curves.data), curves.table, request, name)
    return replace(curves, data=even.data, columns=even.columns, positions=even.positions)


def _meeting(table: Any, request: Request, read: _Read) -> Array:
    """The rows of one file among many that `where` keeps, as far as its own columns tell."""
    where = {k: v for k, v in request.where.items() if table is not None and k in table}
    if not (request.many and where):
        return np.ones(1, bool)
    read.selected.update(where)
    return rows_where(table, where, strict=False)


def _cycles(
    sources: list[Any],
    request: Request,
    labels: pd.DataFrame | None,
    reads: list[_Read],
    many: bool,
) -> Curves:
    """The cycles of all the sources, which are sifted together."""
    found: list[list[cycles.Cycle]] = []
    errors = []
    for source, read in zip(sources, reads, strict=True):
        try:
            found.append(list(_cycles_of(source, replace(request, many=many), read)))
        except cycles.NoEventError as error:
            found.append([])
            errors.append(error)
    if len(errors) == len(sources):
        raise max(errors, key=lambda error: len(str(error)))
    if none := [
        x if many else "The recording" for x, y in zip(sources, found, strict=True) if not y
    ]:
        message = f"{listing(none, 30)}: no whole cycle of {' to '.join(map(repr, request.cycle))}."
        if len(none) == len(sources):
            raise InputError(f"{message} `surfstat info FILE` lists the events and their times.")
        if errors or not any(read.selected.intersection(request.where) for read in reads):
            warn(f"Left out {message}")
    every = [cycle for each in found for cycle in each]
    table, alike = pd.DataFrame([cycle.labels for cycle in every]), []
    if many:
        own = file_table(sources) if labels is None else _beside(labels, file_table(sources))
        origin = own.iloc[np.repeat(range(len(found)), list(map(len, found)))]
        table = _with_origin(table, origin, 0 if labels is None else labels.shape[1])
        alike = [name for name in own if name not in ("file", "run")]
    return cycles.sifted(every, table, alike)


def _cycles_of(source: Any, request: Request, read: _Read) -> Iterable[cycles.Cycle]:
    found = source if isinstance(source, np.ndarray) else load(source, request.reading)
    if isinstance(found, Trial):
        return cycles.between_events(found, request, os.fspath(source))
    if isinstance(found, Grid):
        read.angles = _angles_of(found, request)
        if read.angles and request.angles not in (None, read.angles):
            raise InputError(
                f"{source} has its angles in {read.angles}; export it in {request.angles}."
            )
        found = from_grid(crop(found), request.reading.decimal)
    if not isinstance(found, Table):
        raise InputError(
            f"--cycle{in_python('cycle=')} cuts C3D and Vicon trials, and tables with a column "
            "that numbers the cycles. These data are arrays."
        )
    read.selected.update(found.names)
    return cycles.by_column(found, request)


def _laid_out(found: Table | Grid, request: Request) -> tuple[Table, str]:
    layout, decimal = request.layout, request.reading.decimal
    if isinstance(found, Table):
        return found, layout or find_layout(found, request)
    if found.layout:
        if layout not in (None, found.layout) and not (found.padded and layout == "columns"):
            raise InputError(f"{found.name} has the layout of its format; leave out --layout.")
        table = from_grid(crop(found), decimal)
        return table, found.layout
    ragged = request.n_nodes is not None and layout in (None, "rows") and not request.value
    # Only where each line is a curve can lines differ in length without doubt.
    ragged &= not any(axis_names(row.cells[:3]) for row in found.rows[:3])
    grid = crop(found, ragged=ragged)
    first = grid.rows[0].cells
    if request.many and len(first) == 1:
        layout = layout or "columns"
    runs_down = layout == "columns" or request.node or (layout is None and axis_names(first[:1]))
    named = by_column.has_header(grid) if runs_down else wide.has_header(grid, request)
    table = from_grid(grid, decimal, named=named)
    return table, layout or find_layout(table, request)


def _finite(curves: Curves, source: str) -> Curves:
    if curves.data.shape[1] < 2:
        raise InputError(f"{source}: a curve needs at least 2 nodes, not {curves.data.shape[1]}.")
    for curve, node, _ in np.argwhere(np.isinf(curves.data))[:1]:
        raise InputError(
            f"{source}: curve {curve + 1} is infinite in column {curves.columns[node]!r}. Correct "
            "the value, or leave it empty for a gap."
        )
    return curves


def _beside(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return first.join(second.drop(columns=first.columns, errors="ignore"))


def _with_origin(own: pd.DataFrame, origin: pd.DataFrame, given: int) -> pd.DataFrame:
    """What the caller says of a file outranks the file's own column; its name does not."""
    origin = origin.reset_index(drop=True)
    clash = [x for x in origin.columns[:given] if x in own and not own[x].equals(origin[x])]
    return _beside(own.rename(columns=lambda x: f"{x}_in_file" if x in clash else x), origin)


def _stacked(
    found: list[Curves | None], files: list[str], labels: pd.DataFrame, given: int
) -> Curves:
    held = {number: curves for number, curves in enumerate(found) if curves is not None}
    if not held:
        raise InputError(f"No row of {listing(files, 3)} meets every --select.")
    if without := [file for number, file in enumerate(files) if number not in held]:
        say(f"No curve of {listing(without, 8)} meets --select.")
    first, *rest = held.values()
    check_one_unit({curves.unit: files[number] for number, curves in held.items()})
    for number, curves in held.items():
        if isinstance(curves, Images) and isinstance(first, Images) and curves.shape != first.shape:
            raise InputError(
                f"The images differ in size: {files[min(held)]} has {first.shape} pixels, and "
                f"{files[number]} has {curves.shape}. Bring them to one grid, in register."
            )
        if curves.data.shape[1:] != first.data.shape[1:]:
            a, b = (
                f"{x.data.shape[1]} nodes" + f" × {x.data.shape[2]}" * (x.data.shape[2] > 1)
                for x in (first, curves)
            )
            raise InputError(
                f"The curves differ in length: {files[min(held)]} has {a}, and {files[number]} has "
                f"{b}. {normalising()}"
            )
    own = pd.concat([curves.table for curves in held.values()], ignore_index=True)
    origin = labels.iloc[np.repeat(list(held), [len(curves.data) for curves in held.values()])]
    table = _with_origin(own, origin, given)
    data = np.vstack([curves.data for curves in held.values()])
    if all(_same(first.positions, curves.positions) for curves in rest):
        return replace(first, data=data, table=table)
    axis = _shared_axis([curves.positions for curves in held.values()], files)
    return replace(curves_at(data, table, axis), unit=first.unit)


def _same(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None:
        return a is b
    return bool(np.abs(a - b).max() <= 0.01 * np.diff(a).min())


def _shared_axis(axes: list[Array | None], files: list[str]) -> Array | None:
    """For files with as many nodes each, at different positions."""
    shifted = [None if axis is None else axis - axis[0] for axis in axes]
    these = f"The {plural(len(files), 'file')} from {files[0]} on"
    if all(_same(shifted[0], axis) for axis in shifted):
        warn(f"{these} start at different positions, and are aligned at their first node.")
        return shifted[0]
    if not all(axis is None or evenly_spaced(axis) for axis in axes):
        raise InputError(f"{these} have their nodes at different positions. {normalising()}")
    warn(f"{these} have as many nodes each but different steps, and are matched node by node.")
    return None
