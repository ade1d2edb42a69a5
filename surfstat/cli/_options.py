"""The options of `glm`, `validate` and `power`, as dataclasses whose fields become flags."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from surfstat._errors import InputError
from surfstat.cli._shared import CheckpointFolder, Columns, Jobs, Scheduler, Seed, option

Options = TypeVar("Options")
Text = str | None
Texts = list[str] | None
InflatedTopo = Annotated[
    Texts, option("FILE", "Triangles for each --inflated coord file. [default: the analysed ones]")
]

# These stand among options that are repeated, so a repeat is no wish to override the first.
_ONCE = {
    "--model": "Join the terms in one formula, as in 'age + group'.",
    "--design": "One table serves all the data.",
    "--mask-column": "One choice serves both hemispheres.",
    "--atlas-column": "One choice serves both hemispheres.",
}


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


@dataclass
class StudyOptions:
    """The domain, the data and the model."""

    surface: Annotated[
        Texts, option("FILE", "Surface mesh; repeat for the second hemisphere, left first.")
    ] = None
    data: Annotated[
        Texts,
        option(
            "FILE",
            "For each surface, a stack of maps in the table's order, or a pattern filled from the "
            "table, such as 'subjects/{subject}_lh.mgh'.",
        ),
    ] = None
    curves: Annotated[
        Texts,
        option(
            "FILE",
            "Instead of surfaces: a table with one curve a row. Repeat for the variates of a T² "
            "test.",
        ),
    ] = None
    design: Annotated[
        Text, option("FILE", "Table with one row for each observation (CSV, TSV, xlsx, FSGD).")
    ] = None
    model: Annotated[
        Text,
        option("FORMULA", "Such as 'age + group' or 'group * sex'. [default: a one-sample test]"),
    ] = None
    contrast: Annotated[
        Texts, option("SPEC", "A term ('age') or a difference of levels ('B - A').")
    ] = None
    subject: Annotated[Text, option("COLUMN", "Identifies repeated measures of one subject.")] = (
        None
    )
    weights: Annotated[
        Text, option("COLUMN", "Weights, inversely proportional to each row's variance.")
    ] = None
    select: Annotated[Texts, option("COLUMN=A,B", "Use only the rows with these values.")] = None
    mask: Annotated[
        Texts, option("FILE", "For each surface, the vertices to analyse, such as lh.cortex.label.")
    ] = None
    atlas: Annotated[Texts, option("FILE", "For each surface, regions that label the peaks.")] = (
        None
    )
    mask_column: Annotated[
        Text, option("COLUMN", "Which map of the mask file, by name or by number from 0.")
    ] = None
    atlas_column: Annotated[
        Text, option("COLUMN", "Which map of the atlas file. [default: the first]")
    ] = None
    topo: Annotated[Texts, option("FILE", "Triangles for each Caret coord file.")] = None
    vertex_areas: Annotated[
        Texts, option("FILE", "For each surface, vertex areas to use instead of its own.")
    ] = None
    columns: Columns = None
    variates: Annotated[
        int, option("N", "--data is given for this many measures in turn, for a T² test.")
    ] = 1
    curve_columns: Annotated[
        Text,
        option("FIRST:LAST", "The columns that hold the curve; a pattern such as 't*' also works."),
    ] = None
    periodic: Annotated[
        bool, switch("--periodic", "The curve's last node is followed by its first.")
    ] = False
    spacing: Annotated[
        float | None,
        option(
            "STEP",
            "Distance between nodes, counted from 0. [default: the numbers in the column names]",
        ),
    ] = None
    sampling: Annotated[
        str, option("node|element", "Whether a curve's values are points or cells. [default: node]")
    ] = "node"
    unit: Annotated[str, option("TEXT", "Unit of the curve's axis, for tables and plots.")] = ""
    smooth: Annotated[
        float | None, option("FWHM", "Smooth the data first, in mm or the curve's unit.")
    ] = None
    min_coverage: Annotated[
        float,
        option("SHARE", "Keep vertices that have this share of the observations. [default: 1]"),
    ] = 1.0
    zeros_missing: Annotated[bool, switch("--zeros-missing", "Treat 0 as a missing value.")] = False


@dataclass
class TestOptions(StudyOptions):
    """What both commands pass on to the test."""

    alternative: Annotated[str, option("two-sided|greater|less", "[default: two-sided]")] = (
        "two-sided"
    )
    alpha: Annotated[float, option("P", "Family-wise error rate. [default: 0.05]")] = 0.05
    min_size: Annotated[float, option("SIZE", "Leave out clusters below this area or length.")] = (
        0.0
    )
    within: Annotated[
        Texts,
        option(
            "REGION",
            "Small-volume correction: an atlas region ('lh.insula'), a mask file, "
            "'disc:VERTEX:RADIUS', or on a curve 'START:END'. Repeats are joined.",
        ),
    ] = None
    cluster_size: Annotated[
        str,
        option(
            "extent|resels",
            "Judge clusters by area or length, or by local resels. [default: extent]",
        ),
    ] = "extent"
    permutations: Annotated[
        int | None, option("N", "Also run a permutation test with this many shuffles.")
    ] = None
    tfce: Annotated[
        bool, switch("--tfce", "Add threshold-free cluster enhancement, by permutation.")
    ] = False
    blocks: Annotated[Text, option("COLUMN", "Permute only within these blocks.")] = None
    whole_blocks: Annotated[
        bool, switch("--whole-blocks", "Shuffle the blocks as units instead.")
    ] = False
    shuffle: Annotated[Text, option("permute|flip", "[default: chosen from the design]")] = None
    variance_groups: Annotated[
        Text,
        option("COLUMN", "Groups with unequal variances: Welch's statistic, by permutation alone."),
    ] = None
    seed: Seed = None
    jobs: Jobs = None
    scheduler: Scheduler = None
    checkpoint: CheckpointFolder = None
    out: Annotated[
        Path | None, option("DIR", "Folder for the results. [default: only print them]")
    ] = None

    @property
    def shuffling(self) -> dict[str, Any]:
        """The permutation options that were given, by their Python names."""
        names = ("tfce", "blocks", "whole_blocks", "shuffle", "variance_groups")
        given = {name: getattr(self, name) for name in names if getattr(self, name)}
        return given if self.permutations is None else given | {"n_resamples": self.permutations}

    @property
    def fitting(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("subject", "weights", "min_coverage", "zeros_missing")
        }


def command(
    kind: type[Options], without: tuple[str, ...] = ()
) -> Callable[[Callable[[Options, list[str]], None]], Callable[..., None]]:
    """Turns `run(options, arguments)` into a typer command with a flag for each field of `kind`.

    The fields named in `without` get no flag, and keep their defaults.
    """

    def decorate(run: Callable[[Options, list[str]], None]) -> Callable[..., None]:
        def with_flags(context: typer.Context, **values: Any) -> None:
            arguments = context.obj or []
            for name, advice in _ONCE.items():
                if sum(word.partition("=")[0] == name for word in arguments) > 1:
                    raise InputError(f"{name} is given more than once. {advice}")
            run(kind(**values), arguments)

        first = inspect.signature(with_flags).parameters["context"]
        fields = inspect.signature(kind).parameters.values()
        parameters = [first, *(field for field in fields if field.name not in without)]
        with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        with_flags.__doc__ = run.__doc__
        return with_flags

    return decorate


def as_threshold(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
