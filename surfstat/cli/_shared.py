"""Options that several commands take, and the connection to a Dask scheduler."""

from pathlib import Path
from typing import Annotated, Any

import typer

from surfstat._progress import say as say
from surfstat.analysis.options.base import flag as flag
from surfstat.analysis.options.study import as_column as as_column
from surfstat.analysis.options.study import as_columns as as_columns


def dask_client(address: str | None) -> Any:
    from surfstat.analysis import running

    return running.dask_client(address)


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Seed = Annotated[
    int | None, option("N", "Seed of the random numbers. [default: a new one, recorded]", "--seed")
]
Jobs = Annotated[int | None, option("N", "Threads to use. [default: all cores]", "--jobs")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.", "--scheduler")]
CheckpointFolder = Annotated[
    Path | None, option("DIR", "Keep finished work here, and resume from it.", "--checkpoint")
]


Columns = Annotated[
    list[str] | None,
    option(
        "LIST",
        "Use only these maps of each file: names, numbers from 0 and ranges, as in 0-12,15,name.",
        "--columns",
    ),
]
