"""Fitting a linear model at every vertex."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural, warn
from surfstat._types import Array, frozen, inner
from surfstat.design.columns import check_same_order
from surfstat.design.contrast import Contrast
from surfstat.design.linear import Hypothesis, LinearModel
from surfstat.design.repeated import Stratum
from surfstat.domain import Domain
from surfstat.glm.cspm import CSPM, WEIGHTED, Origin
from surfstat.glm.estimators import Source, estimator_for
from surfstat.glm.estimators.mixed_fit import mixed_fit
from surfstat.glm.maps import MapFit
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
    maps: Mapping[str, Any] | None = None,
    subject: str | None = None,
    weights: Any = None,
    min_coverage: float = 1.0,
    zeros_missing: bool = False,
    robust: bool = False,
    memory: int | float | str = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> GLMFit:
    """Fit one linear model at every vertex of a surface or node of a curve.

    Vertices with too few values or no variance leave the search region and are counted in
    `excluded`. Rows with a missing covariate are dropped, with a warning that names them.

    Parameters
    ----------
    data : (n_observations, n_vertices) or (n_observations, n_vertices, n_variates) array_like
        An array, or a lazy one (`open_data`, memory map, Zarr, HDF5, Dask) that is read twice in
        batches that fit in `memory`. NaN and inf are missing.
    domain : Domain
        The surface, interval or graph that the data lie on. Only its `mask` is analysed.
    model : str or (n_observations, n_columns) array_like, optional
        A formula over the columns of `table`, such as "age + group", or a matrix that is used as it
        is. A term such as `(1 + years | id)` asks for a mixed model. The default is a one-sample
        test.
    table : DataFrame or dict, optional
        One row for each observation, in the order of the data.
    maps : dict of str to (n_observations, n_vertices) array_like, optional
        Covariates with a value at every vertex, under the names that the formula uses for them:
        `maps={"thickness": array}`.
    subject : str, optional
        The column that identifies repeated measures, or "group:id" where numbers restart in each
        group. Any pattern of visits will do.
    weights : str or (n_observations,) array_like, optional
        A column's name or numbers, inversely proportional to each observation's variance.
    min_coverage : float
        A vertex stays if it has at least this share of the observations, and is then fitted on
        those.
    zeros_missing : bool
        0 is missing too.
    robust : bool
        Give tests that assume no equal variances.
    memory : int or str
        How much of the data to hold at once: bytes, or text such as "500MB".
    progress : bool, optional
        Whether to show a progress bar. By default on slow runs in a terminal or notebook.

    Returns
    -------
    GLMFit
        Its `contrast` gives the map that `rft_test` and `permutation_test` take.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101)
    >>> curves = ss.random_fields(axis, 20, fwhm=15, rng=0)
    >>> people = {"group": ["control", "patient"] * 10, "age": range(30, 50)}
    >>> cspm = ss.fit_glm(curves, axis, "age + group", people).contrast("patient - control")
    >>> cspm.kind, cspm.stat.shape
    ('t', (101,))
    """
    check_same_order(data, model if table is None else table)
    data = as_observations(data, domain)
    return specify(
        domain,
        model,
        table,
        data.shape[0],
        maps=maps,
        subject=subject,
        weights=weights,
        min_coverage=min_coverage,
        zeros_missing=zeros_missing,
        robust=robust,
        memory=memory,
        progress=progress,
    ).fit(data)


class GLMFit:
    """A fitted model, from `fit_glm`. Maps hold NaN outside `domain.mask`.

    With `subject`, each contrast has its own error term, and the attributes here describe the
    ordinary fit to all rows. Those of a mixed model are its REML estimates.

    Attributes
    ----------
    design : Design
        The design matrix, and how the variables were coded.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> fit = ss.fit_glm(ss.random_fields(axis, 12, 10, rng=0), axis, "age", {"age": range(20, 32)})
    >>> fit.terms, fit.df, fit.betas.shape
    (('age',), 10, (2, 30))
    """

    def __init__(self, plan: Specification, data: Any) -> None:
        self.design, self._plan, layout = plan.design, plan, inner(plan.design)
        data = as_observations(data, plan.domain)
        self._rows = Rows(data, layout.rows, None, plan.zeros_missing, plan.memory)
        self._problem = Problem(
            self._rows,
            layout.model,
            plan.domain,
            plan.design.observations,
            plan.min_coverage,
            progress=plan.progress,
        )
        self._memo: dict[str, Any] = {}
        self._maps = plan.maps and MapFit(plan.maps, self._problem, plan.weights)
        if self._maps:
            self.design = self._maps.columns.shown(plan.design, self._maps.levels)
            self._problem, self._memo["covariate maps"] = self._maps.problem, self._maps
        for note in (*plan.notes, *plan.cautions):
            warn(note)
        if plan.repeated is None or not plan.repeated.complete:
            self._solution  # noqa: B018 (fit now, so that bad data are reported here)
        self._mixed = mixed_fit(plan, self._solution, self._memo) if layout.random else None
        self._warned = self._mixed.cautions if self._mixed else ()
        for caution in self._warned:
            warn(caution)

    @property
    def domain(self) -> Domain:
        """The search region: the given domain without the excluded vertices."""
        return (self._mixed or self._solution).region

    @property
    def excluded(self) -> dict[str, int]:
        """How many vertices left the search region, by reason."""
        own = self._mixed or self._maps
        return _added(self._solution.excluded, own.excluded if own else {})

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self._problem.df

    @property
    def betas(self) -> Array:
        """(columns, vertices[, variates]) coefficients of `design.columns`."""
        coordinates = (self._mixed or self._solution).coordinates
        betas = np.tensordot(self._solution.problem.model.to_betas, coordinates, 1)
        if self._maps:
            betas = self._maps.with_slopes(betas)
        betas[:, ~self.domain.mask] = np.nan
        return betas[..., 0] if len(self._problem.rows.data.shape) == 2 else betas

    @property
    def residual_variance(self) -> Array:
        """(vertices[, variates]) residual sum of squares over its degrees of freedom."""
        if self._mixed:
            return self._mixed.components["residual_variance"].copy()
        squares = np.diagonal(self._solution.products, axis1=1, axis2=2)
        variance = squares / np.where(self.domain.mask, self._solution.df, np.nan)[:, None]
        return np.asarray(variance[..., 0] if len(self._problem.rows.data.shape) == 2 else variance)

    @property
    def variance_components(self) -> dict[str, Array]:
        """A mixed model's (vertices,) maps by name; other models have none.

        They are `intercept_variance` (where the slope's column is 0), `slope_variance`,
        `intercept_slope_covariance`, `residual_variance`, and `singular` (1 or 0).
        """
        return dict(self._mixed.components) if self._mixed else {}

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

    def contrast(
        self, spec: Any = None, *, kind: str | None = None, sphericity: bool = False
    ) -> CSPM:
        """The statistic map of one contrast.

        One row gives t and several give F; for data with variates, T² and Roy's root (MANOVA).

        Parameters
        ----------
        spec : str or array_like, optional
            A term ("age", "group", "group:sex"), tested by its type III hypothesis; a sum of
            levels, cells or slopes ("B - A", "(A + B)/2 - C", "A:left - A:right", "mean"), with
            commas between the rows of an F test; or (n_columns,) or (n_rows, n_columns) weights on
            `design.columns`. It can be left out if the model has one term or none.
        kind : str, optional
            "f" turns t into F. With "t2", as with variates, a within-subject term gets its
            multivariate test: T², or Roy's root for its interaction with 3 groups or more.
        sphericity : bool
            Assume that all differences between conditions have one variance. By default the F of a
            within-subject term of several df has p-values that do not assume it.

        Returns
        -------
        CSPM
            For `rft_test` or `permutation_test`.
        """
        if kind is not None:
            check_choice("kind", kind, ("f", "t2"))
        plan, contrast = self._plan, self._plan.contrast(spec)
        stratum = plan.stratum(contrast, kind == "t2" or self._problem.rows.n_variates > 1)
        self._check_options(contrast, stratum, kind, sphericity)
        solution = self._solution if stratum is None else self._solve_stratum(stratum)
        model = self._maps.stand_in if self._maps else solution.problem.model
        hypothesis, rows = Hypothesis(model, (stratum or contrast).weights), self._rows
        source = Source(
            plan, rows, solution, hypothesis, contrast, stratum, bool(kind), sphericity, self._memo
        )
        estimator = estimator_for(source)
        found = estimator.estimate
        for caution in (*contrast.cautions, *found.cautions):
            if caution not in self._warned:
                warn(caution)
        averaged = plan.repeated.notes if stratum and plan.repeated else ()
        return CSPM(
            found.stat,
            found.roughness.domain,
            contrast.title,
            contrast.hypothesis
            + ("" if stratum is None else f" {stratum.description}")
            + WEIGHTED * (plan.weights is not None),
            found.effect,
            found.standard_error,
            found.effect_size,
            found.effect_size_name,
            found.df_map,
            self.design,
            _added(solution.excluded, found.excluded),
            (*plan.notes, *plan.cautions, *averaged, *_solution_notes(solution), *found.notes),
            found.components,
            found.shares,
            _inner=Origin(
                found.statistic,
                found.roughness,
                estimator,
                found.method,
                found.model,
                found.nominal,
                (*plan.cautions, *contrast.cautions, *found.cautions),
                found.peaks_only,
            ),
        )

    def _check_options(
        self, contrast: Contrast, stratum: Stratum | None, kind: str | None, sphericity: bool
    ) -> None:
        variates, title = self._problem.rows.n_variates > 1, repr(contrast.title)
        model = inner(self.design).model if stratum is None else stratum.model
        k = Hypothesis(model, (stratum or contrast).weights).k
        if sphericity and (stratum is None or self._plan.robust or kind == "t2"):
            raise InputError(
                "sphericity=True is for the classical F of repeated measures, which needs "
                "subject=... and every subject in every condition. It goes with neither "
                'robust=True nor kind="t2".'
            )
        if kind == "t2" and not variates and stratum is None:
            raise InputError(
                'kind="t2" needs subject=..., every subject in every condition, and a '
                f"within-subject term or its interaction with groups; {title} is not that."
            )
        folded = stratum is not None and stratum.fold > 1
        if variates and (kind == "f" or (sphericity and folded)):
            option = 'kind="f"' if kind == "f" else "sphericity=True"
            raise InputError(
                f"{option} is for one variate. Leave it out: data with variates are tested by "
                "Hotelling's T² or Roy's root, which assume no sphericity."
            )
        incomplete = stratum is None and self._plan.subject is not None
        if (variates or folded) and k > 1 and (self._plan.robust or incomplete):
            need = "a fit without robust=True"
            if incomplete:
                need = "every subject in every condition, and one error term for all the rows"
            raise InputError(
                f"{title} has {k} rows and several variates, so it is tested by Roy's root, which "
                f"needs {need}. Test differences of two levels instead, or one variate by its F."
            )

    def __repr__(self) -> str:
        model = self.design.formula or listing(self.design.columns)
        return f"<GLMFit: {model}; {plural(len(self.design.matrix), 'observation')}>"

    @cached_property
    def _solution(self) -> Solution:
        return solve(_weighted(self._problem, self._plan.weights))

    @property
    def _inner(self) -> Solution:
        return self._solution

    def _solve_stratum(self, stratum: Stratum) -> Solution:
        repeated, weights = self._plan.repeated, self._plan.weights
        assert repeated is not None
        if weights is not None:
            weights = stratum.per_row(weights, "weights")
        problem = replace(
            self._problem,
            rows=self._problem.rows.mixed(stratum.mixing, stratum.fold),
            model=stratum.model,
            names=[repeated.names[subject] for subject in stratum.subjects],
            row_share=stratum.row_share,
        )
        return solve(_weighted(problem, weights))


def _added(counts: Mapping[str, int], more: Mapping[str, int]) -> dict[str, int]:
    return dict(Counter(counts) + Counter(more))


def _weighted(problem: Problem, weights: Array | None) -> Problem:
    if weights is None:
        return problem
    from scipy import sparse

    scales = np.sqrt(weights / weights.mean())
    scaling = sparse.diags_array(scales, format="csr")
    model = LinearModel(scaling @ problem.model.matrix)
    return replace(problem, rows=problem.rows.mixed(scaling), model=model, scales=scales)


def _solution_notes(solution: Solution) -> list[str]:
    notes = []
    if len(solution.partial):
        notes.append(
            f"{plural(len(solution.partial), 'vertex', 'vertices')} with missing values fitted on "
            f"the rest (down to {solution.n_present[solution.partial].min()} of "
            f"{len(solution.problem.rows)} rows); the statistic there is the one with the same p "
            "at the full df."
        )
    outliers = unusual(solution.problem.names, solution.misfit)
    if outliers:
        shown = listing((f"{name} ({ratio:.1f}×)" for name, ratio in outliers.items()), 8)
        notes.append(f"Residual variance far above the median, worth a look: {shown}.")
    return notes
