"""Visual3D's text, as a long table: trial, cycle, frame, and a column for each signal's component.

An export has a column for each trial, signal and component, under five rows: file, signal, type,
folder and component. A signal saved from the data view has one row for each file and frame.
"""

import re
from collections import Counter
from collections.abc import Iterator

from surfstat._errors import InputError, listing, plural
from surfstat.design.joins import file_table
from surfstat.io.formats.base import Format
from surfstat.io.formats.delimited import split
from surfstat.io.formats.grid import Grid, Row, start_of, text_of
from surfstat.io.stream import File

# A wide export's first line alone can be longer than the bytes that are looked at.
_EXPORT = re.compile(r"([\t,;].*\n){4}ITEM[\t,;]|\t[^\t\n]*\.c3d(\t[^\n]*)?$", re.IGNORECASE)
_VIEW = re.compile(r"\w+::.*::.*\nFile[\t,;]Frame[\t,;]")


def read(file: File) -> Grid:
    text = text_of(file)
    view = _VIEW.match(text)
    rows = split(text, text[view.end() - 1] if view else text[0])
    long = list(_view(rows) if view else _export(rows))
    return Grid(str(file.path), long, layout="long", signals=True, padded=True)


def _view(rows: list[Row]) -> Iterator[Row]:
    title, header, *body = rows
    signal = title.cells[0].split("::")[-1]
    components = [f"{signal}_{cell}" for cell in header.cells[2:] if cell]
    yield Row(header.line, ["trial", "frame", *components])
    trial, frame = "", 0
    for line, (name, _, *values) in body:
        if name not in ("-", "", trial):
            trial, frame = name, 0
        yield Row(line, [re.sub(r"(?i)\.c3d$", "", trial), str(frame), *values])
        frame += 1


def _export(rows: list[Row]) -> Iterator[Row]:
    if len(rows) < 6 or rows[4].cells[0].upper() != "ITEM":
        raise InputError("it lacks Visual3D's five header rows, from the files to ITEM, or data.")
    width = max(i for i, cell in enumerate(rows[1].cells) if cell) + 1
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {line} has {plural(len(cells), 'value')}, not {width}.")
    files, signals, kinds, folders, components = (row.cells[1:width] for row in rows[:5])
    for qualifier in folders, kinds:
        homes = Counter(signal for signal, _ in set(zip(signals, qualifier, strict=True)))
        signals = [
            f"{q}::{s}" if homes[s] > 1 else s for q, s in zip(qualifier, signals, strict=True)
        ]
    names = [
        f"{signal}_{part}".rstrip("_") for signal, part in zip(signals, components, strict=True)
    ]
    # A signal recurs within a file once for each of its cycles.
    seen: Counter[tuple[str, str]] = Counter()
    curves: dict[tuple[str, str], dict[str, int]] = {}
    for column, key in enumerate(zip(file_table(files)["file"], names, strict=True), 1):
        seen[key] += 1
        curves.setdefault((key[0], str(seen[key])), {})[key[1]] = column
    keys = ["trial", "cycle"][: min(max(seen.values()), 2)]
    yield Row(rows[4].line, [*keys, "frame", *(names := list(dict.fromkeys(names)))])
    for curve, columns in curves.items():
        for frame, (line, cells) in enumerate(rows[5:]):
            values = [cells[columns[name]] if name in columns else "" for name in names]
            yield Row(line, [*curve[: len(keys)], str(frame), *values])


def facts(file: File) -> list[tuple[str, str]]:
    names, *rows = (row.cells for row in read(file).rows)
    frame = names.index("frame")
    return [
        ("trials", listing(dict.fromkeys(row[0] for row in rows))),
        ("frames", f"up to {len({row[frame] for row in rows}):,}"),
        ("signals", ", ".join(names[frame + 1 :])),
    ]


FORMAT = Format(
    "Visual3D text",
    read,
    lambda file: _EXPORT.match(start_of(file)) or _VIEW.match(start_of(file)),
    gives="curves",
    facts=facts,
)
