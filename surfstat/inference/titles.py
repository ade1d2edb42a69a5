"""Titles that read as words: `block: 1 minus 0`, where `Result.title` has `1 - 0 ≠ 0`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from surfstat._types import inner

if TYPE_CHECKING:
    from surfstat.glm import CSPM
    from surfstat.inference import Result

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
    info = inner(cspm).info
    asked = [each.contrast for each in info.fits if each.contrast]
    form = "({})" if info.parts else "{}"
    if cspm.title != " and ".join(form.format(each.title) for each in asked):
        return cspm.title
    return " and ".join(form.format(each.words) for each in asked)
