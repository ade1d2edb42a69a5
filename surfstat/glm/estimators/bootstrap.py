"""The bootstrap-t of a mean: whole rows of centred data are drawn with replacement."""

from __future__ import annotations

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.refits import ResidualRefit, Shuffling, orthonormalised
from surfstat.glm.estimators.residuals import NullResiduals
from surfstat.glm.source import Source


class BootstrapRefit(ResidualRefit):
    """A resample is the fit with each row weighted by how often it was drawn."""

    def __init__(self, source: Source, estimate: Estimate, shuffling: Shuffling) -> None:
        solution, hypothesis = source.solution, source.hypothesis
        directions = np.hstack([shuffling.sign * hypothesis.tested, hypothesis.nuisance])
        residuals = NullResiduals(solution, directions, shuffling.mask, float, shuffling.memory)
        super().__init__(estimate.statistic, residuals, shuffling, solution.df)
        self.columns = hypothesis.model.basis @ directions
        sign = shuffling.sign**estimate.statistic.signed
        self._observed = self.scale.of(sign * estimate.stat[shuffling.mask])
        m = self.columns.shape[1]
        self.width = residuals.shape[1] * (2 * m + 3) + len(residuals.partial) * 3 * m * m
        self.width += (m + 2) * m * residuals.shape[0]

    def maps(self, arrangements: Array) -> Array:
        from surfstat.glm.kernels import partial_correlations

        observed, partial = np.asarray(~arrangements.any(axis=1)), self.residuals.partial
        counts = arrangements + observed[:, None].astype(float)
        arranged = counts[:, None] * self.columns.T
        pairs = arranged[:, :, None] * self.columns.T
        products, squares, grams = self.residuals.products(
            arranged, of_squares=counts, of_presence=pairs
        )
        gaps = orthonormalised(products[:, :, partial, None], grams)
        orthonormalised(products[..., None], pairs.sum(axis=-1, keepdims=True))
        products[:, :, partial] = gaps[..., 0]
        products /= np.sqrt(np.maximum(squares, 1e-300))[:, None]
        maps = np.empty_like(squares)
        partial_correlations(products, 1, maps)
        maps = self.at_full_df(maps if self.statistic.signed else maps * maps)
        # The squares are 1 unless the data have changed since the fit.
        maps[observed] = self._observed * squares[observed]
        return maps
