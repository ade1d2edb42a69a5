"""File names such as `subjects/{subject}_lh.mgh`, filled from a table."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from surfstat._errors import InputError, listing
from surfstat.design.columns import as_text, column
from surfstat.io.patterns import FIELD, fields_of, spelt_by, with_numbers


def with_spelt_columns(design: Any, patterns: list[str]) -> tuple[Any, tuple[str, ...]]:
    """The design with the fields that it lacks, from the names of the files; and a note of it."""
    patterns = [pattern for pattern in patterns if not Path(pattern).exists()]
    fields = fields_of(*patterns)
    known = [name for name in fields if design is not None and name in design]
    new = [name for name in fields if name not in known]
    # Unless the other fields single out a row, a field that the design lacks is a misspelling.
    if not new or (design is not None and (not known or design.duplicated(known).any())):
        return design, ()
    whole = [pattern for pattern in patterns if len(fields_of(pattern)) == len(fields)]
    if not whole:
        raise InputError(f"The patterns {listing(patterns)} must name the same columns.")
    found = pd.concat(map(spelt_by, whole)).drop_duplicates()
    table = with_numbers(found[new])
    if design is not None:
        rows = {
            key: row
            for row, key in enumerate(zip(*(as_text(design[x]) for x in known), strict=True))
        }
        own = pd.Series([rows.get(tuple(key), -1) for key in found[known].to_numpy()])
        if absent := ["/".join(key) for key, row in rows.items() if row not in own.to_numpy()]:
            raise InputError(
                f"No file of {listing(absent)} matches {whole[0]!r}. Add the files, or leave those "
                "rows out of the design."
            )
        own = own[own >= 0].sort_values(kind="stable")
        table = design.iloc[own].set_axis(own.index).join(table).reset_index(drop=True)
    values = (f"{name} ({listing(table[name].unique(), 4)})" for name in new)
    return table, (f"From the files' names: {'; '.join(values)}.",)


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
    first = FIELD.search(pattern)
    if first and pattern[: first.start()].endswith("/") and Path(str(row[first[1]])).is_absolute():
        pattern = pattern[first.start() :]  # analysis.toml put its folder before a whole path.
    return FIELD.sub(lambda found: str(row[found[1]]), pattern)
