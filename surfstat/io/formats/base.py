"""What a format is: how its files are recognised, read and written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Literal, TypeAlias, TypeVar

from surfstat.io.contents import Contents
from surfstat.io.stream import File

Value = TypeVar("Value", covariant=True)
#: A pattern for the first bytes, a tuple of extensions, or a function of the file.
Signature: TypeAlias = bytes | tuple[str, ...] | Callable[[File], object]
Facts: TypeAlias = Iterable[tuple[str, str]]


@dataclass(frozen=True)
class Writer:
    """One kind of file. The first of its `endings` is added to a name that has none."""

    endings: tuple[str, ...]
    write: Callable[[Path, Contents], None]
    named: bool = False  # keeps the names of maps
    single: bool = False  # holds only one map
    joined: bool = False  # holds both hemispheres
    prefix: bool = False  # lh.name, not name.L
    exact: bool = False  # keeps 64 bits
    beside: Writer | None = None  # a second file with the same stem
    like: Callable[[Contents, Contents | None], Contents] | None = None  # fits maps to a template


@dataclass(frozen=True)
class Format(Generic[Value]):
    """A format. A `hint` counts only where no format's `signature` fits.

    `surface`, `maps` and `labels` hold its writers, under the names that `format=` takes.
    """

    name: str
    read: Callable[[File], Value]
    signature: Signature = ()
    hint: Signature = ()
    gives: Literal["contents", "table", "curves"] = "contents"
    facts: Callable[[File], Facts] | None = None  # for `surfstat info`, in place of the usual ones
    surface: Mapping[str, Writer] = field(default_factory=dict)
    maps: Mapping[str, Writer] = field(default_factory=dict)
    labels: Mapping[str, Writer] = field(default_factory=dict)


def recognise(file: File, formats: Sequence[Format[Value]]) -> Format[Value] | None:
    """The first format whose signature fits, or else the first whose hint does."""
    sure = next((format for format in formats if _fits(format.signature, file)), None)
    return sure or next((format for format in formats if _fits(format.hint, file)), None)


def _fits(signature: Signature, file: File) -> bool:
    if isinstance(signature, bytes):
        return bool(re.match(signature, file.head, re.DOTALL))
    return file.suffix in signature if isinstance(signature, tuple) else bool(signature(file))
