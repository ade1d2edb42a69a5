"""Which columns say who a row is, and which ids are the same."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any

from surfstat._errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

_KEY = r"[ _.-]?(id|no|nr|num|number|code|label|name|key)"
_ROLE = (
    "patient|person|individual|volunteer|athlete|player|runner|infant|donor|specimen|animal"
    "|mouse|rat|dog|horse"
)
# Things that many people share, so that a repeat says nothing about who was measured.
_SHARED = (
    "site|cent(er|re)|scanner|device|batch|session|ses|visit|event|wave|time(point)?|run|trial"
    "|task|tract|bundle|node|region|roi|group|arm|cohort|condition|treatment|dose|level|block|file"
)
_ID = re.compile(
    rf"(?i:(?P<shared>(.*[ _.-])?({_SHARED})[ _.-]id)|(?P<role>{_ROLE})"
    rf"|(?P<person>(src_)?(subject|subj|sub|participant)s?({_KEY})?|({_ROLE}){_KEY}"
    r"|(fs|pt|[efiprs])?_?id|fsid-base)"
    r"|(case|record|study|scan)id|.*[ _.-]id|id[ _.-].*)"
    rf"|(?P<camel>(?i:{_SHARED})I[Dd])|.*[a-z]I[Dd]"
)
_CODE = re.compile(r"[^\W\d_]+[ _.-]?\d+")
_FIXED = re.compile(r"sex|gender|handedness|genotype|strain|species|ethnicity|dob|birth.*", re.I)
_GROUP = re.compile(r"(.*[ _.-])?(group|grp|cohort|population)([ _.-].*)?|diagnosis|dx", re.I)
_KIN = re.compile(r"family|fam[ _.-]?id|^f(am|id)$|mother|father|twin|sibship|pedigree", re.I)
_VISIT = re.compile(r"(?i)(session|ses|visit|wave|time_?point|tp)(_id)?")
_MANY_CODES = 6
_PREFIX = re.compile(r"^(subject|subj|sub|participant|session|ses)(?:[ _.-]+|(?=\d))")
_LETTERS = re.compile(r"^(\D+)(\d+)$")
_WORD = re.compile(r"[^\W_]+")


def is_id(name: str, values: Iterable[object] = ()) -> bool:
    """Whether a column holds identifiers, which are text even if they are written in digits."""
    found = _ID.fullmatch(name)
    # A column "patient" that holds 0 and 1 is a group.
    return bool(found and (not found["role"] or len(set(values) - {""}) > 2))


def id_columns(table: pd.DataFrame) -> list[str]:
    """The columns whose names say that they tell who each row is, the plainest first."""
    plain: dict[str, bool] = {}
    for name in table.columns:
        found = _ID.fullmatch(name)
        who = found and not (found["shared"] or found["camel"])
        if found and who and (table[name].nunique() > 2 or table[name].is_unique):
            plain[name] = bool(found["person"] or found["role"])
    return sorted(plain, key=lambda name: not plain[name])


def names_people(name: str) -> bool:
    """Whether the name alone says so, however few people there are."""
    found = _ID.fullmatch(name)
    return bool(found and found["person"])


def names_relatives(name: str) -> bool:
    """Whether the name says that rows which share a value are relatives, and not one person."""
    return bool(_KIN.search(name))


def names_visits(name: str) -> bool:
    return bool(_VISIT.fullmatch(name))


def visit_number(visit: str) -> float:
    """2 for ses-02, tp2 and V2; NaN for a visit that has a name."""
    found = re.fullmatch(r"(?i)(?:ses|session|tp|v|visit|t|w|wave)?[-_]?(\d+)", visit)
    return int(found[1]) if found else math.nan


def holds_sides(name: str, values: Iterable[object]) -> bool:
    """Whether a column says which hemisphere each row's map is of."""
    levels = sorted({str(value).lower() for value in values} - {"nan"})
    named = bool(re.match(r"hemi|side$", name, re.IGNORECASE))
    return levels == ["lh", "rh"] or (named and levels in (["l", "r"], ["left", "right"]))


def id_column(table: pd.DataFrame) -> str | None:
    return next(iter(id_columns(table)), None)


def person_columns(table: pd.DataFrame, modelled: Collection[str] = ()) -> list[str]:
    """`id_columns`, and those outside the model that hold codes such as A01 to A12."""
    named = id_columns(table)
    others = [name for name in table.columns if name not in named and name not in modelled]
    return named + [name for name in others if _holds_codes(name, table[name])]


def _holds_codes(name: str, values: pd.Series) -> bool:
    if values.dtype.kind != "O" or re.search(rf"(?i)(?<![a-z])({_SHARED})", name):
        return False
    codes = values.dropna().astype(str).unique()
    return len(codes) >= _MANY_CODES and all(map(_CODE.fullmatch, codes))


def check_subjects(table: pd.DataFrame, who: Any, subject: str) -> list[str]:
    """Refuse, or return a caution about, subject numbers that start again in each group.

    `who` labels each row of the table with its subject.
    """
    import pandas as pd

    people = pd.factorize(pd.Series(who).to_numpy())[0]

    def changes(name: str, *within: str) -> int:
        keys = [people, *(table[other].to_numpy() for other in within)]
        return int((table[name].groupby(keys).nunique() > 1).sum())

    def derived(name: str) -> bool:
        """As session_x_group and age_group are, from a column that changes within subjects."""
        words = set(_WORD.findall(name.lower()))
        parts = (other for other in table if other != name and other.lower() in words)
        return bool(words & {"x", "by"}) or any(map(changes, parts))

    named = [name for name in table if _names_groups(name, table[name]) and not derived(name)]
    groups = [name for name in named if changes(name) > 1]
    traits = [] if _holds_people(table, subject) else filter(_FIXED.fullmatch, table)
    for trait in (name for name in traits if changes(name) > 1):
        few = [name for name in table if name != trait and table[name].nunique() <= people.max()]
        itself = [trait] if 2 * changes(trait) > people.max() + 1 else []
        for nest in (*groups, *sorted(few, key=lambda name: table[name].nunique()), *itself):
            if not changes(trait, nest):
                mixed = table[trait].groupby(people).nunique().to_numpy()[people] > 1
                raise InputError(
                    f"The {subject} {listing(pd.Series(who)[mixed].unique(), 5)} have more than "
                    f"one {trait!r}, so they are different people whose numbers start again in "
                    f"each {nest!r}. {_nested(nest, subject)} Otherwise correct {trait!r}."
                )
    return [
        f"The same {subject} occurs in more than one {name!r}, which is therefore compared within "
        f"subjects. If the numbers start again in each {name!r}, the result is wrong. "
        + _nested(name, subject)
        for name in groups[:1]
    ]


def _holds_people(table: pd.DataFrame, name: str) -> bool:
    """Whether each value stands for several people, as a family, a site or a household does."""
    if any(map(names_people, name.split(":"))):
        return False
    shared = names_relatives(name) or re.fullmatch(rf"(?i)({_SHARED})({_KEY})?", name)
    return bool(shared) or (not is_id(name) and any(map(names_people, table)))


def _names_groups(name: str, values: pd.Series) -> bool:
    texts = values.unique() if values.dtype.kind == "O" else ()
    levels = {str(level).lower().rstrip("s") for level in texts}
    return bool(_GROUP.fullmatch(name) or levels & {"patient", "healthy"})


def _nested(group: str, subject: str) -> str:
    return f"To tell such people apart, give '{group}:{subject}' in place of {subject!r}."


def match_ids(
    values: Iterable[str], known: Iterable[str], *, inside: bool = False, by_number: bool = False
) -> dict[str, str]:
    """The known id of each value that has exactly one, by the spelling that finds the most.

    With `inside`, a value is a name such as thick_01_lh that holds an id. With `by_number`, any
    letters before a number are passed over, so that P01 is 1.
    """
    values, known = set(values) - {""}, set(known) - {""}

    def by(form: Callable[[str], str], first: Callable[[str], str] = str) -> dict[str, str]:
        ours = _unique_forms(values, lambda value: form(first(value)))
        theirs = _unique_forms(known, form)
        return {value: theirs[key] for key, value in ours.items() if key and key in theirs}

    ways = [by(plain_id) | {value: value for value in values & known}]
    if inside and values:
        common = set.intersection(*(set(_WORD.findall(value)) for value in values))
        ways.append(_contained(values, known))
        ways.append(
            by(plain_id, lambda x: "_".join(w for w in _WORD.findall(x) if w not in common))
        )
    letters = [
        {_LETTERS.sub(r"\1", x) for x in ids if _LETTERS.match(x)} for ids in (values, known)
    ]
    if by_number and (not all(letters) or max(map(len, letters)) == 1):  # Else they are groups.
        ways.append(by(lambda value: plain_id(_LETTERS.sub(r"\2", value))))
    return max(ways, key=len)


def words_of(name: str) -> set[str]:
    """The parts of a file's name, such as 3, ses, pre and 2 of sub-03_ses-PRE_t2."""
    return {plain_id(word) for word in (*_WORD.findall(name), *re.findall(r"\d+", name))}


def plain_id(value: str) -> str:
    """An id without what programs add or drop: case, prefixes such as sub-, leading zeros."""
    parts = (_PREFIX.sub("", part) for part in _PREFIX.sub("", value.casefold()).split("_"))
    return "_".join(re.sub(r"^0*(\d+)(\.0+)?$", r"\1", part) for part in parts)


def _unique_forms(ids: set[str], form: Callable[[str], str]) -> dict[str, str]:
    """A form in which two ids coincide would merge people, and is left out."""
    forms = {each: form(each) for each in ids}
    counts = Counter(forms.values())
    return {key: each for each, key in forms.items() if counts[key] == 1}


def _contained(names: set[str], known: set[str]) -> dict[str, str]:
    """Names in which just one id stands as a word, as P03 does in P03_walk_2, but not 2."""
    worded = sorted((x for x in known if len(x) > 3 or not x.isdecimal()), key=len, reverse=True)
    pattern = re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, worded)) or '(?!)'})(?![^\W_])")
    found = {name: set(pattern.findall(name)) for name in names}
    return {name: keys.pop() for name, keys in found.items() if len(keys) == 1}
