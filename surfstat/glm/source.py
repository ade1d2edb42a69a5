"""One contrast of one model: first as the design alone has it, and then with its data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import check_choice
from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast
from surfstat.design.linear import Hypothesis, LinearModel, spans
from surfstat.design.matrix import Layout
from surfstat.design.repeated import Stratum
from surfstat.design.units import Units
from surfstat.glm.rows import Rows
from surfstat.glm.rules import Facts, refuse
from surfstat.glm.solve import Solution
from surfstat.glm.specification import Specification, root_weights


@dataclass(frozen=True, eq=False)
class Question:
    """All that is decided without the data, and so can be refused before they are read.

    The rows that test the contrast are the observations times the roots of any weights, or with a
    `stratum` each subject's scores. `hypothesis`, `scales` and `units` are about those.
    """

    plan: Specification
    contrast: Contrast
    kind: str | None
    sphericity: bool
    variates: bool
    stratum: Stratum | None
    hypothesis: Hypothesis
    scales: Array | None
    units: Units

    @property
    def layout(self) -> Layout:
        return inner(self.plan.design)

    @property
    def longitudinal(self) -> bool:
        """Whether the rows are correlated within subjects in ways still unknown."""
        return self.plan.subject is not None and self.stratum is None

    @property
    def wild(self) -> bool:
        """Whether the null distribution must come from one random sign for each unit."""
        return self.plan.robust or self.longitudinal

    @property
    def subject_term(self) -> str | None:
        return self.units.name if self.units.is_term else None

    @property
    def people(self) -> Units:
        """Whose each observation is, which `units` does not say of a stratum's scores."""
        return self.units if self.stratum is None else self.plan.units

    @cached_property
    def constant(self) -> Array:
        """(rows,) what a common mean adds to each row."""
        return np.ones(len(self.units.of_row)) if self.scales is None else self.scales

    @cached_property
    def nuisance(self) -> Array:
        """(rows, rank - k) an orthonormal basis of the null model."""
        return np.asarray(self.hypothesis.model.basis @ self.hypothesis.nuisance)

    @cached_property
    def regressor(self) -> Array:
        """(rows, k) the tested columns less their fit to the null model, without the weights."""
        tested = self.hypothesis.model.basis @ self.hypothesis.tested
        return np.asarray(tested / self.constant[:, None])

    @cached_property
    def involves_mean(self) -> bool:
        """Permuting leaves the overall mean alone, so it needs a null model that absorbs it."""
        means = self.constant[:, None]
        if self.stratum is not None and self.stratum.k > 1:
            n, basis = self.units.count, self.hypothesis.model.basis
            means = np.tile(basis[: len(basis) // n], (n, 1))
        return not spans(self.nuisance, means[:, np.linalg.norm(means, axis=0) > 1e-9])

    @cached_property
    def alone(self) -> str | None:
        """A unit that carries part of the contrast by itself, as a group of one does."""
        basis, units = self.hypothesis.model.basis, self.units
        leverages = np.bincount(units.of_row, (basis**2).sum(axis=1))
        for some, rows in units.by_size:
            kept = leverages[some] > 1 - 1e-9
            axes, singular, _ = np.linalg.svd(basis[rows[kept]], full_matrices=False)
            fitted = (axes * (singular > 1 - 1e-9)[:, None]).mT @ basis[rows[kept]]
            for unit in some[kept][(np.abs(fitted @ self.hypothesis.tested) > 1e-6).any((1, 2))]:
                labels = units.labels or [self.layout.names[row] for row in units.firsts]
                return labels[int(unit)]
        return None

    @cached_property
    def facts(self) -> Facts:
        return {
            **self.plan.facts,
            "kind": self.kind,
            "sphericity": self.sphericity,
            "variates": self.variates,
            "stratum": self.stratum is not None,
            "marginal": self.longitudinal and self.layout.random is None,
            "conditions": self.stratum is not None and self.stratum.fold > 1,
            "subject_term": self.subject_term,
            "rows": self.hypothesis.k > 1,
            "mean": self.involves_mean,
            "alone": self.alone,
        }

    def codes(self, spec: Any, purpose: str) -> Array:
        """A column, or one label for each observation, as numbers for the rows."""
        codes = np.unique(self.layout.per_row(spec, purpose), return_inverse=True)[1]
        return np.asarray(codes) if self.stratum is None else self.stratum.per_row(codes, purpose)


def ask(
    plan: Specification,
    spec: Any,
    variates: bool,
    *,
    kind: str | None = None,
    sphericity: bool = False,
) -> Question:
    """The options are those of `GLMFit.contrast`. `variates` says that the data have several."""
    if kind is not None:
        check_choice("kind", kind, ("f", "t2"))
    contrast = plan.contrast(spec)
    stratum = plan.stratum(contrast, kind == "t2" or variates)
    if stratum is None:
        hypothesis, scales = Hypothesis(plan.model, contrast.weights), plan.scales
        units = _units(plan, hypothesis)
    else:
        model, scales = stratum.model, None
        if plan.weights is not None:
            scales = root_weights(stratum.per_row(plan.weights, "weights"))
            model = LinearModel(model.matrix * scales[:, None])
        hypothesis = Hypothesis(model, stratum.weights)
        units = Units(stratum.subjects, plan.units.name, plan.units.labels)
    found = Question(
        plan, contrast, kind, bool(sphericity), variates, stratum, hypothesis, scales, units
    )
    refuse(found.facts)
    return found


def _units(plan: Specification, hypothesis: Hypothesis) -> Units:
    """The declared units, or else a term of subjects within which the contrast lies."""
    for units in plan.subject_terms:
        tested = hypothesis.model.basis @ hypothesis.tested
        scales = np.ones(len(tested)) if plan.scales is None else plan.scales
        if np.abs(units.products(scales[:, None], tested)).max() < 1e-7:
            return units
    return plan.units


@dataclass(frozen=True, eq=False)
class Source(Question):
    """With the data. `solution` is the least-squares fit of the rows that test the contrast.

    `whole()` is that of all the observations, which with a stratum costs another reading.
    """

    observations: Rows
    solution: Solution
    whole: Callable[[], Solution] = field(compare=False)
    memo: dict[str, Any] = field(compare=False)  # what the contrasts of one fit share
