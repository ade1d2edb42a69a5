"""What controls look like, and how far one person is from that."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surfstat._errors import InputError, check_probability, listing, plural, warn
from surfstat._types import Array, frozen, inner
from surfstat.design.columns import check_same_order
from surfstat.design.linear import LinearModel
from surfstat.design.matrix import build_design
from surfstat.design.units import Units
from surfstat.domain import Atlas, Domain, Surface
from surfstat.domain.base import flattened
from surfstat.glm import CSPM
from surfstat.glm.cspm import Origin
from surfstat.glm.info import Method, ModelInfo
from surfstat.glm.mistakes import Probe
from surfstat.glm.rows import DEFAULT_MEMORY, Rows, as_observations
from surfstat.glm.rules import refuse
from surfstat.glm.solve import Problem, solve
from surfstat.glm.specification import Specification, specify
from surfstat.glm.summaries import GroupMean, unusual
from surfstat.inference import Result
from surfstat.inference.permutation import ResamplingTest
from surfstat.inference.search import define_search
from surfstat.norm.controls import Controls, Joined
from surfstat.norm.people import Covariates, as_rows, averaging
from surfstat.norm.ranking import Ranking, controls_needed
from surfstat.rft.statistic import Statistic


def fit_norm(
    data: Any,
    domain: Domain,
    model: Any = None,
    table: Any = None,
    *,
    subject: str | None = None,
    zeros_missing: bool = False,
    memory: int | float | str = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> Norm:
    """Describe a group of controls, in order to compare single people with it.

    A test at 0.05 needs 19 controls. It assumes no distribution, only that a healthy person would
    be like one of them. Vertices where a control has no value are left out.

    Parameters
    ----------
    data : (n_observations, n_vertices) array_like
        The controls alone. It can be lazy, as for `fit_glm`.
    domain : Domain
        What the data lie on.
    model : str or (n_observations, n_columns) array_like, optional
        What a person's expected values depend on, such as "ns(age, 3) + sex".
    table : DataFrame or dict, optional
        One row for each observation, in the order of the data.
    subject : str, optional
        The column that says whose trial a row is. Each person's trials are averaged.
    zeros_missing, memory, progress
        As for `fit_glm`.

    Returns
    -------
    Norm

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(101)
    >>> curves = ss.random_fields(axis, 40, fwhm=15, rng=0)
    >>> norm = ss.fit_norm(curves[1:], axis, "age", {"age": range(21, 60)})
    >>> norm.test(curves[0] + 6 * axis.disc(70, 5), {"age": 30}).p_max
    0.025
    """
    check_same_order(data, model if table is None else table)
    data = as_observations(data, domain)
    options = {"subject": subject, "zeros_missing": zeros_missing, "memory": memory}
    return Norm(specify(domain, model, table, data.shape[0], progress=progress, **options), data)


class Norm:
    """The controls' fit, from `fit_norm`. Maps hold NaN outside `domain.mask`.

    Attributes
    ----------
    domain : Domain
        The given one, without the vertices that were left out.
    design : Design
        The controls' design matrix, and how the variables were coded.
    n_controls : int
        The number of people.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> ss.fit_norm(ss.random_fields(axis, 25, 10, rng=0), axis)
    <Norm: 25 controls>
    """

    def __init__(self, plan: Specification, data: Any) -> None:
        self._plan, layout, units = plan, inner(plan.design), plan.units
        probe = Probe(data, plan.domain, layout, False)
        rows = Rows(data, layout.rows, None, plan.zeros_missing, plan.memory, probe=probe)
        refuse({**plan.facts, "norm": True, "variates": rows.n_variates > 1})
        model, names = layout.model, units.labels or plan.design.observations
        if plan.subject is not None:
            mixing = averaging(units)
            rows, model = rows.mixed(mixing), LinearModel(mixing @ layout.matrix)
        if len(rows) < model.rank + 2:
            raise InputError(
                f"{plural(len(rows), 'control')} cannot give a norm with "
                f"{plural(model.rank, 'coefficient')}. A test at 0.05 needs 19 controls."
            )
        solution = solve(Problem(rows, model, plan.domain, names, progress=plan.progress))
        self._cautions = (*(plan.cautions if plan.subject is None else ()), *probe.cautions())
        for note in (*plan.notes, *self._cautions):
            warn(note)
        self._controls = Controls(solution, plan.memory)
        self._notes = (*plan.notes, *_outliers(unusual(names, solution.misfit)))
        self.domain, self.design, self.n_controls = solution.region, plan.design, len(rows)

    def test(
        self,
        values: Any,
        row: Any = None,
        *,
        name: str = "person",
        tfce: bool | tuple[float, float] = False,
        alternative: str = "two-sided",
        alpha: float = 0.05,
        forming_p: float | None = None,
        threshold: float | str | None = None,
        min_size: float = 0,
        within: Any = None,
        family_size: int = 1,
        atlas: Atlas | None = None,
        coordinates: Surface | None = None,
    ) -> Result:
        """Where one person deviates, with p-values corrected by rank among the controls.

        A peak's p is the share of all the people, this one included, whose most extreme t against
        the others reaches it. Clusters are ranked in the same way.

        Parameters
        ----------
        values : (n_vertices,) or (n_trials, n_vertices) array_like
            Of one person who is not among the controls. Trials are averaged.
        row : dict, Series or DataFrame, optional
            The person's covariates, such as {"age": 54}, or a row for each trial.
        name : str
            For headings and figures.
        tfce, alternative, alpha, forming_p, threshold, min_size
            As for `permutation_test`. "less" looks only for values below the norm.
        within, family_size, atlas, coordinates
            Likewise.

        Returns
        -------
        Result
            Its `cspm.z` is the z map, and `cspm.effect` the deviation in the data's unit.
        """
        trials = self._rows(values)
        covariates, people = self._covariates(row, len(trials)), self._people(row, len(trials))
        if people is not None and people.count > 1:
            raise InputError(
                f"The rows are of {people.count:,} people ({listing(people.labels, 5)}), and a "
                "test is of one. Test each by themselves, or get everyone's scores from Norm.z."
            )
        mean = trials.mixed(averaging(Units(np.zeros(len(trials), int)))).read(slice(0, 1))
        joined, cspm = self._compared(mean[0, :, 0], covariates, len(trials), name)
        search = define_search(
            cspm,
            alternative=alternative,
            alpha=alpha,
            forming_p=forming_p,
            threshold=threshold,
            min_size=min_size,
            within=within,
            family_size=family_size,
            atlas=atlas,
            coordinates=coordinates,
        )
        result = ResamplingTest(search, [Ranking(search, joined)], tfce).result()
        # A large deviation lowers the controls' t, so bands must not go by the test's threshold.
        inner(result).thresholds[alternative] = self._controls.band_height(
            1 - search.alpha / search.family_size, search.region.mask, alternative
        )
        return result

    def z(self, data: Any, table: Any = None) -> Array:
        """Each person's deviations as standard normal scores, with no correction for the search.

        They allow for the error of the controls' mean and SD, and assume normal data.

        Parameters
        ----------
        data : (n_observations, n_vertices) array_like
            Of people who are not among the controls.
        table : DataFrame or dict, optional
            Their covariates. If it has the norm's `subject` column, trials are averaged.

        Returns
        -------
        (n_people, n_vertices) ndarray
            In the order of their first rows.
        """
        check_same_order(data, table)
        rows = self._rows(data)
        covariates = self._covariates(table, len(rows))
        matrix, people = covariates.matrix, self._people(table, len(rows))
        if people is not None:
            mixing = averaging(people)
            rows, matrix = rows.mixed(mixing), mixing @ matrix
        for caution in covariates.cautions:
            warn(caution)
        z, statistic = np.empty((len(rows), self.domain.n_vertices)), self._statistic
        for some, block in rows.batches():
            expected, sd = self._controls.prediction(matrix[some])
            z[some] = statistic.z(
                (np.where(np.isinf(block), np.nan, block)[..., 0] - expected) / sd
            )
        return z

    def band(self, row: Any = None, level: float = 0.95) -> tuple[Array, Array]:
        """Limits that hold the whole of a new healthy person's curve or map.

        They are the expected value ± k standard errors of a new observation. k is taken by rank
        from each control's most extreme t against the others, so it suits skewed data too.

        Parameters
        ----------
        row : dict or Series, optional
            The person's covariates.
        level : float
            The share of such people who stay inside everywhere.

        Returns
        -------
        lower, upper : (n_vertices,) ndarray
        """
        level, mask = check_probability("level", level), self.domain.mask
        if math.isinf(k := self._controls.band_height(level, mask)):
            n = len(self._controls.extremes(mask, "two-sided"))
            raise InputError(
                f"A band at level {level:g} needs {controls_needed(1 - level):,} controls, and "
                f"there are {n}. They support a level of {n}/{n + 1}."
            )
        covariates = self._covariates(row, 1)
        for caution in covariates.cautions:
            warn(caution)
        expected, sd = self._controls.prediction(covariates.matrix[0])
        return expected - k * sd, expected + k * sd

    def __repr__(self) -> str:
        model = self.design.formula or listing(self.design.columns)
        return f"<Norm: {f'{model}; ' * (model != '1')}{plural(self.n_controls, 'control')}>"

    @property
    def _statistic(self) -> Statistic:
        return Statistic("t", 1, self._controls.df)

    def _rows(self, data: Any) -> Rows:
        data = flattened(data, self.domain)
        if getattr(data, "ndim", 0) == 1 or (isinstance(data, Sequence) and np.ndim(data[:1]) == 1):
            data = np.ma.atleast_2d(data)
        data, plan = as_observations(data, self.domain), self._plan
        rows = Rows(data, np.arange(data.shape[0]), None, plan.zeros_missing, plan.memory)
        refuse({"norm": True, "variates": rows.n_variates > 1})
        return rows

    def _people(self, table: Any, n: int) -> Units | None:
        """Whose each of `n` rows is, if the table has the norm's `subject` column."""
        subject = self._plan.subject
        if not subject or table is None or subject.split(":")[-1] not in (table := as_rows(table)):
            return None
        _check_rows(len(table), n)
        people = inner(build_design(None, table, len(table), subject=subject))
        found = Units.declared(people, subject)
        return replace(found, of_row=np.resize(found.of_row, n))

    def _covariates(self, given: Any, n: int) -> Covariates:
        found = Covariates.of(inner(self.design), self.design.columns, given)
        _check_rows(len(found.matrix), n)
        return replace(found, matrix=np.broadcast_to(found.matrix, (n, found.matrix.shape[1])))

    def _compared(
        self, values: Array, covariates: Covariates, n_trials: int, name: str
    ) -> tuple[Joined, CSPM]:
        controls, plan, row = self._controls, self._plan, covariates.matrix.mean(axis=0)
        region, excluded = _present(self.domain, values, name)
        expected, sd = controls.prediction(row)
        effect = np.where(region.mask, values - expected, np.nan)
        size = effect.copy()
        size[controls.vertices] *= math.sqrt(controls.df) / controls.root_rss
        doubts = (*covariates.cautions, *_fewer_trials(n_trials, plan.units.sizes))
        cautions = tuple(f"{name}: {doubt}" for doubt in doubts)
        for caution in cautions:
            warn(caution)
        info = ModelInfo(
            _method(self.n_controls, plan.units.repeated, n_trials),
            self.design.formula,
            len(self.design.columns),
            len(self.design.matrix),
            len(self.design.dropped),
            plan.selection,
            self.n_controls if plan.units.repeated else None,
            label=plan.label,
            facts={**plan.facts, "norm": True},
        )
        norm = GroupMean("expected", self.n_controls, expected[:, None], sd[:, None], None)
        cspm = CSPM(
            frozen(effect / sd),
            region,
            f"{name} minus norm",
            "The person is like one of the controls.",
            frozen(effect),
            frozen(np.where(region.mask, sd, np.nan)),
            frozen(size),
            "Cohen's d",
            design=self.design,
            excluded=dict(Counter(controls.solution.excluded) + Counter(excluded)),
            notes=self._notes,
            _inner=Origin(
                self._statistic,
                info=info,
                cautions=(*self._cautions, *cautions),
                effects_of=partial(controls.beside, name, values, row),
                saved_groups=(norm,) * (region.dimension == 1),
            ),
        )
        return Joined(controls, row, cspm.stat), cspm


def _check_rows(given: int, n: int) -> None:
    if given not in (1, n):
        raise InputError(
            f"The covariates have {given} rows, for {plural(n, 'observation')}. "
            "Give one row, or one for each."
        )


def _method(n_controls: int, averaged: bool, n_trials: int) -> Method:
    description = f"norm of {plural(n_controls, 'control')}"
    description += ", each the mean of their trials" * averaged
    description += f"; this person's {n_trials} trials are averaged" * (n_trials > 1)
    person = f"The mean of the person’s {n_trials} trials" if n_trials > 1 else "The person"
    sentences = (
        *["Each control’s trials were averaged first."] * averaged,
        f"{person} was compared with the value that this model of the controls predicts, in "
        "standard errors of a new observation (Crawford and Garthwaite 2007).",
    )
    return Method("norm", description, "normative model", "least squares", sentences)


def _present(domain: Domain, values: Array, name: str) -> tuple[Domain, dict[str, int]]:
    """The part of the domain where the person has values, and what that leaves out."""
    present = np.isfinite(values) & domain.mask
    if not present.any():
        raise InputError(
            f"The data of {name} have no value inside the search region; check the data."
        )
    region = domain if present.sum() == domain.mask.sum() else domain.subset(present)
    return region, {
        "missing values": int(domain.mask.sum() - present.sum()),
        "no triangle left": int(present.sum() - region.mask.sum()),
    }


def _fewer_trials(n: int, sizes: Array) -> tuple[str, ...]:
    usual = float(np.median(sizes))
    return (
        f"only {plural(n, 'trial')}, where controls have about {usual:g}. A mean of fewer is "
        "noisier, so p-values can be too small. Use as many trials of everyone.",
    ) * (n < 0.75 * usual)


def _outliers(found: dict[str, float]) -> tuple[str, ...]:
    shown = listing((f"{name} ({ratio:.1f}×)" for name, ratio in found.items()), 8)
    note = f"Controls with a residual variance far above the median, who widen the norm: {shown}."
    return (note,) * bool(found)
