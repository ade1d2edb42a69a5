"""The random-effects terms of a formula, in lme4's notation."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array
from surfstat.design.columns import cleaned

if TYPE_CHECKING:
    import pandas as pd

_FACTOR = re.compile(r"^\s*(?:C|(?:as\.)?factor)\((.+)\)\s*$")  # A grouping is one anyway.
_FORMS = "Write terms like (1 | id) or (1 + years | id), and join them to the rest with +."
_MARGINAL = (
    "leave the term out and name the subject column instead, which allows any correlation "
    "within a subject"
)


@dataclass(frozen=True)
class RandomEffects:
    """An intercept for each level of the column `subject`, and a slope on the column `slope`."""

    subject: str
    slope: str | None = None

    def __str__(self) -> str:
        names = [name for name in (self.slope, self.subject) if name is not None]
        *slope, subject = (
            name if re.fullmatch(r"[\w.:]+", name) else f"`{name}`" for name in names
        )
        return f"({' + '.join(['1', *slope])} | {subject})"

    def times(self, table: pd.DataFrame) -> Array | None:
        """The slope's variable in each row of `table`, with NaN where it is missing."""
        if self.slope is None:
            return None
        values = cleaned(table[self.slope], labels=False)
        if values.dtype.kind != "f":
            raise InputError(
                f"{self} asks for a random slope of the factor {self.slope!r}; only a numeric "
                f"column can have one. Code two levels as 0 and 1, or {_MARGINAL}."
            )
        if np.isinf(values).any():
            raise InputError(f"The column {self.slope!r} has an infinite value; correct it.")
        return np.asarray(values)


def split_random(formula: str, columns: Iterable[str]) -> tuple[str, tuple[RandomEffects, ...]]:
    """The formula without its random-effects terms, and those, with each a/b spelt out."""
    known = list(columns)
    masked = _masked(formula, known)
    if "|" in _outside_brackets(masked):
        raise InputError(f"The model {formula!r} has a | outside brackets. {_FORMS}")
    fixed, terms = formula, list[RandomEffects]()
    for start, stop in reversed(_random_terms(masked)):
        before, after = fixed[:start].rstrip(), fixed[stop:].lstrip()
        if before[-1:] not in ("", "+", "~") or after[:1] not in ("", "+", "-"):
            raise InputError(
                f"In {formula!r}, the random effects are part of another term. {_FORMS}"
            )
        if before.endswith("+"):
            before = before[:-1].rstrip()
        elif after.startswith("+"):
            after = after[1:].lstrip()
        else:
            before += " 1"
        fixed = f"{before} {after}".rstrip()
    written = [(formula[a:b], masked[a:b]) for a, b in _random_terms(masked)]
    groups = [term.rpartition("|")[2][:-1].strip() for term, _ in written]
    for group in (each for each in groups if groups.count(each) > 1):
        raise InputError(
            f"The model has several random-effects terms for {group}; uncorrelated random effects "
            f"are not supported. Write them as one term, like (1 + years | {group})."
        )
    for term, syntax in written:
        terms += _parse(term, syntax, known)
    return fixed.strip() if terms else formula, tuple(dict.fromkeys(terms))


def random_facts(formula: str) -> dict[str, str | bool]:
    """What `glm.rules` needs to know of the random terms, before the table is known."""
    masked = _masked(formula, [])
    spans = _random_terms(masked)
    nests = any("/" in masked[start:stop].partition("|")[2] for start, stop in spans)
    text = " + ".join(formula[start:stop] for start, stop in spans)
    return {"random": text, "groupings": nests or len(spans) > 1}


def _masked(formula: str, columns: list[str]) -> str:
    """The formula with quoted text and odd column names blanked, so that the rest is syntax."""
    odd = [name for name in columns if not name.isidentifier() and re.search(r"[^\W\d]", name)]
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    pattern = rf"""`[^`]*`|"[^"]*"|'[^']*'|(?<!\w)(?:{names})(?!\w)"""
    return re.sub(pattern, lambda found: "_" * len(found[0]), formula)


def _outside_brackets(text: str) -> str:
    """`text` with whatever is in brackets blanked, the brackets included."""
    pattern = r"\([^()]*\)|\{[^{}]*\}"
    while (blanked := re.sub(pattern, lambda found: "_" * len(found[0]), text)) != text:
        text = blanked
    return text


def _random_terms(masked: str) -> list[tuple[int, int]]:
    """The spans of brackets that hold a bar. In a call, such as I(a | b), the bar is Python's."""
    spans, opened = [], []
    for found in re.finditer(r"[\w.]?\(|\{|[)}]", masked):
        if found[0] not in ")}":
            opened.append(found.start() if found[0] == "(" else -1)
        elif opened:
            in_call, start = -1 in opened, opened.pop()
            if not in_call and "|" in _outside_brackets(masked[start + 1 : found.start()]):
                spans.append((start, found.end()))
    return spans


def _parse(term: str, masked: str, columns: list[str]) -> list[RandomEffects]:
    bar = masked.index("|")
    if "||" in masked:
        raise InputError(
            f"Uncorrelated random effects, {term}, are not supported, and would depend on where "
            "time starts. Write | in place of ||."
        )
    if re.search(r"[*+|]|%in%", masked[bar + 1 :]):
        raise InputError(
            f"{term} joins its groupings in a way that is not supported. Write (1 | a/b) for b "
            "within a, and (1 | a) + (1 | b) where they cross."
        )
    # As in lme4, group:id is one subject for each pair: for numbers that restart in each group.
    # And family/id stands for family and family:id.
    cuts = [bar, *(at for at in range(bar, len(term)) if masked[at] in ":/"), -1]
    written = (_FACTOR.sub(r"\1", term[a + 1 : b]) for a, b in pairwise(cuts))
    names = [_column(name, term, columns) for name in written]
    subjects = [":".join(names[:j]) for j, at in enumerate(cuts) if j and masked[at] != ":"]
    effects = _outside_brackets(masked[1:bar])
    if re.search(r"(^|\+)\s*0\s*($|\+)|-\s*1\b", effects):
        raise InputError(
            f"A random slope without a random intercept, {term}, is not supported. Keep the "
            "intercept, as in (1 + years | id)."
        )
    parts = [term[1 + part.start() : 1 + part.end()] for part in re.finditer(r"[^+*:/]+", effects)]
    slopes = list(dict.fromkeys(part.strip() for part in parts if part.strip() != "1"))
    if not effects.strip() or "" in slopes:
        raise InputError(f"The random-effects term {term} is incomplete. {_FORMS}")
    if len(slopes) > 1:
        raise InputError(
            f"Several random slopes, {term}, are not supported. Keep one, or {_MARGINAL}."
        )
    if slopes and re.match(r"C\s*\(", slopes[0]):
        raise InputError(
            f"{term} asks for a random slope of a factor; only a numeric column can have one. "
            f"Code two levels as 0 and 1, or {_MARGINAL}."
        )
    slope = _column(slopes[0], term, columns) if slopes else None
    if slope in subjects:
        raise InputError(f"In {term}, {slope!r} is both the slope and the subject. {_FORMS}")
    return [RandomEffects(subject, slope) for subject in subjects]


def _column(text: str, term: str, columns: list[str]) -> str:
    name = text.strip().removeprefix("`").removesuffix("`")
    if name in columns:
        return name
    if not name:
        raise InputError(f"The random-effects term {term} is incomplete. {_FORMS}")
    advice = " Add it to the table as one." if "(" in name or "{" in name else ""
    raise InputError(
        f"The random-effects term {term} names {name!r}, which is not a column of the table."
        f"{advice or suggestion(name, columns)} Its columns are {listing(columns, 30)}."
    )
