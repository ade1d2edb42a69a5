"""A command's flags, made from its options."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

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


#: The commands that `surfstat run` can repeat, each with its options and its function.
REPEATABLE: dict[str, tuple[type[StudyOptions], Callable[[Any, list[str]], None]]] = {}


class Sectioned(TyperCommand):
    """A command whose --help lists the flags under their sections."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                other = "0 Arguments" if each.param_type_name == "argument" else "9 Options"
                heading = getattr(each, "rich_help_panel", None)
                sections.setdefault(heading if isinstance(heading, str) else other, []).append(
                    record
                )
        for heading in sorted(sections):
            with formatter.section(heading.partition(" ")[2]):
                formatter.write_dl(sections[heading], col_max=24)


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
            options = kind(**values)
            # `running` checks the others, once it can record their warnings.
            if isinstance(options, Options) and (
                not isinstance(options, StudyOptions) or not hasattr(options, "COMMAND")
            ):
                options.check(arguments)
            run(options, arguments)

        if issubclass(kind, StudyOptions) and hasattr(kind, "COMMAND"):
            REPEATABLE[kind.COMMAND] = (kind, run)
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
