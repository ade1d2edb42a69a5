"""Regions as the command line names them."""

import re
from pathlib import Path

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat.analysis.hemispheres import HEMI, both_sides
from surfstat.analysis.images import box, image_mask
from surfstat.domain import Atlas, Domain, Grid, Interval, Regions
from surfstat.io.contents import side_in_name
from surfstat.io.regions import mask_from


def search_region(
    specs: list[str] | None, domain: Domain, atlas: Atlas | None, option: str = "--within"
) -> Array | None:
    """The union of the regions that `option` names."""
    if not specs:
        return None
    if isinstance(domain, Regions):
        return domain.named(*(spec.removeprefix(f"{HEMI}.") for spec in specs))
    files = [spec for spec in specs if Path(spec).is_file()]
    region = np.zeros(domain.n_vertices, bool)
    for spec in (spec for spec in specs if HEMI in spec):
        try:
            region |= _mask(both_sides([spec]), domain)
        except InputError:
            if atlas is None or not re.fullmatch(r"\{hemi\}\.[^./]+", spec):
                raise
            region |= atlas.mask(spec.partition(".")[2])
    paired = len(files) == len(domain.parts) > 1 and _two_sides(files)
    for group in [files] if paired else [[file] for file in files]:
        region |= (
            image_mask(option, group, domain) if isinstance(domain, Grid) else _mask(group, domain)
        )
    for spec in (spec for spec in specs if spec not in files and HEMI not in spec):
        disc = re.fullmatch(r"disc:(?:([lr])h[.:])?(\d+):(\d+\.?\d*)", spec)
        span = re.fullmatch(r"(-?\d*\.?\d+):(-?\d*\.?\d+)", spec)
        if disc:
            region |= domain.disc(_vertex(domain, disc[1], int(disc[2])), float(disc[3]))
        elif span and isinstance(domain, Interval):
            region |= _stretch(domain, float(span[1]), float(span[2]), f"{option} {spec}")
        elif isinstance(domain, Grid) and (atlas is None or ":" in spec):
            region |= box(option, spec, domain)
        elif atlas is not None and not spec.startswith("disc:"):
            region |= atlas.mask(spec)
        else:
            raise InputError(
                f"{option} {spec!r} is not a file, 'disc:VERTEX:RADIUS' or, on a curve, "
                "'START:END'. To name a region, also give --atlas to the analysis."
            )
    return region


def axis_ends(domain: Interval) -> tuple[float, float]:
    """The first and the last position; a loop ends where it meets its first node again."""
    first, last = domain.positions[[0, -1]].tolist()
    return first, last if domain.period is None else first + domain.period


def _mask(files: list[str], domain: Domain) -> Array:
    advice = "Write the one to use to its own file with `surfstat convert --columns`."
    return mask_from(files, domain, None, advice)


def _stretch(domain: Interval, start: float, end: float, given: str) -> Array:
    if start > end and not domain.periodic:
        raise InputError(
            f"{given} runs backwards. Write {end:g}:{start:g}, or analyse the curves with "
            "--periodic if they are loops and the region wraps round."
        )
    margin, (first, last) = 1e-9 * np.abs(domain.positions).max(), axis_ends(domain)
    after, before = domain.positions >= start - margin, domain.positions <= end + margin
    inside: Array = after | before if start > end else after & before
    axis = f"the axis, which runs from {first:g} to {last:g}"
    if not inside.any():
        raise InputError(f"{given} holds no node of {axis}.")
    if min(start, end) < first - margin or max(start, end) > last + margin:
        warn(f"{given} reaches beyond {axis}; only the part on it is used.")
    return inside


def _two_sides(files: list[str]) -> bool:
    """Whether the files are one for each hemisphere, rather than two regions of the same."""
    sides = [side_in_name(file) for file in files]
    return None in sides or len(set(sides)) == len(sides)


def _vertex(domain: Domain, side: str | None, number: int) -> int:
    if side is None:
        return number
    for part in domain.parts:
        if (part.hemisphere or "").startswith(side) and number < part.stop - part.start:
            return part.start + number
    raise InputError(f"The surfaces have no {side}h vertex {number}.")
