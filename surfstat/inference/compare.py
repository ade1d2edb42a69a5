"""Whether an effect follows a reference map, tested over the subjects.

Both the test and the interval reduce each observation to one weighted sum of its vertices, and fit
the map's own model to that. So they hold for whatever dependence the model allows for, and assume
nothing about the smoothness of either map.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from surfstat._errors import InputError, listing, warn
from surfstat._types import Array, Seed, frozen, inner
from surfstat.domain import Domain, Regions
from surfstat.domain.base import flattened, point, points
from surfstat.domain.names import match_names
from surfstat.glm import CSPM, GLMFit
from surfstat.glm.cspm import uncertainty
from surfstat.glm.rules import refuse
from surfstat.glm.source import Source
from surfstat.inference.comparison import Comparison
from surfstat.inference.permutation import permutation_test
from surfstat.inference.search import region_mask


def compare_map(
    cspm: CSPM,
    reference: Any,
    *,
    rng: Seed = None,
    n_resamples: int = 4999,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    family_size: int = 1,
    within: Any = None,
    blocks: Any = None,
    whole_blocks: bool = False,
    shuffle: str | None = None,
    variance_groups: Any = None,
    name: str = "the reference",
) -> Comparison:
    """Does the effect follow a fixed map, such as a gradient or a receptor density?

    Each observation is reduced to its area-weighted sum with the centred reference, and that number
    gets the contrast's own model and permutation test. A small p shows that the true effect
    covaries with this reference, but not that it does so more than with other smooth maps.

    Parameters
    ----------
    cspm : CSPM
        A t contrast, from `GLMFit.contrast`. It needs its data, so not a saved one.
    reference : (n_vertices,) array_like
        It must not be made from these subjects' data. NaN is left out. On `Regions`, a Series or
        dict is matched by name.
    rng, n_resamples, blocks, whole_blocks, shuffle, variance_groups
        As for `permutation_test`.
    alternative, alpha, family_size
        The direction of the correlation, 1 less the interval's confidence, and the number of tests
        that `p` is corrected for.
    within : (n_vertices,) array_like of bool, optional
        Compare only here.
    name : str
        What tables and figures call the reference.

    Returns
    -------
    Comparison
        The correlation `r` of the effect with the reference, its `interval`, and `p`.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(50)
    >>> data = ss.random_fields(axis, 30, 8, rng=0) + axis.positions / 25
    >>> found = ss.compare_map(ss.fit_glm(data, axis).contrast(), axis.positions, rng=0)
    >>> found.r > 0.8, found.p < 0.01
    (True, True)
    """
    source = _source(cspm)
    assert cspm.effect is not None
    values = _reference(reference, cspm.domain)
    searched = cspm.domain.mask & (True if within is None else region_mask(cspm.domain, within))
    inside = searched & np.isfinite(values)
    if inside.sum() < 3 or not np.ptp(values[inside]) or not np.ptp(cspm.effect[inside]):
        raise InputError(
            f"The effect and the reference share {points(cspm.domain, int(inside.sum()))}. A "
            "correlation needs 3 or more, over which both vary."
        )
    weights = np.maximum(cspm.domain.vertex_sizes[inside], 1e-100)
    weights /= weights.sum()
    (x, _), (y, spread) = (_standard(each[inside], weights) for each in (values, cspm.effect))
    r = float(np.clip(weights @ (x * y), -1, 1))
    # The second sum is r's first-order change with the effect, so its standard error is r's.
    sums = _sums(source, inside, np.column_stack([x, (x - r * y) / spread]) * weights[:, None])
    test = permutation_test(
        _refitted(source, sums[:, 0]),
        rng=rng,
        n_resamples=n_resamples,
        alternative=alternative,
        alpha=alpha,
        family_size=family_size,
        blocks=blocks,
        whole_blocks=whole_blocks,
        shuffle=shuffle,
        variance_groups=variance_groups,
        progress=False,
    )
    assert test.null is not None
    interval = (r, r)
    if 1 - abs(r) > 1e-12:
        interval = _interval(r, _refitted(source, sums[:, 1]), alpha)
    return Comparison(
        r=r,
        interval=interval,
        p=test.p_max,
        name=str(name),
        alpha=test.alpha,
        alternative=test.alternative,
        family_size=test.family_size,
        n_arrangements=test.null.n_arrangements,
        seed=test.null.seed,
        warnings=test.warnings,
        reference=frozen(np.where(inside, values, np.nan)),
        cspm=cspm,
    )


def _source(cspm: CSPM) -> Source:
    if not isinstance(cspm, CSPM):
        raise InputError(
            f"compare_map needs a CSPM, not a {type(cspm).__name__}: give fit.contrast(...). Two "
            "bare maps cannot be compared, since the test is over the subjects."
        )
    source = inner(cspm).source
    if source is None:
        raise InputError(
            "compare_map tests over the observations, and this map has none (it is a conjunction, "
            "was saved, or was made elsewhere). Give one contrast of a fresh fit_glm."
        )
    refuse({**source.facts, "compare": True})
    return source


def _reference(reference: Any, domain: Domain) -> Array:
    if isinstance(domain, Regions) and hasattr(reference, "keys"):
        if getattr(reference, "ndim", 1) == 2 and min(reference.shape) == 1:
            reference = reference.iloc[0] if len(reference) == 1 else reference.iloc[:, 0]
        if all(isinstance(key, str) for key in reference.keys()):  # noqa: SIM118 (a Series too)
            return by_name(dict(reference), domain)
    try:
        values: Array = np.squeeze(
            np.ma.filled(np.ma.asarray(flattened(reference, domain), float), np.nan)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"The reference must be numbers, not a {type(reference).__name__}. Read a file with "
            "read_data; of another study's CSPM, give its effect."
        ) from None
    if values.shape != (domain.n_vertices,):
        advice = "If it is on another mesh, bring it to this one with resample."
        raise InputError(
            f"The reference has shape {values.shape}, but the effect has "
            f"{points(domain, domain.n_vertices)}. Give one map, with a value for each "
            f"{point(domain)}. {advice * (domain.dimension == 2)}".strip()
        )
    return np.asarray(values)


def by_name(values: Mapping[str, Any], regions: Regions) -> Array:
    """The value of each region, in any spelling of its name; NaN, with a warning, for none."""
    found = match_names(list(values), regions.names)
    numbers = _reference(list(values.values()), Regions(values)) if len(values) > 1 else None
    if numbers is None or (found < 0).all():
        raise InputError(
            f"The reference names {listing(values, 4)}, which do not match the regions "
            f"{listing(regions.names, 4)}."
        )
    if lacking := np.array(regions.names)[(found < 0) & regions.mask].tolist():
        warn(f"The reference has no value for {listing(lacking, 30)}.")
    return np.append(numbers, np.nan)[found]


def _standard(values: Array, weights: Array) -> tuple[Array, float]:
    centred = values - weights @ values
    spread = math.sqrt(weights @ centred**2)
    return centred / spread, spread


def _sums(source: Source, inside: Array, weights: Array) -> Array:
    """(observations, columns of `weights`) sums over the vertices `inside`.

    A gap gets its vertex's fitted value, and the residuals that exist there are scaled up to stand
    for it. The sums then have the effect that the map has, and the variance that goes with it.
    """
    rows, vertices = source.observations, np.flatnonzero(inside)
    sums = np.empty((len(rows), weights.shape[1]))
    gaps = np.flatnonzero(source.whole().n_present[inside] < len(rows))
    basis, rank = source.layout.model.basis, source.layout.model.rank
    grams, products, counts = np.zeros((len(gaps), rank, rank)), np.zeros((len(gaps), rank)), 0
    for some, block in rows.batches() if len(gaps) else ():
        values = block[:, vertices[gaps], 0]
        present = np.isfinite(values)
        grams += np.tensordot(present.T, basis[some, :, None] * basis[some, None], 1)
        products += np.where(present, values, 0).T @ basis[some]
        counts += present.sum(axis=0)
    coordinates = np.einsum("vij,vj->iv", np.linalg.pinv(grams, hermitian=True), products)
    for some, block in rows.batches():
        values, fitted = block[:, vertices, 0].astype(float), basis[some] @ coordinates
        residuals = np.where(np.isfinite(values[:, gaps]), values[:, gaps] - fitted, 0)
        values[:, gaps] = fitted + residuals * len(rows) / counts
        sums[some] = values @ weights
    return sums


def _refitted(source: Source, scores: Array) -> CSPM:
    data = np.zeros((source.layout.n_given, 1))
    data[source.layout.rows, 0] = scores
    plan = replace(source.plan, domain=Regions(["score"]), zeros_missing=False, min_coverage=1.0)
    return GLMFit(replace(plan, client=None, checkpoint=None), data).contrast(source.contrast)


def _interval(r: float, change: CSPM, alpha: float) -> tuple[float, float]:
    """By the delta method, for the angle between the two maps. Fisher's z would explode near 1."""
    errors, own = uncertainty(change)
    df = inner(change).statistic.v if own is None else own[0]
    half = special.stdtrit(df, 1 - alpha / 2) * errors[0] / math.sqrt(1 - r * r)
    return math.cos(min(math.acos(r) + half, math.pi)), math.cos(max(math.acos(r) - half, 0))
