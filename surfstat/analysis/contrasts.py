"""What --contrast, --posthoc, --family and --conjunction ask to be tested."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion, warn
from surfstat._types import Array, inner
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.reference import is_number, whose_curves
from surfstat.analysis.running import facts_of
from surfstat.analysis.study import Study
from surfstat.design.contrast import Pair, Request, parse_contrast
from surfstat.design.linear import spans
from surfstat.design.matrix import Design
from surfstat.glm import CSPM, conjunction
from surfstat.glm.fit import GLMFit, checked_fit
from surfstat.glm.rules import refuse
from surfstat.glm.source import ask
from surfstat.glm.specification import Specification, specify
from surfstat.permutation.schemes import choose_scheme

_MOST_PAIRS = 300
_SYMMETRIC = re.compile(r"fsaverage\d?_sym|xhemi|fs_?LR")  # in the names of files


@dataclass(frozen=True, eq=False)
class Planned:
    """One test. Its map is made when `cspm` is called, so that warnings go with their test.

    Those of one `family` are corrected together, and `planned_tests` counts them.
    """

    name: str
    folder: str
    cspm: Callable[[], CSPM]
    family: tuple[str, ...]
    family_size: int = 1


@dataclass(frozen=True)
class _Asked:
    spec: str | Pair | None
    family: str | None = None  # those with the same one are corrected together

    def options(self, given: GlmOptions) -> dict[str, Any]:
        """A pair is always tested by its t."""
        options = {} if isinstance(self.spec, Pair) else given.contrasting
        return {name: value for name, value in options.items() if name != "at"}


def checked_plan(
    options: GlmOptions, study: Study
) -> tuple[Specification, dict[str, _Asked], dict[str, Any]]:
    """Try every contrast and shuffle: no refusal must wait for the fit."""
    model, specs = options.model, options.contrast or []
    fitting = options.fitting | {
        "memory": options.memory,
        "maps": study.maps,
        "label": study.labels,
    }
    if (
        options.reference or options.parcellate
    ):  # The study has marked the zeros; one that is left is a value.
        fitting["zeros_missing"] = False
    plan = specify(study.domain, model, study.table, study.data.shape[0], **fitting)
    notes = (*study.notes, *(whose_curves(plan) if options.reference else ()))
    design = replace(plan.design, coding=(*plan.design.coding, *notes))
    asked = _asked(options, design, specs)
    plan = replace(plan, design=design, selection=tuple(options.select or ()))
    variates = math.prod(study.data.shape[2:]) > 1
    shuffling = {
        k: v for k, v in options.shuffling.items() if k not in ("tfce", "n_resamples", "moderate")
    }
    specs_at = {name: Request.of(each.spec, options.held) for name, each in asked.items()}
    several = set()
    for name, each in asked.items():
        question = ask(plan, specs_at[name], variates, **each.options(options))
        compared = options.compare and each.spec not in (options.posthoc or ())
        refuse({**facts_of(options), **question.facts, "compare": compared})
        if options.shuffles:
            choose_scheme(question, **shuffling)
        if name in specs and not (variates or options.kind):
            several.add(question.facts["rows"])
    refuse({**facts_of(options), "t_and_f": len(several) > 1})
    return plan, asked, specs_at


def fitted_contrasts(options: GlmOptions, study: Study, **running: Any) -> list[Planned]:
    """`running` holds the fit's `client` and `checkpoint`."""
    (plan, asked, specs_at), specs = checked_plan(options, study), options.contrast or []
    means = _against_reference(plan.design, specs_at, options.reference)
    files = " ".join([*(options.surface or ()), *(options.data or ())])
    plan = replace(plan, **running)
    if study.registered and study.registered[0] == "timing":  # Different curves can share a warp.
        fit = GLMFit(plan, study.data)
    else:
        fit = checked_fit(plan, study.data, bool(_SYMMETRIC.search(files)))

    @cache
    def cspm(name: str) -> CSPM:
        spec = Request(asked[name].spec, means[name]) if name in means else asked[name].spec
        return fit.contrast(spec, at=options.held, **asked[name].options(options))

    planned = [
        Planned(
            name,
            f"{number}_{words(name)}",
            partial(cspm, name),
            ("with", each.family) if each.family else ("alone", name),
        )
        for number, (name, each) in enumerate(asked.items(), 1)
    ]
    if options.conjunction:
        planned.append(
            Planned("conjunction", "conjunction", lambda: conjunction(*map(cspm, specs)), ())
        )
    return planned


def words(name: str) -> str:
    """For a folder. Weights that have a title go by that."""
    return re.sub(r"\W+", "_", re.sub(r":\s+\[.*\]$", "", name)).strip("_")[:60]


def _asked(options: GlmOptions, design: Design, specs: list[str]) -> dict[str, _Asked]:
    whole = "all" if options.family else None
    asked = {spec: _Asked(spec, whole) for spec in specs}
    if len(asked) < len(specs):
        warn("--contrast names one contrast twice; it is tested once.")
    for term in options.posthoc or ():
        pairs = _pairs(design, term, asked, whole or term)
        if len(pairs) > 1:
            asked = asked | {term: asked.get(term, _Asked(term))} | pairs
        else:  # The term's own test is that of its only pair.
            asked[term] = _Asked(term, whole)
    if not asked:
        terms = inner(design).terms
        asked[next(iter(terms.names if terms else ()), "mean")] = _Asked(None)
    return asked


def _pairs(design: Design, term: str, taken: dict[str, _Asked], family: str) -> dict[str, _Asked]:
    """Each later level, or cell of an interaction, minus each earlier one."""
    terms = inner(design).terms
    groups = {k: f for k, f in terms.factors.items() if f.levels} if terms else {}
    bare = re.sub(r"\bC\(\s*([^,()]+?)\s*\)", r"\1", term.replace("`", "")).strip()
    names = [bare] if bare in groups else [part.strip() for part in re.split("[:*]", bare)]
    for name in (name for name in names if name not in groups):
        hint = suggestion(name, groups)
        if terms and name in terms.factors:
            hint = f" It is fitted as a slope; if its numbers are labels, write C({name}) there."
        raise InputError(
            f"--posthoc compares levels, and {name!r} is no grouping factor of --model.{hint}"
            + (f" Its grouping factors: {listing(groups)}." if groups else "")
        )
    cells = sorted({*zip(*(groups[x].values.argmax(axis=1).tolist() for x in names), strict=True)})
    if (count := len(cells) * (len(cells) - 1) // 2) > _MOST_PAIRS:
        raise InputError(
            f"--posthoc {term} has {len(cells)} levels, so {count:,} pairs; the limit is "
            f"{_MOST_PAIRS}. Name those of interest with --contrast, and add --family."
        )
    pairs: dict[str, _Asked] = {}
    levels = inner(design).levels
    for earlier, later in combinations(cells, 2):
        title = " - ".join(
            ":".join(levels[name][i] for name, i in zip(names, cell, strict=True))
            for cell in (later, earlier)
        )
        pair = Pair(title, tuple(names), (later, earlier))
        clashes = title in taken and isinstance(other := taken[title].spec, Pair) and other != pair
        if clashes or not re.search(r"[^\W\d]", title) or "True" in title:
            title = f"{':'.join(names)}: {title}"
        while title in pairs:  # Levels that hold a minus sign can spell the same difference.
            title += " "
        pairs[title] = _Asked(replace(pair, title=title), family)
    return pairs


def mean_shares(design: Design, specs: dict[str, Any]) -> dict[str, Array]:
    """What each contrast gains when 1 is added to the data: 1 for a mean, 0 for a difference."""
    betas = inner(design).model.coefficients(np.ones(len(design.matrix)))
    return {name: parse_contrast(design, spec).weights @ betas for name, spec in specs.items()}


def _against_reference(
    design: Design, specs: dict[str, Any], reference: list[str] | None
) -> dict[str, str]:
    """The contrasts that are means, each with a name for what was taken from the data."""
    if not reference:
        return {}
    model, ones = inner(design).model, np.ones(len(design.matrix))
    if not spans(model.basis, ones[:, None]):
        raise InputError("--reference needs a model with an intercept, or a mean for each group.")
    shifts = mean_shares(design, specs)
    means = {name for name, shift in shifts.items() if np.allclose(shift, 1)}
    others = [name for name in shifts if name not in means]
    if odd := [name for name in others if not means or not np.allclose(shifts[name], 0)]:
        raise InputError(
            f"--reference is what a mean is tested against, and {listing(map(repr, odd))} is not a "
            "mean. Test --contrast mean or one group's level; for a paired study, give each "
            "subject's difference as the data."
        )
    null = reference[0] if len(reference) == 1 and is_number(reference[0]) else "reference"
    return dict.fromkeys(means, f"({null})" if null.startswith("-") else null)
