"""The mixed model's statistic when whole subjects' restricted residuals change sign.

A sign leaves each subject's squares and products as they are, so the variance components move
only because the coefficients are fitted again. Each vertex therefore keeps its weights and df,
and its components take one step of REML scoring, held to the side of the boundary where
variances are positive. In a balanced design that step is the whole refit.

The step is a quadratic form in the signs, so a batch of maps costs one matrix product. The
numerator varies as the subjects do, whatever the model says: a model that understates the
variance widens the null distribution as it does the observed statistic.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.glm.estimators.kenward_roger import Tests
from surfstat.glm.estimators.reml import Likelihood, singular
from surfstat.glm.estimators.reml_sums import Visits

_KNOTS = np.array([0.3, 0.05, 1e-3, 1e-5, 1e-8])  # the p-values at which the change of df is exact


@dataclass(frozen=True, eq=False)
class Flips:
    """What a block of vertices needs; vertices are the last axis.

    With b = signs @ loadings[:, 0], the quadratic forms are `constants` less the sums over p of
    b * (signs @ loadings[:, 1:]). The last is the variance that has to stay positive, and counts
    only where it does not. The effects are the first q of b, and their covariance is the sum of
    the forms times `covariances`.
    """

    loadings: Array  # (subjects, 1 + forms, p, vertices)
    constants: Array  # (forms, vertices)
    covariances: Array  # (forms, q, q, vertices)
    unit: Array  # (q, q, vertices) from the standardised effects to the terms of the statistic
    gain: Array  # (vertices,) the factor that a flipped map's squares need; see `_gain`

    def squares(self, signs: Array) -> tuple[Array, Array]:
        """For (batch, subjects) signs: t² or q F at each vertex's own df, and the first effect."""
        flat = signs.astype(self.loadings.dtype) @ self.loadings.reshape(len(self.loadings), -1)
        sums = flat.reshape(len(signs), *self.loadings.shape[1:])
        forms = self.constants[:, None] - np.einsum("bpv,bjpv->jbv", sums[:, 0], sums[:, 1:])
        np.minimum(forms[-1], 0, out=forms[-1])
        covariance = np.einsum("jbv,jstv->stbv", forms, self.covariances)
        effects = sums[:, 0, : len(covariance)].swapaxes(0, 1).copy()
        # Beside a very large effect, a linear step can overshoot to a covariance that is none.
        least = [0.1 * np.maximum(covariance[j, j], 0.1) for j in range(len(effects))]
        for j in range(len(effects)):
            root = np.sqrt(np.maximum(covariance[j, j], least[j]))
            column = covariance[j + 1 :, j] / root
            effects[j] /= root
            effects[j + 1 :] -= column * effects[j]
            covariance[j + 1 :, j + 1 :] -= column[:, None] * column
        terms = np.einsum("stv,tbv->sbv", self.unit, effects)
        return np.einsum("sbv,sbv->bv", terms, terms), effects[0]


def flips(at: Likelihood, visits: Visits, tests: Tests) -> Flips:
    """Prepare the vertices of `at`, where `tests` are the observed ones."""
    q, p = tests.directions.shape[1:]
    residual = np.column_stack([(tests.scores[:, None] @ tests.directions)[:, 0], at.sums.df**0.5])
    scores = at.scores(visits, residual)
    mixing, covariances = _forms(at, tests)

    # Each form is e'He, with H = V^-1 (own V + Z along Z') V^-1 and e the new residual.
    own, along = mixing[:, :, 0], np.tensordot(mixing[:, :, 1:], at.basis, 1)
    zr = (residual[:, None, None] @ at.zd)[:, :, 0]
    squares = np.einsum("vjk,vkab->vjab", mixing[:, :, 1:], at.changes)
    squares += own[..., None, None] * np.eye(p + 1)
    cross = np.einsum("vapn,vjan->vjpn", at.zd[:, :, :-1], along @ zr[:, None])
    cross += own[..., None, None] * scores[:, None]
    partners = 2 * cross - squares[:, :, :-1, :-1] @ scores[:, None]

    turn = np.linalg.qr(tests.directions.mT, mode="complete")[0].mT
    turn[:, :q] = tests.directions
    loadings = turn[:, None] @ np.concatenate([scores[:, None], partners], axis=1)
    constants = np.einsum("va,vjab,vb->jv", residual, squares, residual)
    parts = [loadings.transpose(3, 1, 2, 0), constants, np.moveaxis(covariances, 0, -1)]
    parts += [np.moveaxis(tests.correction, 0, -1), _gain(at, visits, tests)]
    return Flips(*(np.ascontiguousarray(part, np.float32) for part in parts))


def _gain(at: Likelihood, visits: Visits, tests: Tests) -> Array:
    """The variance that flipped effects lack; none in a balanced design.

    Fitting the nuisance takes more from them than from their estimated variance, where a few
    subjects carry the effect. And their weights are fixed, so they lack the scatter that Kenward
    and Roger's correction takes out again.
    """
    q, p = tests.directions.shape[1:]
    nuisance = np.eye(p) - tests.directions.mT @ tests.directions
    lost = np.zeros(len(nuisance))
    for direction in tests.directions.swapaxes(0, 1):
        shared = at.scores(visits, np.pad(direction, ((0, 0), (0, 1))))
        lost += ((nuisance @ shared) ** 2).sum(axis=(1, 2)) / q
    mixing = np.einsum("vkss,vkl->vl", tests.changes, tests.weights) / (2 * q)
    form = np.einsum("vk,vkab->vab", mixing[:, 1:], at.changes[:, :, :-1, :-1])
    form += mixing[:, :1, None] * np.eye(p)
    share = (form * nuisance).sum(axis=(1, 2)) / (1 + np.trace(form, axis1=1, axis2=2))
    return np.asarray(np.maximum((1 - share) / (1 - lost), 1) * tests.inflation)


def _forms(at: Likelihood, tests: Tests) -> tuple[Array, Array]:
    """Each form as a mixture of the squares along V and the V_k, and its part in the result."""
    # The bound is on the smaller variance. At a singular fit it is the one that the data press on.
    bound = np.zeros(tests.weights.shape[:2])
    bound[:, 0], bound[:, -1] = at.sd[:, -1] ** 2, 1
    gradient = at.derivatives()[0]
    size = np.linalg.norm(gradient, axis=1)
    pressed = singular(at.roots) & (size > 1e-3)
    bound[pressed, 1:] = gradient[pressed] / size[pressed, None]

    towards = (tests.weights @ bound[..., None]).mT
    back = -np.einsum("vjk,vkst->vjst", towards / (towards @ bound[..., None]), tests.changes)
    if tests.directions.shape[1] == 1:
        mixing, shares = tests.changes[..., 0].mT @ tests.weights, np.ones_like(back)
    else:
        mixing, shares = tests.weights, tests.changes
    return np.concatenate([mixing, towards], axis=1) / 2, np.concatenate([shares, back], axis=1)


class CommonDf:
    """Turns t² or q F at each vertex's `df` into the value with the same p at `common` df.

    That nearly multiplies log(1 + value / df) by a constant (Bartlett). What is left is a
    polynomial in its root, which costs far less than the distribution functions.
    """

    def __init__(self, df: Array, q: int, common: float) -> None:
        from scipy.special import betaincinv

        def knots(df: Array | float) -> Array:
            return np.asarray(-np.log(betaincinv(df / 2, q / 2, _KNOTS[:, None])))

        own = knots(df.astype(float))
        x, terms = np.sqrt(own), knots(common) / own
        for j in range(1, len(x)):  # Newton's divided differences
            terms[j:] = np.diff(terms[j - 1 :], axis=0) / (x[j:] - x[:-j])
        self._df, self._x, self._terms = (part.astype(np.float32) for part in (df, x, terms))
        self._common = float(common)

    def __call__(self, values: Array) -> Array:
        logs = np.log1p(values / self._df)
        x, ratio = np.minimum(np.sqrt(logs), self._x[-1]), self._terms[-1]
        for knot, term in zip(self._x[-2::-1], self._terms[-2::-1], strict=True):
            ratio = term + (x - knot) * ratio
        return np.asarray(self._common * np.expm1(np.minimum(logs * ratio, 60)))
