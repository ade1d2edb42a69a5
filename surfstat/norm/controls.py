"""One person among the controls: everyone's t against all the others, from one joint fit.

The t is Crawford and Garthwaite's (2007). With the person in the fit, people who are alike are
exchangeable, so the person's rank among the controls is an exact p (conformal inference).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from surfstat._types import Array
from surfstat.glm.effects import Effects, Line
from surfstat.glm.estimators.refits import Scale
from surfstat.glm.solve import Solution

_BLOCK = 1 << 17  # values that stay in the processor's cache
_SINGLE_FROM = 2048  # vertices


class Controls:
    """The controls' fit. Their residuals are kept if they fit in half of `memory`."""

    def __init__(self, solution: Solution, memory: float) -> None:
        self.solution, self.model = solution, solution.problem.model
        self.region, self.df = solution.region, solution.problem.df
        self.vertices = np.flatnonzero(self.region.mask)
        self.root_rss = np.sqrt(solution.products[self.vertices, 0, 0])
        self.unexplained = np.maximum(1 - (self.model.basis**2).sum(axis=1), 0)  # 1 - leverage
        self.dtype = np.dtype(np.float32 if len(self.vertices) > _SINGLE_FROM else float)
        self._extremes: dict[tuple[bytes, str], Array] = {}
        self._kept: list[tuple[slice, Array]] | None = None
        if len(self) * len(self.vertices) * self.dtype.itemsize <= memory / 2:
            self._kept = list(self.residuals())

    def __len__(self) -> int:
        return len(self.unexplained)

    def residuals(self) -> Iterator[tuple[slice, Array]]:
        """A few controls at a time: (controls, `vertices`), with unit length at each vertex."""
        if self._kept is not None:
            yield from self._kept
            return
        coordinates = self.solution.coordinates[:, self.vertices, 0]
        step = max(_BLOCK // len(self.vertices), 1)
        for rows, batch in self.solution.problem.rows.batches():
            for start in range(0, len(batch), step):
                values = batch[start : start + step, :, 0].take(self.vertices, axis=1)
                some = slice(rows.start + start, rows.start + start + len(values))
                residuals = values - self.model.basis[some] @ coordinates
                yield some, (residuals / self.root_rss).astype(self.dtype, copy=False)

    def prediction(self, rows: Array) -> tuple[Array, Array]:
        """(..., vertices) the mean at design `rows`, and the SD of a new person about it."""
        places, sd = rows @ self.model.to_betas, np.full(self.region.n_vertices, np.nan)
        sd[self.vertices] = self.root_rss / np.sqrt(self.df)
        means = np.where(self.region.mask, places @ self.solution.coordinates[..., 0], np.nan)
        return means, sd * np.sqrt(1 + (places**2).sum(axis=-1, keepdims=True))

    def beside(self, name: str, values: Array, row: Array, weights: Any) -> list[Effects]:
        """A person's means under sparse `weights`, and the controls' at the person's `row`."""
        weights, n = weights / weights.sum(axis=1)[:, None], len(self)
        weights = sparse.csr_array(weights)[:, self.vertices]
        residuals = np.vstack([(x * self.root_rss) @ weights.T for _, x in self.residuals()])
        expected, own = (weights @ x[self.vertices] for x in (self.prediction(row)[0], values))
        inflation = 1 + ((row @ self.model.to_betas) ** 2).sum()
        sds = np.sqrt((residuals**2).sum(axis=0) / self.df * inflation)
        shown, x = np.vstack([residuals + expected, own]), np.append(np.zeros(n), 1)
        others = ("the model’s covariates",) * (self.model.rank > 1)
        found = []
        for y, mean, sd in zip(shown.T[..., None], expected, sds, strict=True):
            limits = np.reshape([mean, sd, self.df], (3, 1, 1))
            line = Line("", None, np.arange(n + 1), np.zeros(1), *limits)
            found.append(Effects("", ("controls", name), x, y, y, others, None, (line,)))
        return found

    def extremes(self, mask: Array, alternative: str) -> Array:
        """Each control's most extreme t in `mask` against the other controls, in rising order."""
        key = np.packbits(mask).tobytes(), alternative
        if key not in self._extremes:
            turned = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
            columns, ranked = mask[self.vertices], self.unexplained > 1e-9
            largest = np.concatenate(
                [turned(x).max(axis=1, where=columns, initial=-1) for _, x in self.residuals()]
            )
            r = largest[ranked] / np.sqrt(self.unexplained[ranked])
            self._extremes[key] = np.sort(Scale(1, self.df - 1).to_statistic(r))
        return self._extremes[key]

    def band_height(self, level: float, mask: Array, alternative: str = "two-sided") -> float:
        """The t that this share of new people stay below; inf if the controls are too few."""
        extremes = np.append(self.extremes(mask, alternative), np.inf)
        return float(extremes[max(math.ceil(level * len(extremes) - 1e-9), 1) - 1])


@dataclass(frozen=True, eq=False)
class Joined:
    """The controls once a person is fitted with them, whose map is `t` at the design `row`."""

    controls: Controls
    row: Array
    t: Array

    @cached_property
    def _overlaps(self) -> Array:
        place = self.row @ self.controls.model.to_betas
        return np.asarray(self.controls.model.basis @ place / np.sqrt(1 + place @ place))

    @cached_property
    def ranked(self) -> Array:
        """The controls who have a t: not one who is fitted exactly, as the only one of a site."""
        return np.asarray(self.controls.unexplained + self._overlaps**2 > 1e-9)

    def correlations(self, mask: Array, sign: int) -> Iterator[Array]:
        """(people, vertices in `mask`) t / sqrt(t² + df): the person's first, then the controls'.

        The person shortens every control's residual by one factor at each vertex, and adds a
        share of their own to it, so nothing is fitted again.
        """
        controls, t = self.controls, sign * self.t[mask]
        length = np.sqrt(t * t + controls.df)
        own, left = (np.asarray(x / length, controls.dtype) for x in (t, sign * controls.df**0.5))
        yield own[None]
        scales = np.maximum(controls.unexplained + self._overlaps**2, 1e-9)[:, None] ** -0.5
        shares = (scales * self._overlaps[:, None]).astype(controls.dtype)
        scales, columns = scales.astype(controls.dtype), mask[controls.vertices]
        everywhere, everyone = columns.all(), self.ranked.all()
        for some, residuals in controls.residuals():
            maps = (residuals if everywhere else residuals.compress(columns, axis=1)) * left
            maps *= scales[some]
            maps -= shares[some] * own
            yield maps if everyone else maps[self.ranked[some]]
