"""The public plots, and the checks of what they are given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive, warn
from surfstat._types import Array
from surfstat._wording import named
from surfstat.domain import Atlas, Domain, Graph, Grid, Interval, Regions, Surface
from surfstat.domain.atlas import match_atlas
from surfstat.domain.base import check_domain, flattened
from surfstat.inference import Result
from surfstat.inference.effects import MOST, effects_at, places
from surfstat.inference.fdr import tabulated
from surfstat.inference.titles import result_title
from surfstat.report.measure import relabelled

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
    surface: Surface | None = None,
    atlas: Atlas | None = None,
    sulc: ArrayLike | None = None,
    views: Views = None,
    positions: ArrayLike | None = None,
    threshold: float | None = None,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    label: str = "",
    title: str = "",
    ax: Axes | None = None,
    width: float | None = None,
    dpi: float | None = None,
) -> Figure:
    """Draw a map on a surface or grid, along an interval or over a graph.

    Parameters
    ----------
    values : (n_vertices,) array_like
        NaN and vertices outside the domain's mask stay blank. Integers are taken as labels, and
        not blended between vertices.
    domain : Surface, Interval, Graph or Regions
        What to draw on.
    surface, atlas : optional
        As in `plot_result`.
    sulc : (n_vertices,) array_like, optional
        Shades a surface's background; positive in sulci.
    views : str, (azimuth, elevation) or a list of them, optional
        "lateral", "medial", "dorsal", "ventral", "anterior", "posterior", "left", "right", or
        angles in degrees.
    positions : (n_vertices, 2) array_like, optional
        Replaces a graph's automatic layout.
    threshold : float, optional
        Magnitudes up to this stay blank.
    limits : (low, high) or float, optional
        The range of the colours, or one number for ± that.
    cmap : str or Colormap, optional
        A matplotlib colour map.
    label, title : str
        The name of the values, and of the figure.
    ax : Axes, optional
        Draw here instead of in a new figure.
    width : float, optional
        Of the figure, in mm, such as 85 for a journal's column. The default is 203.
    dpi : float, optional
        Dots per inch of the figure when it is saved, and at least that of a surface's picture.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes PDF, SVG or PNG, and keeps text as text in the first two.

    Examples
    --------
    >>> import surfstat as ss
    >>> figure = ss.plot_map([0, 1, 4, 9], ss.Interval(4), label="Force (N)", width=85)
    >>> round(float(figure.get_figwidth()) * 25.4)
    85
    """
    from surfstat.report.figures.curves import draw_curve
    from surfstat.report.figures.forest import draw_dots
    from surfstat.report.figures.painting import map_painting
    from surfstat.report.figures.paper import Paper
    from surfstat.report.figures.style import checked_limits

    check_domain(domain)
    owner = parcel_owners(domain, surface, atlas)
    look = {"surface": surface, "sulc": sulc, "views": views, "positions": positions}
    _refuse(domain if owner is None else surface, cmap=cmap, **look)
    shown = np.where(domain.mask, checked_map(values, domain, "The map"), np.nan)
    if threshold is not None:
        threshold = check_positive("threshold", threshold, zero=True)
    words: dict[str, Any] = {"label": str(label), "title": str(title)}
    paper = Paper.of(ax, width, dpi)
    if isinstance(domain, Interval):
        span = None if limits is None else checked_limits(limits)
        return draw_curve(shown, domain, paper, threshold=threshold, limits=span, **words)
    if isinstance(domain, Regions) and owner is None:
        _refuse(domain, limits=limits)
        shown = shown if threshold is None else np.where(np.abs(shown) > threshold, shown, np.nan)
        return draw_dots(shown, domain, paper, **words)
    stepped = np.asarray(values).dtype.kind in "biu"
    painting = map_painting(shown, threshold, limits, cmap, stepped=stepped, **words)
    return _draw(painting, domain, owner, paper, **look)


def plot_result(
    result: Result,
    *,
    surface: Surface | None = None,
    atlas: Atlas | None = None,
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
    width: float | None = None,
    dpi: float | None = None,
) -> Figure:
    """Draw a test's statistic with its clusters, numbered as in the table.

    Parameters
    ----------
    result : Result
        From `rft_test` or `permutation_test`.
    surface : Surface, optional
        Another shape of the analysed mesh to draw on, such as the inflated one. `Regions` are
        painted on it, and without it get a forest plot.
    atlas : Atlas, optional
        The parcels of `surface`, which are matched with `Regions` by name. By default the test's.
    sulc, views, positions, limits, cmap : optional
        As in `plot_map`.
    panels : str or list of str, optional
        For curves, any of "means", "effect" and "statistic".
    significance : str, optional
        The corrected p that decides what stands out: "cluster", "peak", "mass" or "tfce"; or
        "fdr" for `q_fdr`. Where two tests stand side by side both must agree, unless one is named,
        as in "cluster-permutation" or "peak-theory". The default is the analysis's own choice;
        without one, "tfce" if the test has it, "peak" on `Regions`, and otherwise "cluster".
    subthreshold : bool
        Show the rest of a surface or graph's map faintly.
    label, title : str, optional
        `label` names the measurement of curves, and elsewhere replaces the colour bar's.
    ax : Axes or list of Axes, optional
        Draw here instead of in a new figure. Curves take one for each panel.
    width : float, optional
        Of the figure, in mm, such as 85 for a journal's column. The default is 203.
    dpi : float, optional
        Dots per inch of the figure when it is saved, and at least that of a surface's picture.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes PDF, SVG or PNG, and keeps text as text in the first two.

    Examples
    --------
    >>> import surfstat as ss
    >>> line = ss.Interval(50)
    >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(line, 10, 8, rng=0), line).contrast())
    >>> len(ss.plot_result(result, panels=["effect", "statistic"], width=85, dpi=300).axes)
    2
    """
    from dataclasses import replace

    from surfstat.report.figures.curves import draw_curves
    from surfstat.report.figures.forest import draw_forest
    from surfstat.report.figures.painting import result_painting
    from surfstat.report.figures.paper import Paper
    from surfstat.report.findings import find

    domain = checked_result(result, "plot_result").cspm.domain
    options = {"surface": surface, "sulc": sulc, "views": views, "positions": positions}
    owner = parcel_owners(domain, surface, atlas, result)
    colours = {"cmap": cmap, "subthreshold": subthreshold or None}
    _refuse(domain if owner is None else surface, panels=panels, **colours, **options)
    findings, title = find(result, significance), None if title is None else str(title)
    paper = Paper.of(ax, width, dpi)
    if isinstance(domain, Interval):
        if limits is not None:
            raise InputError("limits are for colours; for curves use the axes' set_ylim.")
        findings = replace(findings, result=relabelled(findings.result, str(label)))
        return draw_curves(findings, paper, panels=panels, title=title)
    if isinstance(domain, Regions) and owner is None:
        _refuse(domain, limits=limits)
        return draw_forest(findings, paper, label=str(label), title=title)
    painting = result_painting(
        findings, subthreshold=subthreshold, limits=limits, cmap=cmap, title=title
    )
    painting = replace(painting, label=str(label) or painting.label)
    return _draw(painting, domain, owner, paper, **options)


def plot_bounds(
    result: Result,
    *,
    effect_above: float | None = None,
    effect_below: float | None = None,
    equivalence: float | None = None,
    surface: Surface | None = None,
    atlas: Atlas | None = None,
    sulc: ArrayLike | None = None,
    views: Views = None,
    positions: ArrayLike | None = None,
    label: str = "",
    title: str | None = None,
    ax: Axes | None = None,
    width: float | None = None,
    dpi: float | None = None,
) -> Figure:
    """Draw where the effect is surely, by its estimate, and possibly large, or negligible.

    Parameters
    ----------
    result : Result
        Of a t contrast.
    effect_above, effect_below, equivalence : float
        Exactly one of them, as in `Result.with_bounds`.
    surface, atlas, sulc, views, positions, ax, width, dpi : optional
        As in `plot_result`.
    label : str, optional
        Names the effect, on the axis of curves or the colour bar.
    title : str, optional
        "" leaves out the title and the sentence that sums up the figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import surfstat as ss
    >>> line = ss.Interval(50)
    >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(line, 40, 8, rng=0), line).contrast())
    >>> len(ss.plot_bounds(result, equivalence=0.6, width=85).axes)
    1
    """
    from surfstat.inference.sets import asked, sets_of
    from surfstat.report.figures.bounds import draw_curve_sets, sets_painting
    from surfstat.report.figures.forest import draw_forest_sets
    from surfstat.report.figures.paper import Paper

    domain = checked_result(result, "plot_bounds").cspm.domain
    owner = parcel_owners(domain, surface, atlas, result)
    look = {"surface": surface, "sulc": sulc, "views": views, "positions": positions}
    _refuse(domain if owner is None else surface, **look)
    given = asked(effect_above=effect_above, effect_below=effect_below, equivalence=equivalence)
    if len(given) != 1:
        raise InputError(
            f"A figure shows one of {named('effect_above')}, {named('effect_below')} and "
            f"{named('equivalence')}, and {len(given)} are given."
        )
    sets, paper = sets_of(result, *given.popitem()), Paper.of(ax, width, dpi)
    words = (str(label), None if title is None else str(title))
    if isinstance(domain, Interval):
        return draw_curve_sets(sets, paper, *words)
    if isinstance(domain, Regions) and owner is None:
        return draw_forest_sets(sets, paper, *words)
    return _draw(sets_painting(sets, *words), domain, owner, paper, **look)


def plot_effects(
    result: Result, clusters: Any, significance: str | None, label: Any, title: Any, *paper: Any
) -> Figure:
    """`Result.plot_effects`."""
    from surfstat.report.figures.effects import draw_effects, effects_caption
    from surfstat.report.figures.paper import Paper

    result = relabelled(tabulated(result, significance), label)
    every = places(result, significance, clusters)
    where = every[: MOST if clusters is None else None]
    shown = list(zip(where, effects_at(result.cspm, where), strict=True))
    for place in (place for place, each in shown if not each):
        raise InputError(
            f"{place.name} cannot be drawn: that needs a model of the observations, from a fresh "
            "fit_glm. A saved result keeps only what its report shows."
        )
    caption = effects_caption(result, shown, len(every)) * (title != "")
    title = result_title(result) if title is None else str(title)
    return draw_effects(result, shown, Paper.of(*paper), title=title, caption=caption)


def checked_result(result: Any, caller: str) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"{caller} needs the result of rft_test or permutation_test, not a "
            f"{type(result).__name__}. To draw a bare map, use plot_map(values, domain)."
        )
    return result


def checked_map(values: Any, domain: Domain, name: str) -> Array:
    values = flattened(values, domain)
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


def parcel_owners(
    domain: Domain, surface: Any, atlas: Any, result: Result | None = None
) -> Array | None:
    """Where `Regions` are painted on a surface: each of its vertices' region, or -1."""
    if not isinstance(domain, Regions):
        if atlas is not None:
            raise InputError(
                f"{named('atlas')} is for painting Regions, not {domain!r}; leave it out."
            )
        return None
    if surface is None and atlas is None:
        return None
    atlas = result.atlas if atlas is None and result else atlas
    if atlas is None or not isinstance(surface, Surface):
        raise InputError("To paint regions, give both a Surface as surface and its atlas.")
    owner, remark = match_atlas(domain, atlas, surface)
    if remark and not (result and remark in result.warnings):
        warn(remark)
    return owner


def checked_backdrop(domain: Domain, surface: Any, sulc: Any) -> tuple[Any, Array | None]:
    """The scene to draw on and its sulcal depth; None for what does not apply."""
    from surfstat.report.figures.scene import build_scene

    _refuse(domain, surface=surface, sulc=sulc)
    if not isinstance(domain, Surface) or isinstance(domain, Grid):
        return None, None
    shown = domain if surface is None else surface
    if not isinstance(shown, Surface) or shown.n_vertices != domain.n_vertices:
        raise InputError(
            f"The surface to draw on is {shown!r}; it must be a Surface with the analysed "
            f"surface's {domain.n_vertices:,} vertices: the same hemispheres, in the same order."
        )
    return build_scene(shown, domain), None if sulc is None else checked_map(sulc, domain, "sulc")


def _draw(
    painting: Any,
    domain: Domain,
    owner: Array | None,
    paper: Any,
    *,
    surface: Any,
    sulc: Any,
    views: Any,
    positions: Any,
) -> Figure:
    from surfstat.report.figures.graphs import draw_graph
    from surfstat.report.figures.painting import on_parcels
    from surfstat.report.figures.pixels import draw_pixels
    from surfstat.report.figures.raster import Stage
    from surfstat.report.figures.surfaces import draw_surface

    if owner is not None:
        painting, domain = on_parcels(painting, owner), surface
    if isinstance(domain, Grid):
        return draw_pixels(painting, domain, paper)
    if isinstance(domain, Surface):
        scene, depth = checked_backdrop(domain, surface, sulc)
        return draw_surface(painting, Stage(scene, depth, views, paper), paper)
    if positions is not None:
        positions = np.asarray(positions)
        fits = positions.shape in ((domain.n_vertices, 2), (domain.n_vertices, 3))
        if not fits or positions.dtype.kind not in "iuf" or not np.isfinite(positions).all():
            raise InputError(
                f"positions has shape {positions.shape}; give a finite x and y for each of the "
                f"graph's {domain.n_vertices:,} nodes, in the order of its `nodes`."
            )
    return draw_graph(painting, domain, positions, paper)


def _refuse(domain: Any, **options: Any) -> None:
    """An option that would have no effect is a mistake worth hearing of."""
    homes = {"positions": (Graph,), "panels": (Interval,)}
    homes_of_colour = (Surface, Graph)
    for name, value in options.items():
        home: tuple[type, ...] = homes.get(name, (Surface,))
        home = homes_of_colour if name in ("cmap", "subthreshold") else home
        fits = isinstance(domain, home) and not (isinstance(domain, Grid) and home == (Surface,))
        if value is not None and not fits:
            kinds = " and ".join(f"{kind.__name__.lower()}s" for kind in home)
            raise InputError(f"{name} applies only to {kinds}, not to {domain!r}; leave it out.")
