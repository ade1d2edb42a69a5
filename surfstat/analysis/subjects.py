"""Which folder of a FreeSurfer subjects folder each row of a table means."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing, warn
from surfstat.design.columns import as_text
from surfstat.design.columns import column as column_of
from surfstat.design.ids import match_ids
from surfstat.design.joins import identifying

_SESSION = re.compile(r"(session|ses|visit|time_?point|tp)(_id)?", re.IGNORECASE)
_LONG = ".long."


def find_subjects(root: Path, table: Any, column: str | None = None) -> tuple[str, list[str]]:
    """The column that names the folders, and each row's folder; its id where there is none."""
    if table is None:
        raise InputError("--freesurfer needs --design, a table with a row for each subject.")
    folders, ids = _Folders(root, table), identifying(table)
    columns = [column] if column else list(dict.fromkeys([*ids, *table.columns]))
    found = {name: folders.of(column_of(table, name, "--freesurfer")) for name in columns}
    counts = {name: len(set(each) - {None}) for name, each in found.items()}
    # Small numbers, such as ages, fit numbered folders by chance.
    numbers = [x for x in columns if x not in (column, *ids) and _small_numbers(table[x])]
    usable = [x for x in columns if counts[x] and not (ids and x in numbers)]
    if not usable:
        raise InputError(
            f"No subject in {root} is named by the design's {listing(ids or columns, 6)}. Add a "
            f"column with the folders' names ({listing(folders.names, 6) or 'it has none'}), or "
            "name it with --join."
        )
    scans = [x for x in usable if not set(found[x]) <= {None, *folders.bases}] or usable
    best = max(scans, key=counts.__getitem__)
    for other in scans:
        fits = len(table) / 2 < counts[other] == len(table) - found[other].count(None)
        if fits and any(a and b and a != b for a, b in zip(found[best], found[other], strict=True)):
            raise InputError(
                f"The columns {best!r} and {other!r} both name subjects in {root}, and not the "
                f"same ones. Name the one that is meant, as in --join {best}."
            )
    if best in numbers:
        warn(f"The numbers in {best!r} are taken as subjects' ids. To say so, give --join {best}.")
    names = [
        name or "_ses-".join(filter(None, key)) or f"(row {row} is empty)"
        for row, (name, *key) in enumerate(
            zip(found[best], as_text(column_of(table, best, "")), folders.sessions, strict=True), 1
        )
    ]
    _check(names, best, folders)
    return best, names


def _small_numbers(values: Any) -> bool:
    return bool(values.dtype.kind in "iuf" and values.min() < 1000)


class _Folders:
    def __init__(self, root: Path, table: Any) -> None:
        paths = (path for path in root.iterdir() if path.is_dir())
        self.names = dict.fromkeys(
            sorted(path.name for path in paths if not path.name.startswith(("fsaverage", ".")))
        )
        self.runs: dict[str, list[str]] = {name: [] for name in self.names}  # longitudinal ones
        self.bases: set[str] = set()  # what has sessions, and so is none itself
        for name in self.names:
            scan, _, base = name.partition(_LONG)
            self.runs.setdefault(scan, []).extend([name] if base else [])
            self.bases |= {base, scan.rpartition("_ses-")[0]}
        self.cells = [set(as_text(row)) for row in table.to_numpy(object)]
        self.visits = [as_text(table[name]) for name in table if _SESSION.fullmatch(name)]
        self.sessions = [x.removeprefix("ses-") for x in (*self.visits, [""] * len(table))[0]]

    def of(self, column: Any) -> list[str | None]:
        """A row that also names the base, as a qdec table does, means the longitudinal run."""
        ids = [text.strip() for text in as_text(column)]
        scans = self._matched(ids)
        scans = [
            None if x in self.bases and when else x
            for x, when in zip(scans, self.sessions, strict=True)
        ]
        for visits in (each for each in self.visits if each != ids):
            timed = self._matched([f"{who}_{when}" for who, when in zip(ids, visits, strict=True)])
            scans = [a or b for a, b in zip(timed, scans, strict=True)]
        return [scan and self._run(scan, row) for scan, row in zip(scans, self.cells, strict=True)]

    def _matched(self, ids: list[str]) -> list[str | None]:
        return list(map(match_ids(ids, self.runs).get, ids))

    def _run(self, scan: str, cells: set[str]) -> str | None:
        runs = self.runs[scan]
        based = [run for run in runs if run.partition(_LONG)[2] in cells]
        fitting = based or ([scan] if scan in self.names else runs)
        return fitting[0] if len(fitting) == 1 else None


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
    elif runs := [run for name in plain for run in folders.runs[name]]:
        warn(
            f"The cross-sectional runs are analysed, although there are longitudinal ones such as "
            f"{runs[0]}. For those, put their full names in the column {column!r}."
        )
