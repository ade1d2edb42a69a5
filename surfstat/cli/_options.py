"""A command's flags, made from its options."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import Field
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from surfstat._errors import listing
from surfstat.analysis.options.base import ESSENTIAL, REQUIRED, Option, Options, flag
from surfstat.analysis.options.study import StudyOptions

Kind = TypeVar("Kind", bound=Options)
Work = Callable[[Kind, list[str]], None]

#: The commands that `surfstat run` can repeat, each with its options and its function.
REPEATABLE: dict[str, tuple[type[StudyOptions], Work[Any]]] = {}
_BRIEF = 30  # flags, beyond which -h shows only the essential ones


class Sectioned(TyperCommand):
    """A command whose --help lists the flags under their sections."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.allow_extra_args = True
        ctx.meta["brief"] = "--help" not in args and len(self.params) > _BRIEF
        if extra := super().parse_args(ctx, args):
            ctx.fail(
                f"{listing(extra, 3)} follows no flag. A flag takes one value: put a glob such as "
                "'trials/*.csv', or text with spaces, in quotes, or repeat the flag."
            )
        return extra

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if not ctx.meta.get("brief"):
            return super().format_help(ctx, formatter)
        self.format_usage(ctx, formatter)
        formatter.write_text((self.help or "").partition("\n")[0])
        briefs = getattr(self.callback, "briefs", {})
        records = [(x.name, x.get_help_record(ctx)) for x in self.params if x.name in briefs]
        with formatter.section(ESSENTIAL.title):
            rows = [(record[0], briefs[name] or record[1]) for name, record in records if record]
            formatter.write_dl(rows, col_max=24)
        formatter.write_paragraph()
        formatter.write_text(f"--help has examples, and all {len(self.params)} flags.")
        return None

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for each in self.get_params(ctx):
            heading = getattr(each, "rich_help_panel", None)
            if not isinstance(heading, str):
                heading = "0 Arguments" if each.param_type_name == "argument" else "9 Options"
            sections[heading] += filter(None, [each.get_help_record(ctx)])
        for heading in sorted(sections):
            with formatter.section(heading.partition(" ")[2]):
                formatter.write_dl(sections[heading], col_max=24)


def command(kind: type[Kind]) -> Callable[[Work[Kind]], Callable[..., None]]:
    """Turns `work(options, arguments)` into a typer command with a flag for each option."""

    def decorate(work: Work[Kind]) -> Callable[..., None]:
        def with_flags(context: typer.Context, **values: Any) -> None:
            options, arguments = kind(**values), context.obj or []
            if not isinstance(options, StudyOptions):  # `running` checks those, on record.
                options.check(arguments)
            work(options, arguments)

        if issubclass(kind, StudyOptions):
            REPEATABLE[kind.COMMAND] = (kind, work)
        first = inspect.signature(with_flags).parameters["context"]
        parameters = [first, *(_parameter(*each) for each in kind.declared().values())]
        with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
        with_flags.__dict__["briefs"] = {
            name: each.brief
            for name, (_, each) in kind.declared().items()
            if each.brief or each.section is ESSENTIAL
        }
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        with_flags.__doc__ = work.__doc__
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
