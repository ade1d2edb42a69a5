"""How many vertices of any region are truly active, for all regions at once.

Each vertex gets a cost: 1 more than the number of inactive vertices that may be as extreme as it
is. A region's j strongest vertices then hold at least j + 1 - (the j-th cost) active ones.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from surfstat._types import Array, frozen, inner
from surfstat.inference.search import uncorrected_p
from surfstat.rft.statistic import Statistic

if TYPE_CHECKING:
    from surfstat.inference.result import Result

#: The uncorrected p-values, per tail, at which shuffled maps are counted. A saved `excess` refers
#: to these, so they are part of the saved format.
CHANCES = frozen(0.005 * 2.0 ** -(np.arange(96) / 3))


@lru_cache(maxsize=64)
def counted_heights(statistic: Statistic) -> Array:
    """The heights that have `CHANCES`."""
    return frozen(np.minimum(replace(statistic, n_fields=1).isf(CHANCES), 1e150))


def simes_costs(p: Array, alpha: float) -> Array:
    """All-resolutions inference (Rosenblatt et al. 2018), from the p of every searched vertex."""
    ranked, m = np.sort(p[p <= alpha]), len(p)

    def rejects_largest(i: int) -> bool:
        some = ranked[m - i :]
        return bool((i * some <= np.arange(1, len(some) + 1) * alpha).any())

    most_inactive = bisect_left(range(1, m + 1), True, key=rejects_largest)
    return np.asarray(np.maximum(np.ceil(most_inactive * p / alpha), 1))


def vertex_costs(result: Result) -> Array:
    """Each vertex's cost; inf where it can never count, as outside the search region."""
    mask, excess = result.domain.mask, inner(result).excess
    costs, stat = np.full(len(mask), np.inf), result.stat[mask]
    heights = {"two-sided": np.abs(stat), "greater": stat, "less": -stat}[result.alternative]
    if result.null is None:
        # No p above alpha moves a bound (Goeman et al. 2019), so most need not be worked out.
        alpha, statistic = result.alpha / result.family_size, inner(result.cspm).statistic
        sides = 2 if result.alternative == "two-sided" else 1
        p, low = np.ones(len(heights)), heights < statistic.isf(alpha / sides * (1.5 - alpha / 2))
        p[~low] = uncorrected_p(result.cspm, result.alternative, heights[~low])
        costs[mask] = simes_costs(p, alpha)
    elif excess is None:  # Saved without it. A significant peak is still an active vertex.
        costs[result.p_corrected <= result.alpha] = 1
    else:
        level = np.searchsorted(counted_heights(inner(result.cspm).statistic), heights)
        costs[mask] = np.append(np.inf, np.floor(excess * CHANCES + 1e-9) + 1)[level]
    return frozen(costs)


def discoveries(costs: Array, owner: Array, n_regions: int) -> Array:
    """The bound of each region. `owner` gives each vertex's, from 0; any other number is none."""
    counted = (owner >= 0) & (owner < n_regions) & (costs <= len(costs))
    costs, owner = costs[counted], owner[counted]
    order = np.lexsort((costs, owner))
    costs, owner = costs[order], owner[order]
    rank = np.arange(1, len(owner) + 1) - np.searchsorted(owner, owner)
    bounds = np.zeros(n_regions, np.int64)
    np.maximum.at(bounds, owner, rank + 1 - costs.astype(np.int64))
    return bounds


def discovery_columns(result: Result, owner: Array, n_regions: int) -> dict[str, Array]:
    """Each test's bound for regions that do not overlap. `owner` numbers them from 0."""
    tests = {"true_discoveries": result, "true_discoveries_permutation": result.permutation}
    return {name: discoveries(vertex_costs(t), owner, n_regions) for name, t in tests.items() if t}
