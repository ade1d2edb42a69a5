"""Options and remedies in the user's own spelling: Python's, the command line's or TOML's."""

from __future__ import annotations

import json
import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

#: The options of the commands that Python's functions know by another name.
RENAMED = {
    "n_resamples": "permutations",
    "n_simulations": "simulations",
    "n_variates": "variates",
    "n_jobs": "jobs",
    "rng": "seed",
    "sphericity": "assume_sphericity",
    "n_nodes": "normalise",
    "where": "select",
    "node": "node_column",
}


@dataclass(frozen=True)
class Interface:
    """`style` is "python", "flags" or "toml". `shuffle` is that of the permutation test which the
    command runs anyway: "" for the default, and None if there is no such test. `options` are
    the command's own."""

    style: str = "python"
    shuffle: str | None = None
    options: Collection[str] = ()


# For the whole process, as the filters of warnings are, so that worker threads share it.
_USERS = [Interface()]


def interface() -> Interface:
    return _USERS[-1]


@contextmanager
def spoken_to(user: Interface) -> Iterator[None]:
    _USERS.append(user)
    try:
        yield
    finally:
        _USERS.remove(user)


def either(command: str, python: str) -> str:
    return python if interface().style == "python" else command


def in_python(text: str) -> str:
    """What follows a flag's name, for those who are not using the flags."""
    return either("", f" (in Python, {text})")


def named(name: str) -> str:
    """An argument's bare name, or that of the command's option for it."""
    return option(name) if RENAMED.get(name, name) in interface().options else name


def option(name: str, value: Any = ...) -> str:
    """Such as `robust=True`, `--robust` or `robust = true`. With `...`, any value is meant."""
    style = interface().style
    if style == "python":
        quoted = f'"{value}"' if isinstance(value, str) else "..." if value is ... else value
        return f"{name}={quoted}"
    name = RENAMED.get(name, name)
    if style == "toml":
        return name if value is ... else f"{name} = {json.dumps(value, ensure_ascii=False)}"
    flag = "--" + name.replace("_", "-")
    return flag if value is ... or value is True else f"{flag} {shlex.quote(str(value))}"


def worded(template: str, values: Mapping[str, Any] = {}) -> str:
    """In the `template`, `{name}` is an option with any value that `values` has for it,
    `{name:text}` one with that value, and `{name!s}` the bare value."""
    return template.format_map(_Options(values))


@dataclass(frozen=True)
class _Option:
    name: str
    value: Any

    def __str__(self) -> str:
        return str(self.value)

    def __format__(self, given: str) -> str:
        value = {"True": True, "...": ..., "": self.value}.get(given, given)
        return option(self.name, value if value and isinstance(value, str | int) else ...)


class _Options(dict[str, Any]):
    def __getitem__(self, name: str) -> _Option:
        return _Option(name, self.get(name))


@dataclass(frozen=True)
class Remedy:
    """A `change` of the facts that `glm.rules` lists, with a template for `worded`.

    None or False leaves an option out. `done` replaces the text if the command runs that test too.
    """

    text: str
    change: Mapping[str, Any] = field(default_factory=dict)
    done: str = ""

    def words(self, facts: Mapping[str, Any] = {}) -> str:
        run, wanted = interface().shuffle, self.change.get("shuffle")
        if (
            self.done
            and run is not None
            and (wanted in (None, run) or (wanted, run) == ("permute", ""))
        ):
            return self.done
        return worded(self.text, {**facts, **{k: v for k, v in self.change.items() if v}})
