"""`surfstat demo`: write a simulated study as ordinary files, and analyse it."""

import shlex
from pathlib import Path

import typer

from surfstat._errors import InputError
from surfstat.analysis.options.base import ESSENTIAL, Options
from surfstat.cli._options import command

_MARK = "SIMULATED.txt"


class DemoOptions(Options):
    COMMAND = "demo"

    out: Path = ESSENTIAL("DIR", "Folder for the study and its results.", Path("surfstat-demo"))
    curves: bool = ESSENTIAL.switch("Gait curves instead of a cortex.")


@command(DemoOptions)
def demo(options: DemoOptions, arguments: list[str]) -> None:
    """Simulate a study and analyse it.

    The study has a planted effect, and is written as ordinary files. Its `glm` command is shown.
    """
    from surfstat.analysis.folder import check_writable
    from surfstat.cli import _demo_studies, main

    out = options.out
    check_writable(out)
    inputs = out / "data"
    for folder in (inputs, out / "results"):
        if folder.exists() and not (inputs / _MARK).exists():
            raise InputError(f"{folder} exists and was not made by the demo; choose another --out.")
    inputs.mkdir(parents=True, exist_ok=True)
    (inputs / _MARK).write_text("Everything in this folder is simulated by `surfstat demo`.\n")
    story, lines = (_demo_studies.gait if options.curves else _demo_studies.thickness)(inputs)
    lines.append(["--out", str(out / "results")])
    shown = " \\\n    ".join(map(shlex.join, lines))
    print(
        f"{story}\nThe files are in {inputs}. This command analyses them:\n\nsurfstat glm "
        f"{shown}\n",
        flush=True,
    )
    raise typer.Exit(main(["glm", *(word for line in lines for word in line)]))
