"""What is being looked for and where: the settings that both kinds of test share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import (
    InputError,
    check_choice,
    check_count,
    check_positive,
    check_probability,
)
from surfstat._types import Array, inner
from surfstat._wording import named, option
from surfstat.domain import Atlas, Domain, Regions, Surface
from surfstat.domain.atlas import check_atlas
from surfstat.domain.base import as_mask
from surfstat.domain.mesh import Mesh
from surfstat.glm import CSPM
from surfstat.glm.rules import refuse
from surfstat.inference.clusters import Clusters, find_clusters
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import TINY

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True, eq=False)
class Search:
    """`threshold` is None where clusters form at the critical height."""

    cspm: CSPM
    region: Domain
    alternative: str
    alpha: float
    threshold: float | None
    min_size: float
    family_size: int
    atlas: Atlas | None
    coordinates: Array | None  # (n_vertices, 3) for the tables, in place of the surface's own
    within: tuple[str, ...] = ()  # the region's names, if it was given by them

    @property
    def both(self) -> bool:
        return self.alternative == "two-sided"

    @property
    def sides(self) -> int:
        return 2 if self.both else 1

    @cached_property
    def values(self) -> Array:
        """The statistic inside the region, turned over if the lower tail is tested."""
        stat = np.where(self.region.mask, self.cspm.stat, np.nan)
        return -stat if self.alternative == "less" else stat

    @cached_property
    def heights(self) -> Array:
        """How extreme each vertex is, in the direction or directions tested."""
        return np.abs(self.values) if self.both else self.values

    @cached_property
    def roughness(self) -> Roughness:
        """The residuals' own, inside the region."""
        whole = inner(self.cspm).roughness
        assert whole is not None
        return whole.within(self.region)

    def for_peaks(self) -> Search:
        """With the statistic whose tail is right at the corrected threshold; mostly itself."""
        origin = inner(self.cspm)
        dfs = [each.method.peak_df for each in origin.info.fits if each.method.peak_df]
        if not dfs:
            return self
        statistic = replace(
            origin.statistic, v=min(dfs + [origin.statistic.v] * bool(origin.info.parts))
        )
        return replace(self, cspm=replace(self.cspm, _inner=replace(origin, statistic=statistic)))

    def p_uncorrected(self, heights: Array) -> Array:
        return uncorrected_p(self.cspm, self.alternative, heights)

    def forming_threshold(self, critical: Callable[[], float]) -> float:
        return max(critical(), 0.0) if self.threshold is None else self.threshold

    def clusters(self, threshold: float, mesh: Mesh | None = None) -> Clusters:
        return find_clusters(self.values, self.region, threshold, both=self.both, mesh=mesh)

    def n_listed(self, clusters: Clusters) -> int:
        """How many clusters reach `min_size`; they come first."""
        return int((clusters.sizes >= self.min_size * (1 - 1e-9)).sum())


def uncorrected_p(cspm: CSPM, alternative: str, heights: Array) -> Array:
    sides = 2 if alternative == "two-sided" else 1
    return np.asarray(np.clip(sides * inner(cspm).statistic.sf(heights), TINY, 1))


def define_search(
    cspm: CSPM,
    *,
    alternative: str,
    alpha: float,
    forming_p: float | None,
    threshold: float | str | None,
    min_size: float,
    within: Any,
    family_size: int,
    atlas: Atlas | None,
    coordinates: Surface | None,
) -> Search:
    if not isinstance(cspm, CSPM):
        raise InputError(
            f"The test needs a CSPM, not a {type(cspm).__name__}. Make one with "
            "fit_glm(...).contrast(...), or with CSPM.from_map."
        )
    if inner(cspm).own_df:
        raise InputError(
            "This is Welch's statistic from a permutation test, which cannot be tested again. Run "
            "permutation_test on the fit's own contrast."
        )
    alternative = tested_side(alternative, inner(cspm).statistic.signed)
    n = cspm.domain.n_vertices
    if isinstance(cspm.domain, Regions):
        # Another test's own threshold, which forms no clusters, may be passed on.
        given = threshold is not None and not (isinstance(threshold, float) and threshold >= 1e100)
        about = {"forming_p": forming_p is not None, "threshold": given, "min_size": min_size}
        refuse({"regions": True, **about, "coordinates": coordinates is not None})
    # On regions an atlas only says where to paint them.
    if atlas is not None and not (isinstance(cspm.domain, Regions) and isinstance(atlas, Atlas)):
        check_atlas(atlas, cspm.domain)
    if coordinates is not None and not (
        isinstance(coordinates, Surface)
        and type(cspm.domain) is Surface
        and coordinates.n_vertices == n
    ):
        raise InputError(
            f"{named('coordinates')} is {coordinates!r}; it must be a Surface with the analysed "
            f"surface's {n:,} vertices."
        )
    names = within if isinstance(within, list | tuple) else [within]
    return Search(
        cspm,
        cspm.domain
        if within is None
        else cspm.domain.subset(region_mask(cspm.domain, within, atlas)),
        alternative,
        check_probability("alpha", alpha),
        _threshold(cspm, alternative, forming_p, threshold),
        check_positive("min_size", min_size, zero=True),
        check_count("family_size", family_size),
        atlas,
        None if coordinates is None else coordinates.vertices,
        tuple(names) if all(isinstance(name, str) for name in names) else (),
    )


def tested_side(alternative: str, signed: bool) -> str:
    check_choice("alternative", alternative, ALTERNATIVES)
    if not signed and alternative == "less":
        raise InputError("F, T², Roy's root and χ² have no direction, so 'less' does not apply.")
    return alternative if signed else "greater"


def region_mask(domain: Domain, within: Any, atlas: Atlas | None = None) -> Array:
    names = [within] if isinstance(within, str) else within
    if isinstance(names, Sequence) and names and all(isinstance(name, str) for name in names):
        if isinstance(domain, Regions):
            return domain.named(*names)
        if atlas is None:
            raise InputError(f"{within!r} names a region, so the test also needs {option('atlas')}")
        return atlas.mask(*names)
    return as_mask(domain, within.mask if isinstance(within, Domain) else within, "region")


def check_forming(forming_p: float | None, threshold: float | str | None) -> None:
    if forming_p is not None and threshold is not None:
        raise InputError(
            f"Give either {named('threshold')} or {named('forming_p')} for the clusters, not both."
        )
    if forming_p is not None:
        check_probability("forming_p", forming_p)


def _threshold(
    cspm: CSPM, alternative: str, forming_p: float | None, threshold: float | str | None
) -> float | None:
    if isinstance(cspm.domain, Regions):
        return math.inf
    check_forming(forming_p, threshold)
    if isinstance(threshold, str):
        check_choice(f"{named('threshold')}, if not a number,", threshold, ("critical",))
        return None
    if threshold is not None:
        mirrored = alternative == "less" and isinstance(threshold, int | float | np.number)
        return check_positive("threshold", abs(threshold) if mirrored else threshold, zero=True)
    if forming_p is None and cspm.domain.dimension == 1:
        return None
    p = 0.001 if forming_p is None else forming_p
    height = float(inner(cspm).statistic.isf(p))
    if height < 0:
        raise InputError(
            f"{named('forming_p')} is {p}; it is a one-tailed probability, such as 0.001."
        )
    return height
