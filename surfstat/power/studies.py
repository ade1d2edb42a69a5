"""Simulated studies in numbered blocks, and what is counted in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._blocks import Block, block_rng
from surfstat._errors import InputError, check_count, check_probability, plural, warn
from surfstat._types import Array, inner
from surfstat._wording import named, option
from surfstat.domain import Domain
from surfstat.domain.cells import neighbour_lists
from surfstat.domain.geodesic import steps
from surfstat.inference import permutation_test, rft_test
from surfstat.inference.search import region_mask, tested_side
from surfstat.permutation.schemes.nesting import are_nested
from surfstat.power.checks import common_domain
from surfstat.power.estimate import critical_height, power_interval, wilson
from surfstat.power.kernels import count_nearby
from surfstat.power.models import Experiment
from surfstat.power.plan import OwnTest, Plan
from surfstat.simulate import procedure, runner
from surfstat.simulate.procedure import Model, Test

_CHUNK = 2**17  # values that are drawn at once: about what a processor's cache holds
_BLOCK = 2**22  # values in a block: worth sending to a worker or saving
_SIGNED = ("t", "statistic")
_NOT_PEAKS = {
    "forming_p", "threshold", "min_size", "cluster_size", "tfce", "uncorrected", "atlas",
    "coordinates",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Studies:
    """`n_simulations` studies of an experiment and of its null, which get the same random numbers.

    A height is the statistic turned so that large is significant: t, -t or |t|. Where each study
    has its own `test`, it is -log10 of that test's corrected p.
    """

    experiment: Plan
    null: Plan | None  # None is the experiment without its signals
    alternative: str
    n_simulations: int
    seed: int
    test: Test | None = None

    @staticmethod
    def of(
        experiment: Experiment,
        null: Experiment | None,
        alternative: str,
        count: int | None,
        seed: int,
        test: Test | None,
    ) -> Studies:
        for model in (experiment, experiment if null is None else null):
            if not isinstance(model, Experiment):
                raise InputError(
                    f"Expected an experiment, such as one_sample(sample, n=10), but "
                    f"got a {type(model).__name__}."
                )
        plan = inner(experiment)
        if null is not None and inner(null).summary != plan.summary:
            raise InputError(
                f"The null ({inner(null).summary}) and the experiment ({plan.summary}) must have "
                "the same test and sizes."
            )
        if test is None and isinstance(plan.test, Model) and plan.test.options.get("sphericity"):
            raise InputError(
                "sphericity changes only a test's p-values, and a simulated threshold needs none. "
                f"Leave it out, or give {option('method', 'calibrated')}."
            )
        if test and are_nested(test.options.get("blocks"), inner(plan.model.specification.design)):
            raise InputError(
                f"Power cannot take nested {option('blocks')}, since its studies have no related "
                "people. Leave them out; the number of families is a cautious stand-in for n."
            )
        if count is None:
            count = 10_000 if plan.domain.dimension == 1 and plan.plain and not test else 1000
        side = tested_side(alternative, plan.symbol in _SIGNED)
        count = check_count("n_simulations", count)
        return Studies(plan, None if null is None else inner(null), side, count, seed, test)

    @cached_property
    def domain(self) -> Domain:
        """Where the statistic exists. As in `fit_glm`, vertices without variance are left out."""
        models = [self.experiment, self.null or self.experiment]
        domain = common_domain(*(model.domain for model in models))
        if isinstance(self.experiment.test, OwnTest):
            return domain
        varies = domain.mask.copy()
        for model in models:
            noises = dict.fromkeys(sample.noise for sample in model.samples)
            varies &= np.any([np.ptp(noise.draw(8, 0), axis=0) != 0 for noise in noises], axis=0)
        if not varies.any():
            raise InputError("The noise has no variance, so no test is possible. Raise its sigma.")
        if lost := int((domain.mask & ~varies).sum()):
            warn(f"Left out {plural(lost, 'vertex', 'vertices')} where the noise has no variance.")
        return domain.subset(varies)

    @cached_property
    def at_effect(self) -> Array:
        """The mask of where the effect is: at half its greatest size or more."""
        size = np.where(self.domain.mask, self.experiment.effect(self.null), 0)
        return np.asarray((size > 0) & (size >= (0.5 - 1e-9) * size.max()))

    @property
    def per_block(self) -> int:
        return int(np.clip(_BLOCK // self._values_per_study, 1, 250 if self._at_once else 10))

    @property
    def label(self) -> str:
        form = {"two-sided": "|{}|", "greater": "{}", "less": "-{}"}[self.alternative]
        return "-log10 p" if self.test else form.format(self.experiment.symbol)

    @property
    def description(self) -> str:
        signed = self.experiment.symbol in _SIGNED
        side = self.alternative if signed else f"{self.experiment.symbol} test"
        if self.test is None:
            return side
        how = self.test.method + " theory" * (self.test.method != "permutation")
        return f"{side}, by {how}{procedure.spelt_out(self.test.options)}"

    def resized(self, n: int) -> Studies:
        return replace(
            self, experiment=self.experiment.resized(n), null=self.null and self.null.resized(n)
        )

    def region(self, within: Any) -> Array:
        """The mask of the vertices searched. A single vertex will do, on a surface too."""
        if within is None:
            return self.domain.mask
        if isinstance(within, str):
            raise InputError(
                f"{named('within')} is {within!r}; give a mask, such as atlas.mask({within!r})."
            )
        mask = region_mask(self.domain, within) & self.domain.mask
        if not mask.any():
            raise InputError("The region is empty: within holds none of the domain's vertices.")
        return np.asarray(mask)

    def critical(self, null: Array, alpha: float) -> float:
        return -np.log10(alpha) * (1 - 1e-6) if self.test else critical_height(null, alpha)

    def interval(self, null: Array, maxima: Array, alpha: float) -> tuple[float, float]:
        if self.test:
            return wilson(float((maxima > self.critical(null, alpha)).mean()), len(maxima))
        return power_interval(null, maxima, alpha)

    def rehearse(self) -> None:
        """Pass on what the analysis of such a study would warn of."""
        if not self._at_once:
            single, mask = replace(self, n_simulations=1), self.domain.mask
            runner.rehearse(lambda seed: replace(single, seed=seed).heights(0, ("null",), mask))

    def heights(self, block: int, names: tuple[str, ...], mask: Array) -> Block:
        """(studies, vertices in `mask`) float32 for each name: "null" or "experiment"."""
        count = min(self.per_block, self.n_simulations - block * self.per_block)
        step = max(_CHUNK // self._values_per_study, 1)
        shared = self.null is None
        found = {name: np.empty((count, int(mask.sum())), np.float32) for name in names}
        for together in [names] if shared else [(name,) for name in names]:
            plan = (self.null if together == ("null",) else None) or self.experiment
            generator, signals = block_rng(self.seed, block), plan.signals()
            for start in range(0, count, step):
                data = plan.noise(min(step, count - start), generator)
                for name in together:
                    if name == "experiment" or not shared:
                        data += signals
                    found[name][start : start + step] = (
                        self._tested(plan, data, block_rng(self.seed, block, start))[:, mask]
                        if self.test
                        else self._turned(plan.statistic(data), mask)
                    )
        return found

    @property
    def _at_once(self) -> bool:
        return self.experiment.plain and not self.test

    @property
    def _values_per_study(self) -> int:
        return len(self.experiment.groups) * self.experiment.domain.n_vertices

    def _tested(self, plan: Plan, data: Array, seeds: np.random.Generator) -> Array:
        assert self.test is not None
        model = plan.model
        results = (
            self.test(model, model(study), int(seeds.integers(2**53)), alternative=self.alternative)
            for study in data
        )
        return np.nan_to_num(-np.log10([result.p_corrected for result in results]))

    def _turned(self, maps: Array, mask: Array) -> Array:
        values = maps if mask.all() else maps[:, mask]
        if np.isnan(values).any():
            vertex = np.flatnonzero(mask)[np.isnan(values).any(axis=0).argmax()]
            raise InputError(
                f"The statistic is NaN at vertex {vertex}. Check the model's functions there, or "
                "leave the vertex out of the noise's domain with domain.subset(mask)."
            )
        if self.alternative == "two-sided":
            return np.asarray(np.abs(values))
        return -values if self.alternative == "less" else values


def own_test(method: str | None, within: Any, options: dict[str, Any]) -> Test | None:
    """The test that each study gets, or None for a threshold that is simulated."""
    procedure.check_known("Power", options, rft_test, permutation_test)
    used = procedure.in_effect(options, rft_test, permutation_test)
    for name in sorted(used & _NOT_PEAKS):
        raise InputError(f"Power is that of the peak test, on which {name} has no effect.")
    if method is None and not used:
        return None
    usual = "calibrated" if used <= procedure.keywords(rft_test).keys() else "permutation"
    test, *others = procedure.choose_tests([method or usual], options | {"within": within})
    for name in sorted(used - test.options.keys()) if others else ():
        raise InputError(f"{name} applies only to {option('method', 'permutation')}.")
    return test


@dataclass(frozen=True, eq=False)
class Task:
    """One block of heights, each reduced to what is kept of it."""

    studies: Studies
    mask: Array
    names: tuple[str, ...] = ("null", "experiment")
    reduce: Callable[[Block], Block] = dict

    @property
    def n_blocks(self) -> int:
        return -(-self.studies.n_simulations // self.studies.per_block)

    @property
    def label(self) -> str:
        return f"Simulating n = {self.studies.experiment.n}"

    def first_study(self) -> Block:
        return replace(self.studies, n_simulations=1).heights(0, self.names, self.mask)

    def __call__(self, block: int) -> Block:
        return self.reduce(self.studies.heights(block, self.names, self.mask))


def maxima(heights: Block, at_effect: Array) -> Block:
    """Each study's greatest height, and as "effect" the experiment's in those columns."""
    found = {name: values.max(axis=1) for name, values in heights.items()}
    if "experiment" in heights:
        found["effect"] = heights["experiment"].max(axis=1, where=at_effect, initial=-np.inf)
    return found


def check_alpha(alpha: float, n_simulations: int) -> float:
    if min(check_probability("alpha", alpha), 1 - alpha) * n_simulations < 5 - 1e-9:
        raise InputError(
            f"{n_simulations} simulations are too few to find the threshold for alpha = {alpha:g}; "
            f"run at least {np.ceil(5 / min(alpha, 1 - alpha) - 1e-9):.0f}."
        )
    return float(alpha)


@dataclass(frozen=True, eq=False)
class Hits:
    """Counts, for each vertex in `mask`, the studies that reject there and within `radius`."""

    domain: Domain
    mask: Array
    critical: float
    radius: float
    at_effect: Array

    def __call__(self, heights: Block) -> Block:
        hits = heights["experiment"] > self.critical
        kept = maxima(heights, self.at_effect)
        return kept | {"point": hits.sum(axis=0), "centre": self.nearby(hits)}

    def nearby(self, hits: Array) -> Array:
        everywhere = np.zeros((len(hits), len(self.mask)), bool)
        everywhere[:, self.mask] = hits
        return np.asarray(
            count_nearby(everywhere, *self._paths, self.radius * (1 + 1e-9))[self.mask]
        )

    @cached_property
    def _paths(self) -> tuple[Array, Array, Array]:
        """The steps that `Domain.distances` takes, as compressed rows."""
        pairs, lengths = steps(inner(self.domain))
        starts, neighbours, numbers = neighbour_lists(pairs, len(self.mask))
        return starts, neighbours, lengths[numbers]
