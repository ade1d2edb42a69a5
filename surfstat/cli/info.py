"""`surfstat info`: what is in these files?"""

import re
import sys
import textwrap

import typer

from surfstat._errors import InputError
from surfstat.analysis.options.base import ESSENTIAL, REQUIRED, Options, Text
from surfstat.cli._options import command


class InfoOptions(Options):
    COMMAND = "info"

    files: list[str] = ESSENTIAL(
        "FILE...", "Surfaces, maps, labels, tables or saved analyses.", REQUIRED, positional=True
    )
    topo: Text = ESSENTIAL("FILE", "The triangles for Caret coord files.")
    all: bool = ESSENTIAL.switch("List every column, region and level.")


@command(InfoOptions)
def info(options: InfoOptions, arguments: list[str]) -> None:
    """Describe files: kind, sizes, area, defects, columns and labels."""
    from surfstat.analysis.hemispheres import both_sides
    from surfstat.io.describe import describe

    failed = False
    files, topos = both_sides(options.files), both_sides([options.topo] if options.topo else [])
    if len(topos) > 1 and len(files) != len(topos):
        raise InputError("--topo names both hemispheres, so give a left and a right coord file.")
    for number, file in enumerate(files):
        topo = topos[number % len(topos)] if topos else None
        facts, problem = [], None
        try:
            for key, value in describe(file, topo, options.all):
                facts.append((_safe(key), _safe(value)))
        except InputError as error:  # One bad file should not hide the others.
            problem, failed = error, True
        if facts:
            print("\n" * bool(number) + _formatted(file, facts), flush=True)
        if problem:
            print(f"Error: {_safe(str(problem))}", file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def _formatted(file: str, facts: list[tuple[str, str]]) -> str:
    width = min(max(len(key) for key, _ in facts), 30)
    lines = [file]
    for key, value in facts:
        wrapped = textwrap.wrap(value, 96 - width, break_on_hyphens=False)
        lines.append(f"  {key:<{width}}  " + f"\n{'':<{width + 4}}".join(wrapped))
    return "\n".join(lines)


def _safe(text: str) -> str:
    """Text from a file without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
