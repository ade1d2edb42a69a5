"""Power against the number of observations, and the smallest number that is enough."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from surfstat._blocks import resolve_seed
from surfstat._errors import InputError, check_count, check_probability
from surfstat._types import Array, Seed, inner
from surfstat._wording import named
from surfstat.power.models import Experiment
from surfstat.power.studies import Studies, Task, check_alpha, maxima, own_test
from surfstat.simulate.runner import Runner

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PowerCurve:
    """Power at several sizes, from `power_curve` or `sample_size`. Print it for a summary.

    Attributes
    ----------
    table : DataFrame
        One row for each size, with the columns n, total (all observations), power (omnibus), low
        and high (its 95% Monte Carlo interval), critical, n_simulations and effect_power, as in
        `PowerResult`.
    n : int or None
        The smallest size in it whose omnibus power reaches `target`. It counts as `Experiment.n`
        does.
    target, alpha, alternative
        As given.
    seed : int
        The `rng` that repeats this result.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> shifted = power.Sample(power.noise.gaussian(ss.Interval(30), fwhm=10), signal=1)
    >>> curve = power.power_curve(power.one_sample(shifted, n=4), [4, 20], n_simulations=200, rng=0)
    >>> (curve.table["power"] > 0.8).tolist()
    [False, True]
    """

    table: pd.DataFrame
    n: int | None
    target: float
    alpha: float
    alternative: str
    seed: int
    _inner: Studies

    def plot(
        self, *, ax: Any = None, width: float | None = None, dpi: float | None = None
    ) -> Figure:
        """Draw power against n, with its intervals.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here instead of on a new figure.
        width : float, optional
            The figure's width in mm, such as 85 for a journal's column.
        dpi : float, optional
            Its resolution, in dots per inch.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report.figures.power import plot_curve

        return plot_curve(self, ax=ax, width=width, dpi=dpi)

    def __repr__(self) -> str:
        row = self.table.set_index("n").loc[n := self.n or self.table["n"].max()]
        verdict = f"None of these sizes reaches an omnibus power of {self.target:g}."
        if self.n is not None:
            verdict = f"n = {self.n} reaches an omnibus power of {self.target:g}."
        lead = f"{self._inner.experiment.resized(n).summary}\n"
        if self._inner.at_effect.any():
            lead += (
                f"At n = {n}, the chance of finding the effect where it is (at half its peak or "
                f"more) is {row['effect_power']:.3f}.\n"
            )
        columns = list(dict.fromkeys(["n", "total", "effect_power", *self.table]))
        rows = self.table[columns].to_string(index=False, float_format="{:.3f}".format)
        return (
            f"{lead}The chance of rejecting anywhere (omnibus power) is {row['power']:.3f}.\n\n"
            f"{rows}\n\n{verdict}\nTest: {self._inner.description}, alpha {self.alpha:g}. critical "
            f"is on {self._inner.label}; low to high is power's 95% Monte Carlo interval; seed "
            f"{self.seed}."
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
    method: str | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> PowerCurve:
    """Simulate the omnibus power, the chance of rejecting anywhere, at several sizes.

    Parameters
    ----------
    experiment : Experiment
        The planned study, at any size.
    sizes : iterable of int
        The values of n, as for `Experiment.with_n`.
    target : float
        The power that is wanted, between 0 and 1.
    null, n_simulations, alternative, alpha, within, method
        As for `simulate`, at each size.
    rng, n_jobs, client, checkpoint, progress
        As for `permutation_test`. The result depends only on `rng`.
    **options
        As for `simulate`.

    Returns
    -------
    PowerCurve

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> shifted = power.Sample(power.noise.gaussian(ss.Interval(30), fwhm=10), signal=1)
    >>> power.power_curve(power.one_sample(shifted, n=4), [4, 20], n_simulations=200, rng=0).n
    20
    """
    wanted = list(sizes) if isinstance(sizes, Iterable) else []
    if not wanted:
        raise InputError(f"sizes is {sizes!r}; give several values of n, such as range(5, 30, 5).")
    seed, test = resolve_seed(rng, checkpoint), own_test(method, within, options)
    studies = Studies.of(*_workable(experiment, null), alternative, n_simulations, seed, test)
    trials = _Trials.of(studies, alpha, within, Runner(seed, n_jobs, client, checkpoint, progress))
    target = check_probability("target", target)
    for n in wanted:  # Any mistake comes before the long work.
        experiment.with_n(n)
    for n in wanted:
        trials.power(int(n))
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
    method: str | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> PowerCurve:
    """Find the smallest n whose omnibus power, the chance of rejecting anywhere, reaches a target.

    From n = 100 on the search stops within 2%, which is less than the Monte Carlo error.

    Parameters
    ----------
    experiment : Experiment
        The planned study. The search starts from its own n.
    target : float
        The power that is wanted, between 0 and 1.
    max_n : int
        The largest n to try. If that is not enough, an `InputError` says so.
    null, n_simulations, alternative, alpha, within, method
        As for `simulate`, at each size.
    rng, n_jobs, client, checkpoint, progress
        As for `permutation_test`. The result depends only on `rng`.
    **options
        As for `simulate`.

    Returns
    -------
    PowerCurve
        Its `n` is the answer, counted as `Experiment.n` is, and its `table` has the sizes around
        it.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> shifted = power.Sample(power.noise.gaussian(ss.Interval(30), fwhm=10), signal=1)
    >>> plan = power.sample_size(power.one_sample(shifted, n=10), n_simulations=500, rng=0)
    >>> 8 <= plan.n <= 12
    True
    """
    seed, test = resolve_seed(rng, checkpoint), own_test(method, within, options)
    studies = Studies.of(*_workable(experiment, null), alternative, n_simulations, seed, test)
    trials = _Trials.of(studies, alpha, within, Runner(seed, n_jobs, client, checkpoint, progress))
    if check_probability("target", target) <= alpha:
        raise InputError(
            f"{named('target')} is {target:g}, which chance alone reaches at alpha = {alpha:g}."
        )
    if null is None and not studies.experiment.effect(None)[trials.region].any():
        raise InputError(
            f"No sample size reaches a power of {target:g}: the tested effect is 0 throughout the "
            "region. Check the signal, and that groups that should differ do."
        )
    start = min(studies.experiment.n, check_count("max_n", max_n, 2))
    # Short runs find the neighbourhood, so that few full ones are needed.
    scout = replace(trials, rows={}, count=trials.short)
    start = _search(scout.possible_power, start, target, max_n, 0.15)
    hopeless = start in scout.rows and scout.rows[start]["high"] < target
    if not hopeless:
        start = _search(trials.possible_power, start, target, max_n, 0.02)
    reached = (scout if hopeless else trials).possible_power(start)
    if reached < target:
        side = " and that alternative points its way" * (alternative != "two-sided")
        raise InputError(
            f"A power of {target:g} is out of reach: it is only {reached:.2f} at n = {max_n}. "
            f"Raise {named('max_n')} or narrow the region, and check the effect's size{side}."
        )
    for factor in (0.5, 0.75, 1.5):  # for the shape of the curve
        scout.possible_power(min(round(factor * start), max_n))
    return trials.curve(target, scout)


def _workable(
    experiment: Experiment, null: Experiment | None
) -> tuple[Experiment, Experiment | None]:
    """A design of a few subjects is only a pattern, which may be too small to analyse."""
    if isinstance(experiment, Experiment) and inner(experiment).visits and experiment.n < 20:
        return experiment.with_n(20), null and null.with_n(20)
    return experiment, null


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
    count: int
    rows: dict[int, dict[str, float]] = field(default_factory=dict)

    @staticmethod
    def of(studies: Studies, alpha: float, within: Any, runner: Runner) -> _Trials:
        alpha, region = check_alpha(alpha, studies.n_simulations), studies.region(within)
        runner.claim(Task(studies, region))
        return _Trials(studies, alpha, region, runner, studies.n_simulations)

    @property
    def short(self) -> int:
        return min(max(self.count // 10, math.ceil(5 / self.alpha)), self.count)

    def power(self, n: int) -> float:
        studies = replace(self.studies.resized(n), n_simulations=self.count)
        if (n := studies.experiment.n) not in self.rows:
            reduce = partial(maxima, at_effect=self.studies.at_effect[self.region])
            task = Task(studies, self.region, reduce=reduce)
            found = self.runner.gathered(task, task.label, f"n-{n}-simulations-{self.count}")
            critical = studies.critical(found["null"], self.alpha)
            low, high = studies.interval(found["null"], found["experiment"], self.alpha)
            self.rows[n] = {
                "n": n,
                "total": len(studies.experiment.groups),
                "power": float((found["experiment"] > critical).mean()),
                "low": low,
                "high": high,
                "critical": critical,
                "n_simulations": self.count,
                "effect_power": float((found["effect"] > critical).mean()),
            }
        return self.rows[n]["power"]

    def possible_power(self, n: int) -> float:
        """0 where `n` is too small for the design."""
        try:
            Experiment(self.studies.experiment).with_n(check_count("n", n, 2))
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
        studies.resized(enough or max(self.rows)).rehearse()
        return PowerCurve(
            table, enough, target, self.alpha, studies.alternative, studies.seed, studies
        )
