"""Grids of pixels, as flat meshes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_count, check_positive
from surfstat._types import Array, frozen, inner
from surfstat.domain.base import assembled
from surfstat.domain.surface import Surface


class Grid(Surface):
    """The pixels of an image, such as plantar pressure or a time-frequency map.

    It is a flat `Surface` with two triangles between every four pixels. Pixels are numbered row by
    row, so data are (n, rows, columns) or (n, pixels), and a result's map is an image after
    `.reshape(grid.shape)`. Tables give each peak's `row` and `column` from 0, and its `x` and `y`.

    Parameters
    ----------
    shape : (int, int)
        The numbers of rows and columns.
    spacing : float or (float, float)
        The step between rows and between columns, in `unit`.
    unit : str
        Of lengths and FWHMs; "px" stands for pixels.
    axes : dict of str to array_like, optional
        For axes of different units, the name and positions of the rows and then of the columns, as
        in `{"Frequency (Hz)": hertz, "Time (s)": times}`. They place peaks and label figures;
        sizes and widths still follow `spacing`.

    Attributes
    ----------
    shape : (int, int)
        As given.
    axes : dict of str to ndarray
        As given, or from `spacing`.

    Examples
    --------
    >>> import surfstat as ss
    >>> plate = ss.Grid((21, 11), spacing=5, unit="mm")
    >>> plate
    <Grid: 231 vertices, area 5000 mm²>
    >>> images = ss.random_fields(plate, 12, fwhm=20, rng=0).reshape(12, 21, 11)
    >>> ss.smooth(images, plate, 10).shape
    (12, 21, 11)
    """

    _point = ("pixel", "pixels")
    shape: tuple[int, int]
    axes: dict[str, Array]

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float] = 1,
        *,
        unit: str = "px",
        axes: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if np.shape(shape) != (2,) or np.shape(spacing) not in ((), (2,)):
            raise InputError(
                f"The shape is {shape!r} and the spacing {spacing!r}. Give (rows, columns), as "
                "data.shape[1:] does, and one step or two."
            )
        rows, columns = (check_count("Each side of the shape", side, 2) for side in shape)
        down, across = (check_positive("spacing", x) for x in np.resize(spacing, 2).tolist())
        y, x = np.arange(rows) * down, np.arange(columns) * across
        corner = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1, 1)
        faces = corner + np.array([[0, 1, columns], [1, columns + 1, columns]])
        super().__init__(np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2), faces.reshape(-1, 3))
        if axes is None:
            scaled = unit != "px" or (down, across) != (1, 1)
            axes = {f"y ({unit})": y, f"x ({unit})": x} if scaled else {"row": y, "column": x}
        named = checked_axes(axes, (rows, columns))
        assembled(self, inner(self), shape=(rows, columns), axes=named, unit=str(unit))


def checked_axes(axes: Mapping[str, ArrayLike], shape: tuple[int, int]) -> dict[str, Array]:
    try:
        found = {str(name): frozen(np.array(each, float)) for name, each in axes.items()}
    except (AttributeError, TypeError, ValueError):
        found = {}
    if [each.shape for each in found.values()] != [(side,) for side in shape] or not all(
        np.isfinite(x).all() and abs(np.sign(np.diff(x)).sum()) == len(x) - 1
        for x in found.values()
    ):
        raise InputError(
            f"The axes need two different names: one with the positions of the {shape[0]} rows, "
            f"then one with those of the {shape[1]} columns. Each must rise, or fall, throughout."
        )
    return found


def pixel_places(grid: Grid, pixels: Array) -> dict[str, Array]:
    """The columns of a table that say where these pixels are."""
    (row, column), (y, x) = np.divmod(pixels, grid.shape[1]), grid.axes.values()
    return {"row": row, "column": column, "x": x[column], "y": y[row]}


def is_picture(grid: Grid) -> bool:
    """Whether the axes are the grid's own lengths, so that it is drawn to scale."""
    places = pixel_places(grid, np.arange(grid.n_vertices))
    return np.array_equal(np.column_stack([places["x"], places["y"]]), grid.vertices[:, :2])
