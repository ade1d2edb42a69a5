"""`surfstat report`: the HTML report of a saved analysis."""

from pathlib import Path
from typing import Annotated

import typer

from surfstat._errors import InputError
from surfstat.cli._shared import option


def report(
    analysis: Annotated[
        Path,
        typer.Argument(metavar="ANALYSIS", help="A .surfstat file, as `surfstat glm` writes."),
    ],
    inflated: Annotated[
        list[Path] | None,
        option("FILE", "Draw on this surface instead. Once for each hemisphere.", "--inflated"),
    ] = None,
    sulc: Annotated[
        list[Path] | None,
        option("FILE", "Sulcal depth to shade it with. Once for each hemisphere.", "--sulc"),
    ] = None,
    out: Annotated[
        Path | None,
        option("FILE", "Where to write. [default: report.html beside ANALYSIS]", "--out"),
    ] = None,
) -> None:
    """Write one HTML file with the figures, tables and methods of a saved analysis."""
    from surfstat.io import read_data, read_surface
    from surfstat.io.saved import load_analysis
    from surfstat.report import write_report

    result = load_analysis(analysis)
    if (inflated or sulc) and result.domain.dimension != 2:
        raise InputError(f"--inflated and --sulc are for surfaces, and {analysis} has none.")
    target = out or analysis.parent
    target = target / "report.html" if target.is_dir() else target
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out is {target}; name a file that ends in .html, or an existing folder."
        )
    write_report(
        target,
        result,
        surface=read_surface(*inflated) if inflated else None,
        sulc=read_data(*sulc, domain=result.domain) if sulc else None,
    )
    print(target)
