"""The name and unit of what was measured, for axes, columns and sentences."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from surfstat._errors import plural
from surfstat._types import inner
from surfstat.design.ids import names_relatives
from surfstat.domain import Grid, Interval, Surface
from surfstat.glm.info import as_labels

if TYPE_CHECKING:
    from surfstat.glm import CSPM
    from surfstat.inference import Result

_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])\s*", re.DOTALL)


def split_label(label: str) -> tuple[str, str]:
    """`Knee flexion (°)` is a name and a unit. Either may be empty."""
    found = _UNIT.fullmatch(label)
    return (found[1], found[2] or found[3] or "") if found else (label, "")


def effect_unit(cspm: CSPM, variate: int | None = None) -> str:
    """Such as `mm`, or for a slope `mm per unit of age`."""
    info = inner(cspm).info
    slopes = " × ".join(info.contrast.slopes if info.contrast else ())
    label = info.label if variate is None else info.variates[variate]
    return " ".join(filter(None, [split_label(label)[1], slopes and f"per unit of {slopes}"]))


def effect_label(cspm: CSPM, word: str = "Effect") -> str:
    """For an axis or a colour bar."""
    return word + (f" ({unit})" if (unit := effect_unit(cspm)) else "")


def effect_heading(cspm: CSPM, word: str = "effect") -> str:
    """For a column, which must be narrow: `effect (mm/age)`."""
    info = inner(cspm).info
    unit = split_label(info.label)[1]
    slopes = info.contrast.slopes if info.contrast else ()
    return f"{word} ({'/'.join([unit, *slopes])})" if unit else word


def variate_name(cspm: CSPM, number: int) -> str:
    """`number` counts from 0."""
    names = inner(cspm).info.variates
    return names[number] if number < len(names) else f"variate {number + 1}"


def with_unit(number: str, unit: str) -> str:
    return (number + " " * (not unit.startswith(("%", "°")) or unit[1:2].isalpha()) + unit).strip()


def sample_size(cspm: CSPM, n_rows: int, n_subjects: int | None) -> str:
    """Such as `n = 45 scans of 15 people`. Rows are called people only where those are declared."""
    kinds = ((Interval, "curve"), (Grid, "image"), (Surface, "scan"), (object, "observation"))
    rows = plural(n_rows, next(noun for kind, noun in kinds if isinstance(cspm.domain, kind)))
    if not n_subjects:
        return f"n = {rows}"
    related = names_relatives(inner(cspm).info.fits[0].facts.get("subject") or "")
    people = plural(n_subjects, *(("family", "families") if related else ("person", "people")))
    return f"n = {people}" if n_subjects == n_rows else f"n = {rows} of {people}"


def relabelled(result: Result, label: Any, alone: bool = True) -> Result:
    """With `label` in place of its own. A label for several results is not that of their timing."""
    origin = inner(result.cspm)
    timing = origin.alignment is not None and origin.alignment.part == "timing"
    if not (names := as_labels(label)) or (timing and not alone):
        return result
    names = {"label": "", "variates": origin.info.variates} | names
    cspm = replace(result.cspm, _inner=replace(origin, info=replace(origin.info, **names)))
    return replace(
        result,
        cspm=cspm,
        permutation=result.permutation and replace(result.permutation, cspm=cspm),
        comparisons=tuple(replace(each, cspm=cspm) for each in result.comparisons),
    )
