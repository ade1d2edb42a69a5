"""Runs one map's arrangements in blocks, and keeps a few numbers from each."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._blocks import Block, count_workers, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._digest import digest
from surfstat._errors import InputError
from surfstat._progress import advise
from surfstat._types import Array, inner
from surfstat._wording import Remedy, named, option
from surfstat.domain import Domain
from surfstat.glm import CSPM
from surfstat.glm.estimators.estimate import Estimate
from surfstat.glm.estimators.moderated import ModeratedRefit
from surfstat.glm.estimators.refits import ConvertedRefit, Refit, Shuffling
from surfstat.glm.estimators.welch import WelchRefit, as_welch
from surfstat.glm.rules import allowed, refuse
from surfstat.permutation.null_maps import NullMaps, gathered
from surfstat.permutation.reducers import Reducer
from surfstat.permutation.schemes import choose_scheme, shuffling_facts
from surfstat.permutation.schemes.base import DRAW, Scheme
from surfstat.rft.statistic import Statistic

_BLOCK_VALUES = 1.4e6  # a block's maps then stay in the processor's cache
_MAX_BLOCK = 1024
_KEPT_DRAWS = 500_000
_SINGLE_FROM = 2048  # vertices
_MOST_RANDOM, _MOST_LISTED = 10**8, 2**24  # arrangements, beyond which memory runs out
_SLOW = 5e11  # multiplications, which take one core some 20 seconds
_FASTER = Remedy(
    "The covariates make this permutation test slow, since each costs one more product with the "
    "data. With {shuffle} they cost almost nothing.",
    {"shuffle": "regressor"},
)


@dataclass(frozen=True)
class Plan:
    """How to shuffle, and where to run."""

    n_resamples: int
    seed: int
    blocks: Any
    whole_blocks: bool
    shuffle: str | None
    variance_groups: Any
    moderate: bool
    n_jobs: int | None
    memory: float
    client: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None

    @property
    def shuffling(self) -> dict[str, Any]:
        """The options of `choose_scheme`."""
        names = ("blocks", "whole_blocks", "shuffle", "variance_groups")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False)
class _Task:
    refit: Refit
    scheme: Scheme
    reducers: list[Reducer]
    seed: int
    everything: Array | None
    total: int
    size: int

    def __call__(self, index: int) -> Block:
        start, stop = index * self.size, min((index + 1) * self.size, self.total)
        if self.everything is None:
            maps = self.refit.maps(self.scheme.draw(self.seed, start, stop))
        else:
            maps = self.refit.maps(self.everything[start:stop])
        return {k: v for each in self.reducers for k, v in each(maps, self.refit.scale).items()}


class Resampler(NullMaps):
    """The arrangements of one CSPM within `region`. `sign` is -1 to test the lower tail.

    With `common`, its maps are converted to that statistic, as the conjunction's were.
    """

    method = "permutation"

    def __init__(
        self, cspm: CSPM, region: Domain, sign: int, plan: Plan, common: Statistic | None = None
    ) -> None:
        estimator = inner(cspm).estimator
        if estimator is None:
            raise InputError(
                "A permutation test needs the observations, and this map has none (it was saved, "
                "or made elsewhere). Run fit_glm on the data first."
            )
        self.cspm, self.region, self.sign, self.plan = cspm, region, sign, plan
        self.facts = shuffling_facts(**plan.shuffling) | {"moderate": plan.moderate}
        refuse({**inner(cspm).info.facts, **self.facts})
        self.choice = choose_scheme(estimator.source, **plan.shuffling)
        self.scheme, self.cautions = self.choice.scheme, self.choice.cautions
        self.description, self.log_count = self.scheme.description, self.scheme.log_count
        self.info, self.seed = self.choice.info, plan.seed
        self._list_arrangements()
        # Single precision halves the time. It is kept from small problems, where ties are common.
        count = region.mask.sum()
        large = count > _SINGLE_FROM or (not region.dimension and count * self.scheme.n_units > 1e6)
        large = large and self.scheme.log_count > math.log(1e6)
        dtype = np.float32 if large else float
        shuffling = Shuffling(self.scheme, region.mask, sign, dtype, plan.memory)
        self.refit: Refit
        if plan.variance_groups is None:
            self.refit = estimator.refit(shuffling)
            error = np.abs(self._observed() - self.refit.scale.of(cspm.stat[region.mask])).max()
            if not error < 1e-3:
                raise InputError("The data have changed since they were fitted. Run fit_glm again.")
        else:
            groups = estimator.source.codes(plan.variance_groups, "variance_groups")
            self.refit, error = (
                WelchRefit(estimator.source, estimator.estimate, shuffling, groups),
                0,
            )
            welch = as_welch(estimator.estimate, self.refit, region.mask, self._observed())
            hypothesis = f"{cspm.hypothesis} Welch's statistic, with one variance for each group."
            self.cspm = replace(_with_estimate(cspm, welch), hypothesis=hypothesis)
            self.cautions += welch.cautions
        if plan.moderate:
            self.refit = ModeratedRefit(self.refit, estimator.source.solution, shuffling)
            self.cspm = _with_estimate(
                cspm, self.refit.estimate(estimator.estimate), moderated=True
            )
        # Data with a large offset lose digits, and the observed map shows how many.
        self.tolerance = max(self.refit.tolerance, min(200 * error, 1e-6))
        if self.refit.dtype == np.float32:
            self.tolerance = 2e-6
        self.scale = self.refit.scale
        if self.refit.nuisance_cost * self.total > _SLOW and self._offers(_FASTER):
            advise(_FASTER.words())
        if common and common != (own := inner(cspm).statistic):
            self.refit = ConvertedRefit(self.refit, own, common, shuffling)
            self.tolerance = self.refit.tolerance

    def _offers(self, remedy: Remedy) -> bool:
        facts = {**inner(self.cspm).info.facts, **self.facts}
        return self.scheme.name == "permute" and allowed(remedy, facts)

    def _observed(self) -> Array:
        observed = self.refit.maps(self.scheme.identity())[0].copy()
        self.refit.release()
        return np.asarray(self.sign**self.refit.statistic.signed * observed)

    def _list_arrangements(self) -> None:
        asked, log_count = self.plan.n_resamples, self.scheme.log_count
        self.exhaustive = log_count <= math.log(asked) + 1e-9
        if log_count > math.log(_MOST_LISTED) + 1e-9 if self.exhaustive else asked > _MOST_RANDOM:
            raise InputError(
                f"{named('n_resamples')} is {asked:,}; the limit is {_MOST_RANDOM:,} random "
                f"arrangements, or all of up to {_MOST_LISTED:,}. With 100,000, a p of 0.05 is "
                "known to ±0.0007."
            )
        self._everything = self.scheme.enumerate() if self.exhaustive else None
        self.total = asked + 1 if self._everything is None else len(self._everything)
        if self._everything is None and self.total * self.scheme.n_units <= _KEPT_DRAWS:
            # Drawing is half the work on a short curve, and a two-stage test would do it twice.
            self._everything = self.scheme.draw(self.plan.seed, 0, self.total)

    def shortfall(self, smallest: float, alpha: float, family_size: int) -> str:
        remedy = "The design has no more."
        if not self.exhaustive:
            remedy = f"Ask for more with {option('n_resamples')}"
        if smallest == 1 and self.total >= 20 * family_size:
            remedy = "They leave the tested effect unchanged: check the blocks."
        return (
            f"With {self.total} arrangements the smallest possible p is {smallest:.3g}, so nothing "
            f"can be significant at {alpha:g}. {remedy}"
        )

    def run(self, reducers: Sequence[Reducer], name: str) -> Block:
        refit, plan = self.refit, self.plan
        each = refit.width * refit.dtype.itemsize
        room = plan.memory * 0.6 - refit.nbytes
        size = room / 2 / each
        if refit.nbytes:
            size = min(size, max(_BLOCK_VALUES / refit.width, DRAW / 2))
        size = int(np.clip(size, 1, _MAX_BLOCK))
        size = size // DRAW * DRAW or 1 << (size.bit_length() - 1)  # so that no draw is wasted
        scaled = [reducer.on_scale(refit.scale, self.lowered) for reducer in reducers]
        blocks = run_blocks(
            _Task(refit, self.scheme, scaled, plan.seed, self._everything, self.total, size),
            -(-self.total // size),
            label="Permuting",
            n_jobs=min(count_workers(plan.n_jobs), max(int(room / size / each), 1)),
            client=plan.client,
            checkpoint=self._checkpoint(reducers, size, name),
            progress=plan.progress,
        )
        found = gathered(blocks, reducers)
        refit.release()
        return found

    @cached_property
    def _map_digest(self) -> str:
        return digest(self.cspm)

    def _checkpoint(self, reducers: Sequence[Reducer], size: int, name: str) -> Checkpoint | None:
        if self.plan.checkpoint is None:
            return None
        identity = {
            "shuffling": (self.scheme, self.plan, self.refit.statistic),
            "data and design": self._map_digest,
            "search region": self.region,
            "number of permutations": self.total,
            "memory limit": size,
            "tail, thresholds, TFCE or uncorrected p": (self.sign, reducers),
        }
        return Checkpoint(Path(self.plan.checkpoint) / name, self.plan.seed, identity)


def _with_estimate(cspm: CSPM, estimate: Estimate, **facts: bool) -> CSPM:
    """The map with a statistic that exists only inside the permutation test."""
    origin = inner(cspm)
    info = replace(origin.info, method=estimate.method, facts={**origin.info.facts, **facts})
    return replace(
        cspm,
        stat=estimate.stat,
        standard_error=estimate.standard_error,
        df_map=estimate.df_map,
        _inner=replace(origin, info=info, statistic=estimate.statistic, nominal=estimate.nominal),
    )
