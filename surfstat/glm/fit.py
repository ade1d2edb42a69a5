"""Fitting a linear model at every vertex."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array, frozen, inner
from surfstat._wording import option
from surfstat.design.columns import as_table, check_same_order
from surfstat.design.contrast import Request
from surfstat.domain import Domain
from surfstat.domain.base import points, vertex_names
from surfstat.glm.cspm import CSPM, Origin
from surfstat.glm.estimators import FITS
from surfstat.glm.info import Method, ModelInfo
from surfstat.glm.mistakes import Probe
from surfstat.glm.rows import DEFAULT_MEMORY, Rows, as_observations, own_copy
from surfstat.glm.rules import refuse
from surfstat.glm.solve import Solution
from surfstat.glm.source import Source, ask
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
    label: str | Sequence[str] = "",
    memory: int | float | str = DEFAULT_MEMORY,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> GLMFit:
    """Fit one linear model at every vertex of a surface or node of a curve.

    Vertices with too few values or no variance leave the search region and are counted in
    `excluded`. Rows with a missing covariate are dropped, with a warning that names them.

    Parameters
    ----------
    data : (n_observations, n_vertices) or (n_observations, n_vertices, n_variates) array_like
        An array, or a lazy one (`open_data`, memory map, Zarr, HDF5, Dask) that is read twice in
        batches that fit in `memory`. NaN and inf are missing. An array within half of `memory` is
        copied; other data must not change while the fit is in use.
    domain : Domain
        The surface, interval or graph that the data lie on. Only its `mask` is analysed.
    model : str or (n_observations, n_columns) array_like, optional
        A formula over the columns of `table`, such as "age + group", or a matrix that is used as it
        is. A term such as `(1 + years | id)` asks for a mixed model, as do nested and crossed
        intercepts: `(1 | site) + (1 | family/id)`. The default is a one-sample test.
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
        Give tests that do not assume equal variances.
    label : str or list of str
        The measure, with its unit in brackets, such as "Thickness (mm)"; or one for each variate.
    memory : int or str
        How much of the data to hold at once: bytes, or text such as "500MB".
    client, checkpoint
        As for `permutation_test`, to spread or resume the fit of a mixed model.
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
    plan = specify(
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
        label=label,
        memory=memory,
        client=client,
        checkpoint=checkpoint,
        progress=progress,
    )
    if plan.maps is not None:
        values = tuple(own_copy(each, plan.memory) for each in plan.maps.values)
        plan = replace(plan, maps=replace(plan.maps, values=values))
    return checked_fit(plan, own_copy(data, plan.memory))


def checked_fit(plan: Specification, data: Any, symmetric: bool = False) -> GLMFit:
    """The fit of real data, which can hold mistakes. `symmetric` is said of the template."""
    data = as_observations(data, plan.domain)
    if len(plan.variates) not in (0, count := math.prod(data.shape[2:])):
        raise InputError(
            f"{option('label')} has {len(plan.variates)} names, and the data have "
            f"{plural(count, 'variate')}. Give one name, or one for each variate."
        )
    return GLMFit(plan, data, Probe(data, plan.domain, inner(plan.design), symmetric))


def warn_of_mistakes(plan: Specification, data: Any) -> None:
    """For real data that simulations start from."""
    layout = inner(plan.design)
    probe = Probe(data, plan.domain, layout, False)
    for _ in Rows(data, layout.rows, memory=plan.memory, probe=probe).batches():
        pass
    for caution in probe.cautions():
        warn(caution)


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

    def __init__(self, plan: Specification, data: Any, probe: Probe | None = None) -> None:
        """`data` has a row for each row that the design was given, dropped ones included."""
        data = as_observations(data, plan.domain)
        rows = Rows(
            data, inner(plan.design).rows, None, plan.zeros_missing, plan.memory, probe=probe
        )
        refuse({**plan.facts, "variates": rows.n_variates > 1})
        self._cautions = plan.cautions
        for note in (*plan.notes, *self._cautions):
            warn(note)
        self._fitted = next(kind for kind in FITS if kind.suits(plan))(plan, rows)
        self.design, self._first_row = self._fitted.design, self._watched()
        self._probe = probe
        for caution in self._fitted.cautions:
            warn(caution)
        self._heed_probe()

    @property
    def domain(self) -> Domain:
        """The search region: the given domain without the excluded vertices."""
        return self._fitted.region

    @property
    def excluded(self) -> dict[str, int]:
        """How many vertices left the search region, by reason."""
        return _added(self._inner.excluded, self._fitted.excluded)

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self._fitted.problem.df

    @property
    def betas(self) -> Array:
        """(columns, vertices[, variates]) coefficients of `design.columns`."""
        return self._shaped(np.where(self.domain.mask[:, None], self._fitted.betas, np.nan))

    @property
    def residual_variance(self) -> Array:
        """(vertices[, variates]) residual sum of squares over its degrees of freedom."""
        return self._shaped(self._fitted.residual_variance)

    @property
    def variance_components(self) -> dict[str, Array]:
        """A mixed model's (vertices,) maps by name; other models have none.

        They are `intercept_variance` (where the slope's column is 0), `slope_variance`,
        `intercept_slope_covariance`, `residual_variance`, and `singular` (1 or 0). With several
        random terms, each grouping has its own, such as `site_variance`.
        """
        return dict(self._fitted.components)

    @property
    def n_present(self) -> Array:
        """(vertices,) how many observations have a value."""
        return frozen(self._inner.n_present)

    @property
    def outliers(self) -> dict[str, float]:
        """Observations that stand out, with their residual variance over the median's."""
        return unusual(self._inner.problem.names, self._inner.misfit)

    @property
    def terms(self) -> tuple[str, ...]:
        """The main effects and interactions of the formula, each of which `contrast` takes."""
        return terms.names if (terms := inner(self.design).terms) else ()

    def contrast(
        self,
        spec: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        kind: str | None = None,
        sphericity: bool = False,
    ) -> CSPM:
        """The statistic map of one contrast.

        One row gives t and several give F; for data with variates, T² and Roy's root (MANOVA).

        Parameters
        ----------
        spec : str or array_like, optional
            A term ("age", "group", "group:sex"), tested by its type III hypothesis; a sum of
            levels, cells or slopes ("B - A", "(A + B)/2 - C", "A:left - A:right", "mean"), with
            commas between the rows of an F test; or (n_columns,) or (n_rows, n_columns) weights on
            `design.columns`. It can be left out if the model has one term or none. For a
            spline or polynomial of age, "age" is the whole curve.
        at : dict, optional
            Values of the table's columns, such as `{"age": 12}`, at which a difference, a mean or
            the slope of "age" is taken.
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
        fitted, plan = self._fitted, self._fitted.plan
        spec = Request.of(spec, at)
        question = ask(plan, spec, fitted.rows.n_variates > 1, kind=kind, sphericity=sphericity)
        if self._watched() != self._first_row:
            raise InputError("The data have changed since they were fitted. Run fit_glm again.")
        estimator = fitted.test(question)
        source, found, stratum = estimator.source, estimator.estimate, question.stratum
        cautions = [*question.contrast.cautions, *found.cautions]
        self._heed_probe()
        if kind == "t2" and stratum and not stratum.within and not question.variates:
            cautions.append(
                f"{option('kind', kind)} is for within-subject terms; {question.contrast.title!r} "
                "is between subjects, and is tested by the F of their means."
            )
        for caution in cautions:
            if caution not in fitted.cautions:
                warn(caution)
        averaged = plan.repeated.notes if stratum and plan.repeated else ()
        notes = (*plan.notes, *self._cautions, *averaged, *_solution_notes(source.solution))
        notes += _untested(plan.domain, found.roughness.domain)
        notes += terms.codes_as_slopes if (terms := inner(plan.design).terms) else ()
        info = _info(source, found.method)
        return CSPM(
            found.stat,
            found.roughness.domain,
            question.contrast.title,
            info.hypothesis + " Observations are weighted." * (plan.weights is not None),
            found.effect,
            found.standard_error,
            found.effect_size,
            found.effect_size_name,
            found.df_map,
            self.design,
            _added(source.solution.excluded, found.excluded),
            (*notes, *found.notes),
            found.components,
            found.shares,
            _inner=Origin(
                found.statistic,
                found.roughness,
                info,
                estimator,
                found.nominal,
                (*self._cautions, *cautions),
                adjusted=found.adjusted,
            ),
        )

    def predict(self, table: Any) -> Array:
        """Fitted means for new rows, without random effects. It warns outside the data.

        Parameters
        ----------
        table : DataFrame or dict
            Every column that the formula's fixed part names, and for each covariate map a column
            with one value for all vertices. For a design matrix, new rows of that matrix. A dict
            of single values is one row.

        Returns
        -------
        (n_rows, n_vertices) or (n_rows, n_vertices, n_variates) ndarray
            NaN outside `domain.mask`.

        Examples
        --------
        >>> import surfstat as ss
        >>> data = [[1, 2], [3, 2], [4, 5], [6, 7]]
        >>> fit = ss.fit_glm(data, ss.Interval(2), "age", {"age": [10, 10, 20, 20]})
        >>> fit.predict({"age": [10, 15]}).round(2).tolist()
        [[2.0, 2.0], [3.5, 4.0]]
        """
        plan = self._fitted.plan
        if hasattr(table, "items") and all(np.isscalar(value) for _, value in table.items()):
            table = as_table({name: [value] for name, value in table.items()})
        means = self._fitted.means(inner(plan.design).encode(table))
        for caution in inner(plan.design).outside(table, plan.maps.named if plan.maps else ()):
            warn(caution)
        return self._shaped(np.where(self.domain.mask[:, None], means, np.nan))

    def __repr__(self) -> str:
        model = self.design.formula or listing(self.design.columns)
        return f"<GLMFit: {model}; {plural(len(self.design.matrix), 'observation')}>"

    @property
    def _inner(self) -> Solution:
        return self._fitted.solution

    def _shaped(self, values: Array) -> Array:
        return values[..., 0] if len(self._fitted.rows.data.shape) == 2 else values

    def _heed_probe(self) -> None:
        for caution in self._probe.cautions() if self._probe else ():
            self._cautions += (caution,)
            warn(caution)

    def _watched(self) -> bytes:
        """The first row of an array, which shows whether one too large to copy has been reused."""
        data = self._fitted.rows.data
        return data[0].tobytes() if isinstance(data, np.ndarray) else b""


def _info(source: Source, method: Method) -> ModelInfo:
    plan, design, stratum = source.plan, source.plan.design, source.stratum
    return ModelInfo(
        method,
        design.formula,
        len(design.columns),
        len(design.matrix),
        len(design.dropped),
        plan.selection,
        plan.units.count if plan.units.repeated else None,
        None if stratum is None else "within" if stratum.within else "between",
        plan.maps.columns.names if plan.maps else (),
        plan.label,
        {**source.facts, "gaps": bool(len(source.solution.partial))},
        source.contrast.hypothesis + (f" {stratum.description}" if stratum else ""),
        source.contrast.info,
        variates=plan.variates,
    )


def _added(counts: Mapping[str, int], more: Mapping[str, int]) -> dict[str, int]:
    return dict(Counter(counts) + Counter(more))


def _untested(given: Domain, fitted: Domain) -> tuple[str, ...]:
    """Regions have names, and one empty cell in a table costs a whole one."""
    if given.dimension or not (lost := given.mask & ~fitted.mask).any():
        return ()
    return (
        f"Not tested, for missing values or no variance: {listing(vertex_names(given)[lost], 80)}. "
        f"To keep regions with missing values, lower {option('min_coverage')}.",
    )


def _solution_notes(solution: Solution) -> list[str]:
    notes = []
    if len(solution.partial):
        notes.append(
            f"{points(solution.region, len(solution.partial))} with missing values fitted on "
            f"the rest (down to {solution.n_present[solution.partial].min()} of "
            f"{len(solution.problem.rows)} rows); the statistic there is the one with the same p "
            "at the full df."
        )
    outliers = unusual(solution.problem.names, solution.misfit)
    if outliers:
        shown = listing((f"{name} ({ratio:.1f}×)" for name, ratio in outliers.items()), 8)
        notes.append(f"Residual variance far above the median, worth a look: {shown}.")
    return notes
