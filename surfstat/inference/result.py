"""What a test returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, warn
from surfstat._provenance import Provenance
from surfstat._types import Array, frozen, inner
from surfstat.domain import Atlas, Domain
from surfstat.glm import CSPM
from surfstat.glm.cspm import uncertainty
from surfstat.glm.summaries import region_means
from surfstat.inference.bounds import regions
from surfstat.inference.checks import Check
from surfstat.inference.comparison import Comparison
from surfstat.inference.discoveries import discoveries, discovery_columns, vertex_costs
from surfstat.inference.region_table import region_table
from surfstat.inference.search import region_mask, uncorrected_p
from surfstat.inference.sets import asked, band_threshold, recorded_sets, sets_of
from surfstat.inference.tables import Columns, false_discovery
from surfstat.permutation.schemes.base import SchemeInfo
from surfstat.rft.smoothness import estimate_smoothness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Expected:
    """What noise alone gives at the thresholds used: `Result.expected`, and the table's footer.

    Attributes
    ----------
    n_clusters : float
        The mean number of clusters that reach `min_size`.
    cluster_size : float
        The mean size of all clusters, in mm² or length.
    size_above : float
        The mean total area or length beyond the forming threshold.
    p_height : float
        The corrected p of the forming threshold.
    p_size, p_cluster : float
        The chance that one given cluster reaches `min_size`, and that any does.

    Examples
    --------
    >>> import surfstat as ss
    >>> cspm = ss.CSPM.from_map([0] * 101, ss.Interval(101), "z")
    >>> round(ss.rft_test(cspm, fwhm=10, forming_p=0.001).expected.size_above, 2)
    0.2
    """

    n_clusters: float  # that reach min_size
    cluster_size: float  # mean over all clusters
    size_above: float  # total area or length beyond the threshold
    p_height: float  # corrected p of the forming threshold
    p_size: float  # chance that one cluster reaches min_size
    p_cluster: float  # chance that any does


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """What the shuffles of a permutation test gave: `Result.null`.

    Each array has one value for each arrangement of the observations; the first is the observed.

    Attributes
    ----------
    scheme : str
        How they were shuffled.
    seed : int
        The `rng` that repeats the run.
    exhaustive : bool
        Whether every arrangement was used.
    max_stat : (n_arrangements,) ndarray
        The most extreme statistic in the tested direction.
    max_size, max_mass : (n_arrangements,) ndarray
        The greatest size (mm² or length) and the greatest mass of a cluster.
    n_clusters : (n_arrangements,) ndarray
        The number of clusters that reach `min_size`.
    max_tfce : (n_arrangements,) ndarray or None
        The greatest enhanced value, with `tfce`.
    tfce_exponents : (float, float) or None
        Its (E, H).
    log10_possible : float or None
        The logarithm of the number of distinct arrangements that the scheme has; None for the
        bootstrap.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> cspm = ss.fit_glm(ss.random_fields(axis, 20, 10, rng=0), axis).contrast()
    >>> null = ss.permutation_test(cspm, n_resamples=99, rng=0).null
    >>> null.n_arrangements, null.exhaustive
    (100, False)
    """

    scheme: str
    seed: int
    exhaustive: bool
    max_stat: Array = field(repr=False)
    max_size: Array = field(repr=False)
    max_mass: Array = field(repr=False)
    n_clusters: Array = field(repr=False)
    max_tfce: Array | None = field(default=None, repr=False)
    tfce_exponents: tuple[float, float] | None = None
    log10_possible: float | None = None

    @property
    def n_arrangements(self) -> int:
        """How many were used, the observed one included."""
        return len(self.max_stat)

    def standard_error(self, p: ArrayLike) -> Any:
        """The Monte Carlo error of a p-value from this run.

        Parameters
        ----------
        p : float or array_like
            Any of its p-values.

        Returns
        -------
        float or ndarray
            0 if every arrangement was used.
        """
        p = np.asarray(p, float)
        return (np.sqrt(p * (1 - p) / self.n_arrangements) * (not self.exhaustive))[()]


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """What a result's tables and maps are made from."""

    labels: Array  # each vertex's cluster from 1, listed or not
    clusters: Columns
    peaks: Columns
    # The corrected p of any height; or the finished map, in a saved analysis.
    corrected: Callable[[Array], Array] | Array
    uncorrected: Array | None = None
    excess: float | None = None  # the critical value of Simes' statistic, from the shuffles
    smoothness: tuple[float, tuple[float, ...]] | None = None  # FWHM and resels, if they were used
    fwhm_given: bool = False
    checks: tuple[Check, ...] = ()
    scheme: SchemeInfo | None = None  # of a permutation test
    provenance: Provenance | None = None
    questions: dict[str, float] = field(default_factory=dict)  # of `with_bounds`
    thresholds: dict[str, float] = field(default_factory=dict)  # theory's, once worked out
    coordinates: Array | None = None  # as in `Search`
    within: tuple[str, ...] = ()  # likewise
    tested: Result | None = None  # where the tables are the FDR's: with the test's own


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Corrected peaks and clusters, from either test. Print it for the table.

    Maps are (n_vertices,) arrays that hold NaN outside the search region. The manual's "Reading the
    table" explains each column.

    Attributes
    ----------
    cspm : CSPM
        The map that was tested, with its effect and standard error.
    domain : Domain
        The search region.
    method : str
        That of `rft_test`, which on `Regions` is "holm"; or "permutation".
    alternative, alpha, min_size, family_size, atlas, cluster_size
        As given to the test.
    threshold : float
        The magnitude of the statistic beyond which clusters form.
    critical : float
        The magnitude beyond which a vertex is significant at `alpha`, corrected.
    p_max : float
        The corrected p of the map's extreme, even if there is no cluster.
    p_set : float
        The chance of this many listed clusters; NaN where the test has none.
    expected : Expected
        What noise alone gives at these thresholds.
    warnings : tuple of str
        Why the p-values may be wrong, and what to do.
    null : NullDistribution or None
        What the shuffles of a permutation test gave.
    tfce, p_tfce : (n_vertices,) ndarray or None
        With `tfce`: the enhanced statistic, and its corrected p.
    permutation : Result or None
        The test that `with_permutation` put beside this one.
    comparisons : tuple of Comparison
        Those that `with_comparison` added.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat as ss
    >>> cspm = ss.CSPM.from_map([0, 5, 6, 0, 0, -4, 0], ss.Interval(7), "z")
    >>> result = ss.rft_test(cspm, fwhm=2)
    >>> result.clusters["peak_vertex"].tolist(), np.flatnonzero(result.p_corrected < 0.05).tolist()
    ([2, 5], [1, 2, 5])
    """

    cspm: CSPM
    domain: Domain
    method: str
    alternative: str
    alpha: float
    threshold: float
    min_size: float
    family_size: int
    critical: float
    p_max: float
    p_set: float
    expected: Expected
    warnings: tuple[str, ...] = ()
    atlas: Atlas | None = None
    cluster_size: str = "extent"
    null: NullDistribution | None = None
    tfce: Array | None = None
    p_tfce: Array | None = None
    permutation: Result | None = None
    comparisons: tuple[Comparison, ...] = ()
    _inner: Record

    @property
    def title(self) -> str:
        """The contrast, with the direction that was tested."""
        if not inner(self.cspm).statistic.signed:
            return f"{self.cspm.title}: any effect"
        relation = {"two-sided": "≠", "greater": ">", "less": "<"}[self.alternative]
        return f"{self.cspm.title} {relation} 0"

    @cached_property
    def fwhm(self) -> float:
        """Smoothness in the domain's unit. A permutation test has it only for the record."""
        if self._inner.smoothness is not None:
            return self._inner.smoothness[0]
        return estimate_smoothness(self.cspm).fwhm if self.resels else math.nan

    @cached_property
    def resels(self) -> tuple[float, ...]:
        """The search region's size in resels, which are patches one FWHM wide.

        That is (R0, R1) or (R0, R1, R2), as in `RandomField`; empty if they cannot be estimated.
        """
        if self._inner.smoothness is not None:
            return self._inner.smoothness[1]
        roughness = inner(self.cspm).roughness
        if roughness is None or roughness.df < 3 or not roughness.domain.edge_lengths.any():
            return ()
        return roughness.within(self.domain).resels

    @property
    def forming_p(self) -> float:
        """Uncorrected p of `threshold`, per tail."""
        return float(inner(self.cspm).statistic.sf(self.threshold))

    @property
    def clusters(self) -> pd.DataFrame:
        """One row for each cluster of at least `min_size`, largest first."""
        owner, n = self._inner.labels - 1, len(self._inner.clusters["cluster"])
        return self._frame("clusters").assign(**discovery_columns(self, owner, n))

    @property
    def peaks(self) -> pd.DataFrame:
        """One row for each local maximum in those clusters, by cluster and then by height."""
        return self._frame("peaks")

    @property
    def checks(self) -> pd.DataFrame:
        """The assumptions that this test relies on: `check, value, limit, passed, remedy`.

        A check that failed is also among the `warnings`.
        """
        import pandas as pd

        names = ["check", "value", "limit", "passed", "remedy"]
        rows = [[getattr(check, name) for name in names] for check in all_checks(self)]
        return pd.DataFrame(rows, columns=names).astype(
            {"value": float, "limit": float, "passed": bool}
        )

    @cached_property
    def stat(self) -> Array:
        """The statistic inside the search region."""
        return self._masked(self.cspm.stat)

    @cached_property
    def cluster_map(self) -> Array:
        """Each vertex's cluster number as in the table; 0 where it is in none."""
        return self._masked(
            np.where(
                self._inner.labels > len(self._inner.clusters["cluster"]), 0, self._inner.labels
            )
        )

    @cached_property
    def p_corrected(self) -> Array:
        """Each vertex's p, corrected for the search region (family-wise error)."""
        return (
            self._mapped(self._inner.corrected)
            if callable(self._inner.corrected)
            else self._inner.corrected
        )

    @cached_property
    def p_uncorrected(self) -> Array:
        """Each vertex's own p: parametric, unless the permutation test was asked for its own."""
        if self._inner.uncorrected is not None:
            return self._inner.uncorrected
        return self._mapped(lambda u: uncorrected_p(self.cspm, self.alternative, u))

    @cached_property
    def q_fdr(self) -> Array:
        """Each vertex's false discovery rate (Benjamini-Hochberg over the search region)."""
        q = self.p_uncorrected.copy()
        q[self.domain.mask] = false_discovery(q[self.domain.mask], self.family_size)
        return frozen(q)

    def confidence_band(self) -> tuple[Array, Array]:
        """Bounds that cover the true effect everywhere at once, with probability 1 - alpha.

        By theory, a t contrast's band excludes 0 exactly where `p_corrected` is significant. By
        permutation it is never narrower than theory's, since large effects lower shuffled maxima.
        For F, T² and Roy's root, each row and variate gets a band that holds jointly (Scheffé), and
        which can include 0 where only a combination is significant.

        Returns
        -------
        low, high : ndarray
            Shaped as `cspm.effect`, and in its unit. After a one-sided test one of them is
            infinite.
        """
        cspm, statistic = self.cspm, inner(self.cspm).nominal or inner(self.cspm).statistic
        if cspm.effect is None or cspm.standard_error is None:
            raise InputError("This map has no effect estimate, so it has no confidence band.")
        height = band_threshold(self, self.alternative)
        critical = self._masked(np.full(self.domain.n_vertices, height))
        errors, df = uncertainty(cspm)
        if df is not None and np.isfinite(height) and not inner(cspm).own_df:
            critical = statistic.equivalent(critical, statistic.v, df)
        if statistic.hotelling:  # Back from F to the T² that bounds each row.
            v = statistic.v if df is None else df
            critical = critical * (v + statistic.k - 1) / v
        if not statistic.signed:
            critical = np.sqrt(critical * statistic.divisor)
            critical = critical[:, None] if cspm.kind in ("t2", "roy") else critical
        low, high = (cspm.effect + side * critical * errors for side in (-1, 1))
        if statistic.signed and self.alternative != "two-sided":
            return (low, high + np.inf) if self.alternative == "greater" else (low - np.inf, high)
        return low, high

    def confidence_sets(self, level: float, *, below: bool = False) -> tuple[Array, Array]:
        """Where the effect of a t contrast surely, and possibly, reaches a level.

        With probability 1 - alpha the true set holds the inner one and lies in the outer one, for
        all levels at once. Both come from the two-sided peak threshold; of two tests, the higher.

        Parameters
        ----------
        level : float
            In the effect's unit, with its sign.
        below : bool
            Ask where the effect is `level` or less, as for thinning, instead of `level` or more.

        Returns
        -------
        inner, outer : (n_vertices,) bool arrays
            False outside the search region.

        Examples
        --------
        >>> import surfstat as ss
        >>> line = ss.Interval(50)
        >>> data = ss.random_fields(line, 100, 8, rng=0) - line.positions / 10
        >>> result = ss.rft_test(ss.fit_glm(data, line).contrast())
        >>> inner, outer = result.confidence_sets(-2, below=True)
        >>> inner[[0, 20, 40]], outer[[0, 20, 40]]
        (array([False, False,  True]), array([False,  True,  True]))
        """
        masks = sets_of(self, "effect_below" if below else "effect_above", level, "level").masks
        return masks[0], masks[2]

    def equivalent(self, margin: float) -> Array:
        """Where the effect of a t contrast is surely within ±`margin`.

        This has the confidence of `confidence_sets`, and holds jointly with them.

        Parameters
        ----------
        margin : float
            The smallest effect that would matter, in the effect's unit; above 0.

        Returns
        -------
        (n_vertices,) bool array
            False does not show that the effect is larger. False outside the search region.

        Examples
        --------
        >>> import surfstat as ss
        >>> line = ss.Interval(50)
        >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(line, 100, 8, rng=0), line).contrast())
        >>> bool(result.equivalent(1).all())
        True
        """
        return sets_of(self, "equivalence", margin, "margin").masks[0]

    def with_bounds(
        self,
        *,
        effect_above: float | None = None,
        effect_below: float | None = None,
        equivalence: float | None = None,
    ) -> Result:
        """This result with confidence sets or equivalence in its table, report and saved file.

        Parameters
        ----------
        effect_above, effect_below : float, optional
            A `level` of `confidence_sets`.
        equivalence : float, optional
            The `margin` of `equivalent`.

        Returns
        -------
        Result
            These values replace any that it had.

        Examples
        --------
        >>> import surfstat as ss
        >>> line = ss.Interval(50)
        >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(line, 100, 8, rng=0), line).contrast())
        >>> "within ±1 is shown at 50 of 50 nodes" in result.with_bounds(equivalence=1).table()
        True
        """
        given = asked(effect_above=effect_above, effect_below=effect_below, equivalence=equivalence)
        result = replace(self, _inner=replace(self._inner, questions=given))
        recorded_sets(result)  # A refusal must not wait until it is printed.
        return result

    def true_discoveries(self, mask: Any) -> int:
        """The least number of vertices in a region at which the effect is truly present.

        With probability 1 - alpha this holds for all regions at once, so they may be chosen
        after seeing the map. It does not say which vertices they are nor, in a two-sided test,
        the sign of their effect.

        Parameters
        ----------
        mask : (n_vertices,) array_like of bool, str or list of str
            The region, or names of atlas regions. Only its searched vertices can count.

        Returns
        -------
        int
            A number of vertices. Where two tests stand side by side this is theory's, and
            `result.permutation` has its own.

        Examples
        --------
        >>> import surfstat as ss
        >>> cspm = ss.CSPM.from_map([6, 5, 2, 0, 1], ss.Interval(5), "z")
        >>> ss.rft_test(cspm, fwhm=2).true_discoveries(cspm.stat > 1)
        2
        """
        inside = region_mask(self.domain, mask, self.atlas)
        return int(discoveries(vertex_costs(self), np.where(inside, 0, -1), 1)[0])

    def cluster_means(self) -> pd.DataFrame:
        """Each observation's size-weighted mean in each cluster.

        For plotting only: the clusters were chosen for their effect, so testing these is circular.

        Returns
        -------
        DataFrame
            One row for each observation and one column for each cluster, in the data's unit. The
            means of any covariate maps follow, as `cluster_1_thickness`.
        """
        import pandas as pd
        from scipy.sparse import csr_array

        source, design = inner(self.cspm).source, self.cspm.design
        if source is None or design is None:
            raise InputError("Cluster means need the observations, which only a fresh fit_glm has.")
        numbers, inside = self._inner.clusters["cluster"], np.flatnonzero(self.cluster_map > 0)
        weights = csr_array(
            (
                np.maximum(self.domain.vertex_sizes[inside], 1e-100),
                (self._inner.labels[inside] - 1, inside),
            ),
            shape=(len(numbers), self.domain.n_vertices),
        )
        q = source.observations.n_variates
        n = len(design.observations)
        means = region_means(source.observations, weights) if len(numbers) else np.empty((n, 0))
        names = [
            f"cluster_{c}" + (f"_variate_{j + 1}" if q > 1 else "")
            for c in numbers
            for j in range(q)
        ]
        means, maps = means.reshape(n, -1), source.plan.maps
        for name, values in maps.named.items() if maps and len(numbers) else ():
            own = region_means(replace(source.observations, data=values), weights)
            means = np.hstack([means, own[..., 0]])
            names += [f"cluster_{c}_{name}" for c in numbers]
        return pd.DataFrame(means, pd.Index(design.observations, name="observation"), names)

    def regions(self, significance: str | None = None) -> pd.DataFrame:
        """The table of a test on `Regions`; elsewhere, a summary in each region of the `atlas`.

        Parameters
        ----------
        significance : str, optional
            The p-value that decides what is significant, as in `plot_result`.

        Returns
        -------
        DataFrame
            One row for each searched region. On `Regions`: its effect with an interval, effect
            size, statistic and p-values. In an atlas: its size (mm² or length), significant
            share, peak, mean effect and `true_discoveries`.
        """
        return (regions if self.domain.dimension else region_table)(self, significance)

    def with_comparison(self, comparison: Comparison) -> Result:
        """This result with a comparison in its table, report and saved file.

        Parameters
        ----------
        comparison : Comparison
            From `compare_map`, of the same contrast.

        Returns
        -------
        Result
        """
        effect = comparison.cspm.effect if isinstance(comparison, Comparison) else None
        own = self.cspm.effect
        if effect is None or own is None or not np.array_equal(effect, own, equal_nan=True):
            raise InputError("with_comparison needs what compare_map gave for the same contrast.")
        return replace(self, comparisons=(*self.comparisons, comparison))

    def with_permutation(self, other: Result) -> Result:
        """This result of `rft_test` with a permutation test beside it, in every table.

        Parameters
        ----------
        other : Result
            From `permutation_test`, of the same map and with the same options. Give it
            `threshold=result.threshold`, so that the clusters are the same.

        Returns
        -------
        Result
        """
        same = other.alternative == self.alternative and all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True)
            for name in ("stat", "cluster_map")
        )
        if self.null is not None or other.null is None or not same:
            raise InputError(
                "with_permutation puts a permutation_test beside an rft_test of the same map, "
                "region, alternative and clusters. Pass threshold=result.threshold to both."
            )
        for name in ("alpha", "family_size", "min_size"):
            if getattr(self, name) != getattr(other, name):
                raise InputError(
                    f"The two tests have {name} {getattr(self, name):g} and "
                    f"{getattr(other, name):g}, so they cannot share a table. Give both the same."
                )
        cautions = self.warnings
        if not math.isclose(min(self.threshold, 1e100), min(other.threshold, 1e100)):
            cautions += (
                f"The two tests formed clusters at {self.threshold:.4g} and {other.threshold:.4g}, "
                "and the table states only the first. Pass threshold=result.threshold to both.",
            )
            warn(cautions[-1])
        questions = other._inner.questions | self._inner.questions
        return replace(self, permutation=other, warnings=cautions).with_bounds(**questions)

    def table(
        self,
        *,
        sort_by: str = "size",
        subpeaks: int = 2,
        max_clusters: int | None = 30,
        width: int | None = None,
        significance: str | None = None,
    ) -> str:
        """The SPM-style table as text, which is what printing a result shows.

        Parameters
        ----------
        sort_by : {"size", "peak", "p_cluster", "location"}
            The order of the clusters.
        subpeaks : int
            List up to this many further maxima under each cluster.
        max_clusters : int or None
            List no more clusters than this; None for all.
        width : int, optional
            In characters. Columns that do not fit continue in a second block.
        significance : str, optional
            As in `plot_result`. With "fdr", clusters are the connected vertices with q ≤ alpha.

        Returns
        -------
        str
        """
        from surfstat.report.text import text_table

        return text_table(self, significance, sort_by, subpeaks, max_clusters, width)

    def finding(self, significance: str | None = None) -> str:
        """What was found, in words: where, which way, how much and how surely.

        Parameters
        ----------
        significance : str, optional
            The p-value that decides, as in `plot_result`.

        Returns
        -------
        str
            If nothing is significant, it says what size of effect is ruled out.

        Examples
        --------
        >>> import surfstat as ss
        >>> line = ss.Interval(50)
        >>> fit = ss.fit_glm(ss.random_fields(line, 20, 8, rng=0) + 5, line, label="Force (N)")
        >>> ss.rft_test(fit.contrast()).finding().split(",")[0]
        'Force is above zero over the whole curve'
        """
        from surfstat.report.sentence import finding

        return finding(self, significance)

    def plot(self, **options: Any) -> Figure:
        """Draw the statistic with its clusters.

        Parameters
        ----------
        **options
            Those of `plot_result`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report import plot_result

        return plot_result(self, **options)

    def plot_effects(
        self,
        clusters: int | str | Sequence[int | str] | None = None,
        *,
        significance: str | None = None,
        label: str | Sequence[str] = "",
        title: str | None = None,
        ax: Any = None,
        width: float | None = None,
        dpi: float | None = None,
    ) -> Figure:
        """Draw the data behind each significant cluster, with the model's line and its band.

        Each person's mean, adjusted for the other terms, stands against the tested term. The
        clusters were selected for their effect, so this overstates it.

        Parameters
        ----------
        clusters : int, str or list of them, optional
            Numbers in the table, or on `Regions` names. By default the first 12 that are
            significant; if none is, the nearest to it. A saved result has only those.
        significance, title, width, dpi : optional
            As in `plot_result`.
        label : str or list of str, optional
            The measure, or each variate, in place of the fit's `label`.
        ax : Axes or list of Axes, optional
            Draw here: one for each cluster, and in it for each variate.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import surfstat as ss
        >>> line, age = ss.Interval(50), list(range(20, 40))
        >>> data = ss.random_fields(line, 20, 8, rng=0) + [[0.5 * each] for each in age]
        >>> result = ss.rft_test(ss.fit_glm(data, line, "age", {"age": age}).contrast())
        >>> result.plot_effects(label="Force (N)").axes[0].get_xlabel()
        'age'
        """
        from surfstat.report.figures.plots import plot_effects

        return plot_effects(self, clusters, significance, label, title, ax, width, dpi)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        from surfstat.report.text import html_table

        return html_table(self)

    def _frame(self, which: str) -> pd.DataFrame:
        import pandas as pd

        columns = dict(getattr(self._inner, which))
        for name, values in (
            getattr(inner(self.permutation), which) if self.permutation else {}
        ).items():
            if name in ("p_peak", "p_cluster"):
                columns[f"{name}_permutation"] = values
            elif name in ("p_mass", "p_tfce"):
                columns[name] = values
        return pd.DataFrame(columns, copy=True)

    def _masked(self, values: Array) -> Array:
        return frozen(np.where(self.domain.mask, values, np.nan))

    def _mapped(self, p_of_height: Callable[[Array], Array]) -> Array:
        stat = self.stat[self.domain.mask]
        heights = {"two-sided": np.abs(stat), "greater": stat, "less": -stat}[self.alternative]
        p = np.full(self.domain.n_vertices, np.nan)
        p[self.domain.mask] = p_of_height(heights)
        return frozen(p)


def all_checks(result: Result) -> list[Check]:
    """With those of a permutation test beside it, where they add anything."""
    checks = list(inner(result).checks)
    known = {(check.check, check.passed) for check in checks}
    beside = inner(result.permutation).checks if result.permutation else ()
    return checks + [c for c in beside if not known & {(c.check, c.passed), (c.check, False)}]


def with_region_names(result: Result, names: Sequence[str] | None) -> Result:
    return replace(result, _inner=replace(inner(result), within=tuple(names or ())))


def with_provenance(result: Result, provenance: Provenance) -> Result:
    return replace(result, _inner=replace(inner(result), provenance=provenance))
