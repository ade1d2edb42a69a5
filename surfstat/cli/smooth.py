"""`surfstat smooth`."""

from dataclasses import dataclass
from typing import Annotated

from surfstat.cli._options import Text, Texts, command, switch
from surfstat.cli._shared import Jobs, option


@dataclass
class SmoothOptions:
    out: Annotated[
        str, option("FILE", "Where to write; the ending sets the format. A pattern, if --data is.")
    ]
    fwhm: Annotated[
        float | None, option("WIDTH", "Width of the Gaussian kernel, in mm or the curve's unit.")
    ] = None
    surface: Annotated[Texts, option("FILE", "One for each hemisphere.")] = None
    topo: Annotated[Texts, option("FILE", "Triangles of a Caret coord file.")] = None
    data: Annotated[
        Texts,
        option("FILE", "For each surface, maps or a pattern such as 'subjects/{subject}_lh.mgh'."),
    ] = None
    design: Annotated[Text, option("FILE", "The table that fills the patterns.")] = None
    mask: Annotated[Texts, option("FILE", "Smooth only inside this.")] = None
    mask_column: Annotated[
        Text, option("COLUMN", "Which map of the mask file, by name or by number from 0.")
    ] = None
    curves: Annotated[Text, option("FILE", "A table with one curve in each row.")] = None
    curve_columns: Annotated[Text, option("FIRST:LAST", "The curve's columns, or a pattern.")] = (
        None
    )
    periodic: Annotated[bool, switch("--periodic", "The curves are loops.")] = False
    spacing: Annotated[
        float | None,
        option("STEP", "Distance between nodes. [default: the numbers in the column names]"),
    ] = None
    iterations: Annotated[
        int | None, option("N", "Caret's neighbour averaging, instead of --fwhm.")
    ] = None
    strength: Annotated[
        float | None, option("S", "The neighbours' share in each iteration. [default: 1]")
    ] = None
    jobs: Jobs = None


@command(SmoothOptions)
def smooth(options: SmoothOptions, arguments: list[str]) -> None:
    """Smooth maps along a surface, or curves along their axis. Prints the files written."""
    from surfstat.cli._smoothing import smooth_files

    smooth_files(options)
