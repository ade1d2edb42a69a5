"""The two public plots, and the checks of what they are given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive
from surfstat._types import Array
from surfstat.domain import Domain, Graph, Interval, Surface
from surfstat.domain.base import check_domain
from surfstat.inference import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

Views = str | tuple[float, float] | Sequence[str | tuple[float, float]] | None
Limits = float | tuple[float, float] | None


def plot_map(
    values: ArrayLike,
    domain: Domain,
    *,
    sulc: ArrayLike | None = None,
    views: Views = None,
    positions: ArrayLike | None = None,
    threshold: float | None = None,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    label: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw (n_vertices,) `values` on a surface, along an interval or over a graph.

    NaN and vertices outside the domain's mask stay blank, and so do magnitudes up to `threshold`.
    `limits` is the (low, high) of the colours, or one number for ±that; `label` names the values.
    Integers are taken as labels, and not blended between vertices.

    On a surface, `sulc` (positive in sulci) shades the background. `views` are "lateral",
    "medial", "dorsal", "ventral", "anterior", "posterior", "left", "right" or (azimuth, elevation)
    in degrees. On a graph, `positions` (n_vertices, 2) replaces the automatic layout.
    """
    from surfstat.report.figures.curves import draw_curve
    from surfstat.report.figures.painting import map_painting
    from surfstat.report.figures.style import checked_limits

    check_domain(domain)
    _refuse(domain, sulc=sulc, views=views, positions=positions, cmap=cmap)
    shown = np.where(domain.mask, checked_map(values, domain, "The map"), np.nan)
    if threshold is not None:
        threshold = check_positive("threshold", threshold, zero=True)
    words: dict[str, Any] = {"label": str(label), "title": str(title)}
    if isinstance(domain, Interval):
        span = None if limits is None else checked_limits(limits)
        return draw_curve(
            shown, domain, threshold=threshold, limits=span, ax=ax, managed=True, **words
        )
    stepped = np.asarray(values).dtype.kind in "biu"
    painting = map_painting(shown, threshold, limits, cmap, stepped=stepped, **words)
    return _draw(painting, domain, None, sulc, views, positions, ax)


def plot_result(
    result: Result,
    *,
    surface: Surface | None = None,
    sulc: ArrayLike | None = None,
    views: Views = None,
    positions: ArrayLike | None = None,
    panels: str | Sequence[str] | None = None,
    significance: str | None = None,
    subthreshold: bool = False,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    label: str = "",
    title: str | None = None,
    ax: Axes | Sequence[Axes] | Array | None = None,
) -> Figure:
    """Draw a test's statistic with its clusters, numbered as in the table.

    `significance` chooses the corrected p that decides what stands out: "cluster", "peak", "mass"
    or "tfce". The default is "tfce" if the test has it, and otherwise "cluster".

    `surface` is another shape of the analysed mesh to draw on, such as the inflated one.
    `subthreshold` shows the rest of the map faintly. `sulc`, `views`, `positions`, `limits` and
    `cmap` are as in `plot_map`.

    For curves, `panels` are any of "means", "effect" and "statistic", `ax` holds one Axes for
    each, and `label` names the measurement. Elsewhere `label` replaces the colour bar's.
    """
    from dataclasses import replace

    from surfstat.report.figures.curves import draw_curves
    from surfstat.report.figures.painting import result_painting
    from surfstat.report.findings import find

    domain = checked_result(result, "plot_result").cspm.domain
    options = {"surface": surface, "sulc": sulc, "views": views, "positions": positions}
    _refuse(domain, panels=panels, cmap=cmap, subthreshold=subthreshold or None, **options)
    findings, title = find(result, significance), None if title is None else str(title)
    if isinstance(domain, Interval):
        if limits is not None:
            raise InputError("limits are for colours; for curves use the axes' set_ylim.")
        return draw_curves(
            findings, panels=panels, label=str(label), title=title, ax=ax, managed=True
        )
    painting = result_painting(
        findings, subthreshold=subthreshold, limits=limits, cmap=cmap, title=title
    )
    painting = replace(painting, label=str(label) or painting.label)
    return _draw(painting, domain, surface, sulc, views, positions, ax)


def checked_result(result: Any, caller: str) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"{caller} needs the result of rft_test or permutation_test, not a "
            f"{type(result).__name__}. To draw a bare map, use plot_map(values, domain)."
        )
    return result


def checked_map(values: Any, domain: Domain, name: str) -> Array:
    try:
        array: Array = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers, not a {type(values).__name__}. Read a file with read_data."
        ) from None
    if array.shape not in ((domain.n_vertices,), (1, domain.n_vertices), (domain.n_vertices, 1)):
        raise InputError(
            f"{name} has shape {array.shape}, but the domain has {domain.n_vertices:,} vertices. "
            "Give one value for each, with hemispheres joined as in the surface."
        )
    return np.asarray(array).ravel()


def checked_backdrop(domain: Domain, surface: Any, sulc: Any) -> tuple[Any, Array | None]:
    """The scene to draw on and its sulcal depth; None for what does not apply."""
    from surfstat.report.figures.scene import build_scene

    _refuse(domain, surface=surface, sulc=sulc)
    if not isinstance(domain, Surface):
        return None, None
    shown = domain if surface is None else surface
    if not isinstance(shown, Surface) or shown.n_vertices != domain.n_vertices:
        raise InputError(
            f"The surface to draw on is {shown!r}; it must be a Surface with the analysed "
            f"surface's {domain.n_vertices:,} vertices: the same hemispheres, in the same order."
        )
    return build_scene(shown, domain), None if sulc is None else checked_map(sulc, domain, "sulc")


def _draw(
    painting: Any, domain: Domain, surface: Any, sulc: Any, views: Any, positions: Any, ax: Any
) -> Figure:
    from surfstat.report.figures.graphs import draw_graph
    from surfstat.report.figures.surfaces import draw_surface

    if isinstance(domain, Surface):
        scene, depth = checked_backdrop(domain, surface, sulc)
        return draw_surface(painting, scene, sulc=depth, views=views, ax=ax, managed=True)
    if positions is not None:
        positions = np.asarray(positions)
        fits = positions.shape in ((domain.n_vertices, 2), (domain.n_vertices, 3))
        if not fits or positions.dtype.kind not in "iuf" or not np.isfinite(positions).all():
            raise InputError(
                f"positions has shape {positions.shape}; give a finite x and y for each of the "
                f"graph's {domain.n_vertices:,} nodes, in the order of its `nodes`."
            )
    return draw_graph(painting, domain, positions=positions, ax=ax, managed=True)


def _refuse(domain: Domain, **options: Any) -> None:
    """An option that would have no effect is a mistake worth hearing of."""
    homes = {"positions": (Graph,), "panels": (Interval,)}
    homes_of_colour = (Surface, Graph)
    for name, value in options.items():
        home: tuple[type, ...] = homes.get(name, (Surface,))
        home = homes_of_colour if name in ("cmap", "subthreshold") else home
        if value is not None and not isinstance(domain, home):
            kinds = " and ".join(f"{kind.__name__.lower()}s" for kind in home)
            raise InputError(f"{name} applies only to {kinds}, not to {domain!r}; leave it out.")
