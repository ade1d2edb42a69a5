"""The three methods: from a search to its null field, and to its clusters' sizes in resels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import thread_map
from surfstat._errors import InputError
from surfstat._types import Array, frozen, inner
from surfstat._wording import option
from surfstat.domain.mesh import Mesh
from surfstat.glm.rules import refuse
from surfstat.inference.clusters import Clusters
from surfstat.inference.search import Search
from surfstat.rft.calibrated import CalibratedField
from surfstat.rft.field import RandomField
from surfstat.rft.gradients import open_edges
from surfstat.rft.holes import Holes
from surfstat.rft.local_extent import ReselSizes, SizeLaw
from surfstat.rft.roughness import stationary_resels
from surfstat.rft.sampled import SampledGeometry
from surfstat.rft.smoothness import estimate_smoothness
from surfstat.rft.stationary import stationary_geometry
from surfstat.rft.statistic import L, Statistic

if TYPE_CHECKING:
    from surfstat.inference.result import Result

_SIDE_BY_SIDE = 100_000  # edges


@dataclass(frozen=True, eq=False)
class NullModel:
    """`resel_size` is the mean area or length of a resel. `mesh` measures the clusters."""

    field: RandomField
    resel_size: float
    mesh: Mesh | None = None
    cautions: tuple[str, ...] = ()

    def in_resels(self, size: ArrayLike) -> Array:
        return np.asarray(np.asarray(size, float) / self.resel_size)


def caret_model(search: Search, fwhm: float) -> NullModel:
    resels = stationary_resels(search.region, fwhm)
    field = RandomField(**_field_of(search), resels=resels, extent_law="caret")
    return NullModel(
        field, fwhm**search.region.dimension, None, _hole_cautions(search, field, fwhm)
    )


def rft1d_model(search: Search, fwhm: float) -> NullModel:
    region = search.region
    refuse({"method": "rft1d", "surface": region.dimension != 1})
    if search.cspm.kind == "roy":
        raise InputError(
            f"{option('method', 'rft1d')} gives spm1d's numbers, and spm1d has no field of Roy's "
            f"root. Use {option('method', 'calibrated')}."
        )
    # spm1d cuts a loop open, and only joins the clusters at its two ends.
    kept = open_edges(region)
    closing = (
        0.0 if getattr(region, "sampling", "") == "element" else region.edge_lengths[~kept].sum()
    )
    resels = (region.euler_characteristic + (~kept).sum(), (region.size - closing) / fwhm)
    field = _Doubled(**_field_of(search), resels=resels, n_vertices=int(region.mask.sum()))
    lengths = region.edge_lengths * kept if closing else None
    return NullModel(
        field, fwhm, Mesh.of(region, edge_lengths=lengths), _hole_cautions(search, field, fwhm)
    )


def calibrated_model(search: Search, fwhm: float | None, local_sizes: bool) -> NullModel:
    """From the residuals' local geometry, or from a stationary field if `fwhm` is given."""
    region, statistic, dimension = (
        search.region,
        inner(search.cspm).statistic,
        search.region.dimension,
    )
    roughness, rim = None, inner(region).edge_weights > 0
    if fwhm is None:
        roughness = search.roughness
        resels, geometry = roughness.resels, SampledGeometry.observed(roughness)
        holes = Holes.of(region, np.sqrt(roughness.chords[:, rim] / L).mean(axis=0))
    else:
        # However rough the field, a mesh cannot show more resels than white noise has.
        step = float(region.edge_lengths.mean()) if len(region.edges) else 1.0
        width = max(fwhm, step * math.sqrt(L / 2))
        resels, holes = (
            stationary_resels(region, width),
            Holes.of(region, region.edge_lengths[rim] / width),
        )
        geometry = stationary_geometry(region, fwhm, statistic.denominator_df)

    # A graph with a cycle every few resels is a sheet in disguise, whose clusters are not curves.
    meshed = (
        dimension == 1 and 3 * int(holes.counts[holes.halves == 0].sum()) > float(resels[1]) > 0
    )
    law = None
    sized = statistic.denominator_df >= 3 and not inner(search.cspm).peaks_only
    if sized and resels[-1] and region.edge_lengths.any() and not meshed:
        scatter = _scattering(search)
        if roughness is None:
            sizes = ReselSizes.stationary(scatter, region, resels[-1])
        else:
            sizes = (
                ReselSizes.in_resels(roughness)
                if local_sizes
                else ReselSizes.observed(scatter, roughness)
            )
        law = SizeLaw.of(sizes, statistic, region, resels[-1])
    field = CalibratedField(
        geometry, holes, law, **_field_of(search), resels=resels, n_vertices=int(region.mask.sum())
    )
    cautions = (
        "This graph has too many cycles for the theory of curves: peak p-values are conservative, "
        "and cluster size counts for nothing. Use a permutation test.",
    ) * meshed + (
        "The residuals do not change between neighbours, so each observation is in effect one "
        "number. Cluster size counts for nothing: go by the peak's p, and check the data.",
    ) * bool(roughness and len(region.edges) and resels[-1] < 1e-6)
    return NullModel(field, region.size / resels[-1] if resels[-1] else math.inf, None, cautions)


def _scattering(search: Search) -> Statistic:
    """The statistic whose df say how widely the sizes of clusters scatter.

    A robust one can have a lighter tail than the df of its scores imply, but not less scatter.
    """
    origin = inner(search.cspm)
    if origin.roughness and any(each.method.variances == "any" for each in origin.info.fits):
        return replace(origin.statistic, v=min(origin.statistic.v, origin.roughness.df))
    return origin.statistic


def _hole_cautions(search: Search, field: RandomField, fwhm: float) -> tuple[str, ...]:
    """For the methods that must keep the plain Euler characteristic."""
    if field.resels[0] >= 0:
        return ()
    region, height = search.region, field.isf(search.alpha)
    holes = Holes.of(region, region.edge_lengths[inner(region).edge_weights > 0] / fwhm)
    hidden = holes.surrounded(inner(search.cspm).statistic.densities(height, 1)) * field.n_searches
    caution = (
        "Small holes or cycles in the search region cancel its clusters in the Euler "
        "characteristic, so this method's p-values are too small. Use "
        f"{option('method', 'calibrated')} or a permutation test."
    )
    return (caution,) * bool(hidden > search.alpha / 10)


def local_resel_sizes(search: Search, threshold: float, clusters: Clusters) -> Array:
    """Cluster sizes in local resels.

    Where the statistic is high the residuals are short, so their unit vectors turn faster, by
    sqrt(1 + t²/v). Left in, that would inflate exactly the clusters that are being tested.
    """
    region, statistic = search.region, inner(search.cspm).statistic
    roughness = search.roughness
    explained = search.values**2 if statistic.signed else search.values
    stretch = 1 + explained * statistic.divisor / statistic.v
    mesh = Mesh.of(region)
    if region.dimension == 2:
        mesh = mesh._replace(own=frozen(roughness.vertex_resels / stretch))
    else:
        lengths = roughness.cell_resels / np.sqrt(stretch[region.edges].mean(axis=1))
        mesh = Mesh.of(region, edge_lengths=lengths)
        mesh = mesh._replace(own=frozen(np.zeros(region.n_vertices)))
    measured = search.clusters(threshold, mesh)
    return np.asarray(measured.sizes[measured.labels[clusters.tops] - 1])


def _field_of(search: Search) -> dict[str, Any]:
    searches = search.sides * search.family_size
    return {"kind": inner(search.cspm).statistic, "df": None, "n_searches": searches}


class _Doubled(RandomField):
    """spm1d's conventions: two sides double the one-sided p, and T² is a rescaled F field."""

    def __init__(self, kind: Statistic, n_searches: int, **options: Any) -> None:
        options["kind"] = replace(kind, scaled_f=kind.kind == "t2")
        super().__init__(**options, extent_law="spm", n_searches=n_searches)
        self._one_side = RandomField(**options, extent_law="spm")
        # spm1d applies the Bonferroni bound to heights alone.
        options["n_vertices"] = None
        self._unbounded = RandomField(**options, extent_law="spm")

    def sf(self, u: ArrayLike) -> Any:
        return np.minimum(self.n_searches * self._one_side.sf(u), 1)

    def p_set(self, c: ArrayLike, k: ArrayLike, u: ArrayLike) -> Any:
        return np.minimum(self.n_searches * self._unbounded.p_set(c, k, u), 1)


def null_model(
    search: Search, method: str, fwhm: float | None, local: bool
) -> tuple[float, NullModel]:
    """The overall FWHM, and the null field."""

    def width() -> float:
        return estimate_smoothness(search.cspm, method=method).fwhm if fwhm is None else fwhm

    if method != "calibrated":
        build = caret_model if method == "caret" else rft1d_model
        overall = width()
        return overall, build(search, overall)
    if inner(search.cspm).roughness is None or len(search.region.edges) < _SIDE_BY_SIDE:
        return width(), calibrated_model(search, fwhm, local)
    # This field does not depend on the overall FWHM, so the two are worked out side by side.
    steps: tuple[Callable[[], Any], ...] = (
        width,
        lambda: calibrated_model(search, fwhm, local),
        lambda: Mesh.of(search.region),
    )
    found: list[Any] = list(thread_map(lambda step: step(), steps))
    return found[0], found[1]


def first_step(search: Search) -> float:
    """The height that Holm's rule asks of the most extreme region."""
    alpha = -math.expm1(math.log1p(-search.alpha) / search.family_size)
    return float(inner(search.cspm).statistic.isf(alpha / search.sides / search.region.mask.sum()))


def peak_threshold(result: Result, alternative: str) -> float:
    """What theory makes the critical height of any result's search, for this `alternative`.

    Where shuffles needed no smoothness and none can be estimated, it is Bonferroni's.
    """
    settings = (alternative, result.alpha, None, 0, result.family_size, None, None)
    search = Search(result.cspm, result.domain, *settings).for_peaks()
    if not result.domain.dimension:
        return first_step(search)
    if result.null is not None and not result.resels:
        tests = search.sides * result.family_size * int(result.domain.mask.sum())
        return float(inner(search.cspm).statistic.isf(result.alpha / tests))
    method = result.method if result.null is None else "calibrated"
    fwhm = result.fwhm if inner(result).fwhm_given else None
    return float(null_model(search, method, fwhm, False)[1].field.isf(result.alpha))
