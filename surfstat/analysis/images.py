"""From --images to a grid, the images and their table."""

from dataclasses import replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat.analysis.curves import read_sources
from surfstat.analysis.options.study import StudyOptions
from surfstat.design.joins import Pairing
from surfstat.domain import Atlas, Grid
from surfstat.io.curves.curves import Request
from surfstat.io.curves.images import Images
from surfstat.io.curves.read import gather
from surfstat.io.regions import regions_of


def load_images(options: StudyOptions, design: Any) -> tuple[Grid, list[Array], Pairing]:
    """The grid, each variate's (images, pixels), and the table of those that --select keeps."""
    n = None if design is None else len(design)
    more = {"images": True, "stack": options.stack, "n_expected": n}
    first, measures, pairing = read_sources(replace(options, curves=options.images), design, more)
    assert isinstance(first, Images)
    if first.stack:
        note = f"The images, of {first.shape[0]} rows and {first.shape[1]} columns, lie along"
        pairing = replace(
            pairing, notes=(*pairing.notes, f"{note} the array's {first.stack} axis.")
        )
    elif options.stack:
        raise InputError("--stack is for arrays of three axes, and each file holds one image.")
    axes = None
    if options.axis:
        if len(options.axis) != 2:
            raise InputError("Give --axis twice: for the rows, and then for the columns.")
        axes = dict(_axis(*each, first) for each in zip(options.axis, first.shape, strict=True))
    spacing = 1 if options.spacing is None else options.spacing
    return Grid(first.shape, spacing, unit=options.unit or "px", axes=axes), measures, pairing


def _axis(text: str, n: int, images: Images) -> tuple[str, Array]:
    name, _, values = (part.strip() for part in text.rpartition("="))
    if values in images.vectors:
        return name or values, images.vectors[values]
    try:
        first, last = map(float, values.split(":"))
    except ValueError:
        name = ""
    if not name:
        raise InputError(
            f"--axis {text!r} must be like 'Time (s)=-0.5:1.5', with the first and last position, "
            f"or like 'Time (s)=times', with one of the file's vectors: "
            f"{listing(images.vectors) or 'it has none'}."
        )
    return name, np.linspace(first, last, n)


def read_image(option: str, file: str, grid: Grid) -> Array:
    """(pixels,) the one image of a mask or a reference."""
    found, _ = gather([file], Request(images=True, stack="first"))
    assert isinstance(found, Images)
    if (len(found.data), *found.shape) != (1, *grid.shape):
        raise InputError(
            f"{option} {file} holds {len(found.data)} of {found.shape[0]} × {found.shape[1]} "
            f"pixels; it needs one image of {grid.shape[0]} × {grid.shape[1]}."
        )
    return np.asarray(found.data[0], float)


def image_mask(option: str, files: list[str], grid: Grid) -> Array:
    """Where any of the files is neither 0 nor NaN."""
    return np.asarray(np.any([np.nan_to_num(read_image(option, x, grid)) for x in files], axis=0))


def image_atlas(files: list[str], grid: Grid) -> Atlas:
    if len(files) > 1:
        raise InputError("Give --atlas once, with an image that holds each pixel's region number.")
    return Atlas(*regions_of(read_image("--atlas", files[0], grid), None, files[0]))


def box(option: str, text: str, grid: Grid) -> Array:
    """The pixels of "4:8,0:0.5": a range of the rows' axis, and one of the columns'."""
    spans = (f"{name} ({x.min():g} to {x.max():g})" for name, x in grid.axes.items())
    problem = InputError(
        f"{option} {text!r} is not a file, nor a box 'START:END,START:END' that holds pixels. Its "
        f"ranges are of {' and of '.join(spans)}."
    )
    inside = []
    try:
        for span, axis in zip(text.split(","), grid.axes.values(), strict=True):
            (low, high), margin = sorted(map(float, span.split(":"))), 1e-9 * np.abs(axis).max()
            inside.append((low - margin <= axis) & (axis <= high + margin))
    except ValueError:
        raise problem from None
    if not all(each.any() for each in inside):
        raise problem
    return np.asarray(np.outer(inside[0], inside[1]).ravel())
