"""Degrees of freedom that give a sandwich statistic its true tail at the corrected threshold.

Satterthwaite's df match the variance of a robust standard error, and take it to be independent of
the estimate. A search reads the tail at p = 1e-3 to 1e-6, where that is too strict for a slope and
too liberal for F. For Gaussian rows of known relative variances, the tail of one t is an integral
that needs no draws, and that of F follows from the t of its combinations. docs/methods.md has the
formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from surfstat._types import Array
from surfstat.glm.estimators.cr2 import CR2
from surfstat.rft.statistic import Statistic

_ANGLES = (np.arange(8) + 0.5) * math.pi / 16
_POINTS, _STRATA = 1024, 16  # combinations that are weighed roughly, and those worked out exactly


def matched(
    nominal: Statistic, design: CR2, variances: Array, levels: list[float]
) -> list[Statistic]:
    """`nominal` with the df at which its threshold is the true one, for each uncorrected p."""
    k, q = design.k, round(nominal.k) if nominal.kind == "t2" else 1
    scores, own, found = _Scores.of(design, variances), nominal.v + k - 1, []
    for p in levels:
        df = scores.matched_df(q, p, own)
        if k > 1:  # F keeps the scale that HTZ's η gave it.
            height = special.fdtri(k, df - k + 1, 1 - p) * df / (df - k + 1) * nominal.v / own
            dfs = np.geomspace(1e4, 1, 400)
            df = float(np.interp(np.log(height), np.log(special.fdtri(k, dfs, 1 - p)), dfs))
        found.append(replace(nominal, v=df))
    return found


@dataclass(frozen=True, eq=False)
class _Scores:
    """The joint normal law of k effects, which have unit covariance, and of each unit's k scores.

    Scores have the covariance blockdiag(`own`) + `low` `middle` `low`'. The effects have
    `effect` `middle` `effect`', and -`low` `middle` `effect`' with the scores.
    """

    own: Array  # (units, k, k)
    low: Array  # (units, k, m)
    middle: Array  # (m, m)
    effect: Array  # (k, m)

    @staticmethod
    def of(design: CR2, variances: Array) -> _Scores:
        own, low, middle = (each[0] for each in design.score_covariance(variances))
        k, p = design.k, design.basis.shape[-1]
        axes = _standard_axes(design.basis[0, :, -k:] * np.sqrt(variances))
        low, effect = axes.T @ low, np.pad(axes.T, ((0, 0), (p - k, p)))
        # Many columns, such as one for each subject, often add nothing to the rank.
        _, sizes, kept = np.linalg.svd(np.vstack([*low, effect]), full_matrices=False)
        kept = kept[sizes > 1e-9 * sizes[0]].T
        return _Scores(axes.T @ own @ axes, low @ kept, kept.T @ middle[0] @ kept, effect @ kept)

    def matched_df(self, q: int, p: float, df: float) -> float:
        """The η at which T² (or t²) of `q` variates has the right threshold for a tail of `p`.

        T² is the largest t² of any combination. In the sandwich's own metric, the share of the
        combinations whose t² passes u depends on T² alone. η makes the mean of that share what it
        is for Hotelling's T², at a u where it tells of the threshold. The search starts at `df`.
        """
        k = len(self.effect)
        dfs = np.geomspace(k * q, 1e5, 600)
        directions, log_weights = _directions(self.own, _level(p, k * q, df))
        combinations, scatter = _Combinations(self, directions), _log_scatter(dfs, k)
        for _ in range(20):
            u, last = _level(p, k * q, df), df
            pole = combinations.pole(u)
            shares = combinations.log_sf(u, pole) + combinations.log_volume(u, pole)
            hotelling = np.log(np.maximum(2 * special.stdtr(dfs, -math.sqrt(u)), 1e-300))
            hotelling += (k - 1) / 2 * np.log1p(u / dfs) + scatter
            df = float(np.interp(-np.logaddexp.reduce(shares + log_weights), -hotelling, dfs))
            if abs(df / last - 1) < 0.005:
                break
        return df


@dataclass(frozen=True, eq=False)
class _Combinations:
    """The statistics t = d / |s| of the effects' combinations along (count, k) `directions`.

    Tilted by x means that the normal density is multiplied by exp(-x s's / 2).
    """

    scores: _Scores
    directions: Array

    @cached_property
    def own(self) -> Array:
        return np.asarray(((self.directions @ self.scores.own) * self.directions).sum(axis=2).T)

    @cached_property
    def low(self) -> Array:
        return np.ascontiguousarray((self.directions @ self.scores.low).swapaxes(0, 1))

    def tilted(self, x: Array) -> tuple[Array, Array, Array]:
        """log |I + x Cov(s)|, the variance of d, and what takes the place of `middle`."""
        diagonal, middle = 1 + x[:, None] * self.own, self.scores.middle
        gram = (self.low * (x[:, None] / diagonal)[..., None]).mT @ self.low
        core, effect = np.eye(len(middle)) + middle @ gram, self.directions @ self.scores.effect
        solved = np.linalg.solve(core, middle[None])
        log_det = np.log(diagonal).sum(axis=1) + np.linalg.slogdet(core)[1]
        return log_det, np.einsum("ja,jab,jb->j", effect, solved, effect), solved

    def pole(self, u: float) -> Array:
        """The x at which x Var(d) = u, by the secant method on logarithms."""
        last = np.full(len(self.directions), u)
        miss = np.log(self.tilted(last)[1])
        x = last * np.exp(-miss)
        for _ in range(20):
            new = np.log(x * self.tilted(x)[1] / u)
            if np.abs(new).max() < 1e-5:
                break
            slope = np.clip((new - miss) / (np.log(x / last) + 1e-300), 0.02, 1)
            last, miss, x = x, new, x * np.exp(-new / slope)
        return np.asarray(x)

    def log_sf(self, u: float, pole: Array) -> Array:
        """log P(t² > u).

        d² - u s's has one positive eigenvalue, so Craig's form of the normal tail turns the
        probability into an integral of its moment generating function, from the `pole` outwards.
        """
        terms = []
        for angle in _ANGLES:
            x = pole / math.sin(angle) ** 2
            log_det, variance, _ = self.tilted(x)
            terms.append(-(log_det + np.log((x * variance / u - 1) * math.tan(angle) ** 2)) / 2)
        return np.asarray(np.logaddexp.reduce(terms) - math.log(len(_ANGLES)))

    def log_volume(self, u: float, pole: Array) -> Array:
        """log E sqrt(|V| / (a'V a)^k) for the sandwich V and the direction a, given that t² = u."""
        scores, (_, variance, middle) = self.scores, self.tilted(pole)
        found, k = np.empty(len(pole)), len(scores.effect)
        for j, a in enumerate(self.directions):
            along = scores.own @ a
            gain = (along * (pole[j] / (1 + pole[j] * self.own[j]))[:, None])[..., None]
            low = scores.low - gain * self.low[j][:, None]
            slopes = low @ (middle[j] @ (a @ scores.effect)) / variance[j]  # of the scores on d
            linked = slopes[:, :, None] * slopes[:, None]
            parts = scores.own - gain * along[:, None] + low @ middle[j] @ low.mT
            parts -= variance[j] * linked
            parts += linked * (a @ parts.sum(axis=0) @ a) / (1 / u - np.sum((slopes @ a) ** 2))
            total = parts.sum(axis=0)
            leverages = np.einsum("st,ist->i", np.linalg.inv(total), parts)
            found[j] = (np.linalg.slogdet(total)[1] - k * math.log(a @ total @ a)) / 2
            found[j] += _log_scatter(np.array([k * k / (leverages @ leverages)]), k)[0]
        return found


def _standard_axes(loadings: Array) -> Array:
    """(k, k) combinations of the effects with unit covariance, from each row's k `loadings`.

    They follow the rows of most influence, so that neither the order of the rows nor the coding of
    the contrast matters.
    """
    from scipy.linalg import qr

    root = np.linalg.inv(np.linalg.cholesky(loadings.T @ loadings))
    axes, triangle, _ = qr(root @ loadings.T, mode="economic", pivoting=True)
    return np.asarray(root.T @ (axes * np.sign(np.diagonal(triangle))))


def _directions(own: Array, u: float) -> tuple[Array, Array]:
    """A quadrature rule for the mean over all directions: unit vectors and their log weights.

    Nearly all of the tail can lie around the combination that rests on the fewest units. So the
    points are drawn towards where it is roughly large, and then thinned in proportion to it.
    """
    k = own.shape[-1]
    if k == 1:
        return np.ones((1, 1)), np.zeros(1)
    shape = np.eye(k)
    for _ in range(3):
        values, axes = np.linalg.eigh(shape)
        points = _sphere(k) @ (axes * np.sqrt(values)) @ axes.T
        norms = np.linalg.norm(points, axis=1)
        points /= norms[:, None]
        measure = special.softmax(-k * np.log(norms))
        shares = (points[:, :, None] * points[:, None]).reshape(-1, k * k) @ own.reshape(
            -1, k * k
        ).T
        shares /= shares.sum(axis=1, keepdims=True)
        rough = -np.log1p(u * shares).sum(axis=1) / 2
        rough -= (k - 1) / 2 * np.log((shares / (1 + u * shares)).sum(axis=1))
        mass = special.softmax(rough + np.log(measure))
        shape = (points.T * mass) @ points + 0.05 / k * np.eye(k)
    order = np.argsort(rough)
    chosen = order[np.searchsorted(np.cumsum(mass[order]), (np.arange(_STRATA) + 0.5) / _STRATA)]
    return points[chosen], np.log(measure[chosen] / mass[chosen] / _STRATA)


@cache
def _sphere(k: int) -> Array:
    """Evenly spread unit vectors: for k > 2, Richtmyer's sequence through the normal quantiles."""
    if k == 2:
        angles = np.linspace(0, math.pi, _POINTS // 8, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    numbers = np.arange(2, 12 * k)
    primes = numbers[(numbers[:, None] % numbers == 0).sum(axis=1) == 1][:k]
    points = special.ndtri(np.outer(np.arange(1, _POINTS + 1), np.sqrt(primes)) % 1)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def _log_scatter(dfs: Array, k: int) -> Array:
    """log E sqrt(|W| / W₁₁) for k × k Wishart matrices W with a mean of I."""
    halves = np.maximum(dfs[:, None] - np.arange(1, k), 0.5) / 2
    return np.asarray(np.log(special.poch(halves, 0.5) / np.sqrt(dfs[:, None] / 2)).sum(axis=1))


def _level(p: float, size: int, df: float) -> float:
    """The t² of one combination that, with what the others then add, gives T² its threshold."""
    spare = df - size + 1
    return max(float(spare / special.betaincinv(spare / 2, size / 2, p) - df), float(size))
