"""The null model's residuals, scaled so that each shuffled statistic comes from matrix products."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from surfstat._types import Array
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Solution

_TILE = 16384


class NullResiduals:
    """(rows, vertices × variates) for the vertices in `mask`: orthonormal at each, 0 if missing.

    The null model has the `nuisance` directions of the full one, and `whiten` is each vertex's map
    from the variates to these. They are kept if they fit in half of `memory`, and otherwise read
    again for every product.
    """

    def __init__(
        self, solution: Solution, nuisance: Array, mask: Array, dtype: Any, memory: float
    ) -> None:
        self.dtype, self.vertices = np.dtype(dtype), np.flatnonzero(mask)
        self._nuisance = solution.problem.model.basis @ nuisance
        inside = mask[solution.partial]
        #: Positions, among `vertices`, of those with missing values.
        self.partial = np.searchsorted(self.vertices, solution.partial[inside])

        full = solution.coordinates[:, self.vertices]
        self._fitted = np.einsum("rz,rvq->zvq", nuisance, full)
        grams = np.linalg.inv(solution.inverse_grams[inside])
        projector = np.linalg.solve(nuisance.T @ grams @ nuisance, nuisance.T @ grams)
        self._fitted[:, self.partial] = np.einsum("vij,jvq->ivq", projector, full[:, self.partial])
        gap = full - np.einsum("rz,zvq->rvq", nuisance, self._fitted)
        added = np.einsum("iva,ivb->vab", gap, gap)
        added[self.partial] = np.einsum(
            "iva,vij,jvb->vab", gap[:, self.partial], grams, gap[:, self.partial]
        )
        total = solution.products[self.vertices] + added
        self.whiten = (
            total**-0.5 if total.shape[1] == 1 else np.linalg.inv(np.linalg.cholesky(total))
        )

        rows = solution.problem.rows
        self.shape = (len(rows), len(self.vertices) * rows.n_variates)
        self._rows: Rows | None = replace(rows, memory=min(rows.memory, memory / 4))
        self._workspaces: dict[int, Array] = {}
        self._kept: tuple[Array, Array] | None = None
        self.nbytes = self.shape[0] * (self.shape[1] + len(self.partial)) * self.dtype.itemsize
        if self.nbytes <= memory / 2:
            kept = (np.empty(self.shape, dtype), np.empty((len(rows), len(self.partial)), dtype))
            for some, values, present in self._batches():
                kept[0][some], kept[1][some] = values, present
            # A cluster is then sent these alone, not the data as well.
            self._kept, self._rows, self._fitted = kept, None, np.empty(0)

    @property
    def streamed(self) -> bool:
        return self._kept is None

    def products(
        self, left: Array, *, of_squares: Array | None = None, of_presence: Array | None = None
    ) -> list[Array]:
        """`left` @ residuals, and the same for their squares and for `partial`'s 0/1 presence.

        Each factor is (..., rows). One reading of the data serves all of them. The first result
        lasts only until this thread's next call.
        """
        factors = [x for x in (left, of_squares, of_presence) if x is not None]
        flat = [x.reshape(-1, self.shape[0]).astype(self.dtype, copy=False) for x in factors]
        totals: list[Array] = []
        for some, values, present in self._batches():
            rights = [values, *([values**2] if of_squares is not None else [])]
            rights += [present] if of_presence is not None else []
            if not totals:
                first = self._workspace(len(flat[0]))
                totals = [np.matmul(flat[0][:, some], values, out=first)]
                totals += [a[:, some] @ b for a, b in zip(flat[1:], rights[1:], strict=True)]
                continue
            for total, a, b in zip(totals, flat, rights, strict=True):
                for start in range(0, b.shape[1], _TILE):
                    total[:, start : start + _TILE] += a[:, some] @ b[:, start : start + _TILE]
        return [
            total.reshape(*x.shape[:-1], total.shape[-1])
            for total, x in zip(totals, factors, strict=True)
        ]

    def _workspace(self, n: int) -> Array:
        """Fresh memory for every block would cost as much as the product itself."""
        thread = threading.get_ident()
        if len(self._workspaces.get(thread, ())) < n:
            self._workspaces[thread] = np.empty((n, self.shape[1]), self.dtype)
        return self._workspaces[thread][:n]

    def release(self) -> None:
        self._workspaces.clear()

    def _batches(self) -> Iterator[tuple[slice, Array, Array]]:
        if self._kept is not None:
            yield slice(None), *self._kept
            return
        assert self._rows is not None
        for some, block in self._rows.batches():
            values = block.take(self.vertices, axis=1).astype(float, copy=False)
            if len(self._fitted):
                values -= np.tensordot(self._nuisance[some], self._fitted, 1)
            present = np.isfinite(values[:, self.partial])
            values[:, self.partial] = np.where(present, values[:, self.partial], 0)
            if values.shape[2] == 1:
                values *= self.whiten[:, 0]
            else:
                values = np.einsum("vab,ivb->iva", self.whiten, values)
            yield (
                some,
                values.reshape(len(values), -1).astype(self.dtype, copy=False),
                present[..., 0].astype(self.dtype),
            )
