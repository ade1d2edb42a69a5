"""Which folder of a FreeSurfer subjects folder each row of a table means."""

from collections import Counter
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing, warn
from surfstat.design.columns import as_text
from surfstat.design.columns import column as column_of
from surfstat.design.ids import match_ids, names_visits, plain_id, visit_number
from surfstat.design.joins import identifying

_LONG = ".long."


def find_subjects(
    root: Path, table: Any, column: str | None = None, *, of_bases: bool = False
) -> tuple[str, list[str]]:
    """The column that names the folders, and each row's folder; its id where there is none.

    `of_bases` says that the measure is one that longitudinal bases hold.
    """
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
    if not of_bases and (bases := [name for name in names if name in folders.templates]):
        doubt = (
            f"{listing(bases, 6)} are the bases of longitudinal runs: templates made from all of a "
            "person's visits, and not scans. Give the design a row for each scan, with a session "
            "column or the folder's full name"
        )
        if not column:
            raise InputError(f"{doubt}; or give --join {best} if the bases are meant.")
        warn(f"{doubt}.")
    _check(names, best, folders)
    _check_visits(names, as_text(column_of(table, best, "")), folders)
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
        self.templates = {name for name in self.names if (root / name / "base-tps").is_file()}
        self.templates |= {name.partition(_LONG)[2] for name in self.names} & set(self.names)
        self.bases |= self.templates
        self.cells = [set(as_text(row)) for row in table.to_numpy(object)]
        self.visits = [as_text(table[name]) for name in table if names_visits(name)]
        self.sessions = [x.removeprefix("ses-") for x in (*self.visits, [""] * len(table))[0]]

    def of(self, column: Any) -> list[str | None]:
        """A row that also names the base, as a qdec table does, means the longitudinal run."""
        ids = [text.strip() for text in as_text(column)]
        scans = self.matched(ids)
        scans = [
            None if x in self.bases and when else x
            for x, when in zip(scans, self.sessions, strict=True)
        ]
        for visits in (each for each in self.visits if each != ids):
            timed = self.matched([f"{who}_{when}" for who, when in zip(ids, visits, strict=True)])
            suffixed = {when for when, scan in zip(visits, timed, strict=True) if scan}
            scans = [
                own or (plain if plain and self._may_be(plain, when, suffixed) else None)
                for own, plain, when in zip(timed, scans, visits, strict=True)
            ]
        return [scan and self._run(scan, row) for scan, row in zip(scans, self.cells, strict=True)]

    def _may_be(self, plain: str, visit: str, suffixed: set[str]) -> bool:
        """Whether the folder without a visit in its name can be this one, as a first scan can."""
        number, first = visit_number(visit), len(plain) + 1
        own = [visit_number(name[first:]) for name in self.runs if name.startswith(f"{plain}_")]
        if visit in suffixed:
            return (
                number <= 1
                and all(number < other for other in map(visit_number, suffixed - {visit}))
                and not own
            )
        return not any(other < number for other in own)

    def matched(self, ids: list[str]) -> list[str | None]:
        return list(map(match_ids(ids, self.runs).get, ids))

    def _run(self, scan: str, cells: set[str]) -> str | None:
        runs = self.runs[scan]
        based = [run for run in runs if run.partition(_LONG)[2] in cells]
        fitting = based or ([scan] if scan in self.names else runs)
        return fitting[0] if len(fitting) == 1 else None


def _check_visits(names: list[str], ids: list[str], folders: _Folders) -> None:
    """A later visit got a folder that names none, although there are others such as s01_tp2."""
    used = {name.partition(_LONG)[0] for name in names}
    people = folders.matched(ids)
    stems = set(people)
    suffixed = {
        scan: plain_id(scan[end + 1 :])
        for scan in folders.runs
        for end, sign in enumerate(scan)
        if sign in "_-." and scan[:end] in stems
    }
    doubtful = [
        f"{name} (visit {visit})"
        for name, who, visit in zip(names, people, folders.sessions, strict=True)
        if who == name.partition(_LONG)[0]
        and (visit_number(visit) > 1 or plain_id(visit) in suffixed.values())
        and who not in suffixed
    ]
    if doubtful and (others := sorted(suffixed.keys() - used)):
        warn(
            f"The folders {listing(doubtful, 6)} may hold another visit, since there are also "
            f"{listing(others, 4)}. Give the design a column with each scan's own folder, or leave "
            "out the visits that have none."
        )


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
