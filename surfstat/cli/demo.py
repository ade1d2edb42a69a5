"""`surfstat demo`: write a simulated study as ordinary files, and analyse it."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from surfstat._errors import InputError
from surfstat.cli._options import switch
from surfstat.cli._shared import option

_MARK = "SIMULATED.txt"


def demo(
    out: Annotated[
        Path, option("DIR", "Folder for the study and its results. [default: surfstat-demo]")
    ] = Path("surfstat-demo"),
    curves: Annotated[bool, switch("--curves", "Gait curves instead of a cortex.")] = False,
) -> None:
    """Simulate a study and analyse it.

    The study has a planted effect, and is written as ordinary files. Its `glm` command is shown.
    """
    from surfstat.analysis.folder import check_writable
    from surfstat.cli import _demo_studies, main

    check_writable(out)
    inputs = out / "data"
    for folder in (inputs, out / "results"):
        if folder.exists() and not (inputs / _MARK).exists():
            raise InputError(f"{folder} exists and was not made by the demo; choose another --out.")
    inputs.mkdir(parents=True, exist_ok=True)
    (inputs / _MARK).write_text("Everything in this folder is simulated by `surfstat demo`.\n")
    story, options = (_demo_studies.gait if curves else _demo_studies.thickness)(inputs)
    options.append(["--out", str(out / "results")])
    shown = " \\\n    ".join(map(shlex.join, options))
    print(
        f"{story}\nThe files are in {inputs}. This command analyses them:\n\nsurfstat glm "
        f"{shown}\n",
        flush=True,
    )
    raise typer.Exit(main(["glm", *(word for line in options for word in line)]))
