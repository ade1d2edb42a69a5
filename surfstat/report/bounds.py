"""The words for confidence sets and equivalence."""

from __future__ import annotations

import numpy as np

from surfstat.domain.base import points
from surfstat.inference import Result
from surfstat.inference.decision import tests_of
from surfstat.inference.sets import Sets, recorded_sets
from surfstat.report.measure import effect_unit, with_unit


def claim(sets: Sets) -> str:
    """Such as `0.5 or more`."""
    form = {"effect_above": "{} or more", "effect_below": "{} or less", "equivalence": "within ±{}"}
    value = f"{sets.value + 0.0:.10g}".replace("-", "−")
    return form[sets.question].format(with_unit(value, effect_unit(sets.result.cspm)))


def confidence(sets: Sets) -> str:
    family = sets.result.family_size
    return f"{100 * (1 - sets.result.alpha):g}% confidence" + f" over {family} contrasts" * (
        family > 1
    )


def sentence(sets: Sets) -> str:
    domain = sets.result.domain
    surely, _, possibly = (int(mask.sum()) for mask in sets.masks)
    total = int(domain.mask.sum())
    yes, no, left = (
        f"{n:,}" if n else "none" for n in (surely, total - possibly, possibly - surely)
    )
    effect = "an effect " + "of " * (sets.question != "equivalence") + claim(sets)
    text = (
        f"With {confidence(sets)}, {effect} is shown at {yes} of {points(domain, total)} and "
        f"ruled out at {no}, which leaves {left} undecided."
    )
    unbounded = bool(np.isinf(sets.high).any())
    return text + " The test has no finite peak threshold, so it can decide none." * unbounded


def methods_sentences(result: Result) -> list[str]:
    if not (every := recorded_sets(result)):
        return []
    claims = ", and where it is ".join(map(claim, every)) + "," * (len(every) > 1)
    higher = " or that of the shuffles, whichever was higher" * bool(tests_of(result)[-1].null)
    how = "peak threshold of random field theory" if result.domain.dimension else "Bonferroni bound"
    return [
        f"Where the effect is {claims} was read from a simultaneous band of {confidence(every[0])}"
        f", made with the two-sided {how}{higher}."
    ]
