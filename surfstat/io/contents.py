"""What a file holds, in one form for every format. Readers make it and writers take it."""

from __future__ import annotations

import colorsys
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from surfstat._errors import InputError, listing, plural, suggestion
from surfstat._types import Array
from surfstat.domain import Part

PathLike: TypeAlias = str | os.PathLike[str]
Column: TypeAlias = int | str
Columns: TypeAlias = Column | slice | Iterable[Column]

# Strongest first: `lh.right_hand.mgh` is a left hemisphere.
_SIDE_PATTERNS = (
    re.compile(r"(?<![a-z0-9])([lr])h(?![a-z0-9])|hemi-([lr])", re.IGNORECASE),
    re.compile(r"(?:^|\.)([LR])(?=\.)"),
    re.compile(r"(?<![a-z])(?:(l)eft|(r)ight)(?![a-z])", re.IGNORECASE),
    re.compile(r"[._-]([LR])(?=[._-])"),
)
# ENIGMA-Shape names a structure by its FreeSurfer number.
_ENIGMA = re.compile(r"(?:LogJacs|thick|atlas|mesh)_(?:(1[0-378]|26)|49|5[0-48])\.(?:raw|m)\b")


@dataclass(frozen=True, eq=False)
class Contents:
    """A mesh or half of one, maps, or a list of vertices."""

    kind: str  # in words, such as "Caret metric"
    format: str | None = None  # the format in which results from these data are written
    vertices: Array | None = None
    faces: Array | None = None
    maps: Any = None  # (n_maps, n_vertices[, n_variates]): an array, or rows still on disk
    names: tuple[str, ...] = ()  # one for each map, where the format has them
    tables: tuple[Mapping[int, str], ...] = ()  # for each map of labels, value -> region
    members: Array | None = None  # the vertex numbers of a FreeSurfer label
    listed: Array | None = None  # the vertices of maps that cover part of a surface of unknown size
    hemisphere: str | None = None  # as stated inside the file
    parts: tuple[Part, ...] = ()  # only where there are several
    covered: Array | None = None  # (n_vertices,) where a CIFTI file has values
    topo: str | None = None  # the topology file that a coord file names
    either_way: bool = False  # bare text, which does not say which axis holds the vertices
    ids: str | None = None  # if `names` are surely the observations' ids, what they are called
    across: tuple[str, ...] = ()  # the names along the other axis
    notes: tuple[str, ...] = ()  # warnings for whoever uses these contents
    path: Path | None = None

    @property
    def title(self) -> str:
        """How messages name the source."""
        return str(self.path) if self.path else f"the {self.kind}"

    @property
    def side(self) -> str | None:
        """The hemisphere according to the file, or else to its name."""
        if self.parts:
            return None
        return self.hemisphere or (side_in_name(self.path) if self.path else None)

    @property
    def spans(self) -> tuple[Part, ...]:
        """The parts of the maps, also where there is only one."""
        return self.parts or (Part(0, self.maps.shape[1], self.side),)

    @property
    def mesh(self) -> tuple[Array, Array]:
        return np.asarray(self.vertices), np.asarray(self.faces)

    def need_maps(self) -> None:
        if self.maps is None:
            use = "read_surface" if self.members is None else "read_mask"
            raise InputError(
                f"{self.title} ({self.kind}) holds no maps. Give a file with a value for each "
                f"vertex; this one is for {use}."
            )

    def rows(self, columns: Columns | None) -> Array:
        """The numbers of the maps that `columns` picks by number or name; None picks all."""
        self.need_maps()
        everything = np.arange(self.maps.shape[0])
        if columns is None:
            return everything
        if isinstance(columns, slice):
            columns = everything[columns].tolist()
        several = isinstance(columns, Iterable) and not isinstance(columns, str)
        wanted: Any = columns if several else [columns]
        rows = np.array([self._row(column) for column in wanted], int)
        if not len(rows):
            raise InputError(f"No column of {self.title} is chosen; give at least one.")
        return rows

    def chosen(self, columns: Columns | None) -> Contents:
        """These contents with only the chosen maps, in memory."""
        rows = self.rows(columns)
        return replace(
            self,
            maps=take(self.maps, rows),
            names=tuple(self.names[row] for row in rows) if self.names else (),
            tables=tuple(self.tables[row] for row in rows) if self.tables else (),
        )

    def transposed(self) -> Contents:
        """Headings may name measures as well as observations, and so are not surely ids."""
        maps = self.maps.T
        return replace(self, maps=maps, names=self.across, across=self.names, ids=None)

    def describe_columns(self) -> str:
        count = self.maps.shape[0]
        if any(self.names):
            return listing(f"{row} {name!r}" for row, name in enumerate(self.names))
        return f"{plural(count, 'map')} without names, numbered from 0"

    def _row(self, column: object) -> int:
        hint = ""
        if isinstance(column, str):
            found = [row for row, name in enumerate(self.names) if name == column]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"Columns {listing(found)} of {self.title} are all called {column!r}; "
                    "choose by number."
                )
            hint = suggestion(column, self.names)
        elif isinstance(column, int | np.integer) and not isinstance(column, bool):
            if 0 <= column < self.maps.shape[0]:
                return int(column)
            column, hint = int(column), " Columns count from 0."
        raise InputError(
            f"{self.title} has no column {column!r}.{hint} It holds {self.describe_columns()}."
        )


def check_array(shape: tuple[int, ...], dtype: Any) -> None:
    if np.dtype(dtype).kind not in "biuf" or not 1 <= len(shape) <= 3 or 0 in shape:
        raise InputError(
            f"it has shape {shape} and type {dtype}. Data are real numbers shaped (vertices,), "
            "(observations, vertices) or (observations, vertices, variates)."
        )


def parts_of(sizes: Iterable[int], sides: Iterable[str | None]) -> tuple[Part, ...]:
    """Parts of these sizes, one after another."""
    ends = [0, *accumulate(sizes)]
    return tuple(map(Part, ends, ends[1:], sides))


def from_arrays(contents: Contents, arrays: Sequence[tuple[str, Array]]) -> Contents:
    """With named (n_vertices, n_components) arrays as maps; components are variates."""
    if not arrays:
        return contents
    if len(sizes := sorted({len(values) for _, values in arrays})) > 1:
        raise InputError(f"its arrays differ in length, from {sizes[0]:,} to {sizes[-1]:,}.")
    width = min(values.shape[1] for _, values in arrays)
    names, kept = zip(*(each for each in arrays if each[1].shape[1] == width), strict=True)
    notes = contents.notes
    if others := [repr(name) for name, values in arrays if values.shape[1] > width]:
        notes += (f"The vectors {listing(others)} are not read, as they differ from its maps.",)
    maps = np.array(kept)
    return replace(contents, maps=maps[..., 0] if width == 1 else maps, names=names, notes=notes)


def at_vertices(contents: Contents, vertices: Array) -> Contents:
    """For maps whose values belong to the listed `vertices`."""
    order = np.argsort(vertices)
    listed = vertices[order]
    if len(listed) != contents.maps.shape[1] or listed[0] < 0 or not np.diff(listed).all():
        raise InputError("its list of vertices does not match its maps; it is damaged.")
    contents = replace(contents, maps=contents.maps[:, order])
    if listed[-1] == len(listed) - 1:
        return contents
    note = f"It has values at only {len(listed):,} vertices; the others count as missing."
    return replace(contents, listed=listed, notes=(*contents.notes, note))


def take(maps: Any, rows: Array) -> Array:
    """`maps[rows]` in any order, also from stores that accept only slices or ascending rows."""
    if (np.diff(rows) == 1).all():
        return np.asarray(maps[int(rows[0]) : int(rows[-1]) + 1])
    ascending, back = np.unique(rows, return_inverse=True)
    return np.asarray(maps[ascending])[back]


def side_in_name(path: PathLike, *, sure: bool = False) -> str | None:
    """The hemisphere that a file name gives; None if it gives neither or both.

    `sure` leaves out the words that may mean something else, as in `left_hand.mgh`.
    """
    name = Path(path).name
    if structure := _ENIGMA.search(name):
        return "left" if structure[1] else "right"
    for pattern in _SIDE_PATTERNS[: 2 if sure else None]:
        found = {"".join(match.groups("")).lower() for match in pattern.finditer(name)}
        if found:
            return {"l": "left", "r": "right"}.get("".join(found))
    return None


def side_of_structure(structure: str | None) -> str | None:
    """The hemisphere of a structure such as CortexLeft or CIFTI_STRUCTURE_CORTEX_RIGHT."""
    word = re.sub(r"cifti_structure|cortex|[_\s]", "", (structure or "").lower())
    return word if word in ("left", "right") else None


def label_colours(count: int) -> Array:
    """(count, 3) RGB from 0 to 255. No two are equal, since an annot tells regions by colour."""
    packed: dict[int, None] = {}
    for index in range(count):
        shade = colorsys.hsv_to_rgb(index * 0.618034 % 1, 0.85 - 0.2 * (index % 3), 0.95)
        colour = int.from_bytes(bytes(round(255 * channel) for channel in shade))
        while colour in packed or not colour:
            colour = (colour + 2 * index + 1) % 2**24
        packed[colour] = None
    return np.array([list(colour.to_bytes(3)) for colour in packed], int).reshape(-1, 3)
