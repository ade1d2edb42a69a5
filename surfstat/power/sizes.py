"""Power against the number of observations, and the smallest number that is enough."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from surfstat._blocks import resolve_seed
from surfstat._errors import InputError, check_count, check_probability
from surfstat._types import Array, Seed
from surfstat.power.estimate import critical_height, power_interval
from surfstat.power.models import Experiment, LinearTest
from surfstat.power.simulation import default_simulations
from surfstat.power.studies import Runner, Studies, Task, check_alpha, maxima, search_region

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PowerCurve:
    """Omnibus power at several sizes.

    `table` has the columns n, total, power, low, high (the 95% Monte Carlo interval), critical
    and n_simulations. `n` is the smallest size in it that reaches `target`, or None. It counts as
    `Experiment.n` does: the first group, or all rows of a regression or GLM.
    """

    table: pd.DataFrame
    n: int | None
    target: float
    alpha: float
    alternative: str
    seed: int
    _experiment: Experiment

    def plot(self, *, ax: Any = None) -> Figure:
        """Power against n, with its intervals."""
        from surfstat.power.plots import plot_curve

        return plot_curve(self, ax)

    def __repr__(self) -> str:
        verdict = f"None of these sizes reaches a power of {self.target:g}."
        if self.n is not None:
            enough = self._experiment.with_n(self.n)._summary
            verdict = f"n = {self.n} reaches a power of {self.target:g}: {enough}."
        rows = self.table.to_string(index=False, float_format="{:.3f}".format)
        return (
            f"{rows}\n\n{verdict}\nOmnibus power, {self.alternative}, alpha {self.alpha:g}; low "
            f"to high is its 95% Monte Carlo interval; seed {self.seed}."
        )


def power_curve(
    experiment: Experiment,
    sizes: Iterable[int],
    *,
    target: float = 0.8,
    null: Experiment | None = None,
    n_simulations: int | None = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    within: Any = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> PowerCurve:
    """The omnibus power of `experiment.with_n(n)` for each n. The options are `simulate`'s."""
    wanted = list(sizes) if isinstance(sizes, Iterable) else []
    if not wanted:
        raise InputError(f"sizes is {sizes!r}; give several values of n, such as range(5, 30, 5).")
    runner = Runner(n_jobs, client, checkpoint, progress)
    trials = _Trials.of(experiment, null, n_simulations, alternative, alpha, within, rng, runner)
    target = check_probability("target", target)
    for n in [experiment.with_n(n).n for n in wanted]:
        trials.power(n)
    return trials.curve(target)


def sample_size(
    experiment: Experiment,
    *,
    target: float = 0.8,
    max_n: int = 1000,
    null: Experiment | None = None,
    n_simulations: int | None = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    within: Any = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> PowerCurve:
    """The smallest n, up to `max_n`, whose simulated omnibus power reaches `target`.

    The search starts from the experiment's own n. From n = 100 on it stops within 2%, which is
    less than the Monte Carlo error. The other options are `simulate`'s.
    """
    runner = Runner(n_jobs, client, checkpoint, progress)
    trials = _Trials.of(experiment, null, n_simulations, alternative, alpha, within, rng, runner)
    if check_probability("target", target) <= alpha:
        raise InputError(f"target is {target:g}, which chance alone reaches at alpha = {alpha:g}.")
    if null is None and not _has_effect(experiment, trials.region):
        raise InputError(
            f"No sample size reaches a power of {target:g}: the tested effect is 0 throughout the "
            "region. Check the signal, and that groups that should differ do."
        )
    start = min(experiment.n, check_count("max_n", max_n, 2))
    # Short runs find the neighbourhood, so that few full ones are needed.
    scout = replace(trials, rows={}, studies=replace(trials.studies, n_simulations=trials.short))
    start = _search(scout.possible_power, start, target, max_n, 0.15)
    hopeless = start in scout.rows and scout.rows[start]["high"] < target
    if not hopeless:
        start = _search(trials.possible_power, start, target, max_n, 0.02)
    reached = (scout if hopeless else trials).possible_power(start)
    if reached < target:
        side = " and that alternative points its way" * (alternative != "two-sided")
        raise InputError(
            f"A power of {target:g} is out of reach: it is only {reached:.2f} at n = {max_n}. "
            f"Raise max_n or narrow the region, and check the effect's size{side}."
        )
    for factor in (0.5, 0.75, 1.5):  # for the shape of the curve
        scout.possible_power(min(round(factor * start), max_n))
    return trials.curve(target, scout)


def _has_effect(experiment: Experiment, region: Array) -> bool:
    signals = experiment._signals()[:, region]
    if not isinstance(experiment._test, LinearTest):
        return bool(signals.any())
    hypothesis = experiment._test.hypothesis
    tested = (hypothesis.model.basis @ hypothesis.tested).T @ signals
    return bool(np.abs(tested).max() > 1e-12 * np.abs(signals).max())


def _search(
    power: Callable[[int], float], n: int, target: float, max_n: int, resolution: float
) -> int:
    """The least n found to reach `target`, or else `max_n`.

    The normal score of power is close to a straight line in √n, which guides each next try.
    """
    low, high = 0, max_n + 1
    scores: dict[int, float] = {}
    goal = float(special.ndtri(target))
    while True:
        found = power(n)
        scores[n] = float(special.ndtri(np.clip(found, 1e-3, 1 - 1e-3))) - goal
        low, high = (low, n) if found >= target else (n, high)
        if high - low <= (max(1, resolution * high) if high <= max_n else 1):
            return min(high, max_n)
        if low in scores and high in scores:
            share = np.clip(scores[low] / min(scores[low] - scores[high], -1e-9), 0.2, 0.8)
            guess = (math.sqrt(low) + share * (math.sqrt(high) - math.sqrt(low))) ** 2
        else:  # The line is taken to start 4 below the goal, and the step to be a little too long.
            guess = n * min((4 / max(4 + scores[n], 1e-9)) ** 2, 3)
            guess *= 1 + resolution * len(scores) * (1 if found < target else -1) / 2
        n = int(np.clip(round(guess), low + 1, high - 1))


@dataclass(frozen=True, eq=False)
class _Trials:
    """Simulates an experiment at any size, and remembers the outcomes."""

    studies: Studies
    alpha: float
    region: Array
    runner: Runner
    rows: dict[int, dict[str, float]] = field(default_factory=dict)

    @staticmethod
    def of(
        experiment: Experiment,
        null: Experiment | None,
        n_simulations: int | None,
        alternative: str,
        alpha: float,
        within: Any,
        rng: Seed,
        runner: Runner,
    ) -> _Trials:
        count = default_simulations(experiment) if n_simulations is None else n_simulations
        seed = resolve_seed(rng, runner.checkpoint)
        studies = Studies.of(experiment, null, alternative, count, seed)
        alpha, region = check_alpha(alpha, count), search_region(studies.domain, within)
        runner.claim(studies, memory="maxima", within=region)
        return _Trials(studies, alpha, region, runner)

    @property
    def short(self) -> int:
        count = self.studies.n_simulations
        return min(max(count // 10, math.ceil(5 / self.alpha)), count)

    def power(self, n: int) -> float:
        if n not in self.rows:
            null, count = self.studies.null, self.studies.n_simulations
            experiment = self.studies.experiment.with_n(n)
            studies = replace(self.studies, experiment=experiment, null=null and null.with_n(n))
            task = Task(studies, ("null", "experiment"), self.region, maxima)
            found = self.runner.gathered(task, f"n-{n}-simulations-{count}")
            critical = critical_height(found["null"], self.alpha)
            low, high = power_interval(found["null"], found["experiment"], self.alpha)
            self.rows[n] = {
                "n": n,
                "total": sum(experiment.sizes),
                "power": float((found["experiment"] > critical).mean()),
                "low": low,
                "high": high,
                "critical": critical,
                "n_simulations": count,
            }
        return self.rows[n]["power"]

    def possible_power(self, n: int) -> float:
        """0 where `n` is too small for the design."""
        try:
            self.studies.experiment.with_n(check_count("n", n, 2))
        except InputError:
            return 0.0
        return self.power(n)

    def curve(self, target: float, scout: _Trials | None = None) -> PowerCurve:
        import pandas as pd

        enough = min((n for n, row in self.rows.items() if row["power"] >= target), default=None)
        # A short run is shown only where it clearly falls on one side of the target.
        rough = {
            n: row
            for n, row in (scout.rows if scout and enough else {}).items()
            if (row["high"] < target if n < (enough or 0) else row["low"] > target)
        }
        table = pd.DataFrame([row for _, row in sorted((rough | self.rows).items())])
        studies = self.studies
        return PowerCurve(
            table, enough, target, self.alpha, studies.alternative, studies.seed, studies.experiment
        )
