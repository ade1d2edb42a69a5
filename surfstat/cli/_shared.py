"""Options that several commands take, and the connection to a Dask scheduler."""

from collections.abc import Iterator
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
