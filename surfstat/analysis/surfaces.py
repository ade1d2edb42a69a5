"""The surface that a command works on, and other shapes of it."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, SurfstatWarning, listing, warn
from surfstat._progress import say
from surfstat._types import inner
from surfstat.analysis.files import resolved
from surfstat.analysis.hemispheres import both_sides
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.options.norm import NormOptions
from surfstat.analysis.toml import read_toml
from surfstat.domain import Domain, Surface
from surfstat.domain.base import altered, points
from surfstat.glm.rows import Rows
from surfstat.io.data import sources_of
from surfstat.io.detect import load
from surfstat.io.formats.freesurfer import group_area
from surfstat.io.surfaces import build_surface, find_topo

Files = Sequence[str] | None

_DISTORTED = re.compile(r"inflated|(?<![a-z])(q?sphere|spherical|flat(map|tened)?)(?![a-z])", re.I)
_MANY_COLLAPSED = 0.01  # share of the triangles


def analysed_surface(files: Sequence[str], topos: Files, vertex_areas: Files = None) -> Surface:
    surface = io.read_surface(*files, topo=topos or None)
    if vertex_areas:
        return surface.with_vertex_areas(io.read_data(*vertex_areas, domain=surface))
    if distorted := [file for file in files if _DISTORTED.search(Path(file).name)]:
        warn(
            f"By name, --surface {listing(distorted)} is inflated, spherical or flat, so areas and "
            "widths on it are not those of the cortex. Use the white or mid-thickness surface."
        )
    return surface


def with_sides(surface: Surface, measures: list[Any]) -> Surface:
    """Where one template serves both hemispheres, only the maps say which is which."""
    sides = [source.side for data in measures[:1] for source in sources_of(data)]
    unnamed = [part.hemisphere for part in surface.parts] == [None, None]
    if not unnamed or sorted(map(str, sides)) != ["left", "right"]:
        return surface
    parts = (replace(x, hemisphere=side) for x, side in zip(surface.parts, sides, strict=True))
    return altered(surface, inner(surface), parts=tuple(parts))


def area_notes(files: Sequence[str], surface: Surface) -> list[str]:
    """Averaging flattens the folds, and FreeSurfer makes up for it by one factor on all areas."""
    stored = [group_area(Path(file).expanduser()) for file in files]
    if not all(stored) or abs((ratio := sum(filter(None, stored)) / surface.area) - 1) < 0.005:
        return []
    return [
        f"Sizes are those on this average surface. FreeSurfer scales them to its subjects' mean "
        f"area: its areas are {ratio:.2f} times these, and its FWHMs {ratio**0.5:.2f} times."
    ]


def without_constants(data: Any, domain: Domain, memory: float) -> Domain:
    """A placeholder such as the medial wall's 0 must not be smoothed into its neighbours."""
    if domain.dimension == 1:
        return domain
    low, high = np.nan, np.nan
    for _, block in Rows(data, np.arange(data.shape[0]), memory=memory).batches():
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    constant = np.any(np.equal(low, high), axis=1) & domain.mask
    if np.array_equal(constant, domain.mask):
        raise InputError("No vertex differs between the maps; give two or more different ones.")
    if constant.any():
        say(
            f"Left out before smoothing: {points(domain, int(constant.sum()))} with the same "
            f"value in every map{', as on the medial wall' * (type(domain) is Surface)}."
        )
    return domain.subset(~constant)


def backdrop(domain: Domain, inflated: Files, topos: Files, sulc: Files) -> dict[str, Any]:
    """What --inflated, --inflated-topo and --sulc pass to the figures."""
    inflated, topos, sulc = map(both_sides, (inflated, topos, sulc))
    if topos and not inflated:
        raise InputError("--inflated-topo holds the triangles of --inflated, which is not given.")
    found: dict[str, Any] = {}
    if inflated:
        found["surface"] = shape = other_shape("--inflated", inflated, domain, topos)
        areas = shape.triangle_areas
        collapsed = int(np.count_nonzero(areas <= 1e-9 * areas.mean()))
        if collapsed > _MANY_COLLAPSED * len(areas):
            raise InputError(
                f"--inflated {listing(inflated)} has no area in {collapsed:,} of {len(areas):,} "
                "triangles, so these are not its own. A flat map is cut: give its topo file as "
                "--inflated-topo."
            )
    if sulc:
        found["sulc"] = io.read_data(*sulc, domain=domain)[0]
    return found


def recorded_backdrop(toml: Path, domain: Domain) -> dict[str, Any]:
    """The backdrop of the run that wrote this analysis.toml."""
    options = read_toml(toml, {"glm": GlmOptions, "norm": NormOptions})
    drawing: tuple[str, ...] = (
        "inflated",
        "inflated_topo",
        "sulc",
        "freesurfer",
        "template",
        "out",
    )
    drawing += ("surface", "topo") if options.freesurfer or options.of_regions else ()
    options = resolved(GlmOptions(**{k: v for k, v in options.given().items() if k in drawing}))
    if options.surface and not domain.dimension:
        shape = io.read_surface(*options.surface, topo=options.topo)
        return {"surface": shape} | backdrop(
            shape, options.inflated, options.inflated_topo, options.sulc
        )
    return backdrop(domain, options.inflated, options.inflated_topo, options.sulc)


def other_shape(option: str, files: Sequence[str], domain: Domain, topos: Files = None) -> Surface:
    """The analysed mesh at other coordinates. A file without triangles gets the analysed ones."""
    assert isinstance(domain, Surface)
    if topos and len(topos) not in (1, len(files)):
        raise InputError(f"Give {option}-topo once, or once for each {option}.")
    contents = [load(file) for file in files]
    if empty := [each.title for each in contents if each.vertices is None]:
        raise InputError(f"{option} needs a surface, and {listing(empty)} holds no coordinates.")
    ends = np.cumsum([0, *(len(np.asarray(each.vertices)) for each in contents)])
    sides = zip(contents, domain.parts, strict=False)
    swapped = any(a.side and b.hemisphere and a.side != b.hemisphere for a, b in sides)
    if ends[-1] != domain.n_vertices or swapped:
        raise InputError(
            f"{option} has {ends[-1]:,} vertices and the analysed surface has "
            f"{domain.n_vertices:,}; they must be the same meshes, in the same order."
        )
    pieces = []
    for index, each in enumerate(contents):
        topo = topos[index % len(topos)] if topos else None
        if each.faces is None and not find_topo(each):
            own = ((domain.faces >= ends[index]) & (domain.faces < ends[index + 1])).all(axis=1)
            each = replace(each, faces=domain.faces[own] - ends[index])
        with warnings.catch_warnings():  # Defects of a mesh that is not measured change no number.
            warnings.filterwarnings("ignore", "The mesh has", SurfstatWarning)
            pieces.append(build_surface(each, topo))
    return Surface.join(*pieces)
