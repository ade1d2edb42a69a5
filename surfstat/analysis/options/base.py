"""How an option is declared, and what every set of options can do."""

import numbers
import os
import re
import shlex
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ClassVar, Self, dataclass_transform, get_args, get_origin

from surfstat._errors import InputError, check_choice, suggestion, warn

Text = str | None
Texts = list[str] | None
Number = float | None
Count = int | None

REQUIRED = MISSING
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Condition:
    """When an option has an effect. `otherwise` completes a sentence that starts with its flag."""

    holds: Callable[[Any], object]
    otherwise: str


Conditions = Condition | tuple[Condition, ...]


@dataclass(frozen=True)
class Option:
    """What is known of an option besides its name, type and default.

    A `metavar` of FILE or DIR makes the value a path; one that only contains FILE, or is REGION or
    SPEC, makes it a path where such a file exists. Given where a condition in `needs` fails, the
    option is refused. Where one in `wants` fails it draws a warning, which suits an option that is
    merely idle. With `once`, its advice, a repeat is refused too.
    An option that is not `recorded` says where a run took place, and analysis.toml only notes it.
    """

    section: "Section"
    metavar: str
    help: str
    needs: Conditions = ()
    wants: Conditions = ()
    choices: tuple[str, ...] = ()
    once: str = ""
    brief: str = ""  # its line in the short help of -h
    recorded: bool = True
    positional: bool = False


@dataclass(frozen=True, order=True)
class Section:
    """A heading of --help. Call it to declare an option, as a field of `Options`."""

    rank: int
    title: str

    def __call__(self, metavar: str, text: str, default: Any = None, **more: Any) -> Any:
        return field(default=default, metadata={"option": Option(self, metavar, text, **more)})

    def switch(self, text: str, **more: Any) -> Any:
        return self("", text, False, **more)

    def choice(self, choices: str, text: str, default: Text = None, **more: Any) -> Any:
        """`choices` is like "node|element"."""
        return self(choices, text, default, choices=tuple(choices.split("|")), **more)


ESSENTIAL = Section(0, "Essential")
MODEL = Section(1, "Model and rows")
SURFACE = Section(2, "Surfaces")
CURVE = Section(3, "Curves and images")
TEST = Section(4, "Thresholds and regions")
SHUFFLING = Section(5, "Permutation")
OUTPUT = Section(6, "Output and figures")
RUNNING = Section(7, "Running")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def having(*names: str) -> Condition:
    """One of these options is given too."""
    flags = " or ".join(map(flag, names))
    return Condition(lambda o: set(names) & set(o.given()), f"needs {flags}, which is not given.")


def lacking(*names: str) -> Condition:
    """None of these options is given."""
    flags = " or ".join(map(flag, names))
    return Condition(lambda o: not set(names) & set(o.given()), f"cannot be used with {flags}.")


@dataclass_transform(kw_only_default=True)
@dataclass(kw_only=True)
class Options:
    """Each subclass is a dataclass. Values take their declared types: one stands for a list."""

    COMMAND: ClassVar[str]
    WITHOUT: ClassVar[tuple[str, ...]] = ()  # inherited options that this command does not take

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True)(cls)

    def __post_init__(self) -> None:
        for each, _ in self.declared().values():
            value = getattr(self, each.name)
            value = None if value is None else _converted(each.name, value, each.type)
            absent = value in (None, []) and each.default is not REQUIRED
            setattr(self, each.name, each.default if absent else value)

    @classmethod
    def declared(cls) -> dict[str, tuple[Field[Any], Option]]:
        return {
            each.name: (each, each.metadata["option"])
            for each in fields(cls)
            if each.name not in cls.WITHOUT and each.metadata
        }

    @classmethod
    def documented(cls) -> str:
        """The options as numpydoc parameters, in the order and the words of --help."""
        declared = sorted(cls.declared().values(), key=lambda pair: pair[1].section)
        return "\n".join(_as_parameter(*pair) for pair in declared)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """From keyword arguments or TOML keys, which may be misspelt."""
        for name in values:
            if name not in cls.declared():
                raise InputError(
                    f"{name!r} is not an option of `surfstat {cls.COMMAND}`."
                    + (suggestion(name, cls.declared()) or " Its --help lists them.")
                )
        return cls(**values)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in values if value != each.default}

    def check(self, arguments: Sequence[str] = ()) -> None:
        """Refuse, or warn of, each option that would have no effect. `arguments` are as typed."""
        declared, idle = self.declared(), []
        typed = [word.partition("=")[0] for word in arguments]
        for name, (_, option) in declared.items():
            if typed.count(flag(name)) > 1 and not isinstance(getattr(self, name), list | bool):
                repeated = f"{flag(name)} is given more than once"
                if option.once:
                    raise InputError(f"{repeated}. {option.once}")
                idle.append(f"{repeated}; only the last, {getattr(self, name)}, is used.")
        for name, value in self.given().items():
            if name not in declared:
                continue
            option = declared[name][1]
            for item in each_of(value) if option.choices else ():
                check_choice(flag(name), item, option.choices)
            if reason := self._unmet(option.needs):
                raise InputError(f"{flag(name)} {reason}")
            if reason := self._unmet(option.wants):
                idle.append(f"{flag(name)} has no effect here: it {reason}")
        for message in idle:
            warn(message)

    def command_line(self) -> str:
        """The command that has these options."""
        words = ["surfstat", self.COMMAND]
        for name, value in self.given().items():
            for item in each_of(value):
                words += [flag(name)] if item is True else [flag(name), str(item)]
        return shlex.join(words)

    def _unmet(self, conditions: Conditions) -> Text:
        return next((c.otherwise for c in each_of(conditions) if not c.holds(self)), None)


def each_of(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def as_threshold(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _as_parameter(field: Field[Any], option: Option) -> str:
    kind: Any = get_args(field.type)[0] if isinstance(field.type, UnionType) else field.type
    many = get_origin(kind) is list
    name = (get_args(kind)[0] if many else kind).__name__
    if option.choices:
        name = " or ".join(f'"{choice}"' for choice in option.choices)
    elif option.metavar in ("FILE", "DIR"):
        name = "path"
    text = re.sub(r"--(\w[\w-]*)", lambda found: f"`{found[1].replace('-', '_')}`", option.help)
    if field.default and field.default is not REQUIRED:
        text += f" [default: {field.default}]"
    lines = textwrap.wrap(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 4)
    return "\n".join([f"{field.name} : {name}{' or list' * many}", *lines])


def _converted(name: str, value: Any, kind: Any) -> Any:
    if isinstance(kind, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    if kind == list[str] and isinstance(value, Mapping):
        return [f"{key}={_converted(name, item, str)}" for key, item in value.items()]
    if get_origin(kind) is list:
        items = value if several and not hasattr(value, "columns") else [value]
        return [_converted(name, item, get_args(kind)[0]) for item in items]
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, numbers.Number) or type(value).__name__ == "bool":
        value = value.item() if hasattr(value, "item") else value
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    accepted = {bool: (bool,), int: (int,), float: (int, float), Path: (str,)}
    if kind not in (*_KINDS, Path):
        return value
    if isinstance(value, accepted.get(kind, (str, int, float))) and (
        isinstance(value, bool) == (kind is bool)
    ):
        return kind(value)
    shown = repr(value) if len(repr(value)) < 60 else f"a {type(value).__name__}"
    raise InputError(f"The option {name!r} is {shown}; it must be {_KINDS.get(kind, 'a path')}.")
