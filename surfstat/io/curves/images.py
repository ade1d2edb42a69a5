"""Images from arrays and matrices of text. They are stacked and labelled as curves are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.io.curves.arrays import as_label, variable
from surfstat.io.curves.curves import Curves, Request
from surfstat.io.curves.nodes import increasing
from surfstat.io.formats.grid import Grid
from surfstat.io.formats.variables import described
from surfstat.io.tables.layout import crop
from surfstat.io.tables.table import from_frame, from_grid


@dataclass(frozen=True, eq=False, repr=False)
class Images(Curves):
    """`data` is (images, pixels, variates). `vectors` may hold the positions along an axis."""

    shape: tuple[int, ...] = ()
    vectors: Mapping[str, Array] = field(default_factory=dict)
    stack: str = ""  # the axis along which a 3D array had its images


def from_images(found: Any, source: str, request: Request) -> Images:
    """One image or a stack, with the vectors beside it that have a value for each as columns."""
    arrays, vectors = _arrays(found, source, request), {}
    if isinstance(found, dict):
        plain = ((k.rpartition(".")[2], x) for k, x in found.items() if isinstance(x, np.ndarray))
        vectors = {name: np.atleast_1d(x) for name, x in plain if x.ndim <= 1}
    first = arrays[0]
    if len({x.shape for x in arrays}) > 1:
        raise InputError(
            f"{source}: {listing(request.value)} differ in shape, so they are not variates of the "
            "same images. If each is a group, give --file-groups."
        )
    if first.ndim not in (2, 3) or first.dtype.kind not in "biuf" or np.isinf(arrays).any():
        raise InputError(
            f"{source} has shape {first.shape} and type {first.dtype}. Images are real numbers, "
            "finite or NaN: one of (rows, columns), or a stack with one more axis."
        )
    stack = _stack_axis(first.shape, vectors, source, request) if first.ndim == 3 else ""
    images = [np.moveaxis(x, -(stack == "last"), 0) if stack else x[None] for x in arrays]
    n, *shape = images[0].shape
    # A rising vector as long as a side is that side's axis, even if there are as many images.
    labels = {k: x for k, x in vectors.items() if len(x) == n and not (n in shape and _is_axis(x))}
    frame = pd.DataFrame({name: as_label(x) for name, x in labels.items()}, index=range(n))
    table = from_frame(frame, source)
    data = np.stack(images, axis=3, dtype=float).reshape(n, -1, len(images))
    own = table.frame(table.names, request.reading.exact(table))
    return Images(data, own, (), None, shape=tuple(shape), vectors=vectors, stack=stack)


def _arrays(found: Any, source: str, request: Request) -> list[Array]:
    """One for each variate. A MATLAB cell of matrices is a stack."""
    if not isinstance(found, dict):
        request.refuse(source, "a bare array", "value")
        return [found if isinstance(found, np.ndarray) else _matrix(found, source, request)]
    names = list(request.value) or [
        name for name, x in found.items() if isinstance(x, list) or x.ndim > 1
    ]
    if not request.value and len(names) != 1:
        held = listing((f"{name} ({described(x)})" for name, x in found.items()), 30)
        raise InputError(f"{source} holds {held or 'no arrays'}. Name the images with --value.")
    chosen = [variable(found, name, source) for name in names]
    if any(isinstance(x, list) and len({cell.shape for cell in x}) > 1 for x in chosen):
        raise InputError(f"{source}: the cells differ in size. Bring the images to one grid.")
    return [np.dstack(x) if isinstance(x, list) else x for x in chosen]


def _matrix(found: Any, source: str, request: Request) -> Array:
    if not isinstance(found, Grid):
        raise InputError(f"{source} is no image. Give a NumPy or MATLAB array, or a text matrix.")
    grid = crop(found)
    for row in (row for row in grid.rows if "" in row.cells):  # A row of these would go unseen.
        raise InputError(f"{grid.where(row)} has an empty cell. Write 0 or NaN there.")
    table = from_grid(grid, request.reading.decimal, named=False)
    advice = "An image is a matrix of numbers, without names for its rows or columns."
    matrix = np.column_stack([table.numbers(name, advice) for name in table.names])
    for name, edge in (("row", matrix[0]), ("column", matrix[:, 0])):
        if len(edge) > 3 and edge[0] in (0, 1) and (np.diff(edge) == 1).all():
            raise InputError(f"{source}: the first {name} counts up from {edge[0]:g}. {advice}")
    return matrix


def _is_axis(vector: Array) -> bool:
    return vector.dtype.kind in "iuf" and (increasing(vector) or increasing(vector[::-1]))


def _stack_axis(
    shape: tuple[int, ...], vectors: Mapping[str, Array], source: str, request: Request
) -> str:
    """As asked; or the one end that has a label or a row of the design for each image.

    Without such a sign, NumPy's arrays have their images first. MATLAB's have no such custom.
    """
    if request.stack:
        return request.stack
    labelled = {len(x) for x in vectors.values() if not _is_axis(x)}
    for counts in (labelled, {None if request.many else request.n_expected}):
        ends = [end for end, n in (("first", shape[0]), ("last", shape[2])) if n in counts]
        if len(ends) == 1:
            return ends[0]
    if not source.lower().endswith(".mat"):
        return "first"
    raise InputError(
        f"{source} is {' × '.join(map(str, shape))}. Give --stack first if it holds {shape[0]} "
        f"images, or --stack last if it holds {shape[2]}."
    )
