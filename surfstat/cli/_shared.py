"""Flags that commands without options of their own share."""

from typing import Annotated

import typer

from surfstat.analysis.options.study import StudyOptions

_HELP = StudyOptions.declared()["columns"][1].help
Columns = Annotated[list[str] | None, typer.Option("--columns", metavar="LIST", help=_HELP)]
