"""Runs one map's arrangements in blocks, and keeps a few numbers from each."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._blocks import Block, count_workers, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError
from surfstat._types import Array, frozen, inner
from surfstat.domain import Domain
from surfstat.domain.mesh import Mesh
from surfstat.glm import CSPM
from surfstat.permutation.choice import choose_shuffler, row_codes
from surfstat.permutation.residuals import NullResiduals
from surfstat.permutation.shuffles import DRAW
from surfstat.permutation.statistics import LinearStatistic, WelchStatistic
from surfstat.permutation.tfce import Enhancer

_BLOCK_VALUES = 1.4e6  # a block's maps then stay in the processor's cache
_MAX_BLOCK = 1024
_KEPT_DRAWS = 500_000
_SINGLE_FROM = 2048  # vertices


@dataclass(frozen=True)
class Plan:
    """How to shuffle, and where to run."""

    n_resamples: int
    seed: int
    blocks: Any
    whole_blocks: bool
    shuffle: str | None
    variance_groups: Any
    n_jobs: int | None
    memory: float
    client: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Wanted:
    """What to record, in the statistic's own units. Bins are sorted observed values."""

    both: bool
    threshold: float = math.inf
    min_size: float = 0.0
    size_bins: Array = field(default_factory=lambda: np.empty(0))
    peak_bins: Array = field(default_factory=lambda: np.empty(0))
    enhancer: Enhancer | None = None
    heights: Array | None = None  # of the region's vertices, to count how often each is reached


@dataclass(frozen=True, eq=False)
class _Task:
    statistic: LinearStatistic | WelchStatistic
    mesh: Mesh
    wanted: Wanted  # here on the maps' scale
    seed: int
    everything: Array | None
    total: int
    size: int

    def __call__(self, index: int) -> Block:
        from surfstat.permutation.kernels import summarise

        start, stop = index * self.size, min((index + 1) * self.size, self.total)
        if self.everything is None:
            arrangements = self.statistic.shuffler.draw(self.seed, start, stop)
        else:
            arrangements = self.everything[start:stop]
        maps, wanted = self.statistic.maps(arrangements), self.wanted
        scale = (self.statistic.scale.form, self.statistic.scale.factor)
        mesh = Mesh(*map(frozen, self.mesh)).arrays
        table, sizes, peaks = summarise(
            maps,
            wanted.threshold,
            wanted.both,
            wanted.min_size,
            scale,
            mesh,
            frozen(wanted.size_bins),
            frozen(wanted.peak_bins),
        )
        block = {"table": table, "sizes": sizes, "peaks": peaks}
        if wanted.enhancer is not None:
            block["tfce"] = wanted.enhancer.maxima(maps, wanted.both, scale)
        if wanted.heights is not None:
            heights = np.abs(maps, out=maps) if wanted.both else maps
            block["reached"] = (heights >= wanted.heights).sum(axis=0, dtype=np.int32)
        return block


class Resampler:
    """The arrangements of one CSPM within `region`. `sign` is -1 to test the lower tail."""

    def __init__(self, cspm: CSPM, region: Domain, sign: int, plan: Plan) -> None:
        source = inner(cspm).source
        if source is None:
            raise InputError(
                "A permutation test needs the observations, and this map has none (it was saved, "
                "or made elsewhere). Run fit_glm on the data first."
            )
        self.cspm, self.region, self.plan = cspm, region, plan
        groups = None
        if plan.variance_groups is not None:
            groups = row_codes(cspm, plan.variance_groups, "variance_groups")
        self.shuffler = choose_shuffler(
            cspm,
            blocks=plan.blocks,
            whole_blocks=plan.whole_blocks,
            shuffle=plan.shuffle,
            variance_groups=groups,
        )
        log_count = self.shuffler.log_count
        self.exhaustive = log_count <= math.log(plan.n_resamples) + 1e-9
        self._everything = self.shuffler.enumerate() if self.exhaustive else None
        self.total = plan.n_resamples + 1 if self._everything is None else len(self._everything)

        if self._everything is None and self.total * len(self.shuffler.groups) <= _KEPT_DRAWS:
            # Drawing is half the work on a short curve, and a two-stage test would do it twice.
            self._everything = self.shuffler.draw(plan.seed, 0, self.total)

        # Single precision halves the time. It is kept from small problems, where ties are common.
        plain = groups is None and not len(source.solution.partial) and cspm.kind != "t2"
        single = plain and region.mask.sum() > _SINGLE_FROM and log_count > math.log(1e6)
        self.tolerance = 2e-6 if single else 1e-10 if plain else 1e-7
        residuals = NullResiduals(source, region.mask, np.float32 if single else float, plan.memory)
        arguments = (source, inner(cspm).statistic, residuals, self.shuffler, sign)
        self.statistic = (
            LinearStatistic(*arguments) if groups is None else WelchStatistic(*arguments, groups)
        )
        self._groups = groups
        observed = (
            sign ** inner(cspm).statistic.signed * self.statistic.maps(self.shuffler.identity())[0]
        )
        residuals.release()
        if groups is not None:
            self.cspm = _as_welch(cspm, region, observed)
        elif not np.allclose(observed, self.statistic.scale.of(cspm.stat[region.mask]), 1e-3, 1e-4):
            raise InputError("The data have changed since they were fitted. Run fit_glm again.")

    def lowered(self, stat: Array | float, by: float = 1) -> Array:
        """Just below `stat`, by more than the rounding error of a shuffled map: ties reach it."""
        scale = self.statistic.scale
        x = scale.of(stat)
        return scale.to_statistic(x - by * self.tolerance * (np.abs(x) + 0.05))

    def run(self, wanted: Wanted, name: str) -> Block:
        """Per-arrangement values joined in order, and counts summed."""
        statistic, plan, scale = self.statistic, self.plan, self.statistic.scale
        residuals = statistic.residuals
        each = statistic.width * residuals.dtype.itemsize
        room = plan.memory * 0.6 - (0 if residuals.streamed else residuals.nbytes)
        size = room / 2 / each
        if not residuals.streamed:
            size = min(size, max(_BLOCK_VALUES / statistic.width, DRAW / 2))
        size = int(np.clip(size, 1, _MAX_BLOCK))
        size = size // DRAW * DRAW or 1 << (size.bit_length() - 1)  # so that no draw is wasted
        on_scale = replace(
            wanted,
            threshold=float(scale.of(wanted.threshold))
            if wanted.threshold < math.inf
            else math.inf,
            peak_bins=scale.of(self.lowered(wanted.peak_bins)),
            heights=None if wanted.heights is None else scale.of(self.lowered(wanted.heights)),
        )
        mesh = Mesh.of(self.region).compact(self.region.mask)
        task = _Task(statistic, mesh, on_scale, plan.seed, self._everything, self.total, size)
        joined: dict[str, list[Array]] = {}
        summed: dict[str, Any] = {}
        for block in run_blocks(
            task,
            -(-self.total // size),
            label="Permuting",
            n_jobs=min(count_workers(plan.n_jobs), max(int(room / size / each), 1)),
            client=plan.client,
            checkpoint=self._checkpoint(wanted, size, name),
            progress=plan.progress,
        ):
            for key, values in block.items():
                if key in ("table", "tfce"):
                    joined.setdefault(key, []).append(values)
                else:
                    summed[key] = summed.get(key, 0) + values
        residuals.release()
        return summed | {key: np.concatenate(parts) for key, parts in joined.items()}

    def _checkpoint(self, wanted: Wanted, size: int, name: str) -> Checkpoint | None:
        if self.plan.checkpoint is None:
            return None
        source = inner(self.cspm).source
        assert source is not None
        solution, shuffler, mask = source.solution, self.shuffler, self.region.mask
        identity = {
            "data": (self.cspm.stat, solution.products[mask], solution.misfit),
            "design": (self.statistic.columns, self._groups),
            "search region": (mask, self.region.edges, self.region.vertex_sizes),
            "shuffling": (shuffler.flip, shuffler.units, shuffler.groups),
            "number of permutations": self.total,
            "memory limit": size,
            "sides and thresholds": (wanted.both, wanted.threshold, wanted.min_size),
            "TFCE and uncorrected p": (
                wanted.enhancer and wanted.enhancer.exponents,
                wanted.heights is None,
            ),
        }
        return Checkpoint(Path(self.plan.checkpoint) / name, self.plan.seed, identity)


def _as_welch(cspm: CSPM, region: Domain, observed: Array) -> CSPM:
    stat = np.full(region.n_vertices, np.nan)
    stat[region.mask] = observed
    error = None
    if cspm.kind == "t" and cspm.effect is not None:
        error = frozen(np.divide(cspm.effect, stat, np.full_like(stat, np.nan), where=stat != 0))
    return replace(
        cspm,
        stat=frozen(stat),
        standard_error=error,
        _inner=replace(inner(cspm), welch=True),
        hypothesis=f"{cspm.hypothesis} Welch's statistic, with one variance for each group.",
    )
