"""Compiled sums over one batch of observations, and over the products of shuffled designs."""

import numpy as np

from surfstat._jit import jit_finite, jit_sums
from surfstat._types import Array

_TILE = 1032  # values in a row of scratch; a power of 2 would crowd a column into one cache set


def residuals(
    values: Array,
    scales: Array,
    basis: Array,
    fitted: Array,
    precision: Array,
    start: int,
    stop: int,
    out: Array,
) -> Array:
    """Write scale × value - fit to `out[column, observation]`, with 0 for missing values.

    Returns each observation's Σ precision × residual².
    """
    scores, tile = np.zeros(len(values)), np.empty((len(values), _TILE))
    _residuals(values, scales, basis, fitted, precision, start, stop, out, scores, tile)
    return scores


@jit_sums
def _residuals(
    values: Array,
    scales: Array,
    basis: Array,
    fitted: Array,
    precision: Array,
    start: int,
    stop: int,
    out: Array,
    scores: Array,
    tile: Array,
) -> None:
    for low in range(start, stop, _TILE):
        high = low + _TILE if low + _TILE < stop else stop
        weights = precision[low:high]
        for i in range(len(values)):
            given, row, score = values[i, low:high], tile[i], 0.0
            scale = scales[i]
            for v in range(high - low):
                row[v] = scale * given[v]
            for j in range(basis.shape[1]):
                entry, coordinates = basis[i, j], fitted[j, low:high]
                for v in range(high - low):
                    row[v] -= entry * coordinates[v]
            for v in range(high - low):
                left = row[v] if abs(row[v]) < np.inf else 0.0
                row[v] = left
                score += weights[v] * left * left
            scores[i] += score
        for v in range(high - low):
            target = out[low + v]
            for i in range(len(values)):
                target[i] = tile[i, v]


@jit_sums
def add_differences(residuals: Array, pairs: Array, start: int, stop: int, totals: Array) -> None:
    """Add the squared difference between the residuals of each pair of vertices."""
    for e in range(start, stop):
        first, second = np.uint64(pairs[e, 0]), np.uint64(pairs[e, 1])
        for a in range(residuals.shape[1]):
            total = 0.0
            for i in range(residuals.shape[2]):
                apart = residuals[first, a, i] - residuals[second, a, i]
                total += apart * apart
            totals[a, e] += total


@jit_finite
def partial_correlations(products: Array, k: int, out: Array) -> None:
    """r (k = 1) or r² of each map, from products with k tested, then the nuisance, columns."""
    n = products.shape[2]
    one, floor = products.dtype.type(1), products.dtype.type(1e-12)
    rest = np.empty(n, products.dtype)
    for index in range(len(products)):
        result = out[index]
        for v in range(n):
            rest[v], result[v] = one, 0
        for j in range(k, products.shape[1]):
            row = products[index, j]
            for v in range(n):
                rest[v] -= row[v] * row[v]
        if k == 1:
            row = products[index, 0]
            for v in range(n):
                result[v] = row[v] / np.sqrt(rest[v] if rest[v] > floor else floor)
            continue
        for j in range(k):
            row = products[index, j]
            for v in range(n):
                result[v] += row[v] * row[v] / (rest[v] if rest[v] > floor else floor)


@jit_finite
def moderate(products: Array, k: int, signed: bool, priors: Array, inverse_totals: Array) -> None:
    """Overwrites each map's first products with its moderated t or F.

    `priors` holds each map's prior sum of squares, and its total df over the hypothesis's.
    """
    n = products.shape[2]
    one, floor = products.dtype.type(1), products.dtype.type(1e-12)
    rest = np.empty(n, products.dtype)
    for index in range(len(products)):
        first, prior, gain = products[index, 0], priors[index, 0], priors[index, 1]
        for v in range(n):
            rest[v] = one + prior * inverse_totals[v] - first[v] * first[v]
        for j in range(1, products.shape[1]):
            row = products[index, j]
            for v in range(n):
                rest[v] -= row[v] * row[v]
        if signed:
            root = np.sqrt(gain)
            for v in range(n):
                first[v] *= root / np.sqrt(rest[v] if rest[v] > floor else floor)
            continue
        for v in range(n):
            first[v] *= first[v]
        for j in range(1, k):
            row = products[index, j]
            for v in range(n):
                first[v] += row[v] * row[v]
        for v in range(n):
            first[v] *= gain / (rest[v] if rest[v] > floor else floor)


@jit_finite
def largest_roots(products: Array, k: int, errors: Array, out: Array) -> None:
    """λmax(E⁻¹ H) of (maps, columns, vertices, variates) products with `k` tested columns first.

    H is their cross products. E is `errors` (one for each vertex, or one for all) less those of
    the other columns.
    """
    q = products.shape[3]
    size = min(k, q)
    root, white, gram = np.empty((q, q)), np.empty((k, q)), np.empty((size, size))
    for index in range(len(products)):
        for v in range(products.shape[2]):
            own = v if len(errors) > 1 else 0
            for a in range(q):  # Cholesky's factor, with its diagonal inverted.
                for b in range(a + 1):
                    rest = errors[own, a, b]
                    for j in range(k, products.shape[1]):
                        rest -= products[index, j, v, a] * products[index, j, v, b]
                    for c in range(b):
                        rest -= root[a, c] * root[b, c]
                    if b < a:
                        root[a, b] = rest * root[b, b]
                    else:
                        root[a, a] = 1 / np.sqrt(max(rest, 1e-15 * errors[own, a, a]))
                for j in range(k):
                    rest = products[index, j, v, a]
                    for c in range(a):
                        rest -= root[a, c] * white[j, c]
                    white[j, a] = rest * root[a, a]
            for a in range(size):
                for b in range(a + 1):
                    total = 0.0
                    for c in range(max(k, q)):
                        total += white[a, c] * white[b, c] if k <= q else white[c, a] * white[c, b]
                    gram[a, b] = gram[b, a] = total
            out[index, v] = _largest_eigenvalue(gram)


@jit_finite
def _largest_eigenvalue(matrix: Array) -> float:
    """By Jacobi's rotations, which overwrite the matrix. LAPACK's overhead would be far more."""
    size = len(matrix)
    for _ in range(30):
        turned = False
        for a in range(size):
            for b in range(a):
                off, gap = matrix[a, b], (matrix[a, a] - matrix[b, b]) / 2
                if abs(off) <= 1e-14 * (abs(matrix[a, a]) + abs(matrix[b, b])) + 1e-150:
                    continue
                turned, reach = True, np.sqrt(gap * gap + off * off)
                tangent = off / (gap + reach if gap > 0 else gap - reach)
                matrix[a, a] += tangent * off
                matrix[b, b] -= tangent * off
                matrix[a, b] = matrix[b, a] = 0
                for c in range(size):
                    if c not in (a, b):
                        cosine, x, y = 1 / np.sqrt(1 + tangent**2), matrix[c, a], matrix[c, b]
                        matrix[c, a] = matrix[a, c] = cosine * (x + tangent * y)
                        matrix[c, b] = matrix[b, c] = cosine * (y - tangent * x)
        if not turned:
            break
    largest = 0.0
    for a in range(size):
        largest = max(largest, matrix[a, a])
    return largest


@jit_finite
def turning_correlations(
    shared: Array, rows: Array, own: Array, residuals: Array, tested: Array, sign: int, out: Array
) -> None:
    """`sign` × r, or with 0 r², of each arrangement of a design that differs between vertices.

    `shared` holds the products with the common columns. The `own` columns (m, rows, vertices) are
    placed by `rows`, which count from 1 and carry signs. `tested` is (k, all columns, vertices).
    """
    known, rank, n = shared.shape[1], tested.shape[1], residuals.shape[1]
    sums, (score, explained, rest) = np.empty((rank, _TILE), out.dtype), np.empty((3, _TILE))
    for low in range(0, n, _TILE):
        high = min(low + _TILE, n)
        for index in range(len(rows)):
            for j in range(rank):
                total = sums[j]
                for v in range(high - low):
                    total[v] = shared[index, j, low + v] if j < known else 0
                for i in range(len(residuals) * (j >= known)):
                    row, values = rows[index, i], residuals[i, low:high]
                    column, flip = own[j - known, abs(row) - 1, low:high], out.dtype.type(row > 0)
                    flip += flip - out.dtype.type(1)
                    for v in range(high - low):
                        total[v] += flip * column[v] * values[v]
            for v in range(high - low):
                explained[v], rest[v] = 0, 1
            for a in range(len(tested)):
                for v in range(high - low):
                    score[v] = 0
                for j in range(rank):
                    total, weights = sums[j], tested[a, j, low:high]
                    for v in range(high - low):
                        score[v] += weights[v] * total[v]
                        rest[v] -= total[v] * total[v] * (a == 0)
                for v in range(high - low):
                    explained[v] += score[v] * score[v]
            result = out[index, low:high]
            for v in range(high - low):
                whole = max(rest[v] + explained[v], 1e-12)
                result[v] = sign * score[v] / np.sqrt(whole) if sign else explained[v] / whole
