"""The finding in words: what, where, which way, how much and how surely."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import plural
from surfstat._types import Array, inner
from surfstat.design.contrast import level_label
from surfstat.domain import Grid, Interval, Surface
from surfstat.domain.base import point, points, vertex_names
from surfstat.inference.coverage import covered, region_names
from surfstat.inference.decision import Decision, decide, tests_of
from surfstat.inference.fdr import tabulated
from surfstat.inference.sets import obstacle, sets_of
from surfstat.inference.titles import contrast_title
from surfstat.report.measure import effect_unit, split_label, variate_name, with_unit
from surfstat.report.numbers import EFFECT_SIZES, format_number
from surfstat.rft.statistic import SYMBOLS

if TYPE_CHECKING:
    from surfstat.glm import CSPM
    from surfstat.inference import Result

_SIDES = {"greater": "positive", "less": "negative"}
_MOST = 3  # regions or stretches that are named


def finding(result: Result, significance: str | None = None) -> str:
    """A sentence for each direction in which anything is significant; or what is ruled out."""
    result = tabulated(result, significance)
    decision = decide(result, significance)
    significant, heights = decision.p <= result.alpha, np.abs(result.stat)
    if not significant.any():
        return _nothing(result, decision)
    sentences: dict[str, float] = {}
    for sign in (1, -1):
        if (inside := significant & (sign * result.stat > 0)).any():
            peak = int(np.argmax(np.where(inside, heights, -1)))
            where = _extent(result, inside)
            if inside.sum() > 1 or not where:
                where += f", most clearly {_place(result, peak)}"
            evidence = ", ".join([*_size(result, peak), _p(decision, decision.p[peak])])
            sentences[f"{_claim(result.cspm, sign)} {where} ({evidence})."] = heights[peak]
    return " ".join(sorted(sentences, key=lambda text: -sentences[text]))


def _measure(cspm: CSPM) -> str:
    info = inner(cspm).info
    if cspm.kind in ("t2", "roy") and info.variates and not info.label:
        return f"The combination of {_joined([split_label(x)[0] for x in info.variates])}"
    name = split_label(info.label)[0] or "The measure"
    aligned, first = inner(cspm).alignment, name.split()[0]
    name += " after registration" * (aligned is not None and aligned.part == "amplitude")
    return name[0].upper() + name[1:] if first.isascii() and first.islower() else name


def _claim(cspm: CSPM, sign: int) -> str:
    """What a significant effect of this sign means; with 0, that there is none."""
    info, measure, title = inner(cspm).info, _measure(cspm), contrast_title(cspm)
    signed, asked = inner(cspm).statistic.signed, info.contrast
    lower, above = ("", "higher", "lower")[sign], ("", "above", "below")[sign]
    if info.facts.get("norm"):
        return f"{measure} " + (f"is {above}" if sign else "does not deviate from") + " the norm"
    way = ("significant", "positive", "negative")[sign * signed]
    shows = f"shows {'a' if sign else 'no'} {way}"
    if inner(cspm).conjoined is not None:
        if not sign:  # Any of the effects may be there, or all of them with different signs.
            return f"{measure} {shows} conjunction of {title}" + " in one direction" * signed
        which = "at least one of" if inner(cspm).statistic.n_fields > 1 else "each of"
        return f"{measure} {shows} effect of {which} {title}"
    if asked is None or cspm.title != asked.title or not (asked.sides or asked.term):
        return f"{measure} {shows} effect of “{title}”"
    at = ", ".join(
        f"{name} = {value}" if isinstance(value, str) else f"{name} {format_number(value, 4)}"
        for name, value in asked.at.items()
    )
    at, sides, slope = f", at {at}," * bool(at), asked.sides, " × ".join(asked.slopes)
    directed = bool(sign and signed)
    differs = "differs" if sign else "does not differ significantly"
    if len(sides) == 2:
        subject = f"The slope of {_within(measure)} on {slope}" if slope else measure
        if directed:
            return f"{subject}{at} is {lower} in {sides[0]} than in {sides[1]}"
        return f"{subject}{at} {differs} between {sides[0]} and {sides[1]}"
    subject = measure + (f" in {sides[0]}" if sides and sides[0] else "") + at
    if sides and not slope:
        null = asked.reference or "zero"
        return f"{subject} is {above} {null}" if directed else f"{subject} {differs} from {null}"
    if sides and len(asked.slopes) == 1 and directed:
        return f"{subject} {'rises' if sign > 0 else 'falls'} with {slope}"
    names = asked.term or asked.slopes
    if len(names) > 1:
        crossed = title if signed and sign else " × ".join(names)
        return f"{subject} {shows} interaction of {crossed}"
    return f"{subject} {'varies' if sign else 'does not vary significantly'} with {names[0]}"


def _within(measure: str) -> str:
    """Inside a sentence. An abbreviation keeps its capitals."""
    return measure[0].lower() + measure[1:] if measure.split()[0][1:].islower() else measure


def _whole(result: Result) -> str:
    domain = result.domain
    if domain.mask.sum() < result.cspm.domain.mask.sum():
        return "the search region"
    if isinstance(domain, Grid | Interval):
        return "the image" if isinstance(domain, Grid) else "the curve"
    sides = {part.hemisphere or "" for part in domain.parts}
    if isinstance(domain, Surface) and "" not in sides:
        return "the cortex" if len(sides) > 1 else f"the {sides.pop()} hemisphere"
    return "the surface" if isinstance(domain, Surface) else "the graph"


def _extent(result: Result, inside: Array) -> str:
    domain, count = result.domain, int(inside.sum())
    if count == 1:
        return _place(result, int(inside.argmax()))
    if not domain.dimension:
        return f"in {count:,} of {points(domain, int(domain.mask.sum()))}"
    if isinstance(domain, Interval):
        return _stretches(result, domain, inside)
    sizes = np.maximum(domain.vertex_sizes, 1e-100)
    text = f"over {_percent(sizes[inside].sum() / sizes[domain.mask].sum())} of {_whole(result)}"
    names = [name for name, _ in covered(result, inside)]
    if len(names) > _MOST + 1:
        names[_MOST:] = [f"{len(names) - _MOST} more regions"]
    return text + f" ({_joined(names)})" * (len(names) > 1)


def _stretches(result: Result, domain: Interval, inside: Array) -> str:
    """From the first significant node of each stretch to its last."""
    if inside.all():
        return "over the whole curve"
    runs = np.flatnonzero(np.diff(np.pad(inside, 1))).reshape(-1, 2) - [0, 1]
    if domain.periodic and inside[0] and inside[-1]:
        runs = np.vstack([runs[1:-1], [runs[-1, 0], runs[0, 1]]])
    if len(runs) > _MOST:
        share = domain.vertex_sizes[inside].sum() / domain.size
        return f"in {len(runs)} stretches, over {_percent(share)} of {_whole(result)}"
    return _joined(
        [
            f"at {_position(domain, a)}"
            if a == b
            else f"from {_position(domain, a)} to {_position(domain, b)}"
            for a, b in runs
        ]
    )


def _position(domain: Interval, node: int) -> str:
    number = format_number(domain.positions[node], 4)
    numbered = np.array_equal(domain.positions, np.arange(domain.n_vertices))
    if domain.unit:
        return with_unit(number, domain.unit)
    return f"{'node' if numbered else 'position'} {number}"


def _place(result: Result, vertex: int) -> str:
    domain = result.domain
    if not domain.dimension:
        return f"in {vertex_names(domain)[vertex]}"
    if isinstance(domain, Interval):
        return f"at {_position(domain, vertex)}"
    if name := region_names(result, np.array([vertex]))[0]:
        return f"in the {name}"
    if isinstance(domain, Grid):
        axes = zip(domain.axes.items(), np.unravel_index(vertex, domain.shape), strict=True)
        return "at " + ", ".join(f"{axis} = {format_number(x[i], 4)}" for (axis, x), i in axes)
    if not isinstance(domain, Surface):
        return f"at {point(domain)} {vertex_names(domain)[vertex]}"
    part = next(part for part in domain.parts if vertex < part.stop)
    if part.hemisphere:
        return f"at {part.hemisphere} vertex {vertex - part.start}"
    return f"at vertex {vertex}"


def _size(result: Result, vertex: int) -> list[str]:
    """The effect in its own unit, and standardised. A map that has neither gives its statistic."""
    cspm, told = result.cspm, _extremes(result.cspm, vertex)
    if cspm.effect is not None and cspm.effect.ndim == 1:
        number, unit = format_number(cspm.effect[vertex], 3), effect_unit(cspm)
        told.append(with_unit(number, unit) if unit else f"effect {number}")
    if cspm.effect_size is not None and np.isfinite(size := cspm.effect_size[vertex]):
        told.append(f"{EFFECT_SIZES.get(cspm.effect_size_name or '', 'partial η²')} = {size:.2f}")
    alone = [x[vertex] for name, x in cspm.variate_shares.items() if name.startswith("alone")]
    if alone and inner(cspm).info.variates:
        name = split_label(variate_name(cspm, int(np.argmax(alone))))[0]
        told.append(f"{name} alone gives {max(alone):.0%} of the statistic")
    return told or [f"{SYMBOLS[cspm.kind]} = {cspm.stat[vertex]:.2f}"]


def _extremes(cspm: CSPM, vertex: int) -> list[str]:
    """Which way a factor acts, which its F does not say. Effects are each level minus the first."""
    asked = inner(cspm).info.contrast
    if cspm.kind != "f" or cspm.effect is None or not cspm.design or not asked:
        return []
    levels = inner(cspm.design).levels.get(asked.term[0], ()) if len(asked.term) == 1 else ()
    means = np.append(0, cspm.effect[..., vertex])
    if len(means) != len(levels) or len(levels) < 3 or not np.isfinite(means).all():
        return []
    high, low = (level_label(asked.term[0], levels[i]) for i in (means.argmax(), means.argmin()))
    gap = with_unit(format_number(np.ptp(means), 3), effect_unit(cspm))
    return [f"highest in {high} and lowest in {low}, {gap} apart"]


def _p(decision: Decision, p: float) -> str:
    name = "FDR q" if decision.kind == "fdr" else "corrected p"
    if p < 1e-4:
        return f"{name} < 0.0001"
    text = f"{p:.4f}" if p < 0.001 else f"{p:.3f}"
    # Rounding must not carry a p across alpha.
    alpha = decision.tests[0].alpha
    return f"{name} = {text if (float(text) <= alpha) == (p <= alpha) else format(p, '.5g')}"


def _nothing(result: Result, decision: Decision) -> str:
    text, p = _claim(result.cspm, 0), decision.p
    for test in decision.tests if decision.kind != "fdr" else ():
        if test.null is not None and not math.isfinite(test.critical):
            return "Nothing could be significant, with so few observations or shuffles."
    if result.domain.mask.sum() < result.cspm.domain.mask.sum():
        text += " in the search region"
    if inner(result.cspm).statistic.signed and result.alternative != "two-sided":
        text += f", in a one-sided test of a {_SIDES[result.alternative]} effect"
    if np.isnan(p).all():
        extreme = max(test.p_max for test in decision.tests)
        text += f" (no cluster; the extreme has {_p(decision, extreme)})"
    else:
        text += f" (smallest {_p(decision, np.nanmin(p))})"
    if decision.kind != "fdr" and (passed := _other_evidence(result, decision)):
        text += f", although {passed}"
    return f"{text}. {_ruled_out(result)}".strip()


def _other_evidence(result: Result, decision: Decision) -> str:
    if len(decision.tests) > 1:
        for test, name in zip(decision.tests, ("theory", "permutation"), strict=True):
            if (Decision(decision.name, [test]).p <= result.alpha).any():
                return f"the test by {name} alone finds an effect"
    count = int((Decision("peak", decision.tests).p <= result.alpha).sum())
    where = plural(count, point(result.domain), point(result.domain, several=True))
    return f"the peak threshold is passed at {where}" * bool(count)


def _ruled_out(result: Result) -> str:
    """From the two-sided simultaneous band, as for `Result.equivalent`."""
    cspm, domain = result.cspm, result.domain
    if inner(cspm).info.facts.get("norm"):
        return ""
    sure = f"With {100 * (1 - result.alpha):g}% confidence, an effect"
    everywhere = "everywhere" + " in that region" * bool(domain.mask.sum() < cspm.domain.mask.sum())
    if cspm.kind == "t2" and inner(cspm).info.variates and cspm.standard_error is not None:
        low, high = tests_of(result)[-1].confidence_band()
        limits = np.maximum(high, -low)[..., domain.mask, :].max(axis=-2)
        if limits.shape == (len(inner(cspm).info.variates),) and np.isfinite(limits).all():
            each = [
                f"{with_unit(f'±{_rounded_up(x)}', effect_unit(cspm, j))} in {split_label(name)[0]}"
                for j, (x, name) in enumerate(zip(limits, inner(cspm).info.variates, strict=True))
            ]
            return f"{sure} beyond {', or '.join(each)} is ruled out {everywhere}."
    if obstacle(result):
        instead = "" if inner(cspm).statistic.signed else "; a t contrast would"
        return f"This test rules out no size of effect{instead}."
    band = sets_of(result, "effect_above", 0)
    reach = np.maximum(band.high, -band.low)[domain.mask]
    if not np.isfinite(reach).all():
        return "The sample is too small to rule out any size of effect."
    order = np.argsort(reach)
    sizes = np.cumsum(np.maximum(domain.vertex_sizes[domain.mask][order], 1e-100))
    widest, half = (
        with_unit(f"±{_rounded_up(x)}", effect_unit(cspm))
        for x in (reach.max(), reach[order][np.searchsorted(sizes, sizes[-1] / 2)])
    )
    whole = f"over half of {_whole(result)}" if domain.dimension else "in half of the regions"
    more = f", and one beyond {half} {whole}" * (half != widest)
    return f"{sure} beyond {widest} is ruled out {everywhere}{more}."


def _rounded_up(x: float) -> str:
    """To two digits. A bound that was rounded down would claim too much."""
    step = 10.0 ** (math.floor(math.log10(x)) - 1) if x > 0 else 1
    return format_number(math.ceil(x / step) * step, 4)


def _percent(share: float) -> str:
    value = 100 * share
    if 99.5 <= value < 100 - 1e-9:
        return "more than 99%"
    return f"{value:.0f}%" if value >= 9.95 else f"{float(f'{value:.2g}'):g}%"


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]])) if names else ""
