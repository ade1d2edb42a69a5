"""The outcome of a power simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import Block
from surfstat._errors import InputError, check_positive, plural
from surfstat._types import Array, frozen
from surfstat.domain import Domain
from surfstat.power.estimate import critical_height, power_interval
from surfstat.power.models import Experiment
from surfstat.power.studies import Hits, Studies, check_alpha, search_region

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """What `simulate` found within the mask `region`. Maps hold NaN outside it.

    Heights are those of t for "greater", -t for "less" and |t| for "two-sided".
    """

    alpha: float
    region: Array
    radius: float
    _studies: Studies
    _maps: Block | None  # every study's heights, for the null and the experiment
    _counts: Block | None  # or else their maxima, and the rejections at each vertex

    @property
    def experiment(self) -> Experiment:
        return self._studies.experiment

    @property
    def domain(self) -> Domain:
        return self._studies.domain

    @property
    def alternative(self) -> str:
        return self._studies.alternative

    @property
    def n_simulations(self) -> int:
        return self._studies.n_simulations

    @property
    def seed(self) -> int:
        """The `rng` that repeats this result."""
        return self._studies.seed

    @cached_property
    def null_maxima(self) -> Array:
        """(n_simulations,) the greatest height in the region in each study of the null."""
        return self._maxima("null")

    @cached_property
    def maxima(self) -> Array:
        """(n_simulations,) the same for the experiment."""
        return self._maxima("experiment")

    @cached_property
    def critical(self) -> float:
        """The height that the null's maximum exceeds with probability `alpha`."""
        return critical_height(self.null_maxima, self.alpha)

    @property
    def power(self) -> float:
        """Omnibus power: the chance of rejecting anywhere in the region, at the signal or not."""
        return float(self.sf(self.critical))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Monte Carlo interval of `power`, the threshold's own error included."""
        return power_interval(self.null_maxima, self.maxima, self.alpha)

    @cached_property
    def point_power(self) -> Array:
        """(n_vertices,) point-of-interest power: the chance of rejecting at each vertex."""
        return self._as_map(self._counts["point"] if self._counts else self._hits().sum(axis=0))

    @cached_property
    def centre_power(self) -> Array:
        """(n_vertices,) centre-of-interest power: the chance of rejecting within `radius`."""
        if self._counts:
            return self._as_map(self._counts["centre"])
        counter = Hits(self.domain, self.region, self.critical, self.radius)
        return self._as_map(counter.nearby(self._hits()))

    def sf(self, u: ArrayLike) -> Any:
        """The chance that the experiment's maximum exceeds the height `u`."""
        return _survival(self.maxima, u)

    def null_sf(self, u: ArrayLike) -> Any:
        """The chance that the null's maximum exceeds the height `u`."""
        return _survival(self.null_maxima, u)

    def using(
        self, *, alpha: float | None = None, within: Any = None, radius: float | None = None
    ) -> PowerResult:
        """The same studies judged with another alpha, region or radius, without simulating."""
        if self._maps is None:
            need = 8e-6 * self.n_simulations * self.domain.mask.sum()
            raise InputError(
                "This simulation's maps did not fit in memory and were not kept. Give alpha, "
                f'within and radius to simulate, or allow it memory="{need + 1:.0f}MB".'
            )
        return replace(
            self,
            alpha=self.alpha if alpha is None else check_alpha(alpha, self.n_simulations),
            region=self.region if within is None else search_region(self.domain, within),
            radius=self.radius if radius is None else check_positive("radius", radius, zero=True),
        )

    def plot(self, *, ax: Any = None) -> Figure:
        """On a curve, four panels: both models, the maxima and local power. Else a power map."""
        from surfstat.power.plots import plot_result

        return plot_result(self, ax)

    def __repr__(self) -> str:
        interval = "95% Monte Carlo interval {:.3f} to {:.3f}".format(*self.interval)
        best = int(np.nanargmax(self.point_power))
        searched = plural(int(self.region.sum()), "vertex", "vertices")
        return (
            f"{self.experiment._summary}\n"
            f"Test                {self.alternative}, alpha {self.alpha:g} over {searched}\n"
            f"Omnibus power       {self.power:.3f} ({interval})\n"
            f"Best point power    {self.point_power[best]:.3f} at vertex {best}\n"
            f"Critical threshold  {self._label} > {self.critical:.4g}\n"
            f"{self.n_simulations:,} simulations, seed {self.seed}"
        )

    @property
    def _label(self) -> str:
        form = {"two-sided": "|{}|", "greater": "{}", "less": "-{}"}[self.alternative]
        return form.format(self.experiment._symbol)

    def _maxima(self, name: str) -> Array:
        if self._counts:
            return frozen(self._counts[name].astype(float))
        assert self._maps is not None
        inside = self.region[self.domain.mask]
        maps = self._maps[name]
        return frozen((maps if inside.all() else maps[:, inside]).max(axis=1).astype(float))

    def _hits(self) -> Array:
        assert self._maps is not None
        return (self._maps["experiment"] > self.critical).compress(self.region[self.domain.mask], 1)

    def _as_map(self, counts: Array) -> Array:
        values = np.full(self.domain.n_vertices, np.nan)
        values[self.region] = counts / self.n_simulations
        return frozen(values)


def _survival(sample: Array, u: ArrayLike) -> Any:
    heights = np.asarray(u, float)
    above = len(sample) - np.searchsorted(np.sort(sample), heights, side="right")
    return np.where(np.isnan(heights), np.nan, above / len(sample))[()]
