"""`resample`: what it is given, checked and handed to the domain's `Resampler`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive, warn
from surfstat._types import Array
from surfstat._wording import named, option
from surfstat.analysis.resampling.spheres import Mesh, check_register
from surfstat.domain import Atlas
from surfstat.domain.base import as_maps, as_mask
from surfstat.domain.resampling import Resampler


def resample(
    data: ArrayLike | Atlas,
    source: Any,
    target: Any,
    *,
    method: str = "area",
    source_areas: Any = None,
    target_areas: Any = None,
    mask: ArrayLike | None = None,
    total: bool = False,
    labels: bool = False,
    min_coverage: float | None = None,
) -> Any:
    """Move maps, labels or a mask to another mesh, through spheres that are in register.

    Parameters
    ----------
    data : array_like or Atlas
        (n_vertices,), (n, n_vertices) or (n, n_vertices, n_variates) on the source mesh. Values
        that are not finite are missing. Booleans are a mask, and an `Atlas` is labels.
    source, target : Surface, path or list of paths
        The registered spheres, of any radius, with the same hemispheres in the same order. From
        paths, a sphere that is not registered can often be told by its name.
    method : {"area", "barycentric", "nearest"}
        Workbench's ADAP_BARY_AREA, which uses every source; its BARYCENTRIC, which interpolates;
        or FreeSurfer's nnfr, the nearest vertices in both directions.
    source_areas, target_areas : array_like, Surface or path, optional
        For "area": each vertex's area in mm², or the anatomical surface that gives it. By default
        the areas on the sphere.
    mask : array_like, optional
        (n_vertices,) True for the sources that count, such as the cortex.
    total : bool
        Keep each map's sum, as for area or volume, instead of averaging. Not "barycentric".
    labels : bool
        The numbers name regions: take the one with the most weight, and 0 where it is missing.
    min_coverage : float, optional
        A target is missing (NaN) if less than this share of its weight is on sources that count.
        By default 0.5, or 0 with `total`, so that nothing is lost.

    Returns
    -------
    ndarray or Atlas
        Like `data`, on the target mesh. Maps are float64.

    Examples
    --------
    >>> import surfstat as ss
    >>> fine, coarse = ss.simulate.meshes.sphere(4), ss.simulate.meshes.sphere(2)
    >>> areas = ss.resample(fine.vertex_sizes, fine, coarse, total=True)
    >>> areas.shape, round(float(areas.sum() / fine.area), 9)
    ((162,), 1.0)
    """
    old, new = Mesh.of(source, "source"), Mesh.of(target, "target")
    values = as_maps(data.labels if isinstance(data, Atlas) else data, old.surface, "source sphere")
    check_total(total, labels or isinstance(data, Atlas) or values.dtype == bool)
    areas = {"source_areas": source_areas, "target_areas": target_areas}
    mover = resampler(old, new, method, total, mask, min_coverage, **areas)
    if isinstance(data, Atlas):
        return Atlas(mover.labels(values, -1), data.names, hemispheres=data.hemispheres)
    return moved(mover, values, labels)


def resampler(
    old: Mesh,
    new: Mesh,
    method: str,
    total: bool,
    mask: ArrayLike | None,
    min_coverage: float | None,
    *,
    source_areas: Any,
    target_areas: Any,
) -> Resampler:
    check_register(old, new)
    if min_coverage is None:
        min_coverage = 0.0 if total else 0.5
    if check_positive("min_coverage", min_coverage, zero=True) > 1:
        raise InputError(
            f"{named('min_coverage')} is {min_coverage!r}; it must be between 0 and 1."
        )
    if method != "area" and (source_areas is not None or target_areas is not None):
        warn(
            f"Vertex areas have no effect with {option('method', method)}; they are for "
            f"{option('method', 'area')}."
        )
    elif total and source_areas is not None:
        warn(
            f"{named('source_areas')} has no effect with {option('total', True)}, which shares "
            "out each source whole."
        )
    return Resampler(
        old.spheres,
        new.spheres,
        method,
        total=total,
        source_areas=old.areas(source_areas),
        target_areas=new.areas(target_areas),
        mask=None if mask is None else as_mask(old.surface, mask),
        min_coverage=min_coverage,
    )


def moved(mover: Resampler, values: Array, labels: bool) -> Array:
    """Maps, masks or labels of any of the shapes that `resample` takes."""
    stack = np.moveaxis(values, -1, 1) if values.ndim == 3 else values
    rows = stack.reshape(-1, stack.shape[-1])
    if values.dtype == bool:
        result = mover.maps(rows) >= 0.5 - 1e-9
    elif labels:
        if (rows[np.isfinite(rows)] % 1 != 0).any():
            raise InputError(
                f"The data hold fractions, so they are maps: leave out {option('labels', True)}."
            )
        result = np.array([mover.labels(row, 0) for row in rows])
    else:
        result = mover.maps(rows)
    result = result.reshape(*stack.shape[:-1], mover.weights.shape[0])
    return np.moveaxis(result, 1, -1) if values.ndim == 3 else result


def check_total(total: bool, regions: bool) -> None:
    if total and regions:
        raise InputError(
            f"Labels and masks have no total to keep: leave out {option('total', True)}."
        )


def is_amount(name: str) -> bool:
    """Whether FreeSurfer's measure of this name is a sum over each vertex's share of the mesh."""
    amount = re.match(r"([lr]h\.)?(long\.)?(area|volume)($|[.-])", name)
    return bool(amount and not re.search("-(pc1|spc)", name))  # Those two are percentages.
