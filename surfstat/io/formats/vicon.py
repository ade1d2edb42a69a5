"""Vicon Nexus's text export: sections of devices, model outputs, trajectories and events.

A section has its title, its rate, and rows of objects, components and units above its samples.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.io.formats.base import Format
from surfstat.io.formats.c3d import Signal, Trial, trial_facts, trial_of
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Row, start_of, text_of
from surfstat.io.stream import File

_TITLES = "Devices|Joints|Model Outputs|Segments|Trajectories|Objects|Events|Gait Cycle Parameters"
_START = re.compile(
    rf'(?i)(?:sep=.\n)?[\s,;]*"?(?:{_TITLES})"?[,;\t" ]*\n(?:"?\d[\d.,;\t" ]*\n)?'
    r'(?:(?:"")?([,;\t]) ?(?:"")?\1|"?Subject"?([,;\t]) ?"?Context)'
)


def read(file: File) -> Trial:
    text = text_of(file)
    start = _START.match(text)
    assert start is not None
    rows = split(text, start[1] or start[2])
    titles = [i for i, row in enumerate(rows) if row.cells[0].strip() and not any(row.cells[1:])]
    titles = [i for i in titles if rows[i].cells[0][0].isalpha()]
    signals: list[tuple[str, Signal]] = []
    events: dict[str, Array] = {}
    starts = set()
    for title, *section in (rows[a:b] for a, b in pairwise([*titles, len(rows)])):
        kind = title.cells[0].lower()
        if kind == "events":
            events = _events(section)
        elif len(section) > 4 and section[2].cells[0].lower() == "frame":
            first, found = _signals(section, kind)
            starts.add(round(first, 6))
            signals += found
    if len(starts) != 1:
        problem = (
            "its sections start at different frames"
            if starts
            else "it has no samples under a row that starts with Frame"
        )
        raise InputError(f"{problem}. Export the trial again, with Nexus's five header rows.")
    return trial_of(starts.pop(), signals, events)


def _signals(section: list[Row], kind: str) -> tuple[float, list[tuple[str, Signal]]]:
    """The time of the first sample, and the signals."""
    rate, objects, parts, *body = section
    units = [] if body[0].cells[0] else body.pop(0).cells
    width = max(column for column, name in enumerate(parts.cells) if name) + 1
    values, hertz = _numbers(body, width), float(_numbers([rate], 1)[0, 0])
    frames, subframes = values[:, 0], np.nan_to_num(values[:, 1])
    per_frame = subframes.max() + 1
    for row in np.flatnonzero(np.diff(frames * per_frame + subframes) != 1)[:1]:
        raise InputError(f"line {body[row + 1].line} is not the next frame. Export it again.")
    if not hertz > 0:
        raise InputError(f"line {rate.line} gives the rate {hertz:g}.")
    found = [
        (label, Signal(values[:, columns].T, hertz, unit.replace("deg", "°"), kind))
        for label, columns in _columns(objects.cells, parts.cells[:width], kind == "devices")
        for unit in ["".join(units[columns[0] :][:1])]
    ]
    return ((frames[0] - 1) * per_frame + subframes[0]) / hertz, found


def _columns(
    objects: list[str], parts: list[str], devices: bool
) -> Iterator[tuple[str, list[int]]]:
    """An object's X, Y and Z are one signal. Any other column is a signal of its own."""
    name, column = "", 2
    while column < len(parts):
        name, part = "".join(objects[column:][:1]) or name, parts[column]
        primes = part.removeprefix("X")  # X' is a velocity.
        if parts[column : column + 3] == [axis + primes for axis in "XYZ"]:
            yield name + primes, [column, column + 1, column + 2]
            column += 3
        else:
            yield (":" if devices else "_").join(filter(None, [name, part])), [column]
            column += 1


def _numbers(rows: list[Row], width: int) -> Array:
    """Nexus leaves the cells of a gap empty, and leaves them out at the end of a line."""
    values = np.full((len(rows), width), np.nan)
    for target, (line, cells) in zip(values, rows, strict=True):
        if any(cells[width:]):
            raise InputError(f"line {line} has {plural(len(cells), 'value')}, not {width}.")
        try:
            target[: len(cells)] = [x.replace(",", ".") or "nan" for x in cells[:width]]
        except ValueError as error:
            raise InputError(f"line {line} is not all numbers ({error}). Correct it.") from None
    return values


def _events(section: list[Row]) -> dict[str, Array]:
    """Rows of subject, context, name and seconds."""
    rows = [row for row in section if any(row.cells[3:4])][1:]
    several = len({row.cells[0] for row in rows}) > 1
    found = defaultdict(list)
    for line, (who, context, name, time, *_) in rows:
        label = f"{who}:" * several + f"{context} {name}".strip()
        found[label].append(_numbers([Row(line, [time])], 1)[0, 0])
    return {label: np.unique(times) for label, times in sorted(found.items())}


FORMAT = Format(
    "Vicon Nexus text",
    read,
    lambda file: _START.match(start_of(file)),
    gives="curves",
    facts=lambda file: trial_facts(read(file)),
)
