"""The roughness matrix Λ, from how residuals differ along edges (Diedrichsen 2005, section 3)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import special

from surfstat._blocks import thread_map
from surfstat._errors import InputError
from surfstat._types import Array
from surfstat._wording import option
from surfstat.domain import Domain, Surface
from surfstat.rft.short_edges import trust

_CHUNK = 16384  # edges whose features stay in the processor's cache
# A mesh with less than this share of its edge directions along an axis cannot tell the roughness
# along it, and counts as flat.
_FLAT = 0.02


@dataclass(frozen=True, eq=False)
class _Edges:
    """Per edge: products of the unit direction, squared length, chord and weight."""

    features: Array
    squares: Array
    chords: Array
    weights: Array


class EdgeRegression:
    """Fits Λ in the space that the domain spans: 1D, a plane (tilted or not), or 3D.

    `basis` has that space's unit vectors as columns, and the matrices refer to them.
    """

    def __init__(self, domain: Domain, chords: Array, df: float) -> None:
        usable = domain.edge_lengths > 0
        if not usable.any():
            raise InputError(
                "The region has no edges, so its smoothness cannot be estimated. Give "
                f"{option('fwhm')}, or use a permutation test."
            )
        edges, lengths = domain.edges, domain.edge_lengths
        if not usable.all():
            edges, lengths, chords = edges[usable], lengths[usable], chords[usable]
        cuts = [slice(start, start + _CHUNK) for start in range(0, len(edges), _CHUNK)]
        self._jobs = None if len(cuts) > 1 else 1
        squares = lengths**2
        weights = trust(lengths, chords / squares, domain)
        self.df, self.n_edges = df, float(weights.sum())
        if isinstance(domain, Surface):
            pieces = [edges[cut] for cut in cuts]
            units = list(thread_map(partial(_directions, domain.vertices), pieces, self._jobs))
        else:
            units = [np.ones((1, len(edges[cut]))) for cut in cuts]
        self.basis = _span(np.sum([np.einsum("ie,je->ij", unit, unit) for unit in units], axis=0))
        self._rows, self._columns = np.triu_indices(self.basis.shape[1])

        def prepare(index: int) -> _Edges:
            h, units[index] = units[index], np.empty(0)
            if self.basis.shape[1] < len(h):
                h = self.basis.T @ h
                h /= np.maximum(np.sqrt((h * h).sum(axis=0)), 1e-300)
            features = h[self._rows] * h[self._columns]
            features[self._rows != self._columns] *= 2
            cut = cuts[index]
            return _Edges(features, squares[cut], chords[cut], weights[cut])

        self._chunks = list(thread_map(prepare, range(len(cuts)), self._jobs))

    def linear(self) -> Array:
        """Least squares of (v - 2)/(v - 1) d²/δ² on the products of each edge's direction."""
        factor = (self.df - 2) / (self.df - 1)

        def sums(edges: _Edges) -> tuple[Array, Array]:
            slopes = factor * edges.chords / edges.squares
            return _normal_equations(edges.features, edges.weights, slopes)

        parts = list(thread_map(sums, self._chunks, self._jobs))
        matrix = self._solve(parts, isotropic=False)
        return matrix if _positive(matrix) else self._solve(parts, isotropic=True)

    def unbiased(self) -> Array:
        """Fit ρ = exp(-δ² h'Λh / 2) to unbiased correlations, which removes the coarse-mesh bias.

        Each edge is weighted by the inverse of its variance, which goes as (1 - ρ²)². Without
        evidence of any correlation, Λ is infinite.
        """
        start = self.linear()
        mean = np.trace(start) / len(start)
        if mean == 0:
            return start
        table = _olkin_pratt(self.df)

        def prepare(edges: _Edges) -> tuple[_Edges, Array, Array]:
            weights = edges.weights / np.expm1(-mean * edges.squares) ** 2
            return edges, _rescaled(edges.chords, table), weights

        work = list(thread_map(prepare, self._chunks, self._jobs))
        correlation = 1 - sum((gaps * e.weights).sum() for e, gaps, _ in work) / self.n_edges
        if correlation > min(3 / math.sqrt(self.df * self.n_edges), 0.2):
            for isotropic in (False, True):
                first = mean * np.eye(len(start)) if isotropic else start
                # The correction that would be exact if all edges were alike.
                first = (
                    first * -math.log(correlation) / (1 - correlation)
                    if correlation < 0.999
                    else first
                )
                matrix = self._gauss_newton(work, first, isotropic)
                if matrix is not None:
                    return matrix
        return np.diag(np.full(len(start), np.inf))

    def _gauss_newton(
        self, work: list[tuple[_Edges, Array, Array]], matrix: Array, isotropic: bool
    ) -> Array | None:
        def sums(item: tuple[_Edges, Array, Array]) -> tuple[Array, Array]:
            edges, gaps, weights = item
            along = np.einsum("i,ie->e", matrix[self._rows, self._columns], edges.features)
            gap = -np.expm1(-edges.squares / 2 * along)
            slope = np.maximum(edges.squares / 2 * (1 - gap), 1e-150)
            return _normal_equations(edges.features, weights * slope**2, (gaps - gap) / slope)

        for _ in range(100):
            step = self._solve(list(thread_map(sums, work, self._jobs)), isotropic)
            if isotropic:
                step = np.maximum(step, -matrix / 2)
            matrix = matrix + step
            if not _positive(matrix):
                return None
            # Convergence is nearly quadratic, so the error left is far below this last step.
            if np.linalg.norm(step) < 1e-3 * np.linalg.norm(matrix):
                return matrix
        return None

    def _solve(self, parts: list[tuple[Array, Array]], isotropic: bool) -> Array:
        """The symmetric matrix that solves the summed normal equations; NaN if they cannot."""
        gram, moment = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        size = self.basis.shape[1]
        if isotropic:
            diagonal = self._rows == self._columns
            return np.asarray(np.eye(size) * (moment @ diagonal) / (diagonal @ gram @ diagonal))
        values, _, rank, _ = np.linalg.lstsq(gram, moment, rcond=1e-8)
        matrix = np.full((size, size), np.nan)
        if rank == len(gram):
            matrix[self._rows, self._columns] = matrix[self._columns, self._rows] = values
        return matrix


def _directions(points: Array, edges: Array) -> Array:
    """(3, n_edges) unit vectors; zero for an edge without length."""
    steps = (points.take(edges[:, 1], axis=0) - points.take(edges[:, 0], axis=0)).T.copy()
    return np.asarray(steps / np.maximum(np.sqrt(np.einsum("ie,ie->e", steps, steps)), 1e-300))


def _rescaled(chords: Array, table: Array) -> Array:
    """Each chord times a factor that is interpolated in a table over d² from 0 to 4."""
    at = np.fmin(np.fmax(chords, 0), 4) * ((len(table) - 1) / 4)
    low = np.minimum(at.astype(np.intp), len(table) - 2)
    return np.asarray(chords * (table.take(low) + (at - low) * np.diff(table).take(low)))


def _normal_equations(features: Array, weights: Array, response: Array) -> tuple[Array, Array]:
    """X'WX and X'Wy for (m, n) features."""
    weighted = features * weights
    return weighted @ features.T, weighted @ response


def _positive(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0)


def _span(scatter: Array) -> Array:
    """Unit vectors that span the edges: the coordinate axes where these will do."""
    if len(scatter) == 1:
        return np.eye(1)
    shares, vectors = np.linalg.eigh(scatter / np.trace(scatter))
    if shares[0] >= _FLAT:
        return np.eye(3)
    normal = np.abs(vectors[:, 0])
    return (
        np.delete(np.eye(3), normal.argmax(), 1) if normal.max() > 1 - 1e-12 else vectors[:, :0:-1]
    )


@lru_cache(maxsize=32)
def _olkin_pratt(df: float) -> Array:
    """(1 - ρ) / d² over d² from 0 to 4, where ρ = r 2F1(1/2, 1/2; (v - 1)/2; 1 - r²)."""
    chords = np.linspace(0, 4, 4001)[1:]
    r, c = 1 - chords / 2, (df - 1) / 2
    z = np.minimum(1 - r * r, 1 - 1e-12)
    if c < 10:
        series = special.hyp2f1(0.5, 0.5, c, z)
    else:  # scipy's function overflows for large c, where the series is short.
        n = np.arange(60)[:, None]
        series = 1 + np.cumprod((n + 0.5) ** 2 / ((c + n) * (n + 1)) * z, axis=0).sum(axis=0)
    return np.append((df - 2) / (df - 1) / 2, (1 - r * series) / chords)
