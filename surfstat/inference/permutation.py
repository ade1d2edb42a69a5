"""Corrected p-values by shuffling the observations."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surfstat._blocks import Block, resolve_seed
from surfstat._checkpoint import Checkpoint
from surfstat._errors import check_count, warn
from surfstat._types import Array, Seed, frozen, inner
from surfstat.domain import Atlas, Surface
from surfstat.domain.mesh import Mesh
from surfstat.glm import CSPM
from surfstat.glm.rows import DEFAULT_MEMORY, parse_memory
from surfstat.glm.rules import refuse
from surfstat.inference.checks import Check, Setting, run_checks
from surfstat.inference.discoveries import CHANCES, counted_heights
from surfstat.inference.result import Expected, NullDistribution, Record, Result
from surfstat.inference.search import Search, define_search
from surfstat.inference.tables import Evidence, build_tables
from surfstat.permutation.engine import Plan, Resampler
from surfstat.permutation.null_maps import NullMaps
from surfstat.permutation.reducers import Exceedances, Extremes, MaximumTfce, Reducer
from surfstat.permutation.stepdown import StepDown, step_down
from surfstat.permutation.tfce import Enhancer


def permutation_test(
    cspm: CSPM,
    *,
    n_resamples: int = 4999,
    rng: Seed = None,
    tfce: bool | tuple[float, float] = False,
    blocks: Any = None,
    whole_blocks: bool = False,
    shuffle: str | None = None,
    variance_groups: Any = None,
    moderate: bool = False,
    uncorrected: bool = False,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    forming_p: float | None = None,
    threshold: float | str | None = None,
    min_size: float = 0,
    within: Any = None,
    family_size: int = 1,
    atlas: Atlas | None = None,
    coordinates: Surface | None = None,
    n_jobs: int | None = None,
    memory: int | float | str = DEFAULT_MEMORY,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Peak, cluster extent, cluster mass and set-level p-values from shuffled data.

    Observations are permuted, with nuisance terms handled as by Freedman and Lane. Their signs are
    flipped instead where permuting cannot test the effect or variances differ. Robust, marginal and
    mixed models get the wild bootstrap; with several random terms, the regressor is shuffled. On
    `Regions`, p-values come from step-down of the maximum.

    Parameters
    ----------
    cspm : CSPM
        The statistic map, from `GLMFit.contrast`. It needs its data, so not a saved one.
    n_resamples : int
        All arrangements are used if there are no more than this; otherwise this many random ones
        and the observed.
    rng : int, SeedSequence or Generator, optional
        The seed. By default a new one, which is kept in `Result.null.seed`. The result depends on
        it, but not on `n_jobs` or `client`.
    tfce : bool or (float, float)
        Add threshold-free cluster enhancement: True, or the exponents (E, H).
    blocks : str, list of str or array_like, optional
        A column's name, or a label for each observation, confines permutations to each block.
        Several names, outermost first as in ["family", "zygosity"], or an (n_observations,
        n_levels) integer matrix as PALM's, give nested blocks: like blocks swap as wholes at each
        level, and signs flip for whole families.
    whole_blocks : bool
        Shuffle the blocks as units, instead of within them.
    shuffle : str, optional
        "permute" or "flip" overrides the choice. "bootstrap" draws observations with replacement,
        for a skewed mean or paired difference. "regressor" permutes the tested column alone, which
        is much faster with many covariates.
    variance_groups : str or (n_observations,) array_like, optional
        A column's name or labels for groups with unequal variances. Switches to Welch's statistic.
    moderate : bool
        Shrink each vertex's variance towards those of the search region, by empirical Bayes. The
        test stays exact, and gains much power below about 15 people. Choose it beforehand.
    uncorrected : bool
        Take each vertex's uncorrected p from the shuffles too.
    alternative, alpha, family_size
        The direction, the error rate and the number of contrasts, as for `rft_test`.
    forming_p, threshold, min_size
        Where clusters form, and which are listed, as for `rft_test`.
    within, atlas, coordinates
        The region to search, and the peaks' labels and positions, as for `rft_test`.
    n_jobs : int, optional
        The number of threads. By default one for each core.
    memory : int or str
        Data beyond this are streamed: bytes, or text such as "500MB".
    client : dask.distributed.Client, optional
        Run on its workers.
    checkpoint : str or path, optional
        A folder that keeps finished work, and from which an interrupted run resumes.
    progress : bool, optional
        Whether to show a progress bar. By default on slow runs in a terminal or notebook.

    Returns
    -------
    Result
        Print it for the table. Its `null` holds what the shuffles gave.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> curves = 5 + ss.random_fields(axis, 6, fwhm=10, rng=0)
    >>> result = ss.permutation_test(ss.fit_glm(curves, axis).contrast(), alternative="greater")
    >>> result.p_max == 1 / 64  # the most extreme of the 64 ways to flip 6 signs
    True
    """
    searched = partial(
        define_search,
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
    search = searched(cspm)
    facts = {"variance_groups": variance_groups is not None, "moderate": bool(moderate)}
    refuse({**inner(cspm).info.facts, **facts, "tested": True})
    seed = resolve_seed(rng, checkpoint)
    if checkpoint is not None:
        Checkpoint(checkpoint, seed, {})
    plan = Plan(
        check_count("n_resamples", n_resamples),
        seed,
        blocks,
        whole_blocks,
        shuffle,
        variance_groups,
        bool(moderate),
        n_jobs,
        parse_memory(memory),
        client,
        checkpoint,
        progress,
    )
    sign = -1 if search.alternative == "less" else 1
    runs = [
        Resampler(each, search.region, sign, plan, inner(cspm).common) for each in _leaves(cspm)
    ]
    if variance_groups is not None:
        # Welch's statistic has no fixed df, so its uncorrected p must come from the shuffles too.
        search, uncorrected = replace(search, cspm=runs[0].cspm), True
    elif moderate:  # Its df set the height at which clusters form.
        search = searched(runs[0].cspm)
    return ResamplingTest(search, runs, tfce, uncorrected).result()


def _leaves(cspm: CSPM) -> list[CSPM]:
    return [leaf for part in inner(cspm).conjoined or () for leaf in _leaves(part)] or [cspm]


@dataclass(frozen=True, eq=False)
class _Tail:
    """p-values from sorted null samples, one for each map of a conjunction: the largest counts.

    Null values within `slack`, relative, below an observed one are ties and count against it.
    """

    samples: list[Array]
    family_size: int
    slack: float = 0.0

    def __call__(self, observed: Array | float) -> Array:
        level = np.asarray(observed) * (1 - self.slack)  # only magnitudes have slack
        shares = [np.maximum(len(s) - np.searchsorted(s, level), 1) / len(s) for s in self.samples]
        return np.asarray(np.minimum(np.max(shares, axis=0) * self.family_size, 1))

    def critical(self, alpha: float) -> float:
        """The value above which p <= alpha."""
        allowed = [int(alpha / self.family_size * len(s) + 1e-9) for s in self.samples]
        values = [s[-n - 1] if n else math.inf for s, n in zip(self.samples, allowed, strict=True)]
        return float(max(values))


class ResamplingTest:
    """A map against its null maps. A conjunction has one of the `runs` for each of its own."""

    def __init__(
        self,
        search: Search,
        runs: Sequence[NullMaps],
        tfce: bool | tuple[float, float],
        uncorrected: bool = False,
    ) -> None:
        self.search, self.runs, self.uncorrected, self.enhancer = search, runs, uncorrected, None
        if np.ndim(tfce) or tfce:
            exponents = None if isinstance(tfce, bool | np.bool_) else tfce
            root = not inner(search.cspm).statistic.signed
            self.enhancer = Enhancer.of(search.region, exponents, root)
        self.inside = search.region.mask
        self.top = float(np.nanmax(search.heights))
        # Sizes, masses and TFCE inherit the statistic's rounding error, which grows with it.
        run = max(runs, key=lambda each: each.tolerance)
        self.slack = min(10 * float(1 - run.lowered(abs(self.top) + 1) / (abs(self.top) + 1)), 1e-2)
        self.size_slack = self.slack if search.region.dimension == 1 else 1e-9

    def result(self) -> Result:
        search = self.search
        extremes = Extremes(search.both, Mesh.of(search.region).compact(self.inside))
        u = search.forming_threshold(
            lambda: self._peak_tail(self._run([extremes], "maxima")).critical(search.alpha)
        )
        clusters = search.clusters(u)
        heights = search.heights[clusters.peaks]
        reducers: list[Reducer] = [
            replace(
                extremes,
                threshold=u,
                min_size=search.min_size * (1 - 1e-9),
                size_bins=np.sort(clusters.sizes) * (1 - self.size_slack),
                peak_bins=np.sort(heights),
                heights=counted_heights(inner(search.cspm).statistic),
                chances=CHANCES,
            ),
        ]
        if self.enhancer is not None:
            reducers.append(MaximumTfce(search.both, self.enhancer))
        if self.uncorrected:
            reducers.append(Exceedances(search.both, search.heights[self.inside]))
        if not search.region.dimension:
            reducers.append(StepDown(search.both, search.heights[self.inside]))
        nulls = self._run(reducers, "clusters")
        listed = search.n_listed(clusters)
        if (
            len(nulls) == 1
        ):  # The observed arrangement counts as it was measured, in full precision.
            nulls[0]["table"][0, :4] = (
                self.top,
                clusters.sizes.max(initial=0),
                clusters.masses.max(initial=0),
                listed,
            )
        peak, size, mass, count = (
            self._peak_tail(nulls),
            self._tail([null["table"][:, 1] for null in nulls], self.size_slack),
            self._tail([null["table"][:, 2] for null in nulls], self.slack),
            self._tail([null["table"][:, 3] for null in nulls], 0),
        )
        more = {"p_mass": mass(clusters.masses)}
        enhanced, p_tfce = self._tfce(nulls)
        if p_tfce is not None:
            more["p_tfce"] = np.ones(len(clusters))
            member = clusters.labels > 0
            np.minimum.at(more["p_tfce"], clusters.labels[member] - 1, p_tfce[member])
        p_own = self._map(_shares(nulls, "reached")) if self.uncorrected else None
        stepped = None
        if not search.region.dimension:
            stepped = step_down(_shares(nulls, "stepped"), search.heights[self.inside])
            stepped = self._map(np.minimum(stepped * search.family_size, 1))
        evidence = Evidence(
            search.p_uncorrected(heights) if p_own is None else p_own[clusters.peaks],
            peak(heights),
            _pooled([null["peaks"] for null in nulls], heights),
            size(clusters.sizes),
            _pooled([null["sizes"] for null in nulls], clusters.sizes),
            more,
        )
        cluster_table, peak_table = build_tables(search, u, clusters, evidence)
        first, critical = self.runs[0], peak.critical(search.alpha)
        checks: tuple[Check, ...] = ()
        if (choice := first.choice) is not None:
            how = (choice.scheme.name, critical, first.facts, choice.related, choice.spherical)
            checks = run_checks(search, Setting(*how))
        return Result(
            cspm=search.cspm,
            domain=search.region,
            method=first.method,
            alternative=search.alternative,
            alpha=search.alpha,
            threshold=u,
            min_size=search.min_size,
            family_size=search.family_size,
            critical=critical,
            p_max=float(peak(self.top)),
            p_set=float(count(listed)) if len(nulls) == 1 else math.nan,
            expected=_expected(nulls[0], float(peak(np.nextafter(u, math.inf))), float(count(1))),
            warnings=(*inner(search.cspm).cautions, *self._cautions(nulls, peak, checks)),
            atlas=search.atlas,
            null=self._distribution(nulls),
            tfce=enhanced,
            p_tfce=p_tfce,
            _inner=Record(
                labels=clusters.labels,
                clusters=cluster_table,
                peaks=peak_table,
                corrected=peak if stepped is None else stepped,
                uncorrected=p_own,
                excess=self._tail([null["excess"] for null in nulls], 0).critical(search.alpha),
                checks=checks,
                coordinates=search.coordinates,
                within=search.within,
                scheme=self._highest(nulls)[0].info,
            ),
        )

    def _run(self, reducers: list[Reducer], name: str) -> list[Block]:
        return [run.run(reducers, f"{name}-{index + 1}") for index, run in enumerate(self.runs)]

    def _tail(self, samples: list[Array], slack: float) -> _Tail:
        return _Tail([np.sort(sample) for sample in samples], self.search.family_size, slack)

    def _peak_tail(self, nulls: list[Block]) -> _Tail:
        """Null maxima are raised by their rounding error, so that ties count against a peak."""
        maxima = [null["table"][:, 0].copy() for null in nulls]
        if len(maxima) == 1:
            maxima[0][0] = self.top
        raised = [
            np.maximum(run.lowered(m, -1), m) for run, m in zip(self.runs, maxima, strict=True)
        ]
        return self._tail(raised, 0)

    def _map(self, values: Array) -> Array:
        full = np.full(len(self.inside), np.nan)
        full[self.inside] = values
        return frozen(full)

    def _tfce(self, nulls: list[Block]) -> tuple[Array | None, Array | None]:
        if self.enhancer is None:
            return None, None
        enhanced = self.enhancer(self.search.values[self.inside], self.search.both)
        if len(nulls) == 1:
            nulls[0]["tfce"][0] = enhanced.max()
        p = self._tail([null["tfce"] for null in nulls], max(self.slack, 1e-5))(enhanced)
        return self._map(np.copysign(enhanced, self.search.cspm.stat[self.inside])), self._map(p)

    def _highest(self, nulls: list[Block]) -> tuple[NullMaps, Block]:
        """Of a conjunction's maps, that whose null maxima are highest."""
        return max(
            zip(self.runs, nulls, strict=True), key=lambda each: each[1]["table"][:, 0].mean()
        )

    def _distribution(self, nulls: list[Block]) -> NullDistribution:
        run, null = self._highest(nulls)
        stat, size, mass, count = (frozen(column.copy()) for column in null["table"].T[:4])
        return NullDistribution(
            run.description,
            run.seed,
            run.exhaustive,
            stat,
            size,
            mass,
            frozen(count.astype(int)),
            frozen(null["tfce"]) if "tfce" in null else None,
            self.enhancer.exponents if self.enhancer else None,
            run.log_count / math.log(10) if math.isfinite(run.log_count) else None,
        )

    def _cautions(
        self, nulls: list[Block], peak: _Tail, checks: tuple[Check, ...]
    ) -> tuple[str, ...]:
        cautions = list(dict.fromkeys(caution for run in self.runs for caution in run.cautions))
        smallest = float(peak(max(null["table"][:, 0].max() for null in nulls)))
        if smallest > self.search.alpha:
            search = self.search
            cautions.append(self.runs[0].shortfall(smallest, search.alpha, search.family_size))
        cautions += [check.warning for check in checks if not check.passed]
        for caution in cautions:
            warn(caution)
        return tuple(cautions)


def _shares(nulls: list[Block], name: str) -> Array:
    """Of the arrangements, from a count at each vertex. The observed one always counts."""
    return np.asarray(np.max([np.maximum(n[name], 1) / len(n["table"]) for n in nulls], axis=0))


def _pooled(histograms: list[Array], observed: Array) -> Array:
    """The share of all null clusters, or peaks, that reach each observed one."""
    rank = np.searchsorted(np.sort(observed), observed) + 1
    tails = [np.cumsum(counts[::-1])[::-1] for counts in histograms]
    return np.asarray(
        np.max([np.maximum(tail[rank], 1) / max(tail[0], 1) for tail in tails], axis=0)
    )


def _expected(null: Block, p_height: float, p_cluster: float) -> Expected:
    listed, above = null["table"][:, 3:].sum(axis=0).tolist()
    every, n = max(int(null["sizes"].sum()), 1), len(null["table"])
    return Expected(
        listed / n, above / every, above / n, p_height, min(listed / every, 1), p_cluster
    )
