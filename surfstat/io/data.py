"""Observations by vertices from any number of files, loaded at once or a few rows at a time."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from surfstat._blocks import thread_map
from surfstat._errors import InputError, listing, plural, warn
from surfstat._progress import progress_bar
from surfstat._types import Array, inner
from surfstat._wording import either, interface, named
from surfstat.domain import Domain
from surfstat.io.contents import Columns, Contents, PathLike, take
from surfstat.io.detect import check_exist, is_path, load, locate
from surfstat.io.layout import BY_PATTERN, Slot, arrange, check_names
from surfstat.io.stream import DiskRows, naming

ColumnChoice: TypeAlias = Columns | Mapping[PathLike, Columns] | Mapping[str, Columns] | None

_SHORT_LIST = 16  # files; all of them are opened at once and kept
_PIECE_BYTES = 2**23  # what one thread takes from a stack on disk at a time


def read_data(*sources: Any, columns: ColumnChoice = None, domain: Domain | None = None) -> Array:
    """Maps from files or objects in memory.

    Parameters
    ----------
    *sources : path, array, image, or list of these
        Separate arguments are joined along the vertices, as hemispheres are; a list stacks
        observations.
    columns : int, str, slice, list or dict, optional
        Maps by name or by number from 0: one choice for all files, or a dict from file to choice.
    domain : Domain, optional
        Sizes and sides are checked against its parts. A CIFTI file gives the hemispheres that the
        domain has, in its order.

    Returns
    -------
    (n_observations, n_vertices[, n_variates]) ndarray
        float32 if that holds every value, else float64; NaN where a file has no value.

    Examples
    --------
    >>> import surfstat as ss
    >>> left, right = [[1, 2, 3], [4, 5, 6]], [[7, 8], [9, 0]]
    >>> ss.read_data(left, right).shape
    (2, 5)
    """
    return np.asarray(open_data(*sources, columns=columns, domain=domain))


def open_data(
    *sources: Any, columns: ColumnChoice = None, domain: Domain | None = None
) -> LazyData:
    """Like `read_data`, but rows are read only when indexed: for cohorts larger than memory.

    Every file is checked to exist now; a damaged one is named when its rows are read.

    Parameters
    ----------
    *sources, columns, domain
        As for `read_data`.

    Returns
    -------
    LazyData
        (n_observations, n_vertices), which `fit_glm` takes in place of an array.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.open_data([[1, 2, 3], [4, 5, 6]])[1]
    array([4., 5., 6.])
    """
    return open_maps(sources, columns, domain)


def open_maps(
    sources: Sequence[Any], columns: ColumnChoice, domain: Domain | None, *, any_side: bool = False
) -> LazyData:
    """With `any_side`, left and right maps are meant to be observations on one surface."""
    lists = [_as_list(source) for source in sources]
    if not lists or not all(lists):
        raise InputError("No data were given: name at least one file, and no empty list.")
    check_exist(entry for entries in lists for entry in entries)
    choices = _choices(columns, lists)
    firsts = list(thread_map(load, [entries[0] for entries in lists]))
    for first in firsts:
        first.need_maps()
        for note in first.notes:
            warn(f"{first.title}: {note}")
    slots = arrange(firsts, domain)
    stacks = [_Stack(*each, any_side) for each in zip(lists, choices, firsts, slots, strict=True)]
    for stack in stacks[1:]:
        stack.follow(stacks[0])
    named = [(stack.side, stack.named(each)) for stack, each in zip(stacks, lists, strict=True)]
    check_names([] if any_side else named, domain)
    return LazyData(stacks)


class _Opened(NamedTuple):
    contents: Contents
    rows: Array  # the chosen maps
    spans: list[slice]  # the chosen vertices


class _Piece(NamedTuple):
    """Some observations of one file, and the first row of the result that they fill."""

    stack: _Stack
    entry: int
    observations: Array
    start: int


class _NeedsDoubles(Exception):
    """A file holds more precision than the first one promised."""


class _Stack:
    """The files that lie one below another, for one hemisphere."""

    def __init__(
        self,
        entries: list[Any],
        columns: list[Columns | None],
        first: Contents,
        slot: Slot,
        any_side: bool,
    ) -> None:
        slot = replace(slot, hemisphere=None) if any_side else slot
        self.title, self.columns, self.slot = first.title, columns, slot
        self.entries = [_anchored(entry) for entry in entries]
        self.variates: tuple[int, ...] = tuple(first.maps.shape[2:])
        self.side = None if any_side else slot.hemisphere or first.side
        self.kept = {0: self._prepare(0, first)}
        fitted, rows, _ = self.kept[0]
        named = len(entries) == 1 and any(fitted.names)
        self.names = tuple(fitted.names[row] for row in rows) if named else ()
        self.ids = fitted.ids if named else None
        self.latest: tuple[int, _Opened] | None = None
        others = range(1, len(entries))
        if len(entries) <= _SHORT_LIST:
            self.kept.update(zip(others, list(thread_map(self.open, others)), strict=True))
        self.counts = self._count()
        self.ends = np.cumsum(self.counts)

    def follow(self, first: _Stack) -> None:
        """Take the order of the other hemisphere's file, where both have the same ids."""
        if not (self.ids and first.ids) or self.names == first.names:
            return
        places = {name: place for place, name in enumerate(self.names)}
        if places.keys() != set(first.names):
            if places.keys() & set(first.names):
                raise InputError(
                    f"Only one of {first.title} and {self.title} has "
                    f"{listing(sorted(places.keys() ^ set(first.names)), 6)}. Give both the "
                    "same rows."
                )
        elif len(places) == len(self.names) == len(first.names):
            rows = self.kept[0].rows[[places[name] for name in first.names]]
            self.kept[0], self.names = self.kept[0]._replace(rows=rows), first.names
        else:
            raise InputError(
                f"The ids of {first.title} and {self.title} repeat, and are not in the same order. "
                "Sort both alike."
            )

    def _count(self) -> list[int]:
        """Observations in each file. A long list is taken to go on as it starts, with one each."""
        alike = all(choice is self.columns[0] for choice in self.columns)
        if len(self.entries) > _SHORT_LIST and len(self.kept[0].rows) == 1 and alike:
            return [1] * len(self.entries)
        return list(thread_map(lambda entry: len(self.open(entry).rows), range(len(self.entries))))

    def named(self, entries: list[Any]) -> list[PathLike]:
        """The files whose side only their names give."""
        stated = {index for index, opened in self.kept.items() if opened.contents.hemisphere}
        paths = [e for index, e in enumerate(entries) if is_path(e) and index not in stated]
        return [] if self.kept[0].contents.parts else paths

    def open(self, entry: int) -> _Opened:
        if entry in self.kept:
            return self.kept[entry]
        if (latest := self.latest) is not None and latest[0] == entry:
            return latest[1]
        opened = self._prepare(entry, load(self.entries[entry]))
        if len(opened.rows) > 1:  # The next block of rows is likely to start in this file.
            self.latest = entry, opened
        return opened

    def _prepare(self, entry: int, contents: Contents) -> _Opened:
        contents.need_maps()
        contents, spans = self.slot.fitted(contents)
        if tuple(contents.maps.shape[2:]) != self.variates:
            raise InputError(
                f"{contents.title} has shape {contents.maps.shape}, so its variates differ from "
                f"those of {self.title}."
            )
        if self.side and contents.hemisphere not in (None, self.side):
            warn(
                f"{contents.title} says that it is a {contents.hemisphere} hemisphere, but is "
                f"stacked with {self.side} ones."
            )
        rows = contents.rows(self.columns[entry])
        if isinstance(contents.maps, np.ndarray) and 2 * len(rows) < len(contents.maps):
            contents, rows = contents.chosen(rows), np.arange(len(rows))
        return _Opened(contents, rows, spans)

    def pieces(self, rows: Array) -> Iterator[_Piece]:
        entries = np.searchsorted(self.ends, rows, side="right")
        starts = np.flatnonzero(np.diff(entries, prepend=-1)).tolist()
        row_bytes = 4 * (self.slot.stop - self.slot.start) * math.prod(self.variates)
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
            entry, step = int(entries[start]), stop - start
            # Cutting up a chunked store or a compressed file would only repeat its decoding.
            if entry in self.kept and isinstance(
                self.kept[entry].contents.maps, DiskRows | np.ndarray
            ):
                step = max(_PIECE_BYTES // row_bytes, 1)
            for first in range(start, stop, step):
                within = rows[first : min(first + step, stop)] - self.ends[entry]
                yield _Piece(self, entry, within + self.counts[entry], first)

    def fill(self, piece: _Piece, out: Array) -> int:
        contents, rows, spans = self.open(piece.entry)
        if len(rows) != self.counts[piece.entry]:
            raise InputError(
                f"{contents.title} holds {plural(len(rows), 'map')}, where {self.title} leads one "
                f"to expect {self.counts[piece.entry]}. Pick one from each file with "
                f"{named('columns')}."
            )
        if not np.can_cast(contents.maps.dtype, out.dtype) and out.dtype == np.float32:
            raise _NeedsDoubles
        rows = rows[piece.observations]
        target = out[piece.start : piece.start + len(rows), self.slot.start : self.slot.stop]
        with naming(contents.title):
            if isinstance(contents.maps, DiskRows):
                contents.maps.copy_to(target, rows)
            else:
                values = take(contents.maps, rows)
                np.concatenate([values[:, span] for span in spans], axis=1, out=target)
        return len(rows)


class LazyData:
    """Maps that stay in their files until `data[rows]` asks for them, from `open_data`.

    `np.asarray(data)` loads everything.

    Attributes
    ----------
    shape : tuple of int
        (n_observations, n_vertices), or with n_variates after them.
    ndim : int
        2 or 3.
    dtype : numpy.dtype
        Follows the first files; rows from a later file with more precision come back as float64.
    chunks : tuple of int, or None
        Those of a Zarr or HDF5 array.

    Examples
    --------
    >>> import surfstat as ss
    >>> data = ss.open_data([[1, 2, 3], [4, 5, 6]])
    >>> data.shape, data[0].tolist()
    ((2, 3), [1.0, 2.0, 3.0])
    """

    def __init__(self, stacks: Sequence[_Stack]) -> None:
        self._inner = stacks
        self._first = stacks[0].kept[0].contents  # for writing results `like` these data
        if len({(int(stack.ends[-1]), stack.variates) for stack in stacks}) > 1:
            found = (
                " × ".join(map(str, (stack.ends[-1], *stack.variates))) + f" from {stack.title}"
                for stack in stacks
            )
            stack = "add --stack" if "stack" in interface().options else BY_PATTERN
            raise InputError(
                f"The sources to be joined differ in their observations: {listing(found)}. Each "
                "hemisphere needs the same ones; to stack observations, "
                f"{either(stack, 'put the files in one list')}."
            )
        self.shape: tuple[int, ...] = (
            int(stacks[0].ends[-1]),
            stacks[-1].slot.stop,
            *stacks[0].variates,
        )
        self.ndim = len(self.shape)
        # Lets a caller read a Zarr or HDF5 array in whole chunks.
        self.chunks: tuple[int, ...] | None = getattr(self._first.maps, "chunks", None)
        types = [opened.contents.maps.dtype for stack in stacks for opened in stack.kept.values()]
        single = all(np.can_cast(dtype, np.float32) for dtype in types)
        self.dtype: np.dtype[Any] = np.dtype(np.float32 if single else np.float64)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        """Rows by number, slice, integer array or mask; further indices apply after reading."""
        first, *rest = index if isinstance(index, tuple) else (index,)
        rows = np.arange(len(self))[first]
        if first is Ellipsis or rows.ndim > 1:
            return np.asarray(np.asarray(self)[index])
        values = self._read(rows.reshape(-1), progress=False)
        if isinstance(first, slice) or not rest:
            return np.asarray(values[(slice(None) if rows.ndim else 0, *rest)])
        return np.asarray(values[(np.arange(rows.size).reshape(rows.shape), *rest)])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("Data in files cannot be viewed without reading them.")
        return np.asarray(self._read(np.arange(len(self)), progress=None), dtype)

    def __repr__(self) -> str:
        count = sum(len(stack.entries) for stack in self._inner)
        size = " × ".join(f"{length:,}" for length in self.shape)
        return f"<LazyData: {size} {self.dtype} in {plural(count, 'source')}>"

    def _read(self, rows: Array, progress: bool | None) -> Array:
        try:
            return self._filled(rows, self.dtype, progress)
        except _NeedsDoubles:
            return self._filled(rows, np.dtype(np.float64), progress)

    def _filled(self, rows: Array, dtype: np.dtype[Any], progress: bool | None) -> Array:
        out = np.empty((len(rows), *self.shape[1:]), dtype)
        pieces = (piece for stack in self._inner for piece in stack.pieces(rows))
        with progress_bar("Reading", len(rows) * len(self._inner), progress) as advance:
            for count in thread_map(lambda piece: piece.stack.fill(piece, out), pieces):
                advance(count)
        return out


class Source(NamedTuple):
    """What one hemisphere's files say of themselves; `names` and `ids` are as in `Contents`."""

    side: str | None
    names: tuple[str, ...]  # of the chosen maps, where they are in one file
    ids: str | None

    @property
    def counted(self) -> bool:
        """Whether the names only count the rows, from 0 or from 1."""
        first = int(self.names[0] == "1")
        return self.names == tuple(map(str, range(first, first + len(self.names))))


def sources_of(data: LazyData) -> list[Source]:
    return [Source(stack.side, stack.names, stack.ids) for stack in inner(data)]


def _as_list(source: Any) -> list[Any]:
    """The entries that a source stacks. A sequence of numbers is one map, not many."""
    if isinstance(source, set | frozenset | Iterator):
        if isinstance(source, Iterator) and not any(map(is_path, source := list(source))):
            return list(source)
        raise InputError(
            "The files come from a set or a generator such as glob, whose order is arbitrary. "
            "Give a list, in the order of the design's rows."
        )
    if getattr(source, "ndim", 0) == 1 and len(source) and is_path(next(iter(source))):
        return list(source)  # a column of file names
    if isinstance(source, list | tuple):
        numeric = source and isinstance(source[0], numbers.Number | np.bool_)
        return [source] if numeric else list(source)
    return [source]


def _anchored(entry: Any) -> Any:
    """A path that still holds after a change of folder, or in another process."""
    if not is_path(entry):
        return entry
    path, dataset = locate(entry)
    return f"{path.absolute()}:{dataset}" if dataset else str(path.absolute())


def _choices(columns: ColumnChoice, lists: list[list[Any]]) -> list[list[Columns | None]]:
    def settled(choice: Any) -> Any:
        return list(choice) if isinstance(choice, Iterator) else choice

    if not isinstance(columns, Mapping):
        same = settled(columns)
        return [[same] * len(entries) for entries in lists]
    by_file = {_anchored(file): settled(choice) for file, choice in columns.items()}
    files = [[_anchored(e) if is_path(e) else None for e in entries] for entries in lists]
    if unknown := set(by_file).difference(*files):
        raise InputError(
            f"columns names {listing(sorted(map(str, unknown)))}, which is not among the files."
        )
    return [[by_file.get(file) for file in names] for names in files]
