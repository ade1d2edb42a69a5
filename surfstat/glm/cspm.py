"""A statistic map, with what inference needs to know about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError
from surfstat._types import Array, frozen
from surfstat.design.contrast import Contrast
from surfstat.design.matrix import Design
from surfstat.domain import Domain
from surfstat.glm.summaries import GroupMean, group_means
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import SYMBOLS, DegreesOfFreedom, Statistic

if TYPE_CHECKING:
    from surfstat.design.linear import Hypothesis
    from surfstat.design.repeated import Stratum
    from surfstat.glm.rows import Rows
    from surfstat.glm.solve import Solution


@dataclass(frozen=True, eq=False)
class Source:
    """The data and model behind a map, for whatever has to go back to the observations."""

    observations: Rows
    solution: Solution
    hypothesis: Hypothesis
    stratum: Stratum | None
    contrast: Contrast
    design: Design


@dataclass(frozen=True, eq=False)
class Origin:
    """How a map came about. A saved map has no `source`, and one made elsewhere no `roughness`."""

    statistic: Statistic
    roughness: Roughness | None = None
    source: Source | None = None
    welch: bool = False
    conjoined: tuple[CSPM, ...] | None = None  # empty for a conjunction that was saved
    saved_groups: tuple[GroupMean, ...] = ()

    @cached_property
    def groups(self) -> tuple[GroupMean, ...]:
        """Mean curves of the groups that the contrast compares, for plots of 1D data."""
        source = self.source
        if source is None or source.solution.region.dimension != 1:
            return self.saved_groups
        return group_means(source.observations, source.design, source.contrast)


@dataclass(frozen=True, eq=False, repr=False)
class CSPM:
    """The statistic of one contrast at every vertex. Maps hold NaN outside `domain.mask`.

    `kind` is "t", "f" or "t2" (or "z" or "chi2" from `from_map`), and `df` is as in
    `RandomField`. `effect` and `standard_error` are in the data's unit, with a leading axis for
    the rows of an F contrast or a trailing one for variates. `effect_size` is the measure named
    by `effect_size_name`. Where values are missing, `df_map` gives each vertex's own residual df,
    and `stat` is the value with the same uncorrected p at the full df. `excluded` counts the
    vertices that left the search region, by reason.
    """

    stat: Array
    domain: Domain
    title: str
    hypothesis: str = ""
    effect: Array | None = None
    standard_error: Array | None = None
    effect_size: Array | None = None
    effect_size_name: str | None = None
    df_map: Array | None = None
    design: Design | None = None
    excluded: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _inner: Origin = field(kw_only=True)

    @property
    def kind(self) -> str:
        return self._inner.statistic.kind

    @property
    def df(self) -> float | tuple[float, float] | None:
        return self._inner.statistic.df

    @cached_property
    def z(self) -> Array:
        """The normal score with the same tail probability as `stat`; always finite."""
        return frozen(self._inner.statistic.z(self.stat))

    @staticmethod
    def from_map(
        stat: ArrayLike,
        domain: Domain,
        kind: str,
        df: DegreesOfFreedom = None,
        *,
        title: str = "effect",
    ) -> CSPM:
        """A statistic map made elsewhere, to be tested with a given `fwhm`. NaN is left out."""
        statistic = Statistic.parse(kind, df)
        values = np.array(stat, float)
        values = values[0] if values.shape == (1, domain.n_vertices) else values
        if values.shape != (domain.n_vertices,):
            raise InputError(
                f"The map has shape {values.shape}, but the domain has {domain.n_vertices} "
                "vertices. Give one value for each, with NaN where there is none."
            )
        present = np.isfinite(values) & domain.mask
        if not statistic.signed and (values[present] < 0).any():
            raise InputError(f"The map has negative values, so it cannot be of kind {kind!r}.")
        region = domain.subset(present)
        excluded = {
            "missing values": int(domain.mask.sum() - present.sum()),
            "no triangle left": int(present.sum() - region.mask.sum()),
        }
        values[~region.mask] = np.nan
        return CSPM(
            frozen(values),
            region,
            title,
            _inner=Origin(statistic),
            excluded={r: n for r, n in excluded.items() if n},
        )

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df {self.df}"
        return (
            f"<CSPM: {self.title}; {SYMBOLS[self.kind]}{df}; {self.domain.mask.sum():,} vertices>"
        )
