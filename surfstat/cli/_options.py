"""A command's flags, made from its options."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Annotated, Any, TypeVar

import typer

from surfstat._errors import InputError
from surfstat.analysis.options.base import REQUIRED, Option, Options, flag
from surfstat.analysis.options.base import Text as Text
from surfstat.analysis.options.base import Texts as Texts
from surfstat.analysis.options.base import as_threshold as as_threshold
from surfstat.analysis.options.study import StudyOptions as StudyOptions
from surfstat.analysis.options.study import TestOptions as TestOptions
from surfstat.cli._shared import option

Kind = TypeVar("Kind")
InflatedTopo = Annotated[
    Texts, option("FILE", "Triangles for each --inflated coord file. [default: the analysed ones]")
]


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


def command(
    kind: type[Kind], without: tuple[str, ...] = ()
) -> Callable[[Callable[[Kind, list[str]], None]], Callable[..., None]]:
    """Turns `run(options, arguments)` into a typer command with a flag for each option."""
    declared = kind.declared() if issubclass(kind, Options) else {}

    def decorate(run: Callable[[Kind, list[str]], None]) -> Callable[..., None]:
        def with_flags(context: typer.Context, **values: Any) -> None:
            arguments = context.obj or []
            for name, (_, each) in declared.items():
                if each.once and sum(w.partition("=")[0] == flag(name) for w in arguments) > 1:
                    raise InputError(f"{flag(name)} is given more than once. {each.once}")
            options = kind(**values)
            if isinstance(options, Options) and not hasattr(options, "COMMAND"):
                options.check()
            run(options, arguments)

        parameters = [inspect.signature(with_flags).parameters["context"]]
        for name, plain in inspect.signature(kind).parameters.items():
            if name not in (*without, *getattr(kind, "WITHOUT", ())):
                plain = plain.replace(kind=plain.KEYWORD_ONLY)
                parameters.append(_parameter(*declared[name]) if name in declared else plain)
        with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        with_flags.__doc__ = run.__doc__
        return with_flags

    return decorate


def _parameter(field: Field[Any], each: Option) -> inspect.Parameter:
    text, default = each.help, field.default
    if default and default is not REQUIRED:
        text += f" [default: {str(default).removesuffix('.0')}]"
    shown: dict[str, Any] = {"metavar": each.metavar or None, "help": text.strip()}
    if each.positional:
        info = typer.Argument(**shown)
    else:
        heading = f"{each.section.rank} {each.section.title}"
        info = typer.Option(flag(field.name), show_default=False, rich_help_panel=heading, **shown)
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if default is REQUIRED else default,
        annotation=Annotated[field.type, info],
    )
