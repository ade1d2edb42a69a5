"""analysis.toml: a command's options as a file, with paths relative to that file."""

import json
import os
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from surfstat._errors import InputError
from surfstat._version import __version__
from surfstat.analysis.curves import read_design
from surfstat.analysis.hemispheres import HEMI, SPELLINGS
from surfstat.analysis.options.base import Option, Options, each_of
from surfstat.analysis.options.study import StudyOptions
from surfstat.analysis.patterns import is_measure
from surfstat.analysis.reference import is_number
from surfstat.io.tables.matrices import is_contrast_file

Kind = TypeVar("Kind", bound=Options)


def read_toml(path: Path, kinds: dict[str, type[Kind]]) -> Kind:
    """The options in the file. Its key `command` chooses among `kinds`, and defaults to glm."""
    path = path / "analysis.toml" if path.is_dir() else path
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not TOML in UTF-8: {error}. Its lines look like model = 'age + group'."
        ) from None
    command = values.pop("command", "glm")
    if not isinstance(command, str) or command not in kinds:
        raise InputError(
            f"{path} has command = {command!r}; here it must be {' or '.join(map(repr, kinds))}."
        )
    try:
        options = kinds[command].of(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return options.of(_rebased(options, path.parent, Path()))


def as_toml(options: Options, folder: Path) -> str:
    """The text of a file in `folder` from which `read_toml` gives these options again."""
    lines = [
        f"# Written by surfstat {__version__}. `surfstat run` on this file repeats the analysis.",
        "# Relative paths start from this file's folder.",
    ]
    if options.COMMAND != "glm":
        lines.append(f"command = {_literal(options.COMMAND)}")
    declared = options.declared()
    for name, value in (_rebased(options, Path(), folder) | {"out": "."}).items():
        lines.append(f"{'' if declared[name][1].recorded else '# '}{name} = {_literal(value)}")
    return "\n".join(lines) + "\n"


def _rebased(options: Options, old: Path, new: Path) -> dict[str, Any]:
    """The given options, with paths that started from `old` starting from `new`."""

    def rebased(option: Option, item: Any) -> Any:
        if option.metavar != "NAME=FILE":
            return _moved(str(item), old, new) if _is_path(options, option, item, old) else item
        name, _, file = item.partition("=")
        measure = getattr(options, "freesurfer", None) and is_measure(file, old)
        return item if measure or not file else f"{name}={_moved(file.strip(), old, new)}"

    values, declared = options.given(), options.declared()
    for name, value in values.items():
        items = [rebased(declared[name][1], item) for item in each_of(value)]
        values[name] = items if isinstance(value, list) else items[0]
    return values


def _is_path(options: Options, option: Option, value: Any, base: Path) -> bool:
    if option.metavar in ("FILE", "DIR"):
        return True
    if "DIR" in option.metavar:  # A template's name is looked for among the subjects first.
        subjects = base / (getattr(options, "freesurfer", None) or "")
        return (base / value).is_dir() and not (subjects / value).is_dir()
    if option.metavar == "SPEC":
        return is_contrast_file(base / value)
    if ("FILE" not in option.metavar and option.metavar != "REGION") or is_number(value):
        return False
    if not any(os.path.isfile(base / value.replace(HEMI, left)) for left, _ in SPELLINGS):  # noqa: PTH113
        return False
    if "COLUMN" in option.metavar:  # A column goes before a file of its name.
        assert isinstance(options, StudyOptions)
        design = options.design and _moved(options.design, base, Path())
        return bool(design) and value not in read_design(replace(options, design=design))
    return True


def _moved(text: str, old: Path, new: Path) -> str:
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)
    if path.is_absolute():
        return str(path)
    # Only what leads up to the last ".." is resolved: a link may lie there, and names say sides.
    climbs = max((i + 1 for i, part in enumerate(path.parts) if part == ".."), default=0)
    whole = old.joinpath(*path.parts[:climbs]).resolve().joinpath(*path.parts[climbs:])
    try:
        return Path(os.path.relpath(whole, new.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(whole)


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return _literal(value[0]) if len(value) == 1 else f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
