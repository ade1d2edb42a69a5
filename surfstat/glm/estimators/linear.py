"""The general linear model, with or without subjects."""

from __future__ import annotations

from dataclasses import replace

from surfstat.glm.estimators.base import Estimator, Fitted, weighted
from surfstat.glm.estimators.least_squares import LeastSquares
from surfstat.glm.estimators.multivariate import Multivariate
from surfstat.glm.estimators.sandwich import Sandwich
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Solution, solve
from surfstat.glm.source import Question
from surfstat.glm.specification import Specification


class LinearFit(Fitted):
    def __init__(self, plan: Specification, rows: Rows) -> None:
        super().__init__(plan, rows)
        if plan.repeated is None or not plan.repeated.complete:
            self.solution  # noqa: B018 (fit now, so that bad data are reported here)

    @staticmethod
    def suits(plan: Specification) -> bool:
        return True

    def test(self, question: Question) -> Estimator:
        source = self.source(question, self._of_stratum(question))
        if question.wild:
            return Sandwich(source)
        several = source.solution.problem.rows.n_variates > 1
        return Multivariate(source) if several else LeastSquares(source)

    def _of_stratum(self, question: Question) -> Solution | None:
        if (stratum := question.stratum) is None:
            return None
        problem = replace(
            self.problem,
            rows=self.rows.mixed(stratum.mixing, stratum.fold),
            names=[question.units.labels[subject] for subject in stratum.subjects],
            row_share=stratum.row_share,
        )
        return solve(weighted(problem, question.scales, question.hypothesis.model))
