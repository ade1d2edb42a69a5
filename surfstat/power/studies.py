"""Simulated studies in numbered blocks, and what is counted in them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._blocks import Block, block_rng, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError, check_count, check_probability, plural, warn
from surfstat._types import Array, inner
from surfstat.domain import Domain
from surfstat.domain.base import as_mask
from surfstat.power.checks import check_alternative, common_domain
from surfstat.power.models import Experiment, LinearTest

_CHUNK = 2**17  # values that are drawn at once: about what a processor's cache holds
_BLOCK = 2**22  # values in a block: worth sending to a worker or saving


@dataclass(frozen=True, eq=False)
class Studies:
    """`n_simulations` studies of an experiment and of its null, which get the same random numbers.

    A height is the statistic turned so that large is significant: t, -t or |t|.
    """

    experiment: Experiment
    null: Experiment | None  # None is the experiment without its signals
    alternative: str
    n_simulations: int
    seed: int

    @staticmethod
    def of(
        experiment: Experiment, null: Experiment | None, alternative: str, count: int, seed: int
    ) -> Studies:
        for model in (experiment, experiment if null is None else null):
            if not isinstance(model, Experiment):
                raise InputError(
                    f"Expected an experiment, such as one_sample(sample, n=10), but got a "
                    f"{type(model).__name__}."
                )
        if null is not None and null._summary != experiment._summary:
            raise InputError(
                f"The null ({null._summary}) and the experiment ({experiment._summary}) must have "
                "the same test and sizes."
            )
        side = check_alternative(alternative, experiment._symbol != "F")
        return Studies(experiment, null, side, check_count("n_simulations", count), seed)

    @cached_property
    def domain(self) -> Domain:
        """Where the statistic exists. As in `fit_glm`, vertices without variance are left out."""
        models = [self.experiment, self.null or self.experiment]
        domain = common_domain(*(model.domain for model in models))
        if not isinstance(self.experiment._test, LinearTest):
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

    @property
    def per_block(self) -> int:
        return int(np.clip(_BLOCK // self._values_per_study, 1, 250))

    @property
    def _values_per_study(self) -> int:
        return sum(self.experiment.sizes) * self.experiment.domain.n_vertices

    def heights(self, block: int, names: tuple[str, ...], mask: Array) -> Block:
        """(studies, vertices in `mask`) float32 for each name: "null" or "experiment"."""
        count = min(self.per_block, self.n_simulations - block * self.per_block)
        step = max(_CHUNK // self._values_per_study, 1)
        shared = self.null is None
        found = {name: np.empty((count, int(mask.sum())), np.float32) for name in names}
        for together in [names] if shared else [(name,) for name in names]:
            model = (self.null if together == ("null",) else None) or self.experiment
            generator, signals = block_rng(self.seed, block), model._signals()
            for start in range(0, count, step):
                data = model._noise(min(step, count - start), generator)
                for name in together:
                    if name == "experiment" or not shared:
                        data += signals
                    found[name][start : start + step] = self._turned(model._statistic(data), mask)
        return found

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


@dataclass(frozen=True, eq=False)
class Task:
    """One block of heights, each reduced to what is kept of it."""

    studies: Studies
    names: tuple[str, ...]  # "null" comes first
    mask: Array
    reduce: Callable[[Block], Block]

    def __call__(self, block: int) -> Block:
        return self.reduce(self.studies.heights(block, self.names, self.mask))


def maxima(heights: Block) -> Block:
    return {name: values.max(axis=1) for name, values in heights.items()}


@dataclass(frozen=True)
class Runner:
    """Where blocks run and are kept."""

    n_jobs: int | None
    client: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None

    def claim(self, studies: Studies, **settings: object) -> None:
        """Tie the checkpoint's folder to this model and these settings."""
        if self.checkpoint is None:
            return
        # A user's function cannot be compared, but what it makes of one study can.
        single = Studies(studies.experiment, studies.null, studies.alternative, 1, studies.seed)
        model = [_contents(studies.experiment), _contents(studies.null)]
        if _has_function(model):
            model.append(single.heights(0, ("null", "experiment"), studies.domain.mask))
        own = {"alternative": studies.alternative, "n_simulations": studies.n_simulations}
        Checkpoint(self.checkpoint, studies.seed, {"model": model, **own, **settings})

    def blocks(self, task: Task, stage: str) -> Iterator[Block]:
        studies = task.studies
        folder = None if self.checkpoint is None else Path(self.checkpoint) / stage
        return run_blocks(
            task,
            -(-studies.n_simulations // studies.per_block),
            label=f"Simulating n = {studies.experiment.n}",
            n_jobs=self.n_jobs,
            client=self.client,
            checkpoint=None if folder is None else Checkpoint(folder, studies.seed, {}),
            progress=self.progress,
        )

    def gathered(self, task: Task, stage: str) -> Block:
        """Every block's rows, one after the other."""
        whole: Block = {}
        studies = task.studies
        for index, block in enumerate(self.blocks(task, stage)):
            for name, rows in block.items():
                if name not in whole:
                    whole[name] = np.empty((studies.n_simulations, *rows.shape[1:]), rows.dtype)
                whole[name][index * studies.per_block :][: len(rows)] = rows
        return whole


def _contents(value: Any) -> Any:
    """A model as lists of arrays and plain values, which a checkpoint can digest."""
    if isinstance(value, Domain):
        return [value.mask, value.edges, value.edge_lengths]
    if is_dataclass(value):
        parts = [_contents(getattr(value, f.name)) for f in fields(value) if f.compare]
        return [type(value).__name__, *parts]
    if isinstance(value, tuple):
        return [_contents(item) for item in value]
    return ... if callable(value) else value


def _has_function(contents: Any) -> bool:
    return any(map(_has_function, contents)) if isinstance(contents, list) else contents is ...


def search_region(domain: Domain, within: Any) -> Array:
    """The mask of the vertices searched. A single vertex will do, on a surface too."""
    if within is None:
        return domain.mask
    if isinstance(within, str):
        raise InputError(f"within is {within!r}; give a mask, such as atlas.mask({within!r}).")
    given = within.mask if isinstance(within, Domain) else within
    mask = as_mask(domain, given, "region") & domain.mask
    if not mask.any():
        raise InputError("The region is empty: within holds none of the domain's vertices.")
    return np.asarray(mask)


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

    def __call__(self, heights: Block) -> Block:
        hits = heights["experiment"] > self.critical
        kept = {"experiment": heights["experiment"].max(axis=1)}
        return kept | {"point": hits.sum(axis=0), "centre": self.nearby(hits)}

    def nearby(self, hits: Array) -> Array:
        from surfstat.power.kernels import count_nearby

        everywhere = np.zeros((len(hits), len(self.mask)), bool)
        everywhere[:, self.mask] = hits
        return np.asarray(
            count_nearby(everywhere, *self._paths, self.radius * (1 + 1e-9))[self.mask]
        )

    @cached_property
    def _paths(self) -> tuple[Array, Array, Array]:
        """The steps that `Domain.distances` takes, as compressed rows."""
        from surfstat.domain.geodesic import _crossings
        from surfstat.domain.kernels import neighbour_lists

        ends, across = _crossings(inner(self.domain))
        pairs = np.concatenate([self.domain.edges, ends])
        starts, neighbours, steps = neighbour_lists(pairs, len(self.mask))
        return starts, neighbours, np.append(self.domain.edge_lengths, across)[steps]
