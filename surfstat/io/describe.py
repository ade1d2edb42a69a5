"""What a file holds, in words, for `surfstat info`."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from surfstat._errors import InputError, SurfstatWarning, listing, plural
from surfstat.domain import Surface
from surfstat.io.contents import Contents, take
from surfstat.io.detect import check_exist, load, locate
from surfstat.io.formats.base import recognise
from surfstat.io.formats.registry import FORMATS
from surfstat.io.regions import regions_of
from surfstat.io.saved import load_analysis
from surfstat.io.stream import File, naming
from surfstat.io.surfaces import build_surface, find_topo
from surfstat.io.tables import read_table

Facts: TypeAlias = Iterator[tuple[str, str]]

_TABLES = (".csv", ".tsv", ".xlsx", ".fsgd")
_SHOWN = 20  # columns described one by one
_SCANNED = 50_000_000  # values looked at for a range


def describe(source: str, topo: str | None = None, everything: bool = False) -> Facts:
    """Pairs of a heading and its value. `everything` lifts the limit on columns and regions."""
    check_exist([source])
    path, limit = locate(source)[0], 10**9 if everything else _SHOWN
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".surfstat":
        return _analysis(path)
    if path.is_file():
        with naming(source), File(path) as file:
            format = recognise(file, FORMATS)
            if format and format.facts:
                return iter([("kind", format.name), *format.facts(file)])
        if format and format.gives == "table":
            return _table(read_table(path), limit, format.name)
    # Plain text is a table if it has a header, and maps if it is all numbers.
    try:
        if suffix in _TABLES:
            return _table(read_table(path), limit)
        return _contents(load(source), topo, limit)
    except InputError:
        with suppress(InputError):
            if suffix in _TABLES:
                return _contents(load(source), topo, limit)
            if suffix in (".txt", ".dat") and (table := read_table(path)).shape[1] > 1:
                return _table(table, limit)
        raise


def _contents(contents: Contents, topo: str | None, limit: int) -> Facts:
    yield "kind", contents.kind
    if contents.side:
        yield "hemisphere", contents.side + ("" if contents.hemisphere else " (from the name)")
    if contents.vertices is not None:
        yield "vertices", f"{len(contents.vertices):,}"
        if contents.faces is not None or topo or find_topo(contents):
            with warnings.catch_warnings():  # Defects are listed instead.
                warnings.simplefilter("ignore", SurfstatWarning)
                surface = build_surface(contents, topo if contents.faces is None else None)
            yield from _surface(surface)
        else:
            yield "triangles", "none; give --topo for the area"
    elif contents.faces is not None:
        yield "triangles", f"{len(contents.faces):,}"
    elif contents.members is not None:
        yield "vertices", f"{len(np.unique(contents.members)):,} in the label"
    if contents.maps is not None:
        yield from _maps(contents, limit)
    for note in contents.notes:
        yield "note", note


def _surface(surface: Surface) -> Facts:
    yield "triangles", f"{len(surface.faces):,}"
    yield "area", f"{_amount(surface.area)} mm²"
    yield "circumference", f"{_amount(surface.circumference)} mm"
    yield "Euler characteristic", str(surface.euler_characteristic)
    yield "components", f"{surface.components().max() + 1:,}"
    yield "mean edge", f"{surface.edge_lengths.mean():.3g} mm"
    yield "defects", str(surface.defects)


def _amount(value: float) -> str:
    return f"{value:,.1f}" if value >= 100 else f"{value:.4g}"


def _maps(contents: Contents, limit: int) -> Facts:
    count, width, *variates = contents.maps.shape
    if variates:  # These may be images, which have no vertices or columns.
        yield "shape", " × ".join(map(str, contents.maps.shape))
    if contents.vertices is None:
        sides = " + ".join(f"{p.stop - p.start:,} {p.hemisphere}" for p in contents.parts)
        yield "vertices", f"{width:,}" + (f" ({sides})" if sides else "")
    if contents.listed is not None:
        yield "numbered", f"from {contents.listed[0]:,} to {contents.listed[-1]:,}"
    if contents.covered is not None:
        yield "with values", f"{np.count_nonzero(contents.covered):,}"
    for size in variates:
        yield "variates", str(size)
    yield "columns", f"{count:,}" + ("" if contents.tables else f" of {contents.maps.dtype.name}")
    if not any(contents.names) and not contents.tables and limit == _SHOWN:
        scanned = min(count, max(_SCANNED // width, 1))
        scope = "" if scanned == count else f" in the first {scanned:,} columns"
        yield "values", _range(take(contents.maps, np.arange(scanned))) + scope
        return
    for row in range(min(count, limit)):
        (values,) = take(contents.maps, np.array([row]))
        name = f"{contents.names[row]!r}: " if contents.names and contents.names[row] else ""
        if contents.tables:
            regions = regions_of(values, contents.tables[row], contents.title)[1]
            summary = f"{plural(len(regions), 'region')}: {listing(regions, 2 * limit)}"
        else:
            summary = _range(values)
        yield f"column {row}", name + summary
    if count > limit:
        yield "", f"and {count - limit:,} more; --all lists them"


def _range(values: Any) -> str:
    finite = values[np.isfinite(values)]
    facts = [f"{finite.min():.4g} to {finite.max():.4g}"] if finite.size else []
    for count, what in ((values.size - finite.size, "missing"), ((finite == 0).sum(), "zero")):
        if count:
            facts.append(f"{count:,} {what}")
    return ", ".join(facts)


def _table(table: Any, limit: int, kind: str = "table") -> Facts:
    yield "kind", kind
    yield "rows", f"{len(table):,}"
    yield "columns", f"{table.shape[1]:,}"
    yield from _columns(table, limit)


def _columns(table: Any, limit: int) -> Facts:
    for name in table.columns[:limit]:
        column = table[name]
        present = column.dropna()
        if present.empty:
            summary = "empty"
        elif column.dtype.kind in "iuf":
            summary = f"numbers, {present.min():g} to {present.max():g}"
        elif column.dtype.kind == "M":
            summary = f"dates, {present.min():%Y-%m-%d} to {present.max():%Y-%m-%d}"
        elif present.is_unique:
            summary = f"text, all different: {listing(present, max(limit // 5, 1))}"
        else:
            counts = present.astype(str).value_counts().sort_index()
            levels = listing((f"{level} ({count})" for level, count in counts.items()), limit // 2)
            summary = f"text, {plural(len(counts), 'level')}: {levels}"
        missing = len(column) - len(present)
        yield f"  {name}", summary + (f"; {missing:,} missing" if missing else "")
    if table.shape[1] > limit:
        yield (
            "",
            f"and {table.shape[1] - limit:,} more, up to {table.columns[-1]}; --all lists them",
        )


def _analysis(path: Path) -> Facts:
    result = load_analysis(path)
    cspm, design = result.cspm, result.cspm.design
    yield "kind", "saved analysis"
    yield "search region", repr(result.domain).strip("<>")
    if design is not None:
        yield "model columns", listing(design.columns)
        yield "observations", f"{len(design.matrix):,}"
    yield "contrast", result.title
    degrees = listing(f"{df:g}" for df in np.atleast_1d(cspm.df if cspm.df is not None else []))
    yield "statistic", cspm.kind + (f" with {degrees} df" if degrees else "")
    yield "method", result.method
    if result.fwhm is not None:
        yield "FWHM", f"{result.fwhm:.4g} {result.domain.unit}".strip()
    yield "clusters", f"{len(result.clusters):,} beyond {result.threshold:.4g}"
    yield "p of the maximum", f"{result.p_max:.3g}"
