"""The `surfstat` command. Each command has its own module and imports the engine when it runs."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from surfstat import _progress
from surfstat._errors import InputError
from surfstat._version import __version__
from surfstat.analysis.wording import with_flags
from surfstat.cli._messages import surviving_closed_pipes

_COMMANDS = ("demo", "glm", "report", "smooth", "validate", "power", "info", "convert")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in _COMMANDS:
    _module = importlib.import_module(f"surfstat.cli.{_name}")
    app.command(_name, no_args_is_help=_name != "demo")(getattr(_module, _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"surfstat {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Where on this cortex, or along this curve, is the effect real? Start with `surfstat demo`."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake ends in one message."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    shown: set[str] = set()

    def worded(message: Exception | str) -> str:
        commands = getattr(typer.main.get_command(app), "commands", {})
        options = commands[arguments[0]].params if arguments and arguments[0] in commands else ()
        return with_flags(str(message), {name for o in options for name in o.opts}, arguments)

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {worded(message)}", file=sys.stderr)

    with warnings.catch_warnings(), surviving_closed_pipes(), _progress.talking():
        warnings.showwarning = show
        warnings.filterwarnings("always", category=UserWarning)
        try:
            app(arguments, prog_name="surfstat", obj=arguments)
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(bool(stop.code))
        except InputError as error:
            print(f"Error: {worded(error)}", file=sys.stderr)
            return 1
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            print(f"Error: {where}{error.strerror or error}", file=sys.stderr)
            return 1
    return 0
