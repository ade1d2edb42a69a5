"""Cycles of a continuous recording, cut between events or by a column that numbers them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, suggestion, warn
from surfstat._types import Array
from surfstat._wording import in_python
from surfstat.design.columns import rows_where
from surfstat.design.ids import is_id
from surfstat.io.curves.curves import Curves, Request, curves_at
from surfstat.io.curves.orientation import REPEAT, axis_names, find_axis
from surfstat.io.curves.signals import check_one_unit, chosen_signals, event_times
from surfstat.io.curves.thinning import resampled
from surfstat.io.formats.c3d import Trial
from surfstat.io.tables.table import Table

GAP, MISSED, ODD = "a gap", "a missed event", "an odd duration"
_NODES = 101
# A duration is odd beyond a factor from the median: 4 robust SDs, but within these limits.
_FACTORS = (1.3, 1.6)
_DOUBLED = 1.75


@dataclass(frozen=True, eq=False)
class Cycle:
    """`values` is (nodes, variates), unless there is a `reason` to drop the cycle."""

    labels: dict[str, Any]  # its number, and what else the file says of it
    recording: tuple[Any, ...]  # those of one continuous recording share it
    start: float
    duration: float
    values: Array | None = None
    reason: str = ""
    unit: str = ""


class NoEventError(InputError):
    """Among many trials, some may be without events, as a static calibration is."""


def between_events(trial: Trial, request: Request, source: str) -> Iterator[Cycle]:
    """From each first event to the next, or to the second event if two are given."""
    starts, ends = (_times(trial, request.cycle[i], source) for i in (0, -1))
    signals, unit = chosen_signals(trial, request, source)
    following = np.append(starts[1:], np.inf)
    for number, (start, limit) in enumerate(zip(starts, following, strict=True), 1):
        end = min(ends[ends > start], default=np.inf)
        if end == limit == np.inf:  # The recording stops before this cycle does.
            break
        cycle = Cycle({"cycle": number}, (source,), start, min(end, limit) - start, unit=unit)
        if end > limit or (starts is ends and _holds_two(trial, start, end)):
            yield replace(cycle, reason=MISSED)
            continue
        found = []
        for signal in signals:
            # Times have single precision, which would move an event off its sample.
            span = ((np.array([start, end]) - trial.start) * signal.rate).round(3)
            a, b = np.where(abs(span - span.round()) < 2e-7 * end * signal.rate, span.round(), span)
            found.append(_cut(np.arange(len(signal.values)), signal.values, a, b, request))
        yield _filled(cycle, found)


def _times(trial: Trial, event: str, source: str) -> Array:
    times = event_times(trial, event)
    if times is None:
        raise NoEventError(
            f"{source} has no event {event!r}.{suggestion(event, trial.events)} It has "
            f"{listing(trial.events, 100) or 'no events; mark them in the capture software'}."
        )
    return times


def _holds_two(trial: Trial, start: float, end: float) -> bool:
    """Whether two or more other events occur in the span, and each of them more than once."""
    counts = [np.count_nonzero((start < x) & (x < end)) for x in trial.events.values()]
    return sum(map(bool, counts)) > 1 and 1 not in counts


def _cut(times: Array, values: Array, start: float, end: float, request: Request) -> Array | None:
    first, last = np.searchsorted(times, start, "right") - 1, np.searchsorted(times, end)
    if first < 0 or last == len(times) or not np.isfinite(values[first : last + 1]).all():
        return None
    nodes = np.linspace(start, end, request.n_nodes or _NODES)
    return resampled(times, values, nodes, request.angles)


def _filled(cycle: Cycle, variates: list[Array | None]) -> Cycle:
    whole = [values for values in variates if values is not None]
    if len(whole) < len(variates):
        return replace(cycle, reason=GAP)
    return replace(cycle, values=np.column_stack(whole))


def by_column(table: Table, request: Request) -> Iterator[Cycle]:
    """Each run of rows with one number, from its first row to its last. Empty cells have none."""
    request.refuse(table.name, "a continuous recording", "columns", "layout")
    if len(request.cycle) > 1:
        raise InputError(
            f"{table.name} is a table, and has no events. Give --cycle once, with the column that "
            f"numbers the cycles; it has {listing(table.names, 30)}."
        )
    (column,), exact = table.known(request.cycle), request.reading.exact(table)
    where = {name: wanted for name, wanted in request.where.items() if name in table.columns}
    rows = np.flatnonzero(rows_where(table.frame(where, exact), where, strict=not request.many))
    if not len(rows):
        return
    others = replace(table, columns={k: v for k, v in table.columns.items() if k != column})
    axis = find_axis(others, request)
    keys = [x for x in others.names if x in exact or is_id(x, "abc") or REPEAT.fullmatch(x)]
    keys = [x for x in keys if x != axis and 2 * table.columns[x].codes.max() < table.n_rows]
    times = rows.astype(float) if axis is None else table.numbers(axis)[rows]
    codes = {name: each.codes[rows] for name, each in table.columns.items()}
    # A recording ends where an id changes, or where time does not go on.
    new = ~(np.diff(times, prepend=np.inf) > 0)
    for name in keys:
        new[1:] |= np.diff(codes[name]) != 0
    firsts = np.flatnonzero(new | (np.diff(codes[column], prepend=-1) != 0))
    stops = np.append(firsts[1:], len(rows))
    if np.median(stops - firsts) < 3:
        raise InputError(
            f"{table.name}: most runs of one {column} have under 3 rows. Cycles need the rows of "
            "each recording together and in order of time; sort them, or keep one with --select."
        )
    fixed = [
        name
        for name, each in codes.items()
        if name not in (axis, *request.value)
        and (each == each[firsts].repeat(stops - firsts)).all()
    ]
    spare = {axis, *fixed, *axis_names(table.names)} - {*request.value}
    numeric = [x for x in table.names if x not in spare and not table.columns[x].is_text]
    names = request.measures(
        [*dict.fromkeys([*numeric, *codes.keys() & request.value])], table.name
    )
    signals = [table.numbers(name)[rows] for name in names]
    labels = table.frame(fixed, exact, rows[firsts]).to_dict("records")
    bounds = np.append(np.flatnonzero(new), len(rows))
    for first, stop, own in zip(firsts, stops, labels, strict=True):
        if pd.isna(own[column]):
            continue
        number = np.searchsorted(bounds, first, "right")
        whole, steps = slice(*bounds[number - 1 : number + 1]), np.diff(times[first:stop])
        start, end = times[first], times[stop - 1]
        cycle = Cycle(own, (table.name, *(own[name] for name in keys)), start, end - start)
        if len(steps) < 2 or steps.max() > 2.5 * np.median(steps):
            yield replace(cycle, reason=ODD if len(steps) < 2 else GAP)
        else:
            yield _filled(
                cycle, [_cut(times[whole], x[whole], start, end, request) for x in signals]
            )


def sifted(cycles: list[Cycle], table: pd.DataFrame, alike: Sequence[str]) -> Curves:
    """The sound cycles as curves, and the others as `dropped`. `table` has a row for each.

    Recordings that agree in the columns `alike` are of one person in one condition.
    """
    check_one_unit({cycle.unit: cycle.recording[0] for cycle in cycles})
    people = list(zip(*(table[name] for name in alike), strict=True)) or [()] * len(cycles)
    reasons = np.array(_reasons(cycles, people))
    keep = reasons == ""
    counts = listing(f"{n} for {why}" for why, n in Counter(reasons[~keep]).items())
    if not keep.any():
        raise InputError(f"No cycle is left: of {len(cycles):,}, dropped are {counts}.")
    if not keep.all():
        warn(
            f"Dropped {(~keep).sum():,} of {plural(len(cycles), 'cycle')}: "
            f"{counts}{in_python('`dropped` lists them')}."
        )
    times = {"start": [x.start for x in cycles], "duration": [x.duration for x in cycles]}
    dropped = table.assign(**times, reason=reasons)[~keep].reset_index(drop=True)
    data = np.array([cycle.values for cycle, kept in zip(cycles, keep, strict=True) if kept])
    curves = curves_at(data, table[keep].reset_index(drop=True), np.linspace(0, 100, data.shape[1]))
    return replace(curves, unit=cycles[0].unit, dropped=dropped)


def _reasons(cycles: list[Cycle], people: list[Any]) -> list[str]:
    """A duration is judged by its own recording, or if that has under 3, by the person's."""
    own, pooled = defaultdict(list), defaultdict(list)
    for cycle, person in zip(cycles, people, strict=True):
        if cycle.reason != MISSED and cycle.duration > 0:
            own[cycle.recording].append(cycle.duration)
            pooled[person or cycle.recording].append(cycle.duration)
    usual = {key: _usual(each) for key, each in own.items() if len(each) > 2}
    # Trials may differ in speed, so the widest limit holds between them.
    wider = {key: (median(each), _FACTORS[1]) for key, each in pooled.items() if len(each) > 2}
    reasons = []
    for cycle, person in zip(cycles, people, strict=True):
        pair = (min(own[cycle.recording], default=1.0), np.inf)
        middle, factor = usual.get(cycle.recording) or wider.get(person) or pair
        ratio = cycle.duration / middle
        odd = "" if 1 / factor <= ratio <= factor else ODD
        reasons.append(cycle.reason or (MISSED if ratio > _DOUBLED else odd))
    return reasons


def _usual(durations: list[float]) -> tuple[float, float]:
    """The median, and the factor by which a duration may differ from it."""
    middle = median(durations)
    spread = 1.4826 * median(abs(duration / middle - 1) for duration in durations)
    return middle, min(max(1 + 4 * spread, _FACTORS[0]), _FACTORS[1])


def cycle_counts(curves: Curves, cut: str, people: Sequence[str]) -> list[str]:
    """For the heading: the cycles kept and dropped, in all and by the columns `people`."""
    assert curves.table is not None and curves.dropped is not None
    every = pd.concat([curves.table.assign(reason=""), curves.dropped])

    def counted(reasons: pd.Series) -> str:
        counts = reasons.value_counts().sort_index()
        lost = (f"{n} dropped for {reason}" for reason, n in counts.items() if reason)
        return ", ".join([f"{counts.get('', 0):,} kept", *lost])

    lines = [f"Cycles of {cut}: {counted(every['reason'])}."]
    if people:
        groups = every.groupby(list(people), sort=True, observed=True)["reason"]
        each = (f"{':'.join(map(str, who))}: {counted(reasons)}" for who, reasons in groups)
        lines.append(f"Cycles of each {':'.join(people)}: {'; '.join(each)}.")
    return lines
