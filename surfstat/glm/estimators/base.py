"""The seam of an estimator: a `Fitted` for each fit, and its `Estimator` for each contrast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._types import Array, inner
from surfstat.design.linear import LinearModel
from surfstat.domain import Domain
from surfstat.glm.diagnostics import Diagnostics, diagnose
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.refits import Refit, Shuffling
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Problem, Solution, solve
from surfstat.glm.source import Question, Source, ask
from surfstat.glm.specification import Specification


class Estimator(ABC):
    """One contrast's maps, what its residuals say, and the same statistic for shuffled data."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.memo: dict[bytes, Diagnostics] = {}
        self.estimate = self.estimated()

    @abstractmethod
    def estimated(self) -> Estimate: ...

    @abstractmethod
    def refit(self, shuffling: Shuffling) -> Refit: ...

    def diagnose(self, region: Domain) -> Diagnostics:
        """The default suits any linear model of independent rows or subjects."""
        return diagnose(self.source, region)

    def diagnostics(self, region: Domain) -> Diagnostics:
        key = np.packbits(region.mask).tobytes()
        if key not in self.memo:
            self.memo[key] = self.diagnose(region)
        return self.memo[key]


class Fitted(ABC):
    """A model at every vertex: what its contrasts share. The defaults are those of least squares.

    Arrays cover all vertices, and mean something inside `region` only.
    """

    #: Warnings about the whole fit.
    cautions: tuple[str, ...] = ()
    #: The entries of `memo` that are pooled over all vertices, which a fit of their means keeps.
    POOLED = ("working",)

    def __init__(self, plan: Specification, rows: Rows) -> None:
        self.plan, self.rows, self.design = plan, rows, plan.design
        self.memo: dict[str, Any] = {}
        #: Of the unweighted observations.
        self.problem = Problem(
            rows,
            inner(plan.design).model,
            plan.domain,
            plan.design.observations,
            plan.min_coverage,
            progress=plan.progress,
        )

    @staticmethod
    @abstractmethod
    def suits(plan: Specification) -> bool: ...

    @abstractmethod
    def test(self, question: Question) -> Estimator: ...

    @cached_property
    def solution(self) -> Solution:
        """The least-squares fit of all the rows, on which every estimator builds."""
        return solve(weighted(self.problem, self.plan.scales, self.plan.model))

    @property
    def region(self) -> Domain:
        return self.solution.region

    @property
    def excluded(self) -> Mapping[str, int]:
        """How many vertices left the region for reasons other than those of `solution`."""
        return {}

    @property
    def components(self) -> Mapping[str, Array]:
        """Maps of variance components, by name."""
        return {}

    @property
    def betas(self) -> Array:
        """(columns, vertices, variates)."""
        return np.tensordot(self.solution.problem.model.to_betas, self.solution.coordinates, 1)

    @property
    def residual_variance(self) -> Array:
        """(vertices, variates)."""
        squares = np.diagonal(self.solution.products, axis1=1, axis2=2)
        return np.asarray(squares / np.where(self.region.mask, self.solution.df, np.nan)[:, None])

    def means(self, rows: Array) -> Array:
        """(rows, vertices, variates) fitted values at these rows of a design."""
        plan, repeated = self.plan, self.plan.repeated
        if not repeated or inner(plan.design).random or (repeated.complete and not plan.maps):
            return np.tensordot(rows, self.betas, 1)
        from scipy.linalg import qr

        # A marginal model weights the visits as `betas` do not, so its contrasts give the means.
        along = rows @ inner(plan.design).model.to_betas
        some = qr(along.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(along)]
        effects = np.empty((len(some), *self.betas.shape[1:]))
        for effect, row in zip(effects, rows[some], strict=True):
            found = self.test(ask(plan, row, self.rows.n_variates > 1)).estimate.effect
            effect[:] = found.reshape(effect.shape)
        return np.tensordot(along @ np.linalg.pinv(along[some]), effects, 1)

    def source(self, question: Question, solution: Solution | None = None) -> Source:
        asked = (getattr(question, name) for name in Question.__dataclass_fields__)
        data = (self.rows, solution or self.solution, lambda: self.solution, self.memo)
        return Source(*asked, *data)  # type: ignore[call-arg]


def weighted(problem: Problem, scales: Array | None, model: LinearModel) -> Problem:
    """With the rows times `scales`, which `model` already carries."""
    if scales is None:
        return replace(problem, model=model)
    from scipy import sparse

    rows = problem.rows.mixed(sparse.diags_array(scales, format="csr"))
    return replace(problem, rows=rows, model=model, scales=scales)
