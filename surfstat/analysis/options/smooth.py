"""The options of `surfstat smooth`."""

from surfstat.analysis.options.base import (
    CURVE,
    ESSENTIAL,
    REQUIRED,
    RUNNING,
    SURFACE,
    Count,
    Number,
    Options,
    Text,
    Texts,
    having,
    lacking,
)
from surfstat.analysis.options.study import BOTH_SIDES

_MAPS, _CURVES = lacking("curves"), having("curves")


class SmoothOptions(Options):
    COMMAND = "smooth"

    out: str = ESSENTIAL(
        "FILE", "Where to write; the ending sets the format. A pattern, if --data is.", REQUIRED
    )
    fwhm: Number = ESSENTIAL("WIDTH", "Of the Gaussian kernel, in mm or the curve's unit.")
    surface: Texts = ESSENTIAL("FILE", "One for each hemisphere, or '{hemi}.white'.", needs=_MAPS)
    data: Texts = ESSENTIAL(
        "FILE", "For each surface, maps or a pattern such as '{subject}_{hemi}.mgh'.", needs=_MAPS
    )
    curves: Text = ESSENTIAL("FILE", "Instead of surfaces: a table of curves.")

    topo: Texts = SURFACE("FILE", "Triangles of a Caret coord file.", needs=_MAPS)
    design: Text = SURFACE(
        "FILE", "The table that fills the patterns.", needs=_MAPS, once="One table serves all."
    )
    mask: Texts = SURFACE("FILE", "Smooth only inside this.", needs=_MAPS)
    mask_column: Text = SURFACE(
        "COLUMN", "Which map of it: a name or number from 0.", needs=having("mask"), once=BOTH_SIDES
    )
    iterations: Count = SURFACE("N", "Caret's neighbour averaging, instead of --fwhm.")
    strength: Number = SURFACE(
        "S", "The neighbours' share in each iteration. [default: 1]", needs=having("iterations")
    )

    curve_columns: Text = CURVE("FIRST:LAST", "The curve's columns, or a pattern.", needs=_CURVES)
    periodic: bool = CURVE.switch("The curves are loops.", needs=_CURVES)
    spacing: Number = CURVE(
        "STEP",
        "Distance between nodes. [default: from the column names]",
        needs=_CURVES,
        wants=having("fwhm"),
    )

    jobs: Count = RUNNING("N", "Threads to use. [default: all cores]")
