"""File names such as `data/{group}/{subject}/*.mot`, and the columns that they spell."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from surfstat._errors import InputError, listing, warn
from surfstat.design.ids import is_id

FIELD = re.compile(r"\{([^{}]+)\}")
_WILD = r"\*\*/|\*+|\?|\[[^/\]]+\]"


def fields_of(*patterns: str) -> list[str]:
    """The columns that the patterns name, each once."""
    return list(dict.fromkeys(name for pattern in patterns for name in FIELD.findall(pattern)))


def natural(name: str) -> str:
    """A key by which trial2 comes before trial10."""
    return re.sub(r"\d+", lambda run: run[0].zfill(20), name)


def spelt_by(pattern: str) -> pd.DataFrame:
    """The text of each field, with a row for each file that fits and its name as the index."""
    pattern = Path(os.path.expanduser(pattern)).as_posix()  # noqa: PTH111
    if re.search(r"\}[{*]|\*\{", pattern):
        raise InputError(
            f"In {pattern!r}, nothing says where a column's value ends. Write the sign that "
            "follows it, as in '{subject}_*', or give --design with that column."
        )
    names, short, long = fields_of(pattern), _shape(pattern, "?", ""), _shape(pattern, "", "?")
    files = glob.glob(FIELD.sub("*", pattern), recursive=True)  # noqa: PTH207
    files = sorted((Path(x).as_posix() for x in files if Path(x).is_file()), key=natural)
    rows = {file: found.groups() for file in files if (found := short.fullmatch(file))}
    if not rows:
        raise InputError(f"No file matches {pattern!r}.")
    others = {file: found.groups() for file in rows if (found := long.fullmatch(file))}
    for file in [file for file in others if others[file] != rows[file]][:1]:
        readings = zip(names, rows[file], others[file], strict=True)
        doubts = [f"{name} could be {a!r} or {b!r}" for name, a, b in readings if a != b]
        doubt = f"In {file}, {listing(doubts)}."
        remedy = "Spell out more of the name in the pattern, or give --design with those columns."
        if len(doubts) > 1:
            raise InputError(f"{doubt} {remedy}")
        warn(f"{doubt} The shorter is taken. {remedy}")
    return pd.DataFrame(list(rows.values()), list(rows), names)


def _shape(pattern: str, after_field: str, after_star: str) -> re.Pattern[str]:
    """A "?" after a field or a star makes it take as little as it can."""
    names, before = fields_of(pattern), ""
    parts: list[str] = []
    for piece in re.split(rf"(\{{[^{{}}]+\}}|{_WILD})", pattern):
        if FIELD.fullmatch(piece):
            group = f"f{names.index(piece[1:-1])}"
            bids = re.search(r"(?:^|[/_])(sub|ses|task|run|acq|hemi|desc)-$", before)
            new = f"(?P<{group}>[^/{'_' * bool(bids)}]+{after_field})"
            parts.append(f"(?P={group})" if f"<{group}>" in "".join(parts) else new)
        elif piece.startswith("*"):
            parts.append(f"(?:[^/]+/)*{after_star}" if "/" in piece else f"[^/]*{after_star}")
        else:
            parts.append("[^/]" if re.fullmatch(_WILD, piece) else re.escape(piece))
        before = piece
    return re.compile("".join(parts), re.IGNORECASE if os.name == "nt" else 0)


def with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of numbers as numbers, unless they are ids or would then be spelt differently."""
    table = table.reset_index(drop=True)
    for name in (name for name in table if not is_id(name, table[name])):
        with suppress(ValueError):
            numbers = pd.to_numeric(table[name])
            if list(map(str, numbers)) == list(table[name]):
                table[name] = numbers
    return table
