"""Titles that read as words: `block: 1 minus 0`, where `Result.title` has `1 - 0 ≠ 0`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from surfstat._types import inner

if TYPE_CHECKING:
    from surfstat.glm import CSPM
    from surfstat.inference import Result

_OPERATORS = {"-": " minus ", "+": " plus ", "×": " by "}
_SIDES = {"two-sided": "", "greater": ", above zero", "less": ", below zero"}


def result_title(result: Result) -> str:
    """The contrast, with the direction of a one-sided test."""
    title, provenance = contrast_title(result.cspm), inner(result).provenance
    member = f"{provenance.member} · " if provenance and provenance.member else ""
    if inner(result.cspm).statistic.signed:
        return member + title + _SIDES[result.alternative]
    return member + (f"{title}, any effect" if ": " in title else f"{title}: any effect")


def contrast_title(cspm: CSPM) -> str:
    """The contrast alone. A title that the user gave to a map stays as it is."""
    if cspm.design is None and inner(cspm).conjoined is None:
        return cspm.title
    levels = _levels(cspm)
    title = cspm.title
    owners = [
        factor
        for factor, own in levels.items()
        if _is_sum(re.sub(rf"{re.escape(factor)}\[([^\]]*)\]", r"\1", title), own)
    ]
    prefix = ""
    if len(owners) == 1:
        prefix = f"{owners[0]}: "
        title = re.sub(rf"{re.escape(owners[0])}\[([^\]]*)\]", r"\1", title)
    names = [*levels, *(level for own in levels.values() for level in own)]
    names += cspm.design.columns if cspm.design else ()
    # Names keep their own hyphens and plus signs, as in `pre-op` and `APOE4+`.
    parts = re.split(f"({_any_of(names)})", title)
    parts[::2] = map(_spelt_out, parts[::2])
    return prefix + " ".join("".join(parts).split()).replace("( ", "(")


def level_numbers(cspm: CSPM, labels: list[str]) -> list[int]:
    """Each group's place among all of its factor's levels, whichever a contrast compares.

    A label is a level, a level after its factor's name, or several of these joined by commas.
    """
    factors = [
        {name: place for place, level in enumerate(own) for name in (level, f"{factor} {level}")}
        for factor, own in _levels(cspm).items()
    ]
    for parts in ([[label] for label in labels], [label.split(", ") for label in labels]):
        numbers = [0] * len(labels)
        for names in zip(*parts, strict=False):
            places = next((known for known in factors if set(names) <= set(known)), None)
            if places is not None:
                size = max(places.values()) + 1
                numbers = [size * n + places[name] for n, name in zip(numbers, names, strict=True)]
        if len(set(numbers)) == len(labels):
            return numbers
    return list(range(len(labels)))


def _levels(cspm: CSPM) -> dict[str, list[str]]:
    """Each factor's levels, from the design's description, which a saved analysis has too."""
    lines = (line.partition(": groups ") for line in (cspm.design.coding if cspm.design else ()))
    return {name: re.findall(r"(.+?) \([\d.e+]+\)(?:, )?", rest) for name, _, rest in lines if rest}


def _any_of(names: list[str]) -> str:
    longest_first = sorted(map(str, names), key=len, reverse=True)
    return rf"(?<![\w.])(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'})(?![\w.])"


def _is_sum(title: str, levels: list[str]) -> bool:
    """Whether the title holds only these levels, numbers and arithmetic."""
    rest, count = re.subn(_any_of(levels), "", title)
    return count > 0 and not re.search(r"[^\s\d.,()*/+-]", rest)


def _spelt_out(text: str) -> str:
    """Between unknown words, only a sign with spaces round it is surely arithmetic."""
    pattern = r" ([-+×]) " if re.search(r"[^\W\d]", text) else r"([-+×])"
    return re.sub(pattern, lambda found: _OPERATORS[found[1]], text)
