"""The commands, and how their warnings and errors are shown."""

import importlib
import sys
import warnings
from typing import Annotated

import typer

from surfstat import _progress
from surfstat._errors import InputError
from surfstat._version import __version__
from surfstat._wording import Interface, spoken_to, worded
from surfstat.cli._messages import safe_streams
from surfstat.cli._options import Sectioned

_COMMANDS = (
    "demo",
    "glm",
    "norm",
    "run",
    "report",
    "smooth",
    "resample",
    "validate",
    "power",
    "info",
    "convert",
)
_NO_MEMORY = "The machine ran out of memory. Lower {memory} or {n_jobs}, or use a larger one."


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"surfstat {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Where on this cortex, or along this curve, is the effect real? Start with `surfstat demo`."""


def _application(arguments: list[str]) -> typer.Typer:
    """With only the command that is asked for, if one is: each takes time to set up."""
    app = typer.Typer(
        add_completion=False,
        context_settings={"help_option_names": ["--help", "-h"]},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    # `run` finds the commands that it can repeat among those that are loaded.
    for name in [
        name for name in arguments[:1] if name in _COMMANDS and name != "run"
    ] or _COMMANDS:
        work = getattr(importlib.import_module(f"surfstat.cli.{name}"), name)
        app.command(name, cls=Sectioned, no_args_is_help=name != "demo")(work)
    return app


def dispatch(arguments: list[str]) -> int:
    app = _application(arguments)
    shown: set[str] = set()

    command = getattr(typer.main.get_command(app), "commands", {}).get(next(iter(arguments), ""))
    user = Interface("flags", options=[each.name for each in command.params] if command else ())

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), safe_streams(), _progress.talking(), spoken_to(user):
        warnings.showwarning = show
        warnings.filterwarnings("always", category=UserWarning)
        try:
            app(arguments, prog_name="surfstat", obj=arguments)
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(bool(stop.code))
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except MemoryError:
            print(f"Error: {worded(_NO_MEMORY)}", file=sys.stderr)
            return 1
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            print(f"Error: {where}{error.strerror or error}", file=sys.stderr)
            return 1
    return 0
