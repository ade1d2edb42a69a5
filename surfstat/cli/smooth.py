"""`surfstat smooth`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surfstat._errors import InputError, plural, warn
from surfstat.cli._shared import Jobs, option

if TYPE_CHECKING:
    from surfstat._types import Array
    from surfstat.domain import Domain


def smooth(
    out: Annotated[Path, option("FILE", "Where to write; the ending sets the format.", "--out")],
    fwhm: Annotated[
        float | None, option("WIDTH", "Width of the Gaussian kernel, in mm or the curve's unit.")
    ] = None,
    surface: Annotated[list[Path] | None, option("FILE", "One for each hemisphere.")] = None,
    topo: Annotated[list[Path] | None, option("FILE", "Triangles of a Caret coord file.")] = None,
    data: Annotated[list[Path] | None, option("FILE", "Maps; one for each hemisphere.")] = None,
    mask: Annotated[list[Path] | None, option("FILE", "Smooth only inside this.")] = None,
    curves: Annotated[Path | None, option("FILE", "A table with one curve in each row.")] = None,
    columns: Annotated[
        str | None, option("FIRST:LAST", "The curve's columns, or a pattern.", "--curve-columns")
    ] = None,
    periodic: Annotated[bool, typer.Option("--periodic", help="The curves are loops.")] = False,
    iterations: Annotated[
        int | None, option("N", "Caret's neighbour averaging, instead of --fwhm.")
    ] = None,
    strength: Annotated[
        float | None, option("S", "The neighbours' share in each iteration. [default: 1]")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Smooth maps along a surface, or curves along their axis."""
    from surfstat.domain import smoothing

    method: Callable[[Array, Domain], Array]
    if fwhm is not None and iterations is None and strength is None:
        method = partial(smoothing.smooth, fwhm=fwhm, n_jobs=jobs)
    elif fwhm is None and iterations is not None:
        share = 1.0 if strength is None else strength
        method = partial(smoothing.average_neighbours, iterations=iterations, strength=share)
    else:
        raise InputError("Give either --fwhm, or --iterations with an optional --strength.")
    if curves and not (surface or topo or data or mask):
        written = [_curves(curves, columns, periodic, method, out)]
    elif surface and data and not (curves or columns or periodic):
        written = _maps(surface, topo, data, mask, method, out)
    else:
        raise InputError(
            "Give either --surface and --data (with --mask or --topo), or --curves (with "
            "--curve-columns or --periodic)."
        )
    print(*written, sep="\n")


def _maps(
    surfaces: list[Path],
    topos: list[Path] | None,
    files: list[Path],
    masks: list[Path] | None,
    method: Callable[[Array, Domain], Array],
    out: Path,
) -> list[Path]:
    from surfstat.io import read_data, read_mask, read_surface, write_maps
    from surfstat.io.detect import load

    domain = read_surface(*surfaces, topo=topos or None)
    values = read_data(*files, domain=domain)
    if masks:
        domain = domain.subset(read_mask(*masks, domain=domain))
    elif len(values) > 1 and (blank := int((domain.mask & ~values.any(axis=0)).sum())):
        warn(
            f"Every map is 0 at {plural(blank, 'vertex', 'vertices')}, and those zeros are "
            "smoothed into their neighbours. If that is the medial wall, leave it out with --mask."
        )
    first, result = load(files[0]), method(values, domain)
    if all(first.names) and len(set(first.names)) == len(first.names) == len(result):
        return write_maps(out, dict(zip(first.names, result, strict=True)), domain, like=first)
    return write_maps(out, result, domain, like=first)


def _curves(
    file: Path,
    columns: str | None,
    periodic: bool,
    method: Callable[[Array, Domain], Array],
    out: Path,
) -> Path:
    import pandas as pd

    from surfstat._atomic import atomic_path
    from surfstat.domain import Interval
    from surfstat.io import read_curves
    from surfstat.io.tables import _written, write_table

    if out.suffix.lower() not in (".csv", ".tsv"):
        raise InputError(f"Curves cannot be written as {out}; end the name in .csv or .tsv.")
    found = read_curves(file, columns=columns)
    domain = Interval(len(found.columns), positions=found.positions, periodic=periodic)
    print(
        f"The curve is the columns {found.columns[0]} to {found.columns[-1]}, on an axis from "
        f"{domain.positions[0]:g} to {domain.positions[-1]:g}.",
        file=sys.stderr,
    )
    frame = pd.DataFrame(method(found.data, domain), columns=list(found.columns))
    if found.table is not None:
        frame = pd.concat([found.table.reset_index(drop=True), frame], axis=1)
    if out.suffix.lower() == ".tsv":
        write_table(out, frame)
    else:
        with atomic_path(out) as path:
            frame.map(_written).rename(columns=_written).to_csv(path, index=False)
    return out
