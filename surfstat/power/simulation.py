"""Power by simulation (Pataky 2017)."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np

from surfstat._blocks import resolve_seed
from surfstat._errors import check_positive
from surfstat._types import Seed
from surfstat.glm.rows import parse_memory
from surfstat.power.models import Experiment
from surfstat.power.result import PowerResult
from surfstat.power.studies import Hits, Studies, Task, check_alpha, maxima, own_test
from surfstat.simulate.runner import Runner


def simulate(
    experiment: Experiment,
    *,
    null: Experiment | None = None,
    n_simulations: int | None = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    within: Any = None,
    radius: float | None = None,
    method: str | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    memory: int | float | str | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> PowerResult:
    """How often the experiment finds its signal, with a peak test corrected over the region.

    Parameters
    ----------
    experiment : Experiment
        The planned study, as from `two_sample` or `glm`.
    null : Experiment, optional
        The threshold comes from simulating it. By default the experiment without its signals.
    n_simulations : int, optional
        Studies of each. By default 10,000 for a plain design in 1D, and otherwise 1,000.
    alternative, alpha
        As for `rft_test`.
    within : (n_vertices,) mask, optional
        The region that is searched.
    radius : float, optional
        For centre-of-interest power, in the domain's unit. By default three edges.
    method : str, optional
        Instead of one simulated threshold, give each study the test that real data would get: a
        method of `rft_test`, or "permutation" (by default with 199 shuffles).
    memory : int or str, optional
        Every statistic map is kept, for `PowerResult.using`, if they fit: by default always in
        1D, and up to 256 MB on a surface. Otherwise only counts are, with the same result.
    rng, n_jobs, client, checkpoint, progress
        As for `permutation_test`. The result depends only on `rng`.
    **options
        For that test, such as `shuffle="bootstrap"`; they imply `method`.

    Returns
    -------
    PowerResult
        Print it for a summary.

    Examples
    --------
    >>> from surfstat import Interval, power
    >>> shifted = power.Sample(power.noise.gaussian(Interval(50), fwhm=10), signal=1)
    >>> power.simulate(power.one_sample(shifted, n=20), rng=0).power > 0.9
    True
    """
    seed, test = resolve_seed(rng, checkpoint), own_test(method, within, options)
    studies = Studies.of(experiment, null, alternative, n_simulations, seed, test)
    domain, count, region = studies.domain, studies.n_simulations, studies.region(within)
    alpha = check_alpha(alpha, count)
    if radius is None:
        radius = 3 * float(domain.edge_lengths.mean()) if len(domain.edges) else 0.0
    radius = check_positive("radius", radius, zero=True)
    usual = np.inf if domain.dimension == 1 else 256e6
    keep = 8 * count * int(domain.mask.sum()) <= (usual if memory is None else parse_memory(memory))
    runner, task = Runner(seed, n_jobs, client, checkpoint, progress), Task(studies, domain.mask)
    studies.rehearse()
    runner.claim(task)
    if keep:
        maps = runner.gathered(task, task.label, "maps")
        return PowerResult(alpha, region, radius, studies, maps, None)

    # Counting rejections at each vertex needs the threshold, so the null goes first.
    at_effect = studies.at_effect[region]
    task = Task(studies, region, ("null",), partial(maxima, at_effect=at_effect))
    counts = runner.gathered(task, task.label, "null")
    hits = Hits(domain, region, studies.critical(counts["null"], alpha), radius, at_effect)
    peaks = []
    for block in runner.blocks(Task(studies, region, ("experiment",), hits), task.label, "counts"):
        peaks.append([block["experiment"], block["effect"]])
        counts |= {name: counts.get(name, 0) + block[name] for name in ("point", "centre")}
    counts["experiment"], counts["effect"] = np.concatenate(peaks, axis=1)
    return PowerResult(alpha, region, radius, studies, None, counts)
