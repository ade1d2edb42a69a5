"""Power by simulation (Pataky 2017)."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from surfstat._blocks import resolve_seed
from surfstat._errors import check_positive
from surfstat._types import Seed
from surfstat.glm.rows import parse_memory
from surfstat.power.estimate import critical_height
from surfstat.power.models import Experiment
from surfstat.power.result import PowerResult
from surfstat.power.studies import Hits, Runner, Studies, Task, check_alpha, maxima, search_region


def simulate(
    experiment: Experiment,
    *,
    null: Experiment | None = None,
    n_simulations: int | None = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    within: Any = None,
    radius: float | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    memory: int | float | str | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> PowerResult:
    """How often the experiment finds its signal, with a peak test corrected over the region.

    The threshold comes from simulating `null`, by default the experiment without its signals.
    `n_simulations` studies of each are run: 10,000 in 1D and 1,000 on a surface. `within` is the
    mask of the region searched. `radius`, for centre-of-interest power, is in the domain's unit;
    by default three edges.

    Every statistic map is kept, for `PowerResult.using`, if they fit in `memory`: by default
    always in 1D, and up to 256 MB on a surface. Otherwise only counts are, with the same result.
    It depends on `rng`, but not on `n_jobs` (threads; None for all cores) or `client` (a Dask
    client). `checkpoint` is a folder from which an interrupted run resumes.
    """
    count = default_simulations(experiment) if n_simulations is None else n_simulations
    studies = Studies.of(experiment, null, alternative, count, resolve_seed(rng, checkpoint))
    domain, alpha = studies.domain, check_alpha(alpha, count)
    region = search_region(domain, within)
    if radius is None:
        radius = 3 * float(domain.edge_lengths.mean()) if len(domain.edges) else 0.0
    radius = check_positive("radius", radius, zero=True)
    usual = np.inf if domain.dimension == 1 else 256e6
    keep = 8 * count * int(domain.mask.sum()) <= (usual if memory is None else parse_memory(memory))
    runner = Runner(n_jobs, client, checkpoint, progress)

    if keep:
        runner.claim(studies, memory="maps")
        maps = runner.gathered(Task(studies, ("null", "experiment"), domain.mask, dict), "maps")
        return PowerResult(alpha, region, radius, studies, maps, None)

    # Counting rejections at each vertex needs the threshold, so the null goes first.
    runner.claim(studies, memory="counts", alpha=alpha, within=region, radius=radius)
    counts = runner.gathered(Task(studies, ("null",), region, maxima), "null")
    hits = Hits(domain, region, critical_height(counts["null"], alpha), radius)
    peaks = []
    for block in runner.blocks(Task(studies, ("experiment",), region, hits), "experiment"):
        peaks.append(block["experiment"])
        counts |= {name: counts.get(name, 0) + block[name] for name in ("point", "centre")}
    counts["experiment"] = np.concatenate(peaks)
    return PowerResult(alpha, region, radius, studies, None, counts)


def default_simulations(experiment: Experiment) -> int:
    return (
        1000 if isinstance(experiment, Experiment) and experiment.domain.dimension == 2 else 10_000
    )
