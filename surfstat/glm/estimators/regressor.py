"""t, F, T² or Roy's root when the tested columns alone are shuffled (Dekker et al. 2007).

Each shuffled column is made orthogonal to the covariates again. These then stay orthogonal to the
null model's residuals, so a map takes one product with the data however many there are.
"""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.refits import LinearRefit, Shuffling, orthonormalised
from surfstat.glm.source import Source


class RegressorRefit(LinearRefit):
    def __init__(self, source: Source, estimate: Estimate, shuffling: Shuffling) -> None:
        super().__init__(source, estimate, shuffling)
        solution, directions = source.solution, source.hypothesis.nuisance
        self.columns = shuffling.sign * source.regressor
        self.scales, self.nuisance = source.constant, source.nuisance
        grams = np.linalg.inv(solution.inverse_grams[shuffling.mask[solution.partial]])
        #: Of the covariates, on the rows of each vertex with missing values.
        self.inverse_grams = np.linalg.inv(directions.T @ grams @ directions)
        (rows, n), pairs = self.residuals.shape, self.k * len(directions) * bool(len(grams))
        self.width = n * (self.k + (self.k * self.q > 1)) + 6 * self.k * rows
        self.width += 3 * pairs * (len(grams) + rows)
        self.nuisance_cost = 0

    def products(self, arrangements: Array) -> Array:
        arranged = self.scheme.apply(arrangements, self.columns) * self.scales
        flat = arranged.reshape(-1, len(self.scales))
        arranged = (flat - flat @ self.nuisance @ self.nuisance.T).reshape(arranged.shape)
        arranged = orthonormalised(arranged[:, :, None], (arranged @ arranged.mT)[..., None])
        arranged, partial, pairs = arranged[:, :, 0], self.residuals.partial, None
        if len(partial):
            fixed = np.broadcast_to(self.nuisance.T, (len(arranged), *self.nuisance.T.shape))
            pairs = arranged[:, :, None] * np.concatenate([arranged, fixed], axis=1)[:, None]
        products, *grams = self.residuals.products(arranged, of_presence=pairs)
        if len(partial):
            own, cross = np.split(np.moveaxis(grams[0], -1, 1), [self.k], axis=-1)
            left = np.moveaxis(own - cross @ self.inverse_grams @ cross.mT, 1, -1)
            shaped = products.reshape(*products.shape[:2], -1, self.q)
            shaped[:, :, partial] = orthonormalised(shaped[:, :, partial], left)
        return products
