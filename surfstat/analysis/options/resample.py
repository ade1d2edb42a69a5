"""The options of `surfstat resample`."""

from surfstat.analysis.options.base import (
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


class ResampleOptions(Options):
    COMMAND = "resample"

    data: list[str] = ESSENTIAL(
        "FILE", "Maps, labels or a mask, for each hemisphere or as '{hemi}.thickness'.", REQUIRED
    )
    source: list[str] = ESSENTIAL(
        "FILE", "Registered sphere of the data's mesh, such as '{hemi}.sphere.reg'.", REQUIRED
    )
    target: list[str] = ESSENTIAL("FILE", "Registered sphere of the mesh to move to.", REQUIRED)
    out: str = ESSENTIAL("FILE", "Where to write; the ending sets the format.", REQUIRED)
    method: str = ESSENTIAL.choice(
        "area|barycentric|nearest", "Workbench's two, or FreeSurfer's nnfr.", "area"
    )
    total: bool = ESSENTIAL.switch("Keep the sum, as for area or volume, instead of averaging.")

    labels: bool = SURFACE.switch(
        "The numbers name regions. Label files need no flag.", needs=lacking("total")
    )
    mask: Texts = SURFACE("FILE", "The source vertices that count, such as the cortex label.")
    mask_column: Text = SURFACE(
        "COLUMN", "Which map of it: a name or number from 0.", needs=having("mask"), once=BOTH_SIDES
    )
    min_coverage: Number = SURFACE(
        "SHARE", "Of a target's weight, that must be inside --mask. [default: 0.5; 0 with --total]"
    )
    source_areas: Texts = SURFACE(
        "FILE", "Vertex areas, or the anatomical surface. [default: the sphere's]"
    )
    target_areas: Texts = SURFACE("FILE", "The same for the target.")
    design: Text = SURFACE(
        "FILE",
        "A table that fills patterns such as '{subject}/surf/{hemi}.area', a row at a time.",
        once="One table serves all.",
    )

    jobs: Count = RUNNING("N", "Threads to use. [default: all cores]")
