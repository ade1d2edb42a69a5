"""Samples, and the experiments that are made of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import block_rng, resolve_seed
from surfstat._errors import InputError, check_count, plural
from surfstat._types import Array, Seed
from surfstat.design.linear import Hypothesis, LinearModel
from surfstat.domain import Domain
from surfstat.power.checks import as_map, common_domain
from surfstat.power.noise import Noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Sample:
    """A population whose observations are `baseline + signal + noise`, on the noise's domain.

    `signal` and `baseline` are signals, maps or numbers. The null hypothesis keeps the baseline
    and the noise, and drops the signal.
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
        return self.noise.domain

    def draw(self, n: int, rng: Seed = None) -> Array:
        """(n, n_vertices) observations, NaN outside the mask."""
        return np.asarray(self.baseline + self.signal + self.noise.draw(n, rng))

    def plot(self, n: int = 8, rng: Seed = None, *, ax: Any = None) -> Figure:
        """`n` observations as curves, or one as a map."""
        from surfstat.power.plots import plot_values

        return plot_values(self.draw(n, rng), self.domain, "observation", ax)

    def __repr__(self) -> str:
        return f"<Sample on {self.domain!r}>"


@dataclass(frozen=True, eq=False)
class LinearTest:
    """A contrast on the data less their baseline, since it is the signal that is looked for."""

    matrix: Array
    weights: Array

    @cached_property
    def hypothesis(self) -> Hypothesis:
        hypothesis = Hypothesis(LinearModel(self.matrix), self.weights)
        if hypothesis.df < 1:
            raise InputError(
                f"Too few observations: {len(self.matrix)} leave no degrees of freedom for the "
                "noise. Raise n."
            )
        return hypothesis


@dataclass(frozen=True, eq=False)
class OwnTest:
    """The user's function of one array for each sample."""

    function: Callable[..., ArrayLike]
    vectorized: bool

    def __call__(self, groups: list[Array]) -> Array:
        n_studies, _, n_vertices = groups[0].shape
        wanted = (n_studies, n_vertices)
        if self.vectorized:
            maps = np.asarray(self.function(*groups), float)
        else:
            maps = np.array([self.function(*study) for study in zip(*groups, strict=True)], float)
        if maps.shape != wanted:
            skip = int(not self.vectorized)
            raise InputError(
                f"The statistic returned the shape {maps.shape[skip:]}, and must return "
                f"{wanted[skip:]}: one value for each vertex."
            )
        return maps


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Observations from some samples, and a test of them.

    Make one with `one_sample`, `two_sample`, `regression`, `anova`, `glm` or `custom`.
    """

    title: str
    samples: tuple[Sample, ...]
    _groups: Array  # (observations,) the sample that each comes from
    _loadings: Array  # (observations,) the multiple of its sample's signal that each carries
    _test: LinearTest | OwnTest
    _by_group: bool  # whether n counts the first group, and not all observations
    _planned: Experiment | None = field(default=None, compare=False)  # before any resizing

    @cached_property
    def domain(self) -> Domain:
        return common_domain(*(sample.domain for sample in self.samples))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of observations from each sample."""
        return tuple(np.bincount(self._groups, minlength=len(self.samples)).tolist())

    @property
    def n(self) -> int:
        """The size of the first group; for `regression` and `glm`, of the whole study."""
        return self.sizes[0] if self._by_group else len(self._groups)

    def with_n(self, n: int) -> Experiment:
        """The same experiment at another `n`.

        Groups keep their proportions, rounded up. A design's rows are repeated or thinned evenly,
        so that its covariates keep their distribution.
        """
        n, plan = check_count("n", n), self._planned or self
        if n == plan.n:
            return plan
        test = plan._test
        if plan._by_group:
            firsts = np.unique(plan._groups, return_index=True)[1]
            rows = np.repeat(firsts, [-(-size * n // plan.n) for size in plan.sizes])
        else:
            assert isinstance(test, LinearTest)
            # Sorted by factors first, each cell is a run of rows, and so keeps its share.
            keys = sorted([*test.matrix.T, plan._groups], key=lambda key: -len(np.unique(key)))
            order = np.lexsort(keys)
            rows = order[(2 * np.arange(n) + 1) * plan.n // (2 * n)]
        if isinstance(test, LinearTest):
            test = LinearTest(test.matrix[rows], test.weights)
        groups, loadings = plan._groups[rows], plan._loadings[rows]
        resized = replace(plan, _groups=groups, _loadings=loadings, _test=test, _planned=plan)
        return resized._checked()

    def draw(self, rng: Seed = None) -> Array:
        """(observations, n_vertices) the data of one study, group by group or in design order."""
        noise = self._noise(1, block_rng(resolve_seed(rng)))[0]
        return np.where(self.domain.mask, noise + self._baselines() + self._signals(), np.nan)

    def statistics(self, n_simulations: int, rng: Seed = None) -> Array:
        """(n_simulations, n_vertices) the statistic maps of that many studies."""
        generator, signals = block_rng(resolve_seed(rng)), self._signals()
        maps = [
            self._statistic(self._noise(1, generator) + signals)[0]
            for _ in range(check_count("n_simulations", n_simulations))
        ]
        return np.where(self.domain.mask, maps, np.nan)

    def __repr__(self) -> str:
        return f"<Experiment: {self._summary}, on {self.domain!r}>"

    @property
    def _summary(self) -> str:
        several = self._by_group and len(self.samples) > 1
        split = f" ({' + '.join(map(str, self.sizes))})" if several else ""
        return f"{self.title}, {plural(len(self._groups), 'observation')}{split}"

    @property
    def _symbol(self) -> str:
        if isinstance(self._test, OwnTest):
            return "statistic"
        return "t" if self._test.hypothesis.k == 1 else "F"

    def _checked(self) -> Experiment:
        """Raise now what would stop a simulation later."""
        _ = self.domain, self._symbol
        return self

    def _null(self) -> Experiment:
        return replace(self, _loadings=0 * self._loadings, _planned=None)

    def _signals(self) -> Array:
        signals = np.array([sample.signal for sample in self.samples])
        return np.asarray(self._loadings[:, None] * signals[self._groups])

    def _baselines(self) -> Array:
        return np.asarray(np.array([sample.baseline for sample in self.samples])[self._groups])

    def _noise(self, n_studies: int, generator: np.random.Generator) -> Array:
        """(n_studies, observations, n_vertices)."""
        shape = (n_studies, -1, self.domain.n_vertices)
        first = self.samples[0].noise
        if all(sample.noise is first for sample in self.samples):
            return first._draw(n_studies * len(self._groups), generator).reshape(shape)
        noise = np.empty((n_studies, len(self._groups), self.domain.n_vertices))
        for group, (sample, size) in enumerate(zip(self.samples, self.sizes, strict=True)):
            if size:
                drawn = sample.noise._draw(n_studies * size, generator)
                noise[:, self._groups == group] = drawn.reshape(shape)
        return noise

    def _statistic(self, data: Array) -> Array:
        """(studies, n_vertices) from (studies, observations, n_vertices) signal plus noise."""
        if isinstance(self._test, LinearTest):
            return self._test.hypothesis.statistic(data)
        data = np.where(self.domain.mask, data + self._baselines(), np.nan)
        return self._test(np.split(data, np.cumsum(self.sizes)[:-1], axis=1))
