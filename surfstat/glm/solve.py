"""Least squares at every vertex in two passes over the observations.

The first pass finds the coefficients and the second sums what the residuals say about variance
and smoothness. Residuals are formed explicitly, so a large mean costs no accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from surfstat._blocks import thread_map
from surfstat._errors import InputError, listing, plural
from surfstat._progress import progress_bar
from surfstat._types import Array, inner
from surfstat.design.linear import LinearModel
from surfstat.domain import Domain
from surfstat.glm.rows import Rows
from surfstat.rft.gradients import gradient_pairs, node_gradients
from surfstat.rft.roughness import Roughness

Value = TypeVar("Value")
_WORK = 1 << 21  # values in one thread's share


@dataclass(frozen=True, eq=False)
class Problem:
    """What to fit. `row_share` is below 1 when the rows are centred within subjects."""

    rows: Rows
    model: LinearModel
    domain: Domain
    names: Sequence[str]
    min_coverage: float = 1.0
    row_share: float = 1.0
    progress: bool | None = None
    scales: Array | None = None  # the roots of the weights, which rows and model already carry

    @property
    def df(self) -> int:
        return round(len(self.rows) * self.row_share) - self.model.rank


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit. Arrays cover all vertices, and mean something inside `region` only."""

    problem: Problem
    region: Domain
    excluded: dict[str, int]
    coordinates: Array  # (rank, vertices, variates) coefficients on the model's basis
    products: Array  # (vertices, variates, variates) residual sums of squares and products
    n_present: Array  # (vertices,)
    df: Array  # (vertices,)
    partial: Array  # the vertices that are fitted on some of the rows
    inverse_grams: Array  # (len(partial), rank, rank) of the basis on those rows
    roughness: Roughness
    misfit: Array  # (rows,) each one's mean squared standardised residual


def solve(problem: Problem) -> Solution:
    rows, q = problem.rows, problem.rows.n_variates
    if problem.df < q:
        raise InputError(
            f"Too few observations: {plural(len(rows), 'observation')} and a model of rank "
            f"{problem.model.rank} leave {problem.df} residual degrees of freedom, and at least "
            f"{q} "
            "must remain. Add observations or simplify the model."
        )
    with progress_bar("Fitting", 2 * len(rows), problem.progress) as advance:
        sums, squares, n_present, lost = _first_pass(problem, advance)
        df = np.rint(n_present * problem.row_share).astype(int) - problem.model.rank
        covered, some, inverses = _coverage(problem, n_present, df, lost)
        coordinates = sums.copy() if len(some) else sums
        coordinates[:, some] = np.einsum("vij,jvq->ivq", inverses, sums[:, some])
        # Good enough to standardise residuals for the list of unusual observations.
        rough = squares - np.einsum("ivq,ivq->vq", sums, coordinates)
        trusted = covered[:, None] & (rough > 1e-13 * squares)
        precision = np.divide(df[:, None], rough, np.zeros_like(rough), where=trusted)
        pairs = problem.domain.edges
        if problem.domain.dimension == 1:
            pairs = np.concatenate([pairs, gradient_pairs(problem.domain)])
        products, differences, scores = _second_pass(
            problem, coordinates, precision, pairs, advance
        )

    varying = _varying(products, squares * rows.precision**2)
    region, excluded = _region(problem, covered, varying)
    kept = region.mask[some]
    leverage = (problem.model.basis**2).sum(axis=1)
    spare = problem.row_share - leverage
    misfit = np.divide(
        scores, spare * max(trusted.sum(), 1), np.full(len(rows), np.nan), where=spare > 1e-9
    )
    roughness = _roughness(problem, region, products, differences)
    return Solution(
        problem,
        region,
        excluded,
        coordinates,
        products,
        n_present,
        df,
        some[kept],
        inverses[kept],
        roughness,
        misfit,
    )


def _split(kernel: Callable[[int, int], Value], count: int, cost: int) -> list[Value]:
    """`kernel(start, stop)` over ranges that do not depend on the number of threads."""
    step = max(_WORK // cost, 1)
    if count <= step:
        return [kernel(0, count)]
    return list(thread_map(lambda at: kernel(at, min(at + step, count)), range(0, count, step)))


def _first_pass(
    problem: Problem, advance: Callable[[int], None]
) -> tuple[Array, Array, Array, Array | None]:
    from surfstat.glm.kernels import project

    basis, mask = problem.model.basis, problem.domain.mask
    shape, rank = (len(mask), problem.rows.n_variates), problem.model.rank
    sums, squares = np.zeros((rank, shape[0] * shape[1])), np.zeros(shape[0] * shape[1])
    missing = np.zeros(len(squares), np.int64)
    lost = np.zeros((len(mask), rank, rank)) if problem.min_coverage < 1 else None
    empty: list[int] = []
    for rows, block in problem.rows.batches():
        flat, before = block.reshape(len(block), -1), missing[:: shape[1]].copy()
        kernel = partial(project, flat, basis[rows], sums=sums, squares=squares, missing=missing)
        _split(kernel, flat.shape[1], len(block))
        gaps = np.flatnonzero((missing[:: shape[1]] > before) & mask)
        if len(gaps) and (lost is not None or len(gaps) == mask.sum()):
            absent = ~np.isfinite(block[:, gaps, 0])
            empty += (rows.start + np.flatnonzero(absent.sum(axis=1) == mask.sum())).tolist()
            if lost is not None:
                outer = np.einsum("ij,ik->ijk", basis[rows], basis[rows])
                lost[gaps] += np.tensordot(absent.T, outer, 1)
        advance(len(block))
    if empty:
        names = listing(dict.fromkeys(problem.names[row] for row in empty))
        raise InputError(
            f"No value inside the search region for {names}: all are missing. Remove the "
            "observation from the data and the design, or mend its file."
        )
    n_present = len(problem.rows) - missing[:: shape[1]]
    return sums.reshape(rank, *shape), squares.reshape(shape), n_present, lost


def _coverage(
    problem: Problem, n_present: Array, df: Array, lost: Array | None
) -> tuple[Array, Array, Array]:
    """Which vertices have enough data; those with gaps; and their inverse Gram matrices."""
    n, rank = len(problem.rows), problem.model.rank
    covered = problem.domain.mask & (n_present >= problem.min_coverage * n - 1e-9)
    covered &= df >= problem.rows.n_variates
    some = np.flatnonzero(covered & (n_present < n))
    if lost is None:
        return covered, some[:0], np.empty((0, rank, rank))
    grams = np.eye(rank) - lost[some]
    full_rank = np.linalg.eigvalsh(grams)[:, 0] > 1e-9
    covered[some[~full_rank]] = False
    return covered, some[full_rank], np.linalg.inv(grams[full_rank])


def _second_pass(
    problem: Problem,
    coordinates: Array,
    precision: Array,
    pairs: Array,
    advance: Callable[[int], None],
) -> tuple[Array, Array, Array]:
    from surfstat.glm.kernels import add_differences, add_products, residuals

    rank, n_vertices, q = coordinates.shape
    products, differences = np.zeros((n_vertices, q, q)), np.zeros((q, len(pairs)))
    scores, buffer = np.zeros(len(problem.rows)), np.empty(0)
    fitted, weights = coordinates.reshape(rank, -1), precision.ravel()

    def per_vertex(flat: Array, basis: Array, out: Array, start: int, stop: int) -> Array:
        part = residuals(
            flat, basis, fitted, weights, start * q, stop * q, out.reshape(-1, len(flat))
        )
        add_products(out, start, stop, products)
        return part

    for rows, block in problem.rows.batches():
        buffer = buffer if len(buffer) else np.empty(block.size)
        out = buffer[: block.size].reshape(n_vertices, q, len(block))
        kernel = partial(per_vertex, block.reshape(len(block), -1), problem.model.basis[rows], out)
        scores[rows] = np.sum(_split(kernel, n_vertices, q * len(block)), axis=0)
        _split(partial(add_differences, out, pairs, totals=differences), len(pairs), q * len(block))
        advance(len(block))
    return products, differences, scores


def _varying(products: Array, rounding: Array) -> Array:
    """Vertices whose residuals, in every combination of the variates, exceed rounding error."""
    variances = np.diagonal(products, axis1=1, axis2=2)
    varying = ((variances > rounding) & np.isfinite(variances)).all(axis=1)
    if products.shape[1] > 1:
        sd = np.sqrt(variances[varying])
        correlations = products[varying] / sd[:, :, None] / sd[:, None, :]
        varying[varying] = np.linalg.eigvalsh(correlations)[:, 0] > 1e-10
    return np.asarray(varying)


def _region(problem: Problem, covered: Array, varying: Array) -> tuple[Domain, dict[str, int]]:
    domain, usable = problem.domain, covered & varying
    excluded = {
        "missing values": int((domain.mask & ~covered).sum()),
        "no variance": int((covered & ~varying).sum()),
    }
    try:
        region = domain.subset(usable)
    except InputError:
        raise InputError(
            f"The search region is empty: of {domain.mask.sum()} vertices, "
            f"{excluded['missing values']} have missing values and {excluded['no variance']} have "
            "no variance about the model (or variates that repeat each other). Check the data; "
            "min_coverage lets vertices with some missing values stay."
        ) from None
    excluded["no triangle left"] = int(usable.sum() - region.mask.sum())
    return region, {reason: count for reason, count in excluded.items() if count}


def _roughness(problem: Problem, region: Domain, products: Array, differences: Array) -> Roughness:
    squares = np.diagonal(products, axis1=1, axis2=2).T
    norms = np.sqrt(squares)
    a, b = norms.take(region.edges[:, 0], axis=1), norms.take(region.edges[:, 1], axis=1)
    along = differences[:, : len(problem.domain.edges)][
        :, inner(problem.domain).edges_of(inner(region))
    ]
    # |x/a - y/b|² in terms of |x - y|², which keeps its precision when neighbours are alike.
    chords = np.ascontiguousarray(np.clip((along - (a - b) ** 2) / (a * b), 0, 4))
    gradients = None
    if region.dimension == 1:
        gradients = node_gradients(problem.domain, region, differences, squares)
    return Roughness(region, chords, problem.df, gradients)
