"""Options that several commands take, and the connection to a Dask scheduler."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from surfstat._errors import InputError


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


def say(message: str) -> None:
    print(message, file=sys.stderr)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install surfstat with its dask extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that it printed "
            "when it started."
        ) from None
    with client:
        yield client
