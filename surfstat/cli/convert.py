"""`surfstat convert`: from one file format to another."""

from surfstat._errors import InputError, listing
from surfstat.analysis.options.base import ESSENTIAL, REQUIRED, Options, Text, Texts
from surfstat.analysis.options.study import StudyOptions, as_columns
from surfstat.cli._options import command


class ConvertOptions(Options):
    COMMAND = "convert"

    files: list[str] = ESSENTIAL(
        "SOURCE... TARGET",
        "One source for each hemisphere, then the target, whose extension is its format.",
        REQUIRED,
        positional=True,
    )
    topo: Texts = ESSENTIAL("FILE", "The triangles for a Caret coord file.")
    columns: Texts = ESSENTIAL("LIST", StudyOptions.declared()["columns"][1].help)
    stack: bool = ESSENTIAL.switch("The sources are observations, not hemispheres.")
    hemisphere: Texts = ESSENTIAL("SIDE", "left or right for each source, if the files do not say.")
    format: Text = ESSENTIAL("NAME", "The format, where the target has no extension.")
    force: bool = ESSENTIAL.switch("Replace files that exist.")


@command(ConvertOptions)
def convert(options: ConvertOptions, arguments: list[str]) -> None:
    """Convert surfaces, maps or labels to another format. Prints the files written."""
    from surfstat.analysis.hemispheres import HEMI, both_sides
    from surfstat.io.conversion import plan_conversion
    from surfstat.io.outputs import write_all

    *sources, target = options.files
    if not sources:
        raise InputError("Give a source and a target: surfstat convert lh.white white.L.surf.gii")
    if HEMI in target or (options.stack and any(HEMI in source for source in sources)):
        raise InputError(
            f"{HEMI} is for sources that are hemispheres, without --stack. Leave it out of the "
            "target too: the side is added to each file."
        )
    jobs = plan_conversion(
        both_sides(sources),
        target,
        format=options.format,
        topo=both_sides(options.topo),
        columns=as_columns(options.columns),
        hemispheres=options.hemisphere or (),
        stack=options.stack,
    )
    # With the target forgotten, the last source is taken for it and must not be lost.
    if not options.force and (existing := [path for path, _ in jobs if path.is_file()]):
        raise InputError(f"This would replace {listing(existing)}; add --force if that is meant.")
    print(*write_all(jobs), sep="\n")
