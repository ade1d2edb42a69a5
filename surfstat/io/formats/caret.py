"""Caret 5 coord, topo, metric and paint files, in ASCII and BINARY and in every version."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents, side_of_structure
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import Cursor, File, integers, parse_table

_VERSION = re.compile(rb"(?:tag|metric)-version\s+(\d+)")


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    header = _header(cursor)
    encoding = header.get("encoding", "ASCII").upper()
    binary = encoding == "BINARY"
    if version := _VERSION.match(cursor.raw, cursor.position):
        cursor.line()
        contents = _versioned(cursor, binary, int(version[1]))
    else:
        contents = _unversioned(cursor, binary, file.suffix)
    cursor.finish()
    return replace(
        contents,
        kind=f"Caret {contents.kind} ({'BINARY' if binary else 'ASCII'})",
        format="caret",
        hemisphere=side_of_structure(header.get("structure") or header.get("hem_flag")),
        topo=header.get("topo_file") or None,
    )


def _header(cursor: Cursor) -> dict[str, str]:
    header = {}
    if cursor.peek() == "BeginHeader":
        while (line := cursor.line()) != "EndHeader":
            key, value = _split(line)
            header[key.lstrip("#").lower()] = value
    return header


def _split(line: str) -> tuple[str, str]:
    """The first word, and the rest."""
    first, rest, *_ = [*line.split(None, 1), "", ""]
    return first, rest


def _versioned(cursor: Cursor, binary: bool, version: int) -> Contents:
    if version > 2:
        raise InputError(f"it is a Caret file of the unknown version {version}.")
    following = cursor.peek()
    if following.startswith("tag-"):
        return _tagged(cursor, binary)
    if re.fullmatch(r"\d+[ \t]+\d+", following):  # metric, version 1
        n_nodes, n_columns = map(int, cursor.line().split())
        cursor.line()
        names = tuple(_split(cursor.line())[1] for _ in range(n_columns))
        return Contents("metric", maps=_rows(cursor, binary, n_nodes, n_columns).T, names=names)
    if binary:
        return Contents("topo", faces=cursor.binary(">i4", cursor.integer(), 3))
    return Contents("topo", faces=integers(cursor.table(int(cursor.line()), 3)))


def _tagged(cursor: Cursor, binary: bool) -> Contents:
    tags, named = {}, {}
    while (line := cursor.line()) != "tag-BEGIN-DATA":
        tag, value = _split(line)
        tags[tag] = value
        if tag == "tag-column-name":
            column, name = _split(value)
            named[int(column)] = name
    n_nodes, n_columns = int(tags["tag-number-of-nodes"]), int(tags["tag-number-of-columns"])
    if min(n_nodes, n_columns) < 1:
        raise InputError(f"it has {n_nodes} nodes and {n_columns} columns.")
    if "tag-number-of-paint-names" in tags:
        count = int(tags["tag-number-of-paint-names"])
        regions = [_split(cursor.line())[1] for _ in range(count)]
        contents = _paint(_rows(cursor, binary, n_nodes, n_columns, ">i4"), regions)
    else:
        contents = Contents("metric", maps=_rows(cursor, binary, n_nodes, n_columns).T)
    return replace(contents, names=tuple(named.get(column, "") for column in range(n_columns)))


def _unversioned(cursor: Cursor, binary: bool, suffix: str) -> Contents:
    """A coord file, or version 0 of the others."""
    if binary:
        return Contents("coord", vertices=cursor.binary(">f4", cursor.integer(), 3))
    first = cursor.peek().split()
    if len(first) == 1:
        n_nodes = int(cursor.line())
        if len(cursor.peek().split()) == 6:
            return _old_topo(cursor, n_nodes)
        return Contents("coord", vertices=_rows(cursor, False, n_nodes, 3))
    if suffix == ".paint" or first[1:] == ["???"]:
        regions = []
        while len((line := cursor.line()).split()) != 1:
            regions.append(_split(line)[1])
        contents = _paint(_rows(cursor, False, int(line), 5), regions)
        return replace(contents, names=("Lobes", "Geography", "Functional", "Brodmann", "Modality"))
    values = parse_table(cursor.raw[cursor.position :].splitlines())
    cursor.position = len(cursor.raw)
    return Contents("metric", maps=values[:, 1:].T)


def _old_topo(cursor: Cursor, n_nodes: int) -> Contents:
    for _ in range(n_nodes):
        for _ in range(int(cursor.line().split()[1])):
            cursor.line()
    clockwise = integers(cursor.table(int(cursor.line()), 3))
    return Contents("topo", faces=clockwise[:, ::-1])


def _rows(cursor: Cursor, binary: bool, n_nodes: int, n_columns: int, dtype: str = ">f4") -> Array:
    """(n_nodes, n_columns). As in Caret, the order of rows counts, not their printed numbers."""
    if binary:
        return cursor.binary(dtype, n_nodes, n_columns)
    return cursor.table(n_nodes, n_columns + 1)[:, 1:]


def _paint(rows: Array, regions: Sequence[str]) -> Contents:
    keys = integers(rows.T)
    if keys.min() < 0 or keys.max() >= len(regions):
        raise InputError(
            f"it uses paint indices {keys.min()} to {keys.max()}, but has {len(regions)} names."
        )
    return Contents("paint", maps=keys, tables=(dict(enumerate(regions)),) * len(keys))


def write_coord(path: Path, mesh: Contents) -> None:
    vertices = mesh.mesh[0]
    header = {
        "configuration_id": "FIDUCIAL" if vertices[:, 2].any() else "FLAT",
        "structure": mesh.hemisphere,
        "topo_file": mesh.topo,
    }
    _write(path, header, [], np.array(len(vertices), ">i4"), vertices.astype(">f4"))


def write_topo(path: Path, mesh: Contents) -> None:
    faces = mesh.mesh[1].astype(np.int64)
    ends = np.sort([faces, np.roll(faces, 1, axis=1)], axis=0)
    closed = 2 * len(np.unique(ends[0] << 32 | ends[1])) == faces.size
    header = {"perimeter_id": "CLOSED" if closed else "CUT"}
    _write(path, header, ["tag-version 1"], np.array(len(faces), ">i4"), faces.astype(">i4"))


def write_metric(path: Path, contents: Contents) -> None:
    lines = ["tag-version 2", *_column_tags(contents), "tag-BEGIN-DATA"]
    _write(path, {"structure": contents.hemisphere}, lines, contents.maps.T.astype(">f4"))


def write_paint(path: Path, contents: Contents) -> None:
    table = contents.tables[0]
    # Caret keeps only the first word of a name.
    regions = ["???", *("_".join(name.split()) for name in table.values())]
    lines = [
        "tag-version 1",
        *_column_tags(contents),
        f"tag-number-of-paint-names {len(regions)}",
        "tag-BEGIN-DATA",
        *(f"{index} {name}" for index, name in enumerate(regions)),
    ]
    positions = np.searchsorted([0, *table], contents.maps.T)
    _write(path, {"structure": contents.hemisphere}, lines, positions.astype(">i4"))


def _column_tags(contents: Contents) -> list[str]:
    return [
        f"tag-number-of-nodes {contents.maps.shape[1]}",
        f"tag-number-of-columns {len(contents.maps)}",
        "tag-title ",
        *(f"tag-column-name {column} {name}" for column, name in enumerate(contents.names)),
    ]


def _write(
    path: Path, header: Mapping[str, str | None], tags: Sequence[str], *arrays: Array
) -> None:
    entries = [f"{key} {value}" for key, value in header.items() if value]
    lines = ["BeginHeader", "encoding BINARY", *entries, "EndHeader", *tags]
    with path.open("wb") as file:
        for line in lines:
            file.write(re.sub(r"[\r\n]", " ", line).encode(errors="replace") + b"\n")
        for array in arrays:
            file.write(array.tobytes())


FORMAT = Format(
    "Caret",
    read,
    rb"BeginHeader|(tag|metric)-version\s",
    (".coord", ".topo", ".metric", ".surface_shape", ".paint"),
    surface={"caret": Writer((".coord",), write_coord, beside=Writer((".topo",), write_topo))},
    maps={"caret": Writer((".metric", ".surface_shape"), write_metric, named=True)},
    labels={"caret": Writer((".paint",), write_paint, named=True)},
)
