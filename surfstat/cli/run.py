"""`surfstat run`: an analysis from its TOML file."""

from dataclasses import replace
from pathlib import Path

from surfstat.analysis.options.base import ESSENTIAL, REQUIRED, Options
from surfstat.cli._options import REPEATABLE, command


class RunOptions(Options):
    COMMAND = "run"

    file: Path = ESSENTIAL("FILE", "A TOML file, or an output folder.", REQUIRED, positional=True)
    out: Path | None = ESSENTIAL("DIR", "Folder for the results. [default: as in the file]")


@command(RunOptions)
def run(options: RunOptions, arguments: list[str]) -> None:
    """Run the analysis in a TOML file.

    Every output folder has one, analysis.toml.
    The keys are the flags of `surfstat glm`, with _ for -. Relative paths start from the file's
    folder. With command = "validate" or "power", the keys are that command's flags.
    """
    from surfstat.analysis.toml import read_toml

    found = read_toml(options.file, {name: kind for name, (kind, _) in REPEATABLE.items()})
    REPEATABLE[found.COMMAND][1](replace(found, out=options.out or found.out), [])
