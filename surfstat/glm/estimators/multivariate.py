"""Several variates, or the contrasts of a within-subject term: Hotelling's T² and Roy's root.

Each is the largest t² or F of any combination of the variates.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surfstat._types import Array, frozen
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.least_squares import LeastSquares
from surfstat.glm.info import Method
from surfstat.rft.statistic import Statistic


class Multivariate(LeastSquares):
    def estimated(self) -> Estimate:
        found = super().estimated()
        method = Method("multivariate", peaks_only=not found.statistic.has_extent_law)
        return replace(found, method=method, shares=self._shares())

    def statistic(self, scores: Array, variance: Array) -> tuple[Statistic, Array]:
        (k, _, q), solution = scores.shape, self.source.solution
        v = solution.problem.df
        statistic = Statistic("t2", q, v) if k == 1 else Statistic("roy", k, v, q=q)
        return statistic, self._root(scores, np.ones(q, bool)) * solution.df / k

    def _root(self, scores: Array, chosen: Array) -> Array:
        """(vertices,) λmax(E⁻¹ H) of the `chosen` variates."""
        from surfstat.glm.kernels import largest_roots

        solution = self.source.solution
        inside = solution.region.mask
        tested = np.ascontiguousarray(scores[None, :, inside][..., chosen])
        errors = np.ascontiguousarray(solution.products[np.ix_(inside, chosen, chosen)])
        found, root = np.empty((1, len(errors))), np.full(len(inside), np.nan)
        largest_roots(tested, len(scores), errors, found)
        root[inside] = found[0]
        return root

    def _shares(self) -> dict[str, Array]:
        """How much of the root each of the data's variates gives alone, and the rest without it."""
        q = self.source.observations.n_variates
        if q == 1:
            return {}
        scores = self.scores()
        owner = np.arange(scores.shape[2]) % q
        whole = np.maximum(self._root(scores, owner >= 0), 1e-300)
        return {
            f"{name}_{j + 1}": frozen(self._root(scores, (owner == j) == own) / whole)
            for name, own in (("alone", True), ("without", False))
            for j in range(q)
        }
