"""Least squares at every vertex in two passes over the observations.

The first pass finds the coefficients and the second sums what the residuals say about variance
and smoothness. Residuals are formed explicitly, so a large mean costs no accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from surfstat._blocks import thread_map
from surfstat._errors import InputError, listing, plural
from surfstat._progress import progress_bar
from surfstat._types import Array, frozen, inner
from surfstat.design.linear import LinearModel
from surfstat.domain import Domain
from surfstat.domain.base import points
from surfstat.glm import kernels, numpy_loops
from surfstat.glm.rows import Rows
from surfstat.rft.gradients import gradient_pairs, node_gradients
from surfstat.rft.reach import Reach, far_pairs
from surfstat.rft.roughness import Roughness

Value = TypeVar("Value")
_WORK = 1 << 19  # values in one thread's share
_DEEP = 48  # rows whose residuals are held at once, so that they stay in the processor's cache
_SAMPLE = 1 << 16  # residuals that are kept, at 32 to 1,024 vertices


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
    spent: int = 0  # the df of covariate maps, whose fitted part the rows already lack

    @property
    def df(self) -> int:
        return round(len(self.rows) * self.row_share) - self.model.rank - self.spent

    def check_df(self) -> None:
        if self.df < (q := self.rows.n_variates):
            raise InputError(
                f"Too few observations: {plural(len(self.rows), 'observation')} and a model of "
                f"rank {self.model.rank + self.spent} leave {self.df} residual degrees of freedom, "
                f"and at least {q} must remain{f' for {q} variates' * (q > 1)}. Add observations "
                "or simplify the model."
            )


@dataclass(frozen=True, eq=False)
class Sample:
    """(rows, `vertices`, variates) residuals with a mean square of 1 each; 0 where missing."""

    vertices: Array
    values: Array

    @staticmethod
    def of(vertices: Array, residuals: Array) -> Sample:
        return Sample(vertices, residuals / np.sqrt(np.mean(residuals**2, axis=0)))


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
    sample: Sample  # of vertices that stand for the region, for what is pooled over vertices

    def sample_in(self, region: Domain) -> Sample:
        """The data are read again only for a small region that the sample covers thinly."""
        kept = region.mask[self.sample.vertices]
        if kept.sum() >= min(len(kept) / 4, region.mask.sum()):
            return Sample(self.sample.vertices[kept], self.sample.values[:, kept])
        squares = np.diagonal(self.products, axis1=1, axis2=2)
        return self.sample_at(_sampled(region.mask, squares, len(self.problem.rows)))

    def sample_at(self, vertices: Array) -> Sample:
        """This reads the data again."""
        fitted = np.tensordot(self.problem.model.basis, self.coordinates[:, vertices], 1)
        residuals = self.problem.rows.take(vertices) - fitted
        return Sample.of(vertices, np.where(np.isfinite(residuals), residuals, 0))


def solve(problem: Problem) -> Solution:
    rows, q = problem.rows, problem.rows.n_variates
    problem.check_df()
    with progress_bar("Fitting", 2 * len(rows), problem.progress) as advance:
        sums, squares, n_present, lost = _first_pass(problem, problem.model.basis, advance)
        df = np.rint(n_present * problem.row_share).astype(int) - problem.model.rank - problem.spent
        covered, some, inverses = coverage(problem, n_present, df, lost)
        coordinates = sums.copy() if len(some) else sums
        coordinates[:, some] = np.einsum("vij,jvq->ivq", inverses, sums[:, some])
        # Good enough to standardise residuals for the list of unusual observations.
        rough = squares - np.einsum("ivq,ivq->vq", sums, coordinates)
        trusted = covered[:, None] & (rough > 1e-13 * squares)
        precision = np.divide(df[:, None], rough, np.zeros_like(rough), where=trusted)
        second = _Sums(problem, q, _sampled(trusted.all(axis=1), rough, len(rows), covered))
        scores = np.zeros(len(rows))
        for part, block in rows.batches():
            scores[part] = second.add(block, problem.model.basis[part], coordinates, precision)
            advance(len(block))

    varying = _varying(second.products, squares * rows.precision**2)
    region, excluded = _region(problem, covered, varying)
    kept = region.mask[some]
    leverage = (problem.model.basis**2).sum(axis=1)
    df_shares = problem.row_share - leverage
    misfit = np.divide(
        scores,
        df_shares * max(trusted.sum(), 1),
        np.full(len(rows), np.nan),
        where=df_shares > 1e-9,
    )
    variances = np.diagonal(second.products, axis1=1, axis2=2).T
    sampled = region.mask[second.vertices]
    return Solution(
        problem,
        region,
        excluded,
        coordinates,
        second.products,
        n_present,
        df,
        some[kept],
        inverses[kept],
        roughness_of(problem.domain, region, variances, second.differences, problem.df),
        misfit,
        Sample.of(second.vertices[sampled], np.concatenate(second.kept)[:, sampled]),
    )


def projections(problem: Problem, weights: Array) -> Array:
    """(columns, vertices, variates) the (rows, columns) `weights` on the data, with 0 for gaps."""
    with progress_bar("Fitting", len(problem.rows), problem.progress) as advance:
        return _first_pass(
            replace(problem, min_coverage=1), np.ascontiguousarray(weights), advance
        )[0]


def scatter(problem: Problem, batches: Iterable[Array], q: int) -> tuple[Array, Array]:
    """Each vertex's (q, q) products of (rows, vertices, q) scores, and the `_Sums` differences."""
    sums, n = _Sums(problem, q, np.empty(0, int)), problem.domain.n_vertices
    for block in batches:
        sums.add(
            frozen(np.ascontiguousarray(block)),
            np.empty((len(block), 0)),
            np.empty((0, n, q)),
            np.zeros((n, q)),
        )
    return sums.products, sums.differences


def scaled_scatter(
    problem: Problem, scales: Array, basis: Array, fitted: Array
) -> tuple[Array, Array]:
    """`scatter` of `scales` × the rows - `basis` @ `fitted`, without forming those scores."""
    sums, ignored = _Sums(problem, fitted.shape[2], np.empty(0, int)), np.zeros(fitted.shape[1:])
    for part, block in problem.rows.batches():
        sums.add(block, basis[part].copy(), fitted, ignored, scales[part].copy())
    return sums.products, sums.differences


def _sampled(mask: Array, squares: Array, n_rows: int, otherwise: Array | None = None) -> Array:
    """Vertices at even quantiles of the residual sums of `squares`, whatever their numbering.

    The more rows there are, the fewer vertices it takes to know what they have in common.
    """
    count = min(max(_SAMPLE // n_rows, 32), 1024)
    inside = np.flatnonzero(mask if otherwise is None or mask.sum() > count else otherwise)
    if len(inside) <= count:
        return inside
    order = np.argsort(np.log(np.fmax(squares[inside], 1e-300)).sum(axis=1))
    return np.sort(inside[order[(2 * np.arange(count) + 1) * len(inside) // (2 * count)]])


def _split(kernel: Callable[[int, int], Value], count: int, cost: int) -> list[Value]:
    """`kernel(start, stop)` over ranges that do not depend on the number of threads."""
    step = max(_WORK // cost, 1)
    starts, jobs = range(0, max(count, 1), step), None if count > step else 1
    return list(thread_map(lambda at: kernel(at, min(at + step, count)), starts, jobs))


def _project(
    values: Array, basis: Array, start: int, stop: int, sums: Array, squares: Array, missing: Array
) -> None:
    """Add basis' y, y'y and the number of missing values to columns `start:stop` of the totals."""
    y = np.asarray(values[:, start:stop], float)
    with np.errstate(over="ignore", invalid="ignore"):
        along, own = basis.T @ y, np.einsum("iv,iv->v", y, y)
        if len(gaps := np.flatnonzero(~np.isfinite(own))):
            y = y.take(gaps, axis=1)
            absent = ~np.isfinite(y)
            y[absent] = 0
            along[:, gaps], own[gaps] = basis.T @ y, np.einsum("iv,iv->v", y, y)
            missing[start + gaps] += absent.sum(axis=0)
        sums[:, start:stop] += along
        squares[start:stop] += own


def _first_pass(
    problem: Problem, basis: Array, advance: Callable[[int], None]
) -> tuple[Array, Array, Array, Array | None]:
    mask = problem.domain.mask
    shape, rank = (len(mask), problem.rows.n_variates), basis.shape[1]
    sums, squares = np.zeros((rank, shape[0] * shape[1])), np.zeros(shape[0] * shape[1])
    missing = np.zeros(len(squares), np.int64)
    lost = np.zeros((len(mask), rank, rank)) if problem.min_coverage < 1 else None
    empty: list[int] = []
    for rows, block in problem.rows.batches():
        flat, before = block.reshape(len(block), -1), missing[:: shape[1]].copy()
        kernel = partial(_project, flat, basis[rows], sums=sums, squares=squares, missing=missing)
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


def coverage(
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


class _Sums:
    """Sums over batches of residuals: products at each vertex, and differences between vertices."""

    def __init__(self, problem: Problem, q: int, vertices: Array) -> None:
        domain = problem.domain
        # Size alone decides, so that the same data always give the same last digits.
        small = len(problem.rows) * domain.n_vertices * q <= numpy_loops.MOST
        self._loops = numpy_loops if small else kernels
        centred = [gradient_pairs(domain)] if domain.dimension == 1 else []
        self.pairs = np.concatenate([domain.edges, *centred, far_pairs(domain)], dtype=np.int32)
        self.vertices = vertices
        self.products = np.zeros((domain.n_vertices, q, q))
        self.differences = np.zeros((q, len(self.pairs)))
        self.kept: list[Array] = []  # the residuals at `vertices`
        self._buffer = np.empty(0)

    def add(
        self,
        block: Array,
        basis: Array,
        coordinates: Array,
        precision: Array,
        scales: Array | None = None,
    ) -> Array:
        """Takes in `scales` × `block` - fit, and returns each row's Σ precision × residual²."""
        scores, scales = np.empty(len(block)), np.ones(len(block)) if scales is None else scales
        for start in range(0, len(block), _DEEP):
            some = slice(start, start + _DEEP)
            scores[some] = self._add(block[some], basis[some], coordinates, precision, scales[some])
        return scores

    def _add(
        self, block: Array, basis: Array, coordinates: Array, precision: Array, scales: Array
    ) -> Array:
        n, n_vertices, q = block.shape
        self._buffer = self._buffer if len(self._buffer) else np.empty(block.size)
        out = self._buffer[: block.size].reshape(n_vertices, q, n)
        flat, weights = block.reshape(n, -1), precision.ravel()
        fitted = coordinates.reshape(-1, n_vertices * q)

        def per_vertex(start: int, stop: int) -> Array:
            part: Array = self._loops.residuals(
                flat, scales, basis, fitted, weights, start * q, stop * q, out.reshape(-1, n)
            )
            own = out[start:stop]
            self.products[start:stop] += np.einsum("vai,vbi->vab", own, own)
            return np.asarray(part)

        scores = np.sum(_split(per_vertex, n_vertices, q * n), axis=0)
        kernel = partial(self._loops.add_differences, out, self.pairs, totals=self.differences)
        _split(kernel, len(self.pairs), q * n)
        self.kept.append(out[self.vertices].transpose(2, 0, 1))
        return np.asarray(scores)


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
            f"The search region is empty: of {points(domain, int(domain.mask.sum()))}, "
            f"{excluded['missing values']} have missing values and {excluded['no variance']} have "
            "no variance about the model (or variates that repeat each other). Check the data; "
            "min_coverage lets those with some missing values stay."
        ) from None
    excluded["no triangle left"] = int(usable.sum() - region.mask.sum())
    return region, {reason: count for reason, count in excluded.items() if count}


def roughness_of(
    domain: Domain, region: Domain, squares: Array, differences: Array, df: float
) -> Roughness:
    """From (variates, vertices) sums of squares, and the differences that `scatter` gives."""
    norms, far = np.sqrt(squares), far_pairs(domain)
    near, beyond = np.split(differences, [differences.shape[1] - len(far)], axis=1)

    def chords(pairs: Array, apart: Array) -> Array:
        """|x/a - y/b|² in terms of |x - y|², which keeps its precision when x and y are alike."""
        a, b = norms.take(pairs[:, 0], axis=1), norms.take(pairs[:, 1], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.ascontiguousarray(np.minimum((apart - (a - b) ** 2) / (a * b), 4))
        found[found < 1e-24] = 0  # A matrix product need not round equal columns equally.
        return found

    along = near[:, : len(domain.edges)][:, inner(domain).edges_of(inner(region))]
    own = chords(region.edges, along)
    gradients = node_gradients(domain, region, near, squares) if region.dimension == 1 else None
    reach = Reach.of(domain, region, own, chords(far, beyond))
    return Roughness(region, own, df, gradients, reach=reach)
