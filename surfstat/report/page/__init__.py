"""report.html: one file, to hand to a colleague."""

from __future__ import annotations

import os
from pathlib import Path

from numpy.typing import ArrayLike

from surfstat._atomic import atomic_path
from surfstat._errors import InputError
from surfstat.domain import Surface
from surfstat.inference import Result
from surfstat.report.figures.plots import checked_backdrop, checked_result


def write_report(
    path: str | os.PathLike[str],
    result: Result,
    *,
    surface: Surface | None = None,
    sulc: ArrayLike | None = None,
) -> None:
    """Write a result as one HTML file that works offline: figures, tables, checks and methods.

    `surface` (such as the inflated one) and `sulc` are as in `plot_result`.
    """
    from surfstat.report.page.contents import render_page

    domain = checked_result(result, "write_report(path, result)").cspm.domain
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; name the file, such as {Path(path, 'report.html')}.")
    page = render_page(result, *checked_backdrop(domain, surface, sulc))
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
