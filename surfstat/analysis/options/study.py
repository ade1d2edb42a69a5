"""The options that `glm`, `validate` and `power` share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from surfstat._errors import InputError
from surfstat.analysis.options.base import (
    CURVE,
    ESSENTIAL,
    MODEL,
    RUNNING,
    SHUFFLING,
    SURFACE,
    TEST,
    Condition,
    Count,
    Number,
    Options,
    Text,
    Texts,
    each_of,
    having,
    lacking,
)

_NAMING = ("subject", "weights", "blocks", "variance_groups", "by", "time")
_VARIABLE = re.compile(r"`([^`]+)`|Q\(['\"](.+?)['\"]\)|([^\W\d][\w.]*+)(?!\s*\()")
ON_SURFACES = Condition(
    lambda o: not o.given().keys() & {"curves", "nodes", "images"},
    "does not apply to curves or images.",
)
_OFF_SURFACES = Condition(
    lambda o: not (o.on_surfaces or o.regions), "does not apply to surfaces or regions."
)
ON_CURVES = Condition(
    lambda o: _OFF_SURFACES.holds(o) and not o.images,
    "does not apply to surfaces, regions or images.",
)
WITH_DATA = Condition(lambda o: o.has_data, "applies to real data, and none are given.")
WITH_TABLE = Condition(
    lambda o: o.design or o.sources or o.regions, "needs a table: give --design."
)
OF_FILES = (ON_CURVES, having("curves"))
_OF_SOURCES = (_OFF_SURFACES, having("curves", "images"))
_OF_MAPS = (ON_SURFACES, lacking("freesurfer"))
_OF_SUBJECTS = having("freesurfer")
_NOT_WITH_REGIONS = ("data", "curves", "freesurfer", "mask", "columns", "vertex_areas", "variates")
_PAINTED = Condition(
    lambda o: bool(o.surface) == bool(o.atlas),
    "are painted with both --surface and --atlas. Give the other too, or neither.",
)
BOTH_SIDES = "One choice serves both hemispheres."
_COUNTS_VARIATES = Condition(
    lambda o: not (o.sources or o.freesurfer) or len(o.sources or o.measure or ()) == o.variates,
    "counts the measures of --data. Otherwise repeat --curves or --measure for each variate.",
)


class StudyOptions(Options):
    """The domain, the data and the model, and how the work is run."""

    freesurfer: Text = ESSENTIAL(
        "DIR",
        "A FreeSurfer subjects folder. Each row's subject is resampled to the template, which "
        "supplies the surface, mask, atlas and what to draw on.",
        needs=(ON_SURFACES, having("design")),
        brief="A FreeSurfer subjects folder.",
    )
    surface: Texts = ESSENTIAL(
        "FILE",
        "Or a mesh for each hemisphere, left first, or '{hemi}.white'.",
        brief="Or a mesh, such as '{hemi}.white', ...",
    )
    data: Texts = ESSENTIAL(
        "FILE",
        "For each surface, a stack of maps in the table's order, a glob, or a pattern filled from "
        "the table, such as 'subjects/{subject}_{hemi}.mgh'.",
        needs=_OF_MAPS,
        brief="... and its maps: a stack, a glob or a pattern.",
    )
    curves: Texts = ESSENTIAL(
        "FILE",
        "Instead of surfaces: a file of curves, a glob such as 'trials/*.mot', or a pattern such "
        "as '{subject}.csv'. Repeat for the variates of T² or MANOVA, or for --file-groups.",
        brief="Or curves: a file, a glob or a pattern.",
    )
    images: Texts = ESSENTIAL(
        "FILE",
        "Or images: NumPy or MATLAB arrays, or a text matrix for each. Given like --curves.",
        brief="Or images.",
    )
    regions: Texts = ESSENTIAL(
        "FILE",
        "Or a table with a column for each region or outcome: ENIGMA's, FreeSurfer's, a pscalar "
        "file or any other. Repeat for more regions, such as the other hemisphere's.",
        needs=(*map(lacking, _NOT_WITH_REGIONS), _PAINTED),
        brief="Or a table with a column for each region.",
    )
    design: Text = ESSENTIAL(
        "FILE", "Table with a row for each observation.", once="One table serves all the data."
    )
    model: Text = ESSENTIAL(
        "FORMULA",
        "Such as 'age + group', or the mixed model 'group * years + (1 + years | id)'. "
        "[default: a one-sample test]",
        once="Join the terms in one formula, as in 'age + group'.",
        brief="Such as 'age + group'.",
    )
    contrast: Texts = ESSENTIAL(
        "SPEC",
        "A term ('age') or a difference of levels ('B - A'), or a .con or .mtx file.",
        brief="A term ('age') or a difference ('B - A').",
    )
    smooth: Number = ESSENTIAL("FWHM", "Smooth the data first, in mm or the curve's unit.")
    out: Path | None = ESSENTIAL(
        "DIR",
        "Folder for the results. [default: only print them]",
        brief="Folder for the results and report.",
    )

    covariate_map: Texts = MODEL(
        "NAME=FILE",
        "A covariate with a value at every vertex, which --model uses by NAME. FILE is given as "
        "the data are; with --freesurfer it can be a measure.",
        needs=(WITH_DATA, having("model")),
    )
    at: Texts = MODEL(
        "COLUMN=VALUE",
        "Take each difference, mean or slope at this value, as in age=12.",
        needs=having("model"),
    )
    subject: Text = MODEL(
        "COLUMN",
        "Identifies repeated measures; 'group:id' if numbers restart in each group.",
        brief="Identifies repeated measures.",
    )
    weights: Text = MODEL("COLUMN", "Weights, inversely proportional to each row's variance.")
    robust: bool = MODEL.switch("Do not assume equal variances.")
    assume_sphericity: bool = MODEL.switch("Leave a repeated-measures F uncorrected.")
    kind: Text = MODEL.choice("f|t2", "F in place of t; or a within-subject term's T² or MANOVA.")
    region_columns: Text = MODEL(
        "FIRST:LAST",
        "The regions' columns, or a pattern such as '*_thickavg'.",
        needs=having("regions"),
    )
    select: Texts = MODEL("COLUMN=A,B", "Use only these rows; also !=, <, <=, > and >=.")
    join: Text = MODEL(
        "A=B",
        "The id columns of the data and of the design; 'position' pairs rows in order. [default: "
        "found by their values]",
        needs=(WITH_DATA, having("design")),
    )
    encoding: Text = MODEL("NAME", "Of text tables. [default: UTF or cp1252]", needs=WITH_TABLE)
    decimal: Text = MODEL.choice(".|,", "Where 1,234 could mean two things.", needs=WITH_TABLE)
    sheet: Text = MODEL("NAME", "The sheet of a workbook.", needs=WITH_TABLE)
    variates: int = MODEL(
        "N",
        "--data is given for this many measures in turn: T² or MANOVA.",
        1,
        wants=_COUNTS_VARIATES,
    )
    min_coverage: float = MODEL(
        "SHARE", "Keep vertices that have this share of the observations.", 1.0, wants=WITH_DATA
    )
    zeros_missing: bool = MODEL.switch("Treat 0 as a missing value.", wants=WITH_DATA)

    measure: Texts = SURFACE(
        "NAME", "Of --freesurfer; repeat for T². [default: thickness]", needs=_OF_SUBJECTS
    )
    template: Text = SURFACE(
        "NAME|DIR", "Of --freesurfer. [default: fsaverage]", needs=_OF_SUBJECTS
    )
    mask: Texts = SURFACE("FILE", "For each surface, the vertices to analyse.")
    atlas: Texts = SURFACE("FILE", "For each surface, regions that label the peaks.")
    parcellate: bool = SURFACE.switch(
        "Analyse the mean within each region of --atlas, instead of the vertices.",
        needs=(having("data", "freesurfer", "images"), having("atlas", "freesurfer")),
    )
    mask_column: Text = SURFACE(
        "COLUMN",
        "Which map of the mask file, by name or by number from 0.",
        needs=(having("mask"), lacking("images")),
        once=BOTH_SIDES,
    )
    atlas_column: Text = SURFACE(
        "COLUMN",
        "Which map of the atlas file.",
        needs=(having("atlas"), lacking("images")),
        once=BOTH_SIDES,
    )
    topo: Texts = SURFACE("FILE", "Triangles for each Caret coord file.", needs=ON_SURFACES)
    vertex_areas: Texts = SURFACE(
        "FILE", "For each surface, vertex areas to use instead of its own.", needs=ON_SURFACES
    )
    columns: Texts = SURFACE(
        "LIST",
        "Use only these maps of each file: names, numbers from 0 and ranges, as in 0-12,15,name.",
        needs=_OF_MAPS,
        wants=having("data"),
    )

    curve_columns: Text = CURVE(
        "FIRST:LAST", "The curve's columns, or a pattern such as 't*'.", needs=OF_FILES
    )
    layout: Text = CURVE.choice("rows|columns|long", "[default: as the file shows]", needs=OF_FILES)
    value: Texts = CURVE(
        "NAME",
        "The measure: a column, a signal or a MATLAB variable (afq.vals.fa). Repeat for T².",
        needs=_OF_SOURCES,
    )
    node_column: Text = CURVE(
        "COLUMN", "Each node's position, in a long table or trial file.", needs=OF_FILES
    )
    component: Text = CURVE("X|Y|Z|all", "Of a signal; all gives T².", needs=OF_FILES)
    cycle: Texts = CURVE(
        "EVENT|COLUMN",
        "Cut cycles from each C3D event to its next occurrence, or to a second --cycle event; or "
        "by a column that numbers them.",
        needs=OF_FILES,
    )
    angles: Text = CURVE.choice(
        "degrees|radians", "The values are angles: remove jumps of a full turn.", needs=OF_FILES
    )
    normalise: Count = CURVE(
        "N", "Resample each curve to N nodes, from 0 to 100% of its length.", needs=OF_FILES
    )
    file_groups: bool = CURVE.switch(
        "Each --curves file is a level of a column named group.", needs=_OF_SOURCES
    )
    periodic: bool = CURVE.switch("The last node is followed by the first.", needs=ON_CURVES)
    spacing: Number = CURVE(
        "STEP", "Distance between nodes. [default: from the column names]", needs=_OFF_SURFACES
    )
    sampling: str = CURVE.choice(
        "node|element", "Whether the values are points or cells.", "node", wants=ON_CURVES
    )
    unit: str = CURVE("TEXT", "Unit of the axis, for tables and plots.", "", needs=_OFF_SURFACES)
    stack: Text = CURVE.choice(
        "first|last", "The axis of an array along which its images lie.", needs=having("images")
    )
    axis: Texts = CURVE(
        "NAME=RANGE",
        "For the rows and then the columns of images: 'Time (s)=0:1.5', or a vector in the file.",
        needs=having("images"),
    )

    alternative: str = TEST.choice("two-sided|greater|less", "Direction to test.", "two-sided")
    alpha: float = TEST("P", "Family-wise error rate.", 0.05)
    within: Texts = TEST(
        "REGION",
        "Small-volume correction: an atlas region ('lh.insula'), a mask file, "
        "'disc:VERTEX:RADIUS', or 'START:END' on a curve and 'START:END,START:END' on images. "
        "Repeats are joined.",
    )

    seed: Count = RUNNING("N", "Seed of the random numbers. [default: a new one, recorded]")
    jobs: Count = RUNNING("N", "Threads to use. [default: all cores]")
    scheduler: Text = RUNNING("ADDRESS", "Run on this Dask scheduler.", recorded=False)
    checkpoint: Path | None = RUNNING(
        "DIR", "Keep finished work here, and resume from it.", recorded=False
    )

    @property
    def on_surfaces(self) -> bool:
        return bool(self.surface or self.freesurfer) and not self.regions

    @property
    def of_regions(self) -> bool:
        return bool(self.regions or self.parcellate)

    @property
    def sources(self) -> list[str]:
        """The files that bring their own columns."""
        return self.curves or self.images or []

    @property
    def named_columns(self) -> set[str]:
        """The table's columns that the model and other options name."""
        texts = (text for name in _NAMING for text in each_of(getattr(self, name, None)) if text)
        named = {part for text in texts for part in (text, *text.split(":"))}
        return named | {"".join(groups) for groups in _VARIABLE.findall(self.model or "")}

    @property
    def has_data(self) -> bool:
        return bool(self.data or self.sources or self.freesurfer or self.regions)

    @property
    def fitting(self) -> dict[str, Any]:
        """Arguments of `fit_glm`."""
        names = ("subject", "weights", "min_coverage", "zeros_missing", "robust")
        return {name: getattr(self, name) for name in names}

    @property
    def held(self) -> dict[str, str]:
        """The values that --at gives."""
        held: dict[str, str] = {}
        for text in self.at or ():
            name, _, value = map(str.strip, text.partition("="))
            if not (name and value):
                raise InputError(f"--at {text!r} is not of the form COLUMN=VALUE, as in age=12.")
            if held.setdefault(name, value) != value:
                raise InputError(f"--at gives {name} several values; run once for each.")
        return held

    @property
    def contrasting(self) -> dict[str, Any]:
        """The arguments of `GLMFit.contrast` that were given."""
        values = {"sphericity": self.assume_sphericity, "kind": self.kind, "at": self.held}
        return {name: value for name, value in values.items() if value}


class TestOptions(StudyOptions):
    """What `glm` and `validate` pass on to the test."""

    min_size: float = TEST("SIZE", "Leave out clusters below this area or length.", 0.0)
    cluster_size: str = TEST.choice(
        "extent|resels", "Judge clusters by area or length, or by local resels.", "extent"
    )
    permutations: Count = SHUFFLING(
        "N",
        "Also run a permutation test with this many shuffles.",
        brief="Also run a permutation test.",
    )
    tfce: bool = SHUFFLING.switch("Add threshold-free cluster enhancement, by permutation.")
    blocks: Texts = SHUFFLING(
        "COLUMN|FILE",
        "Permute only within these blocks. Repeat it to nest them, as family and then zygosity, "
        "or give a PALM block file.",
    )
    whole_blocks: bool = SHUFFLING.switch("Shuffle the blocks as units instead.")
    shuffle: Text = SHUFFLING.choice(
        "permute|flip|bootstrap|regressor",
        "The bootstrap is for a mean of skewed data; regressor is fast with many covariates. "
        "[default: from the design]",
    )
    variance_groups: Text = SHUFFLING(
        "COLUMN|FILE", "Groups with unequal variances: Welch's statistic, by permutation alone."
    )
    moderate: bool = SHUFFLING.switch(
        "For small samples: shrink each variance towards the map's, by permutation alone."
    )

    @property
    def shuffling(self) -> dict[str, Any]:
        """The arguments of `permutation_test` that were given."""
        names = ("tfce", "blocks", "whole_blocks", "shuffle", "variance_groups", "moderate")
        given = {name: getattr(self, name) for name in names if getattr(self, name)}
        return given if self.permutations is None else given | {"n_resamples": self.permutations}


def as_column(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() else text


def as_columns(lists: Sequence[str] | None) -> list[int | str]:
    """The names and numbers that --columns lists."""
    columns: list[int | str] = []
    for text in (item.strip() for each in lists or () for item in each.split(",")):
        span = re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", text)
        if span is None:
            columns.append(text)
            continue
        first, last = int(span[1]), int(span[2] or span[1])
        if last < first:
            raise InputError(f"--columns {text} runs backwards; write {last}-{first}.")
        columns += range(first, last + 1)
    return columns
