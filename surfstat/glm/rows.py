"""Observations read a batch at a time, whether they are in memory or on disk."""

from __future__ import annotations

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array, frozen
from surfstat._wording import named, option
from surfstat.domain import Domain
from surfstat.domain.base import check_domain, flattened, point
from surfstat.glm.mistakes import Probe

DEFAULT_MEMORY = "1GB"
_BATCH_BYTES = 90e6  # beyond this, larger batches only cost memory
_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


def parse_memory(memory: int | float | str) -> float:
    """Bytes, from a number or from text such as "500MB"."""
    found = re.fullmatch(r"\s*([\d.]+(?:e\+?\d+)?)\s*([kmgt]?)(?:i?b)?\s*", str(memory).lower())
    try:
        amount = float(found[1]) * _UNITS[found[2]] if found else 0.0
    except ValueError:
        amount = 0.0
    if amount < 1e4:
        raise InputError(
            f'{named("memory")} is {memory!r}; give an amount such as "500MB" or "2GB".'
        )
    return amount


def as_observations(data: Any, domain: Domain) -> Any:
    """`data` as something with a shape whose rows can be sliced. Lazy arrays stay lazy."""
    data = flattened(data, check_domain(domain))
    try:
        if hasattr(data, "to_numpy") and hasattr(data, "iloc"):
            data = data.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        elif not all(hasattr(data, name) for name in ("shape", "dtype", "__getitem__")):
            data = np.asarray(data, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data must be numbers shaped (observations, vertices) ({error}). Read files and "
            "images with read_data, and keep ids and covariates in the design table."
        ) from None
    shape, n = tuple(data.shape), domain.n_vertices
    if np.dtype(data.dtype).kind not in "biuf":
        raise InputError(f"The data have type {data.dtype}; they must be real numbers.")
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(
            f"The data have shape {shape}; they must be (observations, {n}) or "
            f"(observations, {n}, variates)."
        )
    if shape[1] != n:
        if shape[0] == n:
            cause = "They seem to be transposed: pass data.T, with one observation a row."
        elif 2 * shape[1] == n or shape[1] == 2 * n:
            cause = "One of them seems to hold one hemisphere and the other both."
        elif shape[1] == domain.mask.sum():
            cause = "A subset keeps its parent's numbering: pass the data without masking them."
        else:
            cause = "They may be on another mesh or axis, or have a column too few or too many."
        raise InputError(
            f"The data have {shape[1]} values for each observation (shape {shape}), but the "
            f"domain has {n} {point(domain, several=True)}. {cause}"
        )
    return data


def own_copy(data: Any, memory: float) -> Any:
    """A copy of an array that fits in `memory`, so that the caller's later changes do not count."""
    held = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
    return data.copy() if held and data.nbytes <= memory / 2 else data


@dataclass(frozen=True, eq=False)
class Rows:
    """The `selected` rows of `data`, or with a sparse `mixing` matrix, `mixing @` those rows.

    Every `fold` rows of that product are then laid side by side, as the variates of one row.
    """

    data: Any
    selected: Array
    mixing: Any = None
    zeros_missing: bool = False
    memory: float = 1e9
    fold: int = 1
    probe: Probe | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.selected) if self.mixing is None else int(self.mixing.shape[0]) // self.fold

    @property
    def n_variates(self) -> int:
        return self.fold * (1 if len(self.data.shape) == 2 else int(self.data.shape[2]))

    @property
    def precision(self) -> float:
        """Relative variation that rounding alone can produce."""
        dtype = np.dtype(self.data.dtype)
        return max(1e-11, float(np.finfo(dtype).eps) / 2 if dtype.kind == "f" else 0)

    def mixed(self, matrix: Any, fold: int = 1) -> Rows:
        """The sparse `matrix` @ these rows."""
        from scipy import sparse

        if self.fold > 1:
            matrix = sparse.kron(matrix, sparse.eye_array(self.fold))
        mixing = sparse.csr_array(matrix if self.mixing is None else matrix @ self.mixing)
        return replace(self, mixing=mixing, fold=fold * self.fold)

    def take(self, vertices: Array) -> Array:
        """(rows, vertices, variates) of a few vertices."""
        if isinstance(self.data, np.ndarray) and not isinstance(self.data, np.memmap):
            return replace(self, data=self.data[:, vertices]).read(slice(0, len(self)))
        return np.concatenate([block[:, vertices] for _, block in self.batches()])

    def batch_size(self) -> int:
        row_bytes = 8 * self.data.shape[1] * self.n_variates
        spread = 1 if self.mixing is None else 3 * self.mixing.nnz / len(self) / self.fold
        size = max(int(min(_BATCH_BYTES, self.memory / 6) / row_bytes / spread), 1)
        size = size // 16 * 16 or size  # so that the vectorised sums have no remainder
        stored = getattr(self.data, "chunksize", None) or getattr(self.data, "chunks", None)
        height = min(stored[0], len(self)) if stored and isinstance(stored[0], int) else 1
        if height > size and 2 * height * row_bytes * spread > self.memory:
            warn(
                f"The data are stored in chunks of {height} observations, which do not fit in "
                f"{option('memory')}, so each chunk is read several times. Raise the limit, or "
                "store the data with fewer observations a chunk."
            )
            return size
        return max(size // height, 1) * int(height)

    def batches(self) -> Iterator[tuple[slice, Array]]:
        """Row ranges with their read-only (rows, vertices, variates) floats; NaN is missing."""
        size = self.batch_size()
        for start in range(0, len(self), size):
            rows = slice(start, min(start + size, len(self)))
            yield rows, frozen(self.read(rows))
            if isinstance(self.data, np.memmap) and self.data.mode == "r":
                _release(self.data)

    def read(self, rows: slice) -> Array:
        if self.mixing is None:
            return self._load(self.selected[rows])
        weights = self.mixing[rows.start * self.fold : rows.stop * self.fold]
        needed = np.unique(weights.indices)
        raw, weights = self._load(self.selected[needed]), weights[:, needed]
        flat = raw.reshape(len(raw), -1)
        mixed = weights @ flat
        # Differences of equal values must come out as exactly 0, or rounding passes for variance.
        if weights.nnz > len(mixed):
            mixed[np.abs(mixed) < 1e-14 * (abs(weights) @ np.abs(flat))] = 0
        folded = mixed.reshape(-1, self.fold, *raw.shape[1:]).swapaxes(1, 2)
        block = np.ascontiguousarray(folded).reshape(len(folded), raw.shape[1], -1)
        return _whole(block) if self.fold > 1 else block

    def _load(self, numbers: Array) -> Array:
        first, last = int(numbers[0]), int(numbers[-1])
        whole = last - first + 1 == len(numbers)
        block = np.asarray(self.data[first : last + 1] if whole else self.data[numbers])
        single = block.dtype.kind == "f" and block.dtype.itemsize <= 4
        block = np.ascontiguousarray(block, np.float32 if single else np.float64)
        block = block.reshape(len(numbers), self.data.shape[1], -1)
        if self.probe is not None and self.probe.data is self.data:
            self.probe.see(numbers, block)
        if self.zeros_missing:
            block = np.where(block == 0, np.nan, block)
        return _whole(block) if block.shape[2] > 1 else block


def _whole(block: Array) -> Array:
    """A row that lacks one variate at a vertex lacks them all."""
    return np.where(np.isfinite(block).all(axis=2, keepdims=True), block, np.nan)


def _release(array: Any) -> None:
    """Hand a read-only mapping's pages back, or resident memory would grow with the file."""
    if hasattr(mmap, "MADV_DONTNEED") and (mapping := getattr(array, "_mmap", None)) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)
