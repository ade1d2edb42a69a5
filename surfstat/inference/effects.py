"""Which parts of a result are shown with their data, and those data."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, check_count
from surfstat._types import Array, inner
from surfstat.domain.base import point, vertex_names
from surfstat.glm.effects import Effects, fit_effects
from surfstat.inference.decision import decide

if TYPE_CHECKING:
    from surfstat.glm import CSPM
    from surfstat.inference.result import Result

MOST = 12  # places that are shown unasked


@dataclass(frozen=True, eq=False)
class Place:
    """A cluster with its number in the table; or with 0, a region or a single vertex."""

    name: str
    cluster: int
    vertices: Array
    significant: bool


def places(result: Result, significance: str | None = None, chosen: Any = None) -> list[Place]:
    """The `chosen` clusters or regions; else all that are significant, or failing that the best."""
    decision, domain = decide(result, significance), result.domain
    passed: Array = np.asarray(decision.p <= result.alpha)
    stat = result.stat * (-1 if result.alternative == "less" else 1)
    heights = np.nan_to_num(
        np.abs(stat) if result.alternative == "two-sided" else stat, nan=-np.inf
    )
    chosen = [chosen] if np.isscalar(chosen) else chosen
    if not domain.dimension:
        order, names = np.argsort(-heights, kind="stable"), vertex_names(domain)
        order = order[passed[order]] if passed.any() else order[:1]
        if chosen is not None:
            order = np.flatnonzero(domain.named(*map(str, chosen)) & domain.mask)  # type: ignore[attr-defined]
        return [Place(names[i], 0, np.array([i]), bool(passed[i])) for i in order]
    labels, count = inner(result).labels, len(inner(result).clusters["cluster"])
    strong = np.asarray((decision.cluster_p <= result.alpha).all(axis=0))
    numbers = np.flatnonzero(strong) + 1
    if chosen is not None:
        numbers = np.array([check_count("A cluster's number", each) for each in chosen], int)
        if not len(numbers) or numbers.max() > count:
            raise InputError(
                f"clusters is {chosen!r}; give numbers of the table, which has {count}."
            )
    elif not len(numbers) and count and not passed.any():
        numbers = np.array([1])
    if len(numbers):
        return [
            Place(f"Cluster {c}", c, np.flatnonzero(labels == c), bool(strong[c - 1]))
            for c in numbers.tolist()
        ]
    peak = int(np.argmax(np.where(passed | ~passed.any(), heights, -np.inf)))
    return [Place(f"The most extreme {point(domain)}", 0, np.array([peak]), bool(passed[peak]))]


def maps_of(cspm: CSPM) -> tuple[CSPM, ...]:
    """A conjunction has no data but those of its contrasts."""
    return tuple(x for part in inner(cspm).conjoined or () for x in maps_of(part)) or (cspm,)


def effects_at(cspm: CSPM, where: Sequence[Place]) -> list[list[Effects]]:
    """For each place, those of each of the map's contrasts; none where the data are not at hand."""
    known, welch = inner(cspm).effects, inner(cspm).info.method.variances == "by group"
    keys = [
        hashlib.sha256(np.append(x.vertices, welch).astype("<i8").tobytes()).hexdigest()[:16]
        for x in where
    ]
    wanted = {key: x.vertices for key, x in zip(keys, where, strict=True) if key not in known}
    makers = [
        partial(fit_effects, origin.source, robust=welch) if origin.source else origin.effects_of
        for origin in map(inner, maps_of(cspm))
    ]
    if wanted and None not in makers:
        from scipy.sparse import csr_array

        vertices = np.concatenate(list(wanted.values()))
        owner = np.repeat(np.arange(len(wanted)), list(map(len, wanted.values())))
        sizes = np.maximum(cspm.domain.vertex_sizes[vertices], 1e-100)
        weights = csr_array((sizes, (owner, vertices)), (len(wanted), cspm.domain.n_vertices))
        try:
            found = [make(weights) for make in makers if make]
        except InputError:  # The model cannot be fitted to the means; the test stands without them.
            return [list(known.get(key, ())) for key in keys]
        known |= dict(zip(wanted, zip(*found, strict=True), strict=True))
    return [list(known.get(key, ())) for key in keys]
