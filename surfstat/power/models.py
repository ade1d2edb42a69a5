"""Samples, and the experiments that are made of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import block_rng, resolve_seed
from surfstat._errors import InputError, check_count
from surfstat._types import Array, Seed
from surfstat.domain import Domain
from surfstat.power.checks import as_map
from surfstat.power.noise import Noise
from surfstat.power.plan import Plan
from surfstat.simulate.runner import quietly

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Sample:
    """A population whose observations are `baseline + signal + noise`.

    The null hypothesis keeps the baseline and the noise, and drops the signal.

    Parameters
    ----------
    noise : Noise
        How observations differ from their mean. It sets the domain.
    signal : Signal, (n_vertices,) array_like or float
        The effect to be found, in the data's unit.
    baseline : Signal, (n_vertices,) array_like or float
        The mean without it.

    Attributes
    ----------
    noise : Noise
        As given.
    signal, baseline : (n_vertices,) ndarray
        As maps.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> noise = power.noise.gaussian(ss.Interval(50), fwhm=10)
    >>> patients = power.Sample(noise, signal=2, baseline=10)
    >>> round(float(patients.draw(100, rng=0).mean()))
    12
    """

    noise: Noise
    signal: Array
    baseline: Array

    def __init__(self, noise: Noise, *, signal: ArrayLike = 0.0, baseline: ArrayLike = 0.0) -> None:
        if not isinstance(noise, Noise):
            raise InputError(
                f"A Sample starts with its noise, not a {type(noise).__name__}: "
                "Sample(noise.gaussian(domain, fwhm=20), signal=..., baseline=...)."
            )
        object.__setattr__(self, "noise", noise)
        object.__setattr__(self, "signal", as_map("The signal", signal, noise.domain))
        object.__setattr__(self, "baseline", as_map("The baseline", baseline, noise.domain))

    @property
    def domain(self) -> Domain:
        """The noise's domain."""
        return self.noise.domain

    def draw(self, n: int, rng: Seed = None) -> Array:
        """Draw observations.

        Parameters
        ----------
        n : int
            The number of observations.
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.

        Returns
        -------
        (n, n_vertices) ndarray
            In the data's unit; NaN outside the domain's mask.
        """
        return np.asarray(self.baseline + self.signal + self.noise.draw(n, rng))

    def plot(
        self,
        n: int = 8,
        rng: Seed = None,
        *,
        ax: Any = None,
        width: float | None = None,
        dpi: float | None = None,
    ) -> Figure:
        """Plot `n` observations as curves, or one as a map.

        Parameters
        ----------
        n : int
            The number of observations.
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.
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
        from surfstat.report.figures.power import plot_values

        return plot_values(
            self.draw(n, rng), self.domain, "observation", ax=ax, width=width, dpi=dpi
        )

    def __repr__(self) -> str:
        return f"<Sample on {self.domain!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """A planned study: observations from some samples, and a test of them.

    Make one with `one_sample`, `two_sample`, `regression`, `anova`, `glm` or `custom`.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> people = power.Sample(power.noise.gaussian(ss.Interval(50), fwhm=10))
    >>> study = power.two_sample(people, people, n=(10, 20))
    >>> study.with_n(15).sizes, study.draw(rng=0).shape
    ((15, 30), (30, 50))
    """

    _inner: Plan

    @property
    def title(self) -> str:
        """The test's name, as summaries print it."""
        return self._inner.title

    @property
    def samples(self) -> tuple[Sample, ...]:
        """The populations that the observations come from."""
        return self._inner.samples

    @property
    def domain(self) -> Domain:
        """The vertices that all the samples share."""
        return self._inner.domain

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of observations from each sample."""
        return self._inner.sizes

    @property
    def n(self) -> int:
        """The size of the first group; for `regression` and `glm` all rows, or all `subject`s."""
        return self._inner.n

    def with_n(self, n: int) -> Experiment:
        """The same experiment at another size.

        Groups keep their proportions, rounded up. A design's rows, or its whole subjects, are
        repeated or thinned evenly, so that its covariates keep their distribution.

        Parameters
        ----------
        n : int
            The size of the first group; for `regression` and `glm` all rows, or all subjects.

        Returns
        -------
        Experiment
        """
        plan = self._inner.resized(check_count("n", n))
        _ = plan.symbol
        return Experiment(plan)

    def draw(self, rng: Seed = None) -> Array:
        """Draw the data of one study.

        Parameters
        ----------
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.

        Returns
        -------
        (n_observations, n_vertices) ndarray
            Group by group, or in the design's order. NaN outside the domain's mask.
        """
        plan = self._inner
        noise = plan.noise(1, block_rng(resolve_seed(rng)))[0]
        return np.where(self.domain.mask, noise + plan.baselines() + plan.signals(), np.nan)

    def statistics(self, n_simulations: int, rng: Seed = None) -> Array:
        """Draw studies, and compute the test statistic of each.

        Parameters
        ----------
        n_simulations : int
            The number of studies.
        rng : int, SeedSequence or Generator, optional
            The seed. By default a new one.

        Returns
        -------
        (n_simulations, n_vertices) ndarray
            NaN outside the domain's mask.
        """
        plan, generator = self._inner, block_rng(resolve_seed(rng))
        signals, count = plan.signals(), check_count("n_simulations", n_simulations)
        with quietly():
            maps = [plan.statistic(plan.noise(1, generator) + signals)[0] for _ in range(count)]
        return np.where(self.domain.mask, maps, np.nan)

    def __repr__(self) -> str:
        return f"<Experiment: {self._inner.summary}, on {self.domain!r}>"
