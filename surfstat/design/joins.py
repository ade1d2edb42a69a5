"""How the data's rows meet the design's: by the values of their ids, and never by a guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array
from surfstat.design.columns import as_text, column
from surfstat.design.ids import (
    id_columns,
    match_ids,
    names_people,
    names_visits,
    person_columns,
    plain_id,
    visit_number,
    words_of,
)

_NAMES = ("file", "curve", "map")  # columns in which the readers put names that may hold an id
_ROW_INDEX = re.compile(r"unnamed_\d+_*|Unnamed: [\d.]+|X|\.\.\.1|index")  # from pandas and R
_NUMBERED_MAP = re.compile(r".*(#|map|column|frame)[ _#-]*\d+", re.IGNORECASE)
_BIDS = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}
_BY_POSITION = "--join position pairs the rows in the order in which they stand."


@dataclass(frozen=True, eq=False)
class Pairing:
    """The data's own columns with the design's, in the data's order, and how they were paired."""

    table: Any
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Link:
    """A column of the data and one of the design, with the former's values in the latter's form."""

    own: str
    theirs: str
    keys: list[str | None]
    example: str

    @property
    def n_found(self) -> int:
        return len(self.keys) - self.keys.count(None)

    def __str__(self) -> str:
        names = self.own if self.own == self.theirs else f"{self.own} = {self.theirs}"
        return names + self.example


def file_table(files: Sequence[str]) -> pd.DataFrame:
    """`file`, the part of each path that differs, and BIDS entities such as sub-01 that differ."""
    paths = [re.sub(r"\.gz$", "", Path(file.replace("\\", "/")).as_posix()) for file in files]
    stems = [re.sub(r"(?<=[^/])\.[A-Za-z]\w*$", "", path) for path in paths]
    parts = [path.split("/") for path in (stems if len(set(stems)) == len(set(paths)) else paths)]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == parts[0][end] for each in parts):
            parts = [each[1:] if end == 0 or len(set(paths)) == 1 else each[:-1] for each in parts]
    table = pd.DataFrame({"file": ["/".join(each) for each in parts]})
    for entity, name in _BIDS.items():
        labels = [re.findall(rf"(?<![^/_]){entity}-([A-Za-z0-9]+)", path)[-1:] for path in paths]
        if all(labels) and len({label for (label,) in labels}) > 1:
            table[name] = [label for (label,) in labels]
    return table


def map_table(names: Sequence[str], design: pd.DataFrame) -> pd.DataFrame | None:
    """What the names of a stack's maps say of them; None unless they hold ids of the design."""
    if all(map(_NUMBERED_MAP.fullmatch, names)):
        return None
    own = file_table(names).rename(columns={"file": "map"}).assign(map=names)
    links = [_link(own[a], design[b]) for a in own.columns[:2] for b in identifying(design)]
    counts = list(names) == [str(i + (names[0] == "1")) for i in range(len(names))]
    return own if any(x.n_found >= (len(names) if counts else 1) for x in links) else None


def pair(own: Any, n: int, design: Any, join: str | None = None) -> Pairing:
    """Give each of `n` observations its row of `design`.

    `own` holds the columns that came with the data, if any. `join` is "A=B" for the data's and
    the design's id column, with commas between several pairs, or "position".
    """
    if design is None:
        if join:
            raise InputError("--join says how the data meet --design, which is not given.")
        return Pairing(own)
    design = design.reset_index(drop=True)
    own = design.iloc[:0, :0].reindex(range(n)) if own is None else own.reset_index(drop=True)
    own = own.drop(columns=[x for x in _row_indexes(own, design, join) if x not in (join or "")])
    if join == "position":
        return _in_order(own, design, "as asked")
    links = _named_links(own, design, join) if join else _found_links(own, design)
    if not links:
        return _in_order(own, design, f"since the {_without_ids(own, design)} no ids")
    rows = _rows(links, design)
    if rows is None:
        _check_order_within(own, design, links)
        return _in_order(own, design, f"within each {links[0].theirs}")
    if (rows < 0).any():
        absent = _described(own.loc[rows < 0, [link.own for link in links]])
        raise InputError(
            f"The design has no row for the {absent}. Add the rows, or leave those data out."
        )
    _check_visits(own, design.iloc[rows])
    note = f"Data and design were joined on {listing(links)}."
    if len(unused := design.drop(index=rows)):
        keys = unused[[link.theirs for link in links]]
        ids = listing(
            ("/".join(map(str, row)) for row in keys.drop_duplicates().to_numpy(object)), 8
        )
        note += f" No data for {plural(len(unused), 'row')} of the design: {ids}."
    return Pairing(_merged(own, design.iloc[rows].reset_index(drop=True), links), (note,))


def same_rows(
    ours: Any, theirs: Any, n: int, count: int, *, strict: bool = False
) -> tuple[Array, list[str]]:
    """For each of `n` observations, its row among the `count` of another measure.

    Also the columns that matched them; none if they are taken in order. Columns other than the ids
    may differ between the measures, unless `strict`.
    """
    links = []
    if ours is not None and theirs is not None:
        for name in ours.columns.intersection(theirs.columns).drop(_row_indexes(ours, theirs)):
            link = _link(ours[name], theirs[name])
            varies = strict or max(ours[name].nunique(), theirs[name].nunique()) > 1
            # The names of files and maps differ between measures, and count only where they agree.
            if varies and (name not in ("file", "map") or link.n_found == n):
                keys = np.where(ours[name].isna(), "", np.array(link.keys, object))
                links.append(replace(link, keys=list(keys)))
    if not links:
        if count != n:
            raise InputError(f"It has {plural(count, 'observation')}, but the data have {n}.")
        return np.arange(n), []
    ids = [link for link in links if link.own in id_columns(ours) and not strict]
    for some in filter(None, (links, ids)):
        names, rows = [link.own for link in some], _rows(some, theirs)
        if some is links and all(link.keys == as_text(theirs[link.own]) for link in links):
            rows = np.arange(n)
        if rows is not None and (rows >= 0).all() and len(set(rows)) == n:
            plainest = [link.own for link in ids]
            return rows, plainest if ids and not theirs.duplicated(plainest).any() else names
    if rows is not None and (rows < 0).any():
        raise InputError(
            f"It has nothing for the {_described(ours.loc[rows < 0, names])}. Name them as in the "
            "data, or leave them out with --select."
        )
    raise InputError(
        f"Its {listing(names, 4)} repeat, and are not in the data's order. Give both a column, "
        "such as trial, that tells the rows apart."
    )


def _described(rows: pd.DataFrame) -> str:
    keys = ("/".join(map(str, row)) for row in rows.drop_duplicates().to_numpy())
    return f"{'/'.join(rows.columns[:4])} {listing(keys)}"


def _row_indexes(own: pd.DataFrame, other: pd.DataFrame, join: str | None = None) -> list[str]:
    """Row numbers that were saved with both tables, unless they are all there is to join on."""
    shared = [name for name in own if name in other and _ROW_INDEX.fullmatch(name)]
    numeric = [name for name in shared if own[name].dtype.kind == other[name].dtype.kind == "i"]
    if not numeric or join or (identifying(own) and identifying(other)):
        return numeric
    return [x for x in numeric if _counts(own[x]) and _counts(other[x])]


def _counts(values: pd.Series) -> bool:
    return values.iloc[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _check_order_within(own: pd.DataFrame, design: pd.DataFrame, links: list[_Link]) -> None:
    """An id has several rows. They may be taken in order if no other column speaks against it."""
    aligned = links[0].keys == as_text(design[links[0].theirs])
    unused = own.columns.difference([link.own for link in links], sort=False)
    mores = (_link(own[a], design[b]) for a in unused for b in design.columns)
    found = ((more, _rows([*links, more], design)) for more in mores)
    ways = [(x, rows) for x, rows in found if rows is not None and len({*rows} - {-1}) == len(own)]
    aligned = aligned and not _names_deny_order(own, design, links[0])
    if aligned and (not ways or any((np.diff(rows) == 1).all() for _, rows in ways)):
        return
    advice = (
        "Keep one row for each, or give the data and the design a column such as session that "
        "tells the rows apart."
    )
    if links[0].own == "file":
        advice += (
            " If the files' names tell them apart, name the files by a pattern of the design's "
            f"columns, such as '{{{links[0].theirs}}}_{{condition}}.txt'."
        )
    for more, _ in ways[:1]:
        join = ",".join(f"{link.own}={link.theirs}" for link in (*links, more))
        advice = f"If {more.own} and {more.theirs} are the same, give --join {join}."
    advice += f" {_BY_POSITION}" * aligned
    raise InputError(f"The design has several rows for one {links[0].theirs}. {advice}")


def _names_deny_order(own: pd.DataFrame, design: pd.DataFrame, ids: _Link) -> bool:
    """Whether each name, as P01_2, holds a value of its person's rows, but not of its own row."""
    for name in (name for name in _NAMES if name in own):
        words = list(map(words_of, as_text(own[name])))
        for other in design.columns.drop(ids.theirs):
            values = pd.Series(list(map(plain_id, as_text(design[other]))))
            theirs = values.groupby(np.array(ids.keys)).agg(set)
            if all(theirs[key] & x for key, x in zip(ids.keys, words, strict=True)) and any(
                value not in x for value, x in zip(values, words, strict=True)
            ):
                return True
    return False


def _check_visits(own: pd.DataFrame, table: pd.DataFrame) -> None:
    """One row for a person meets any of that person's files, also that of another visit."""
    files = as_text(own["file"]) if "file" in own else []
    for name in filter(names_visits, table if files else ()):
        odd = [
            f"{file} ({name} {visit})"
            for file, visit in zip(files, as_text(table[name]), strict=True)
            for session in re.findall(r"(?<![^/_])ses-(\d+)(?![^\W_])", file)[-1:]
            if abs(int(session) - visit_number(visit)) > 0
        ]
        if odd:
            warn(f"By name, these files are of other visits than their rows: {listing(odd, 5)}.")


def _in_order(own: pd.DataFrame, design: pd.DataFrame, why: str) -> Pairing:
    if len(own) != len(design):
        raise InputError(
            f"The design has {plural(len(design), 'row')} but the data have "
            f"{plural(len(own), 'observation')}. Each observation needs one row, in the same order."
        )
    note = f"Data and design were paired by position (row order), {why}."
    return Pairing(_merged(own, design, []), (note,))


def _merged(own: pd.DataFrame, design: pd.DataFrame, links: list[_Link]) -> pd.DataFrame:
    """Where both have a column, they must agree, and the design's spelling and type are kept."""
    shared = [name for name in own.columns if name in design.columns]
    linked = {link.own for link in links if link.own == link.theirs}
    for name in (name for name in shared if name not in linked):
        for row, (a, b) in enumerate(zip(as_text(own[name]), as_text(design[name]), strict=True)):
            if plain_id(a) != plain_id(b):
                raise InputError(
                    f"The data and the design disagree in the column {name}: observation {row + 1} "
                    f"has {a!r} in the one and {b!r} in the other. Correct or rename the column, "
                    "or give both the same ids."
                )
    return own.assign(**{name: design[name] for name in shared}).join(design.drop(columns=shared))


def _named_links(own: pd.DataFrame, design: pd.DataFrame, join: str) -> list[_Link]:
    if own.columns.empty:
        raise InputError(f"--join {join} cannot be followed: the data have no ids. {_BY_POSITION}")
    links = []
    for spec in join.split(","):
        a, _, b = (name.strip() for name in spec.partition("="))
        ours, theirs = column(own, a, "--join, for the data,"), column(design, b or a, "--join")
        links.append(_link(ours, theirs, asked=True))
    return links


def _found_links(own: pd.DataFrame, design: pd.DataFrame) -> list[_Link]:
    """The columns to join on; none if one side has no ids."""
    ours, theirs = identifying(own), identifying(design)
    shared = [name for name in own.columns if name in design.columns]
    links = [
        _link(own[a], design[b])
        for a in own.columns
        for b in design.columns
        if a == b or (_may_pair(own[a], a in ours) and _may_pair(design[b], b in theirs))
    ]
    whole = [link for link in links if link.n_found == len(own)]
    ids = [link for link in links if link.theirs in theirs and link.n_found]

    def rank(link: _Link) -> tuple[int, bool, bool]:
        return link.n_found, link.own == link.theirs, link.own in ours

    best = [link for link in ids if rank(link) == max(map(rank, ids))]
    if best and (best[0].own in ours or not ours):
        choices = [_completed(link, whole, design) for link in best]
        found = {tuple(rows) for each in choices if (rows := _rows(each, design)) is not None}
        if len(found) > 1:
            flags = " or ".join(f"--join {link.own}={link.theirs}" for link in best)
            raise InputError(f"The data can meet the design in different ways. Give {flags}.")
        return max(choices, key=lambda each: _rows(each, design) is not None)
    _check_no_ids(own, design, ours, theirs)
    alike = [link for link in links if link.own == link.theirs]
    return alike if shared and not design.duplicated(shared).any() else []


def _check_no_ids(
    own: pd.DataFrame, design: pd.DataFrame, ours: list[str], theirs: list[str]
) -> None:
    """Before rows are paired by position: is there anything that speaks against it?"""
    if ours and theirs:
        a, b = ours[0], theirs[0]
        raise InputError(
            f"The data's {a} ({listing(own[a].unique(), 3)}) does not match the design's {b} "
            f"({listing(design[b].unique(), 3)}). Spell the ids alike, or name the columns with "
            f"--join A=B. {_BY_POSITION}"
        )
    for a in ours or own.columns:
        for b in (theirs or design.columns) if ours or theirs else ():
            link, keys = _link(own[a], design[b]), as_text(design[b])
            if link.keys != keys and set(link.keys) == set(keys) and design[b].is_unique:
                raise InputError(
                    f"The data's {a} and the design's {b} hold the same values in different rows. "
                    f"If they are ids, give --join {a}={b}. {_BY_POSITION}"
                )


def _without_ids(own: pd.DataFrame, design: pd.DataFrame) -> str:
    return "design has" if identifying(own) else "data have"


def identifying(table: pd.DataFrame) -> list[str]:
    """The columns that may hold ids, by their names or their values."""
    distinct = [name for name in table if table[name].dtype.kind == "O" and table[name].is_unique]
    return list(dict.fromkeys([*person_columns(table), *filter(names_people, table), *distinct]))


def _may_pair(values: pd.Series, is_id: bool) -> bool:
    """Small whole numbers agree by chance, so columns of other names need more than that."""
    return is_id or values.dtype.kind == "O"


def _completed(first: _Link, others: list[_Link], design: pd.DataFrame) -> list[_Link]:
    """`first`, and as many more columns as it takes to single out a row of the design."""
    links = [first]
    for link in sorted(others, key=lambda link: link.own != link.theirs):
        names = [each.theirs for each in links]
        # One name can hold several things, as P01_post does.
        taken = link.theirs in names or link.own in {each.own for each in links} - {*_NAMES}
        if not taken and (
            design.duplicated([*names, link.theirs]).sum() < design.duplicated(names).sum()
        ):
            links.append(link)
    return links


def _rows(links: list[_Link], design: pd.DataFrame) -> Array | None:
    """Each observation's row of the design, -1 if it has none; None if one has several."""
    places: dict[tuple[str | None, ...], list[int]] = {}
    for row, key in enumerate(zip(*(as_text(design[link.theirs]) for link in links), strict=True)):
        places.setdefault(key, []).append(row)
    found = [places.get(key, [-1]) for key in zip(*(link.keys for link in links), strict=True)]
    single = all(len(rows) == 1 for rows in found)
    return np.array([rows[0] for rows in found]) if single or [-1] in found else None


def _link(own: pd.Series, theirs: pd.Series, *, asked: bool = False) -> _Link:
    values = as_text(own)
    found = match_ids(values, as_text(theirs), inside=own.name in _NAMES, by_number=asked)
    keys = [found.get(value) for value in values]
    return _Link(str(own.name), str(theirs.name), keys, example(values, keys))


def example(values: Sequence[str], keys: Sequence[str | None]) -> str:
    """For the heading: the first id that was found under another spelling."""
    return next((f" ({a} is {b})" for a, b in zip(values, keys, strict=True) if b and a != b), "")
