"""File names such as `subjects/{subject}_lh.mgh`, filled from a table."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing
from surfstat.design.columns import column

_FIELD = re.compile(r"\{([^{}]+)\}")


def fields_of(*patterns: str) -> list[str]:
    """The columns that the patterns name, each once."""
    return list(dict.fromkeys(name for pattern in patterns for name in _FIELD.findall(pattern)))


def is_measure(text: str, folder: Path = Path()) -> bool:
    """Whether this is the bare name of one of FreeSurfer's measures, and not of files."""
    return not re.search(r"[/\\{*]", text) and not (folder / text).is_file()


def files_of(option: str, pattern: str, table: Any) -> str | list[str]:
    """One file for each row of the table, so that files meet their rows by id and not by order."""
    if "*" in pattern and not Path(pattern).exists():
        raise InputError(
            f"{option} {pattern!r} has a wildcard, which cannot match files to the table's rows. "
            f"Name a column of --design instead, as in {pattern.replace('*', '{subject}')!r}."
        )
    if not fields_of(pattern):
        return pattern
    files = filled(option, pattern, table)
    if twice := [file for file, count in Counter(files).items() if count > 1]:
        raise InputError(
            f"More than one row of the table names {listing(twice)}. Remove the repeat, or add a "
            "column such as {session} to the pattern."
        )
    return files


def filled(option: str, pattern: str, table: Any) -> list[str]:
    """The pattern with each row's values."""
    for name in fields_of(pattern):
        if table is None:
            raise InputError(f"{option} {pattern!r} is filled from a table, so it needs --design.")
        if column(table, name, f"The {option} pattern").isna().any():
            raise InputError(f"The column {name!r} has an empty cell, so it cannot name a file.")
    return [_filled(pattern, row) for row in table.to_dict("records")]


def _filled(pattern: str, row: dict[str, Any]) -> str:
    first = _FIELD.search(pattern)
    if first and pattern[: first.start()].endswith("/") and Path(str(row[first[1]])).is_absolute():
        pattern = pattern[first.start() :]  # analysis.toml put its folder before a whole path.
    return _FIELD.sub(lambda found: str(row[found[1]]), pattern)
