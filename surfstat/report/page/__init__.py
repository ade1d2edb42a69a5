"""report.html: one file, to hand to a colleague."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from surfstat._errors import InputError
from surfstat.domain import Atlas, Surface
from surfstat.inference import Result
from surfstat.report.figures.plots import checked_result
from surfstat.report.measure import relabelled


def write_report(
    path: str | os.PathLike[str],
    result: Result | Mapping[str, Result],
    *,
    surface: Surface | None = None,
    atlas: Atlas | None = None,
    sulc: ArrayLike | None = None,
    significance: str | None = None,
    label: str | Sequence[str] = "",
) -> None:
    """Write a result as one HTML file that works offline: figures, tables, checks and methods.

    Parameters
    ----------
    path : str or path
        The HTML file to write.
    result : Result, or a dict of them
        For several, as `Analysis.run` returns them, `path` gets a line and a figure for each. It
        links to their own pages, which are written beside it as NAME_1.html and so on.
    surface, atlas, sulc, significance : optional
        As in `plot_result`: the shape to draw on, its parcels and shading, and the p that decides.
    label : str or list of str, optional
        The measure with its unit, such as "Thickness (mm)", in place of the fit's `label`.

    Examples
    --------
    >>> import surfstat as ss
    >>> line = ss.Interval(50)
    >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(line, 10, 8, rng=0), line).contrast())
    >>> ss.write_report("report.html", result, significance="peak")
    """
    look = {"surface": surface, "atlas": atlas, "sulc": sulc, "significance": significance}
    write_beside(Path(path), result, label, **look)


def write_beside(
    path: Path, result: Result | Mapping[str, Result], label: Any = "", **look: Any
) -> None:
    """`write_report`, with any of `write_pages`'s options."""
    from surfstat.report.page.files import write_pages

    results = list(result.values()) if isinstance(result, Mapping) and result else [result]
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the file, such as {path / 'report.html'}.")
    pages = {
        f"{path.stem}_{number}{path.suffix}": checked_result(each, "write_report(path, result)")
        for number, each in enumerate(results, 1)
    }
    write_pages(
        path, {name: relabelled(x, label, len(pages) == 1) for name, x in pages.items()}, **look
    )


def write_folder(
    folder: Path, results: Mapping[str, Result], *, figure: str | None = "figure.png", **look: Any
) -> None:
    """report.html and the figure of one result; of several, in a folder each, with one above all.

    `look` holds `write_pages`'s options.
    """
    from surfstat.report.page.files import write_pages

    pages = {f"{name}/report.html": result for name, result in results.items()}
    write_pages(folder / "report.html", pages, figure=figure, **look)
