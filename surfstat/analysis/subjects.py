"""Which folder of a FreeSurfer subjects folder each row of a table means."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing, warn
from surfstat.design.columns import column as column_of
from surfstat.design.ids import id_columns
from surfstat.design.joins import plain_id

_SESSION = re.compile(r"(session|ses|visit|time_?point|tp)(_id)?", re.IGNORECASE)
_LONG = ".long."


def find_subjects(root: Path, table: Any, column: str | None = None) -> tuple[str, list[str]]:
    """The column that names the most folders, and each row's folder; its id where there is none."""
    if table is None:
        raise InputError("--freesurfer needs --design, a table with a row for each subject.")
    if column is not None:
        column_of(table, column, "--freesurfer")
    folders = _Folders(root)
    rows = [{name: _text(value) for name, value in row.items()} for row in table.to_dict("records")]
    ids = id_columns(table)
    columns = [column] if column else list(dict.fromkeys([*ids, *table.columns]))
    found = {name: [folders.of(row, name) for row in rows] for name in columns}
    if not any(map(any, found.values())):  # Only now, since any small number may fit a folder.
        sure = [name for name in columns if column or name in ids]
        found |= {name: [folders.of(row, name, loosely=True) for row in rows] for name in sure}
    ranks = {name: (len(set(found[name]) - {None}), name in ids) for name in columns}
    best = max(columns, key=ranks.__getitem__)
    if not ranks[best][0]:
        raise InputError(
            f"No subject in {root} is named by the design's {listing(columns, 6)}. "
            + (
                f"Add a column with the folders' names, which are {listing(folders.names, 6)}."
                if folders.names
                else "It has no folder with a surf folder inside; give the one that has."
            )
        )
    if rivals := [
        name for name in columns if ranks[name] == ranks[best] and found[name] != found[best]
    ]:
        raise InputError(
            f"The columns {best!r} and {rivals[0]!r} both name subjects in {root}, and not the "
            f"same ones. Name the one that is meant, as in --join {best}."
        )
    names = [
        name or folders.absent(row, best) or f"(row {number} is empty)"
        for number, (name, row) in enumerate(zip(found[best], rows, strict=True), 1)
    ]
    _check(names, best, folders)
    return best, names


class _Folders:
    def __init__(self, root: Path) -> None:
        paths = (path for path in root.iterdir() if path.is_dir())
        self.names = dict.fromkeys(
            sorted(path.name for path in paths if not path.name.startswith(("fsaverage", ".")))
        )
        self.longitudinal: dict[str, list[str]] = {}
        self.alike: dict[str, list[str]] = {}
        self.bases: set[str] = set()  # what has sessions, and so is none itself
        for name in self.names:
            scan, _, base = name.partition(_LONG)
            if base:
                self.longitudinal.setdefault(scan, []).append(name)
            self.alike.setdefault(_plain(name), []).append(name)
            self.bases |= {base, scan.rpartition("_ses-")[0]}

    def of(self, row: dict[str, str], column: str, *, loosely: bool = False) -> str | None:
        """A row that also names the base, as a qdec table does, means the longitudinal run."""
        for name in _spellings(row, column):
            if loosely and len(alike := self.alike.get(_plain(name), [])) == 1:
                name = alike[0]
            if name in self.bases and _sessions(row, column):
                continue
            runs = self.longitudinal.get(name, [])
            based = [run for run in runs if run.partition(_LONG)[2] in row.values()]
            if based or name in self.names or len(runs) == 1:
                return based[0] if based else name if name in self.names else runs[0]
        return None

    def absent(self, row: dict[str, str], column: str) -> str:
        """What to call the folder that a row lacks."""
        return _spellings(row, column)[0] if row[column] in self.names else row[column]


def _plain(name: str) -> str:
    return "_".join(map(plain_id, plain_id(name).split("_")))


def _sessions(row: dict[str, str], column: str) -> list[str]:
    return [row[name] for name in row if name != column and _SESSION.fullmatch(name) and row[name]]


def _spellings(row: dict[str, str], column: str) -> list[str]:
    """As written or as BIDS has it; with the session first, since `sub-01` may be the base."""
    if not (given := row[column]):
        return []
    people = [given, given.removeprefix("sub-") if given.startswith("sub-") else f"sub-{given}"]
    sessions = [when.removeprefix("ses-") for when in _sessions(row, column)]
    return [
        *(f"{who}_{tag}{when}" for who in people for when in sessions for tag in ("ses-", "")),
        *people,
    ]


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _check(names: list[str], column: str, folders: _Folders) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"More than one row of the column {column!r} names {listing(twice)}. Remove the "
            "repeat, or add a column with each scan's own folder."
        )
    plain = [name for name in names if name in folders.names and _LONG not in name]
    if plain and any(_LONG in name for name in names):
        warn(
            f"Longitudinal runs are analysed together with the cross-sectional "
            f"{listing(plain, 6)}. The two kinds differ systematically; use one for all."
        )
    elif runs := [run for name in plain for run in folders.longitudinal.get(name, [])]:
        warn(
            f"The cross-sectional runs are analysed, although there are longitudinal ones such as "
            f"{runs[0]}. For those, put their full names in the column {column!r}."
        )
