"""`surfstat report`: the HTML report of a saved analysis, as it was or tested anew."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surfstat._errors import InputError, listing, warn
from surfstat._types import inner
from surfstat.cli._options import InflatedTopo, Text, Texts, as_threshold, command
from surfstat.cli._shared import option, say

if TYPE_CHECKING:
    from surfstat.inference import Result

_SAVED = "analysis.surfstat"
_SETTINGS = ("within", "forming_p", "threshold", "alpha", "min_size", "alternative")


@dataclass
class ReportOptions:
    analysis: Annotated[
        Path,
        typer.Argument(
            metavar="ANALYSIS", help="A results folder of `surfstat glm`, or a .surfstat file."
        ),
    ]
    inflated: Annotated[
        Texts, option("FILE", "Draw on this surface instead. Once for each hemisphere.")
    ] = None
    inflated_topo: InflatedTopo = None
    sulc: Annotated[
        Texts, option("FILE", "Sulcal depth to shade it with. Once for each hemisphere.")
    ] = None
    within: Annotated[
        Texts,
        option(
            "REGION",
            "Test again in an atlas region, a mask, 'disc:VERTEX:RADIUS' or 'START:END'.",
        ),
    ] = None
    forming_p: Annotated[
        float | None, option("P", "Test again with clusters at this uncorrected p per tail.")
    ] = None
    threshold: Annotated[Text, option("VALUE|critical", "Or at this value of the statistic.")] = (
        None
    )
    alpha: Annotated[float | None, option("P", "Test again at this family-wise error rate.")] = None
    min_size: Annotated[
        float | None, option("SIZE", "Test again without clusters below this area or length.")
    ] = None
    alternative: Annotated[Text, option("two-sided|greater|less", "Test again this way.")] = None
    out: Annotated[
        Path | None, option("FILE", "Where to write. [default: report.html beside the analysis]")
    ] = None


@command(ReportOptions)
def report(options: ReportOptions, arguments: list[str]) -> None:
    """Write one HTML file with the figures, tables and methods of a saved analysis.

    \b
    surfstat report results --inflated lh.inflated --inflated rh.inflated
    surfstat report results --within lh.insula --out insula.html

    A new test is by random field theory, keeps the other settings, and needs --out.
    """
    from surfstat.analysis.surfaces import backdrop
    from surfstat.io.saved import load_analysis
    from surfstat.report import write_report

    file = _saved_file(options.analysis)
    given = {name: getattr(options, name) for name in _SETTINGS}
    changes = {name: value for name, value in given.items() if value not in (None, [])}
    target = options.out or file.parent
    target = target / "report.html" if target.is_dir() else target
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out is {target}; name a file that ends in .html, or an existing folder."
        )
    if changes and target.resolve() == (file.parent / "report.html").resolve():
        raise InputError(
            f"A new test must not replace the original report, {target}. Name another with --out."
        )
    result = load_analysis(file)
    if (options.inflated or options.sulc) and result.domain.dimension != 2:
        raise InputError(f"--inflated and --sulc are for surfaces, and {file} has none.")
    drawn_on = backdrop(result.cspm.domain, options.inflated, options.inflated_topo, options.sulc)
    if changes:
        result = _tested_again(result, changes, arguments)
        print(result)
    write_report(target, result, **drawn_on)
    if changes:
        say(f"The report is {target}.")
    else:
        print(target)


def _saved_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    if (path / _SAVED).exists():
        return path / _SAVED
    if several := sorted(file.parent for file in path.glob(f"*/{_SAVED}")):
        raise InputError(f"{path} has a folder for each contrast; name one of {listing(several)}.")
    raise InputError(f"{path} holds no {_SAVED}; name a folder that `surfstat glm --out` wrote.")


def _tested_again(saved: "Result", changes: dict[str, Any], arguments: list[str]) -> "Result":
    import shlex

    from surfstat._provenance import Provenance
    from surfstat.analysis.regions import search_region
    from surfstat.inference import rft_test
    from surfstat.inference.result import with_provenance

    if inner(saved.cspm).welch:
        raise InputError(
            "Welch's statistic is tested by permutation alone, which needs the data. Run "
            "`surfstat glm` again with the new settings."
        )
    kept = ("alternative", "alpha", "min_size", "family_size", "cluster_size", "atlas")
    settings: dict[str, Any] = {name: getattr(saved, name) for name in kept}
    settings["within"] = saved.domain.mask
    if saved.null is None:
        settings |= {
            "method": saved.method,
            "fwhm": saved.fwhm if inner(saved).fwhm_given else None,
        }
    if "forming_p" not in changes:
        # Clusters at the corrected peak threshold follow it to the new region or alpha.
        follows = saved.threshold == max(saved.critical, 0)
        settings["threshold"] = "critical" if follows else saved.threshold
    settings |= changes
    if "threshold" in changes:
        settings["threshold"] = as_threshold(changes["threshold"])
    if "within" in changes:
        settings["within"] = search_region(changes["within"], saved.cspm.domain, saved.atlas)
    result = rft_test(saved.cspm, **settings)
    if saved.null is not None or saved.permutation is not None:
        warn(
            "The permutation results are not carried over, since shuffling needs the data. This "
            "test is by random field theory alone."
        )
    if _has_other_coordinates(saved):
        warn("x, y and z now come from the analysed surface; that of --coordinates is not saved.")
    before = inner(saved).provenance or Provenance.now()
    commands = filter(None, [before.command, shlex.join(["surfstat", *arguments])])
    return with_provenance(result, Provenance.now(" && ".join(commands), before.smoothing))


def _has_other_coordinates(result: "Result") -> bool:
    import numpy as np

    from surfstat.domain import Surface

    domain, peaks = result.domain, result.peaks
    return isinstance(domain, Surface) and not np.allclose(
        peaks[["x", "y", "z"]].to_numpy(float), domain.vertices[peaks["peak_vertex"].to_numpy(int)]
    )
