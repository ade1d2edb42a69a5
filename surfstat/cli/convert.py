"""`surfstat convert`: from one file format to another."""

from typing import Annotated

import typer

from surfstat._errors import InputError, listing
from surfstat.analysis.options.study import as_columns
from surfstat.cli._shared import Columns


def convert(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE... TARGET",
            help="One source for each hemisphere, then the target, whose extension is its format.",
        ),
    ],
    topo: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="The triangles for a Caret coord file.")
    ] = None,
    columns: Columns = None,
    stack: Annotated[
        bool, typer.Option("--stack", help="The sources are observations, not hemispheres.")
    ] = False,
    hemisphere: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SIDE", help="left or right for each source, if the files do not say."
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The format, where the target has no extension."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Convert surfaces, maps or labels to another format. Prints the files written."""
    from surfstat.analysis.hemispheres import HEMI, both_sides
    from surfstat.io.conversion import plan_conversion
    from surfstat.io.outputs import write_all

    *sources, target = files
    if not sources:
        raise InputError("Give a source and a target: surfstat convert lh.white white.L.surf.gii")
    if HEMI in target or (stack and any(HEMI in source for source in sources)):
        raise InputError(
            f"{HEMI} is for sources that are hemispheres, without --stack. Leave it out of the "
            "target too: the side is added to each file."
        )
    jobs = plan_conversion(
        both_sides(sources),
        target,
        format=format,
        topo=both_sides(topo),
        columns=as_columns(columns),
        hemispheres=hemisphere or (),
        stack=stack,
    )
    # With the target forgotten, the last source is taken for it and must not be lost.
    if not force and (existing := [path for path, _ in jobs if path.is_file()]):
        raise InputError(f"This would replace {listing(existing)}; add --force if that is meant.")
    print(*write_all(jobs), sep="\n")
