"""Bounded reading. Every count in a header is checked against the file before it is believed."""

from __future__ import annotations

import gzip
import importlib
import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from surfstat._errors import InputError
from surfstat._types import Array

MAX_PARSED_BYTES = 4 * 2**30  # a file that is parsed as a whole, after decompression
MAX_ARRAY_BYTES = 64 * 2**30  # an array that is loaded as a whole, after decompression
MAX_VERTICES = 50_000_000  # a count that the size of the file does not vouch for
MAX_INFLATION = 1032  # the most that deflate can expand
_CHUNK = 2**24
# What parsing raises when the bytes are not what the format says.
_DAMAGE = (
    ValueError,
    LookupError,
    EOFError,
    OverflowError,
    SyntaxError,
    gzip.BadGzipFile,
    struct.error,
    zlib.error,
)


class File:
    """An open file, gzipped or not. `head` holds its first bytes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._plain = path.open("rb")
        self.size = os.fstat(self._plain.fileno()).st_size
        # Bare numbers may start as gzip does.
        self.zipped = self._plain.peek(3)[:3] == b"\x1f\x8b\x08" and path.suffix != ".raw"
        self.stream: io.BufferedIOBase = (
            gzip.GzipFile(fileobj=self._plain) if self.zipped else self._plain
        )
        try:
            self.head = self.stream.read(4096)
        except BaseException:
            self._plain.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._plain.close()

    @property
    def suffix(self) -> str:
        """The extension in lower case, without any `.gz`."""
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    def whole(self) -> bytes:
        self.stream.seek(0)
        if not self.zipped:
            check_size(self.size, MAX_PARSED_BYTES)
            return self.stream.read()
        return b"".join(self._rest())

    def bytes_at(self, offset: int, count: int) -> bytes:
        self._check_promise(offset, count)
        check_size(count, MAX_PARSED_BYTES)
        return self._filled(offset, np.empty(count, np.uint8)).tobytes()

    def array(self, offset: int, dtype: DTypeLike, shape: tuple[int, ...]) -> Array:
        """The C-ordered array at `offset`, in memory."""
        check_size(self._check_array(offset, dtype, shape), MAX_ARRAY_BYTES)
        values = self._filled(offset, np.empty(shape, dtype))
        if self.zipped:  # Only at its end does gzip verify the checksum.
            for _ in self._rest():
                pass
        return values

    def rows(self, offset: int, dtype: DTypeLike, shape: tuple[int, ...]) -> Array | DiskRows:
        """The same array, left on disk unless the file is compressed."""
        if self.zipped:
            return self.array(offset, dtype, shape)
        self._check_array(offset, dtype, shape)
        return DiskRows(self.path.absolute(), offset, np.dtype(dtype), shape)

    def _check_array(self, offset: int, dtype: DTypeLike, shape: tuple[int, ...]) -> int:
        if min(shape) < 1:
            raise InputError(f"its header gives the impossible shape {shape}.")
        count = math.prod(shape) * np.dtype(dtype).itemsize
        self._check_promise(offset, count)
        return count

    def _check_promise(self, offset: int, count: int) -> None:
        room = self.size * (MAX_INFLATION if self.zipped else 1)
        if min(offset, count) < 0 or offset + count > room:
            raise short(f"{offset + count:,} bytes", f"{self.size:,}")

    def _filled(self, offset: int, values: Array) -> Array:
        self.stream.seek(offset)
        if (found := _fill(self.stream, values)) < values.nbytes:
            raise short(f"{offset + values.nbytes:,} bytes", f"{offset + found:,}")
        return values

    def _rest(self) -> Iterator[bytes]:
        total = 0
        while chunk := self.stream.read(_CHUNK):
            total += len(chunk)
            check_size(total, MAX_PARSED_BYTES)
            yield chunk


@dataclass(frozen=True)
class DiskRows:
    """Rows of an uncompressed array. Unlike a memory map, this leaves no pages resident."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice | Array) -> Array:
        wanted = np.arange(self.shape[0])[rows]
        values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        self.copy_to(values, wanted)
        return values

    def copy_to(self, out: Array, rows: Array) -> None:
        """Fill `out`, each of whose rows is contiguous; straight from the file if types agree."""
        spare = None if out.dtype == self.dtype else np.empty(self.shape[1:], self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for row, target in zip(rows.tolist(), out, strict=True):
                buffer = target if spare is None else spare
                file.seek(self.offset + row * buffer.nbytes)
                if _fill(file, buffer) < buffer.nbytes:
                    raise InputError(f"{self.path} became shorter while it was being read.")
                if spare is not None:
                    target[...] = spare


class Cursor:
    """A position in bytes that hold lines, words and big-endian numbers in turn."""

    def __init__(self, raw: bytes, position: int = 0) -> None:
        self.raw, self.position = raw, position

    @property
    def remaining(self) -> int:
        return len(self.raw) - self.position

    def line(self) -> str:
        if self.remaining <= 0:
            raise InputError("it ends too early; it may have been cut short.")
        end = self.raw.find(b"\n", self.position)
        end = len(self.raw) if end < 0 else end
        text, self.position = self.raw[self.position : end], end + 1
        return decode(text).strip()

    def peek(self) -> str:
        return Cursor(self.raw, self.position).line() if self.remaining > 0 else ""

    def binary(self, dtype: DTypeLike, *shape: int) -> Array:
        kind, count = np.dtype(dtype), math.prod(shape)
        if min(shape) < 0 or count * kind.itemsize > self.remaining:
            raise short(f"{count:,} numbers", f"{max(self.remaining, 0) // kind.itemsize:,}")
        values = np.frombuffer(self.raw, kind, count, self.position)
        self.position += values.nbytes
        return values.astype(kind.newbyteorder("=")).reshape(shape)

    def integer(self) -> int:
        return int(self.binary(">i4", 1)[0])

    def words(self, *shape: int) -> Array:
        """Numbers separated by any white space."""
        count = math.prod(shape)
        words = self.raw[self.position :].split(None, min(max(count, 0), len(self.raw)))
        if min(shape) < 0 or len(words) < count:
            raise short(f"{count:,} numbers", f"{len(words):,}")
        self.position = len(self.raw) - sum(map(len, words[count:]))
        return np.array(words[:count], float).reshape(shape)

    def table(self, n_rows: int, n_columns: int) -> Array:
        """Numbers in lines of equal length."""
        if n_rows == 0:
            return np.empty((0, n_columns))
        lines = self.raw[self.position :].split(b"\n", min(max(n_rows, 0), len(self.raw)))
        self.position = len(self.raw) - sum(map(len, lines[n_rows:]))
        values = parse_table(lines[: max(n_rows, 0)])
        if len(values) != n_rows:
            raise short(f"{n_rows:,} lines of numbers", f"{len(values):,}")
        if values.shape[1] != n_columns:
            raise InputError(f"its lines hold {values.shape[1]} numbers instead of {n_columns}.")
        return values

    def finish(self) -> None:
        """Data beyond the promised count mean that the count is wrong."""
        if self.raw[self.position :].strip():
            raise InputError("it holds more data than its header says; it may be damaged.")


@contextmanager
def naming(title: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into an InputError that names the source."""
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # Damaged numbers are refused later.
            yield
    except InputError as error:
        raise type(error)(f"Cannot read {title}: {error}") from None
    except _DAMAGE as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"Cannot read {title}: it is damaged or cut short ({detail[:160]})."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {title}: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"Cannot read {title}: it does not fit in memory.") from None


def optional(package: str) -> Any:
    """A library that only some formats need."""
    try:
        return importlib.import_module(package)
    except ImportError:
        listed = package in ("ezc3d", "h5py", "pyreadstat", "rdata")
        extra = " (or 'surfstat[formats]')" * listed
        raise InputError(f"it needs another package: pip install {package}{extra}") from None


def parse_table(lines: list[bytes], delimiter: str | None = None, first: int = 0) -> Array:
    """Lines of numbers, whole or only the `first` few of each."""
    if not any(line.strip() for line in lines):
        return np.empty((0, first))
    options: Any = {"comments": None, "encoding": "latin-1", "usecols": range(first) or None}
    try:
        return np.asarray(np.loadtxt(lines, delimiter=delimiter, ndmin=2, **options))
    except ValueError as error:
        raise InputError(f"its numbers are damaged ({str(error).split(';')[0]}).") from None


def parse_xml(raw: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in raw:
        raise InputError("its XML declares entities, which surface files never need.")
    return ElementTree.fromstring(raw.strip(b"\0 \t\r\n"))


def integers(values: Array) -> Array:
    """Numbers that were parsed as floats, but must be whole."""
    if not (np.abs(values) < 2**31).all() or (values % 1 != 0).any():
        raise InputError("it has fractions or huge values where whole numbers belong.")
    return values.astype(np.int32)


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def check_size(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"it holds more than the limit of {limit / 2**30:g} GiB. Keep data of this size as "
            "one file for each observation, or as an uncompressed .npy or .mgh stack."
        )


def short(promised: str, found: str) -> InputError:
    return InputError(
        f"its header promises {promised}, but it holds {found}. It is cut short or damaged; "
        "copy it again."
    )


def _fill(stream: Any, values: Array) -> int:
    """Read into a contiguous array, and return the number of bytes found."""
    buffer, done = values.reshape(-1).view(np.uint8).data, 0
    while done < len(buffer) and (count := stream.readinto(buffer[done : done + _CHUNK])):
        done += count
    return done
