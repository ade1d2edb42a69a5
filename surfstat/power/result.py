"""The outcome of a power simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import Block
from surfstat._errors import InputError, check_positive
from surfstat._types import Array, frozen
from surfstat.domain import Domain
from surfstat.domain.base import point
from surfstat.domain.base import points as count_points
from surfstat.power.models import Experiment
from surfstat.power.studies import Hits, Studies, check_alpha, maxima

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """What `simulate` found. Print it for a summary.

    Heights are those of t for "greater", -t for "less" and |t| for "two-sided". With a `method`
    they are -log10 of the corrected p.

    Attributes
    ----------
    alpha : float
        The accepted chance of any false positive.
    region : (n_vertices,) ndarray of bool
        The vertices that were searched. Maps hold NaN outside it.
    radius : float
        That of `centre_power`, in the domain's unit.

    Examples
    --------
    >>> import surfstat as ss
    >>> from surfstat import power
    >>> shifted = power.Sample(power.noise.gaussian(ss.Interval(30), fwhm=10), signal=1)
    >>> found = power.simulate(power.one_sample(shifted, n=10), n_simulations=500, rng=0)
    >>> found.point_power.shape, found.using(alpha=0.01).power < found.power
    ((30,), True)
    """

    alpha: float
    region: Array
    radius: float
    _inner: Studies
    _maps: Block | None  # every study's heights, for the null and the experiment
    _counts: Block | None  # or else their maxima, and the rejections at each vertex

    @property
    def experiment(self) -> Experiment:
        """What was simulated."""
        return Experiment(self._inner.experiment)

    @property
    def domain(self) -> Domain:
        """The experiment's domain."""
        return self._inner.domain

    @property
    def alternative(self) -> str:
        """The direction that was tested: "two-sided", "greater" or "less"."""
        return self._inner.alternative

    @property
    def n_simulations(self) -> int:
        """The number of studies of the experiment, and of the null."""
        return self._inner.n_simulations

    @property
    def seed(self) -> int:
        """The `rng` that repeats this result."""
        return self._inner.seed

    @cached_property
    def null_maxima(self) -> Array:
        """(n_simulations,) the greatest height in the region in each study of the null."""
        return self._maxima["null"]

    @cached_property
    def maxima(self) -> Array:
        """(n_simulations,) the same for the experiment."""
        return self._maxima["experiment"]

    @cached_property
    def critical(self) -> float:
        """The height that the null's maximum exceeds with probability `alpha`; or -log10 alpha."""
        return self._inner.critical(self.null_maxima, self.alpha)

    @property
    def effect_power(self) -> float:
        """The chance of rejecting where the effect is: at half its greatest size or more."""
        return float(_survival(self._maxima["effect"], self.critical))

    @property
    def power(self) -> float:
        """Omnibus power: the chance of rejecting anywhere in the region, at the signal or not."""
        return float(self.sf(self.critical))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Monte Carlo interval of `power`, the threshold's own error included."""
        return self._inner.interval(self.null_maxima, self.maxima, self.alpha)

    @cached_property
    def point_power(self) -> Array:
        """(n_vertices,) point-of-interest power: the chance of rejecting at each vertex."""
        return self._as_map(self._counts["point"] if self._counts else self._hits().sum(axis=0))

    @cached_property
    def centre_power(self) -> Array:
        """(n_vertices,) centre-of-interest power: the chance of rejecting within `radius`."""
        if self._counts:
            return self._as_map(self._counts["centre"])
        counter = Hits(
            self.domain, self.region, self.critical, self.radius, self._inner.at_effect[self.region]
        )
        return self._as_map(counter.nearby(self._hits()))

    def sf(self, u: ArrayLike) -> Any:
        """The chance that the experiment's maximum exceeds a height: the power at that threshold.

        Parameters
        ----------
        u : float or array_like
            A height, on the scale of `critical`.

        Returns
        -------
        float or ndarray
        """
        return _survival(self.maxima, u)

    def null_sf(self, u: ArrayLike) -> Any:
        """The chance that the null's maximum exceeds a height: that height's corrected p.

        Parameters
        ----------
        u : float or array_like
            A height, on the scale of `critical`.

        Returns
        -------
        float or ndarray
        """
        return _survival(self.null_maxima, u)

    def using(
        self, *, alpha: float | None = None, within: Any = None, radius: float | None = None
    ) -> PowerResult:
        """Judge the same studies with another alpha, region or radius, without simulating.

        It needs the statistic maps, which `simulate` keeps if they fit its `memory`.

        Parameters
        ----------
        alpha, within, radius : optional
            As for `simulate`; by default unchanged. `within` cannot change if there was a `method`.

        Returns
        -------
        PowerResult
        """
        if self._maps is None:
            need = 8e-6 * self.n_simulations * self.domain.mask.sum()
            raise InputError(
                "This simulation's maps did not fit in memory and were not kept. Give alpha, "
                f'within and radius to simulate, or allow it memory="{need + 1:.0f}MB".'
            )
        if within is not None and self._inner.test:
            raise InputError(
                "Each study's p-values are for its region, so give within to simulate."
            )
        return replace(
            self,
            alpha=self.alpha if alpha is None else check_alpha(alpha, self.n_simulations),
            region=self.region if within is None else self._inner.region(within),
            radius=self.radius if radius is None else check_positive("radius", radius, zero=True),
        )

    def plot(
        self, *, ax: Any = None, width: float | None = None, dpi: float | None = None
    ) -> Figure:
        """Draw a map of power or, on a curve, four panels: both models, the maxima and local power.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Draw here instead of on a new figure; on a curve, give four.
        width : float, optional
            The figure's width in mm, such as 85 for a journal's column.
        dpi : float, optional
            Its resolution, in dots per inch.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report.figures.power import plot_result

        return plot_result(self, ax=ax, width=width, dpi=dpi)

    def __repr__(self) -> str:
        studies, best = self._inner, int(np.nanargmax(self.point_power))
        searched = count_points(self.domain, int(self.region.sum()))
        lines = {}
        if studies.at_effect.any():
            points = self.point_power[studies.at_effect & self.region]
            lines["Power at the effect"] = (
                f"{self._estimate('effect')}, where it is at least half its peak "
                f"({count_points(self.domain, len(points))} of the region)"
            )
            if len(points):
                lines[f"At each {point(self.domain)} there"] = f"{points.mean():.3f} on average"
        lines |= {
            "Best point power": f"{self.point_power[best]:.3f} at {point(self.domain)} {best}",
            "Omnibus power": f"{self._estimate('experiment')}, anywhere in the region",
            "Test": f"{studies.description}, alpha {self.alpha:g} over {searched}",
        }
        if studies.test:
            lines["Without the effect"] = f"{self.null_sf(self.critical):.3f} of studies reject"
        else:
            lines["Critical threshold"] = f"{studies.label} > {self.critical:.4g}"
        return (
            f"{studies.experiment.summary}\n"
            + "".join(f"{name:<22}{text}\n" for name, text in lines.items())
            + f"{self.n_simulations:,} simulations, seed {self.seed}; ranges are 95% Monte Carlo "
            "intervals"
        )

    def _estimate(self, name: str) -> str:
        low, high = self._inner.interval(self.null_maxima, self._maxima[name], self.alpha)
        return f"{_survival(self._maxima[name], self.critical):.3f} ({low:.3f} to {high:.3f})"

    @cached_property
    def _maxima(self) -> Block:
        found = self._counts
        if not found:
            assert self._maps is not None
            inside = self.region[self.domain.mask]
            maps = {name: x if inside.all() else x[:, inside] for name, x in self._maps.items()}
            found = maxima(maps, self._inner.at_effect[self.region])
        return {
            name: frozen(found[name].astype(float)) for name in ("null", "experiment", "effect")
        }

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
