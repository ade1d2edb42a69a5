"""Meshes for simulations, examples and tests. They are computed, and the same on every call."""

from dataclasses import dataclass

import numpy as np

from surfstat._errors import InputError, check_count, check_positive
from surfstat._types import Array, frozen
from surfstat.domain import Atlas, Surface

__all__ = ["Cortex", "cortex", "sheet", "sheet_with_hole", "sphere"]

_REGIONS = ("frontal", "precentral", "postcentral", "parietal", "temporal", "occipital")


@dataclass(frozen=True, eq=False)
class Cortex:
    """A made-up brain from `cortex`: both hemispheres, left first, in RAS millimetres.

    Attributes
    ----------
    surface, inflated : Surface
        The folded surface and its smooth twin.
    sulcal_depth : (n_vertices,) ndarray
        In mm, positive in sulci.
    mask : (n_vertices,) ndarray of bool
        False on the medial wall.
    atlas : Atlas
        Six regions a hemisphere, and none on the medial wall.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.simulate.meshes.cortex(2).atlas.names[:3]
    ('frontal', 'precentral', 'postcentral')
    """

    surface: Surface
    inflated: Surface
    sulcal_depth: Array
    mask: Array
    atlas: Atlas


def sheet(columns: int = 100, rows: int = 100, *, spacing: float = 1.0) -> Surface:
    """A flat rectangle of equilateral triangles.

    The default is the sheet of Diedrichsen (2005, section 6.1): 9,950 vertices and 19,503
    triangles.

    Parameters
    ----------
    columns, rows : int
        The number of vertices along x, and of rows along y. Rows hold `columns` and `columns - 1`
        vertices in turn.
    spacing : float
        The length of every edge, in mm.

    Returns
    -------
    Surface

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.simulate.meshes.sheet(10, 4).n_vertices
    38
    """
    points, faces = _lattice(check_count("columns", columns, 2), check_count("rows", rows, 2))
    return Surface(points * check_positive("spacing", spacing), faces)


def sheet_with_hole(
    columns: int = 100, rows: int = 100, *, spacing: float = 1.0, radius: float | None = None
) -> Surface:
    """`sheet` with a round hole in its middle.

    Parameters
    ----------
    columns, rows : int
        The number of vertices along x, and of rows along y. Rows hold `columns` and `columns - 1`
        vertices in turn.
    spacing : float
        The length of every edge, in mm.
    radius : float, optional
        Of the hole, in mm. By default a quarter of the sheet's shorter side.

    Returns
    -------
    Surface

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.simulate.meshes.sheet_with_hole(20, 20).euler_characteristic
    0
    """
    whole = sheet(columns, rows, spacing=spacing)
    extent = whole.vertices.max(axis=0)
    side = float(extent[:2].min())
    radius = side / 4 if radius is None else check_positive("radius", radius)
    if not spacing <= radius <= side / 2 - 2 * spacing:
        raise InputError(
            f"A hole of radius {radius:g} does not fit a sheet {side:g} mm across. It must be at "
            "least one edge in radius, and leave two edges to the rim."
        )
    ring = whole.subset(np.linalg.norm(whole.vertices - extent / 2, axis=1) > radius)
    return Surface(whole.vertices[ring.mask], (np.cumsum(ring.mask) - 1)[ring.triangles])


def sphere(subdivisions: int = 4, radius: float = 100.0) -> Surface:
    """An icosphere about the origin.

    Parameters
    ----------
    subdivisions : int
        From 0 to 9. The mesh has 10 × 4^subdivisions + 2 vertices.
    radius : float
        In mm.

    Returns
    -------
    Surface

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.simulate.meshes.sphere(2).n_vertices
    162
    """
    directions, faces = _icosphere(subdivisions)
    return Surface(directions * check_positive("radius", radius), faces)


def cortex(subdivisions: int = 4) -> Cortex:
    """A folded stand-in for a human cortex. It is no one's anatomy.

    Parameters
    ----------
    subdivisions : int
        From 2 to 9. A hemisphere has 10 × 4^subdivisions + 2 vertices: at 5 as many as fsaverage5,
        and at 7 as many as fsaverage.

    Returns
    -------
    Cortex
        The surface, with an inflated one, sulcal depth, a mask and an atlas.

    Examples
    --------
    >>> import surfstat as ss
    >>> brain = ss.simulate.meshes.cortex(2)
    >>> brain.surface.subset(brain.mask).n_vertices
    324
    """
    directions, faces = _icosphere(check_count("subdivisions", subdivisions, 2))
    smooth = _hemisphere(directions)
    wall = _medial_wall(directions)
    labels = np.where(wall < 1, -1, _regions(smooth))
    depths = [_depth(smooth, phase) * np.clip(2 * (wall - 0.9), 0, 1) for phase in (0.0, 1.0)]
    normals = _normals(smooth, faces)
    left, right = (smooth - depth[:, None] * normals for depth in depths)
    return Cortex(
        surface=_pair(left, right, faces),
        inflated=_pair(smooth, smooth, faces),
        sulcal_depth=frozen(np.concatenate(depths)),
        mask=frozen(np.tile(labels >= 0, 2)),
        atlas=Atlas(
            np.concatenate([labels, np.where(labels < 0, -1, labels + len(_REGIONS))]),
            _REGIONS * 2,
            hemispheres=["left"] * len(_REGIONS) + ["right"] * len(_REGIONS),
        ),
    )


def _lattice(columns: int, rows: int) -> tuple[Array, Array]:
    row, column = np.indices((rows, columns))
    present = column < columns - row % 2
    number = np.where(present, np.cumsum(present).reshape(rows, columns) - 1, -1)
    points = np.column_stack([(column + row % 2 / 2)[present], row[present] * np.sqrt(0.75)])
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]
    even = (row[:-1, :-1] % 2 == 0)[..., None]
    faces = np.where(even, np.stack([a, b, c, b, d, c], -1), np.stack([a, d, c, a, b, d], -1))
    faces = faces.reshape(-1, 3)
    return points, faces[faces.min(axis=1) >= 0]


def _icosphere(subdivisions: int) -> tuple[Array, Array]:
    if check_count("subdivisions", subdivisions, 0) > 9:
        raise InputError(
            f"subdivisions is {subdivisions}; each one quadruples the mesh, and the most is 9 "
            "(2,621,442 vertices)."
        )
    from trimesh.creation import icosphere

    mesh = icosphere(int(subdivisions))
    return np.array(mesh.vertices), np.array(mesh.faces)


def _pair(left: Array, right: Array, faces: Array) -> Surface:
    """Both are shaped as right hemispheres; mirroring one turns its triangles inside out."""
    return Surface.join(
        Surface(left * [-1, 1, 1], faces[:, ::-1], hemisphere="left"),
        Surface(right, faces, hemisphere="right"),
    )


def _bump(distance: Array, width: float) -> Array:
    return np.exp(-((distance / width) ** 2))


def _hemisphere(directions: Array) -> Array:
    """A right hemisphere: flat towards the midline, narrow in front, with a temporal lobe."""
    x, y, z = directions.T
    lateral = 21 * np.tanh(1.8 * x) + 9.5 * (x + x**2) * (1 - 0.35 * z)
    below = np.logaddexp(0, -6 * z) / 6
    temporal = _bump(y - 0.12, 0.42) * (0.62 + 0.38 * np.tanh(3 * x + 0.8))
    return np.column_stack(
        [
            27 + lateral * (1 - 0.12 * y) - 4 * y**2,
            -18 + 84 * y + 17 * below * temporal,
            17 + 54 * z + 6 * y + below * (25 - 32 * temporal),
        ]
    )


def _medial_wall(directions: Array) -> Array:
    """Below 1 inside an oval on the side that faces the midline."""
    x, y, z = directions.T
    return np.asarray(np.hypot(y / 0.5, (z + 0.1) / 0.38) + 4 * np.maximum(x + 0.5, 0))


def _landmarks(points: Array) -> tuple[Array, Array]:
    """Millimetres in front of the central sulcus, and above the lateral fissure."""
    _, y, z = points.T
    return y + 4 + 0.42 * (z - 15) + 2.5 * np.sin(z / 7), z - 2 + 0.42 * y + 0.002 * y**2


def _regions(points: Array) -> Array:
    central, lateral = _landmarks(points)
    x, y, z = points.T
    tests = {
        "occipital": y < -72 + 0.15 * (10 - z),
        "temporal": (lateral < 0) & (y < 32),
        "frontal": (central > 17) | ((x < 25) & (z < 15) & (y > 0)),
        "precentral": central > 0,
        "postcentral": central > -17,
    }
    labels = [_REGIONS.index(name) for name in tests]
    return np.select(list(tests.values()), labels, _REGIONS.index("parietal"))


def _depth(points: Array, phase: float) -> Array:
    """Two named sulci, and elsewhere the winding zero lines of a sum of plane waves."""
    count = 24
    k = np.arange(count)
    height, turn = (k + 0.5) / count, k * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    waves = np.column_stack([height, ring * np.cos(turn), ring * np.sin(turn)]) * 2 * np.pi / 44
    pattern = np.cos(points @ waves.T + k**2 * (1 + phase)).sum(axis=1) / np.sqrt(count / 2)
    central, lateral = _landmarks(points)
    x, y, _ = points.T
    fissure = _bump(lateral, 7.5) * _bump((y + 5) ** 2, 44**2) * (1 + np.tanh((x - 35) / 8)) / 2
    rolandic = _bump(central, 6.5) * (1 + np.tanh((lateral - 10) / 5)) / 2
    clear = (1 - np.sqrt(fissure)) * (1 - np.sqrt(rolandic))
    return np.asarray(13 * fissure + 9 * rolandic + 6.5 * clear * _bump(pattern, 0.75) - 3)


def _normals(points: Array, faces: Array) -> Array:
    a, b, c = points[faces.T]
    normals = np.zeros_like(points)
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))
