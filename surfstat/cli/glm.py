"""`surfstat glm`: from files to the table, maps and report."""

from dataclasses import dataclass
from typing import Annotated

from surfstat.cli._options import InflatedTopo, TestOptions, Text, Texts, command, switch
from surfstat.cli._shared import option


@dataclass
class GlmOptions(TestOptions):
    forming_p: Annotated[
        float | None,
        option("P", "Form clusters at this uncorrected p per tail. [default on surfaces: 0.001]"),
    ] = None
    threshold: Annotated[
        Text,
        option(
            "VALUE|critical", "Or at this value of the statistic. [default on curves: critical]"
        ),
    ] = None
    method: Annotated[
        str,
        option(
            "NAME",
            "calibrated, caret, rft1d, or permutation for that test alone. [default: calibrated]",
        ),
    ] = "calibrated"
    fwhm: Annotated[
        float | None, option("FWHM", "Use this smoothness instead of the estimate.")
    ] = None
    family: Annotated[
        bool, switch("--family", "Correct all the --contrast options as one family.")
    ] = False
    conjunction: Annotated[
        bool, switch("--conjunction", "Also test where all the contrasts hold at once.")
    ] = False
    coordinates: Annotated[
        Texts, option("FILE", "For each surface, another to report x, y and z from.")
    ] = None
    inflated: Annotated[
        Texts, option("FILE", "For each surface, another to draw the figures on.")
    ] = None
    inflated_topo: InflatedTopo = None
    sulc: Annotated[
        Texts, option("FILE", "For each surface, sulcal depth to shade the figures.")
    ] = None
    format: Annotated[
        Text,
        option(
            "NAME",
            "Of the maps: gifti, cifti, mgh, mgz, curv, caret, nifti, text or npy. [default: as "
            "the data]",
        ),
    ] = None
    sort_by: Annotated[
        str, option("size|peak|p_cluster|location", "Order of the printed table. [default: size]")
    ] = "size"
    memory: Annotated[
        str, option("SIZE", "Stream data that do not fit in this much. [default: 1GB]")
    ] = "1GB"


@command(GlmOptions)
def glm(options: GlmOptions, arguments: list[str]) -> None:
    """Fit a linear model on a surface or along curves, and list corrected peaks and clusters.

    \b
    surfstat glm --surface lh.white --surface rh.white --data lh.mgz --data rh.mgz \\
        --design participants.csv --model "age + group" --contrast age --out results
    surfstat glm --curves gait.csv --model group --contrast "B - A" --out results

    Repeat --contrast to test several, each in a folder of its own.
    """
    from surfstat.cli._analysis import analyse

    analyse(options, arguments)
