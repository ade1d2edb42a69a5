"""Fitting a linear model at every vertex."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural, warn
from surfstat._types import Array, frozen, inner
from surfstat.design.columns import check_same_order, id_columns
from surfstat.design.contrast import Contrast, parse_contrast
from surfstat.design.linear import Hypothesis, LinearModel
from surfstat.design.matrix import Design
from surfstat.design.repeated import Stratum
from surfstat.domain import Domain
from surfstat.glm.cspm import CSPM, Origin, Source
from surfstat.glm.maps import contrast_maps
from surfstat.glm.rows import DEFAULT_MEMORY, Rows, as_observations
from surfstat.glm.solve import Problem, Solution, solve
from surfstat.glm.specification import Specification, specify
from surfstat.glm.summaries import unusual


def fit_glm(
    data: Any,
    domain: Domain,
    model: Any = None,
    table: Any = None,
    *,
    subject: str | None = None,
    weights: Any = None,
    min_coverage: float = 1.0,
    zeros_missing: bool = False,
    memory: int | float | str = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> GLMFit:
    """Fit one linear model at every vertex of `domain`.

    `data` is (observations, vertices) or (observations, vertices, variates): an array, or a lazy
    one (`open_data`, memory map, Zarr, HDF5, Dask) that is read twice in batches that fit in
    `memory`. `model` is a formula over the columns of `table`, such as "age + group", or a
    matrix that is used as it is. The default is a one-sample test.

    `subject` names the column that identifies repeated measures. `weights` (a column's name or
    one number for each observation) are inversely proportional to each observation's variance.

    NaN and inf are missing, and so is 0 with `zeros_missing`. A vertex stays if it has at least
    the share `min_coverage` of the observations, and is then fitted on those. Vertices with too
    few values or no variance leave the search region and are counted in `excluded`. Rows with a
    missing covariate are dropped, with a warning that names them.
    """
    check_same_order(data, model if table is None else table)
    data = as_observations(data, domain)
    return specify(
        domain,
        model,
        table,
        data.shape[0],
        subject=subject,
        weights=weights,
        min_coverage=min_coverage,
        zeros_missing=zeros_missing,
        memory=memory,
        progress=progress,
    ).fit(data)


class GLMFit:
    """The result of `fit_glm`. Maps hold NaN outside `domain.mask`.

    With `subject`, each contrast has its own error term, and the attributes here describe the
    ordinary fit to all rows.
    """

    def __init__(self, plan: Specification, data: Any) -> None:
        self.design = design = plan.design
        rows = Rows(
            as_observations(data, plan.domain),
            inner(design).rows,
            None,
            plan.zeros_missing,
            plan.memory,
        )
        self._problem = Problem(
            rows,
            inner(design).model,
            plan.domain,
            design.observations,
            plan.min_coverage,
            progress=plan.progress,
        )
        self._weights, self._repeated = plan.weights, plan.repeated
        self._notes = _design_notes(design, plan.subject)
        for note in self._notes:
            warn(note)
        if self._repeated is None:
            self._solution  # noqa: B018 (fit now, so that bad data are reported here)
        else:
            self._notes += self._repeated.notes

    @property
    def domain(self) -> Domain:
        """The search region: the given domain without the excluded vertices."""
        return self._solution.region

    @property
    def excluded(self) -> dict[str, int]:
        """How many vertices left the search region, by reason."""
        return dict(self._solution.excluded)

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self._problem.df

    @property
    def betas(self) -> Array:
        """(columns, vertices[, variates]) coefficients of `design.columns`."""
        betas = np.tensordot(self._solution.problem.model.to_betas, self._solution.coordinates, 1)
        betas[:, ~self.domain.mask] = np.nan
        return betas[..., 0] if len(self._problem.rows.data.shape) == 2 else betas

    @property
    def residual_variance(self) -> Array:
        """(vertices[, variates]) residual sum of squares over its degrees of freedom."""
        squares = np.diagonal(self._solution.products, axis1=1, axis2=2)
        variance = squares / np.where(self.domain.mask, self._solution.df, np.nan)[:, None]
        return np.asarray(variance[..., 0] if len(self._problem.rows.data.shape) == 2 else variance)

    @property
    def n_present(self) -> Array:
        """(vertices,) how many observations have a value."""
        return frozen(self._solution.n_present)

    @property
    def outliers(self) -> dict[str, float]:
        """Observations that stand out, with their residual variance over the median's."""
        return unusual(self._solution.problem.names, self._solution.misfit)

    @property
    def terms(self) -> tuple[str, ...]:
        """The main effects and interactions of the formula, each of which `contrast` takes."""
        return terms.names if (terms := inner(self.design).terms) else ()

    def contrast(self, spec: Any = None, *, kind: str | None = None) -> CSPM:
        """The statistic map of one contrast.

        `spec` is a term ("age", "group", "group:sex"), tested by its type III hypothesis; a sum
        of levels, cells or slopes ("B - A", "(A + B)/2 - C", "A:left - A:right", "mean"), with
        commas between the rows of an F test; or a vector or matrix of weights on
        `design.columns`. It can be left out if the model has one term or none.

        One row gives t, or T² for data with variates; several give F. `kind="f"` turns t into F.
        """
        if kind is not None:
            check_choice("kind", kind, ("f",))
        contrast = parse_contrast(self.design, spec)
        stratum = (
            self._repeated.stratum(contrast.weights, contrast.title) if self._repeated else None
        )
        solution = self._solution if stratum is None else self._solve_stratum(stratum)
        hypothesis = Hypothesis(solution.problem.model, contrast.weights)
        if self._problem.rows.n_variates > 1 and (hypothesis.k > 1 or kind):
            raise InputError(
                f"Data with variates are tested by Hotelling's T², which needs a contrast of one "
                f"row; {contrast.title!r} has {hypothesis.k}. Test differences of two levels, or "
                "each variate by itself."
            )
        maps = contrast_maps(solution, hypothesis, of_means=contrast.of_means, as_f=kind == "f")
        gaps = len(solution.partial) > 0
        return CSPM(
            maps.stat,
            solution.region,
            contrast.title,
            _stated(contrast, stratum, self._weights is not None),
            maps.effect,
            maps.standard_error,
            maps.effect_size,
            maps.effect_size_name,
            frozen(np.where(solution.region.mask, solution.df, np.nan)) if gaps else None,
            self.design,
            dict(solution.excluded),
            (*self._notes, *_solution_notes(solution)),
            _inner=Origin(
                maps.statistic,
                solution.roughness,
                Source(self._problem.rows, solution, hypothesis, stratum, contrast, self.design),
            ),
        )

    def __repr__(self) -> str:
        model = self.design.formula or listing(self.design.columns)
        return f"<GLMFit: {model}; {plural(len(self.design.matrix), 'observation')}>"

    @cached_property
    def _solution(self) -> Solution:
        return solve(_weighted(self._problem, self._weights))

    @property
    def _inner(self) -> Solution:
        return self._solution

    def _solve_stratum(self, stratum: Stratum) -> Solution:
        assert self._repeated is not None
        weights = self._weights
        if weights is not None:
            weights = stratum.per_row(weights, "weights")
        problem = replace(
            self._problem,
            rows=replace(self._problem.rows, mixing=stratum.mixing),
            model=stratum.model,
            names=[self._repeated.names[subject] for subject in stratum.subjects],
            row_share=stratum.row_share,
        )
        return solve(_weighted(problem, weights))


def _weighted(problem: Problem, weights: Array | None) -> Problem:
    if weights is None:
        return problem
    from scipy import sparse

    scales = np.sqrt(weights / weights.mean())
    scaling = sparse.diags_array(scales, format="csr")
    mixing = scaling if problem.rows.mixing is None else scaling @ problem.rows.mixing
    model = LinearModel(scaling @ problem.model.matrix)
    return replace(problem, rows=replace(problem.rows, mixing=mixing), model=model, scales=scales)


def _stated(contrast: Contrast, stratum: Stratum | None, weighted: bool) -> str:
    error = "" if stratum is None else f" {stratum.description}"
    return contrast.hypothesis + error + " Observations are weighted." * weighted


def _design_notes(design: Design, subject: str | None) -> list[str]:
    notes = []
    if design.dropped:
        notes.append(
            f"Dropped {plural(len(design.dropped), 'row')} with a missing covariate: "
            f"{', '.join(design.dropped)}."
        )
    if (rank := inner(design).model.rank) < len(design.columns):
        notes.append(
            f"The design has {len(design.columns)} columns but rank {rank}. Its "
            "coefficients are not unique; contrasts that can be estimated are unaffected."
        )
    return notes if subject or inner(design).table is None else notes + _repeat_notes(design)


def _repeat_notes(design: Design) -> list[str]:
    """Repeated ids are in order only with the id as a term, one condition, and a row for each."""
    table = inner(design).table
    assert table is not None
    for name in id_columns(table):
        ids, terms = table[name], inner(design).terms
        if not ids.duplicated().any():
            continue
        remedy = f"For repeated measures, name {name!r} as the subject column."
        if terms is None or name not in terms.variables:
            twice = listing(ids[ids.duplicated()].unique())
            return [
                f"The column {name!r} repeats {twice}, but the model treats all rows as "
                f"independent. {remedy}"
            ]
        if terms.variables.duplicated().any() or len(terms.factors) > 2:
            return [
                f"With {name!r} as a term, all of a subject's rows share one error term, and "
                "repeats of a condition count as independent: p-values can be far too small. "
                f"{remedy}"
            ]
    return []


def _solution_notes(solution: Solution) -> list[str]:
    notes = []
    if len(solution.partial):
        notes.append(
            f"{plural(len(solution.partial), 'vertex', 'vertices')} with missing values fitted on "
            f"the rest (down to {solution.df[solution.partial].min()} df); the statistic there is "
            "the one with the same p at the full df."
        )
    outliers = unusual(solution.problem.names, solution.misfit)
    if outliers:
        shown = listing((f"{name} ({ratio:.1f}×)" for name, ratio in outliers.items()), 8)
        notes.append(f"Residual variance far above the median, worth a look: {shown}.")
    return notes
