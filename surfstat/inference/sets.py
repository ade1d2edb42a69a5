"""Where the effect is surely large, and where surely negligible: both read off one band."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import InputError, check_positive
from surfstat._types import Array, inner
from surfstat._wording import named, option
from surfstat.glm import CSPM
from surfstat.inference.decision import tests_of
from surfstat.inference.methods import peak_threshold

if TYPE_CHECKING:
    from surfstat.inference.result import Result

#: What can be asked, under the names of the arguments and flags, and the names of its maps.
QUESTIONS = {
    "effect_above": ("above_inner", "above_outer"),
    "effect_below": ("below_inner", "below_outer"),
    "equivalence": ("equivalent", "possibly_equivalent"),
}


@dataclass(frozen=True, eq=False)
class Sets:
    """Where the effect is as `question` asks: surely, by its estimate, and possibly."""

    result: Result
    question: str
    value: float
    low: Array
    effect: Array
    high: Array

    @property
    def margins(self) -> tuple[Array, Array, Array]:
        """How far inside each of the three sets a vertex is; NaN outside the search region."""
        low, effect, high, value = self.low, self.effect, self.high, self.value
        if self.question == "effect_above":
            return low - value, effect - value, high - value
        if self.question == "effect_below":
            return value - high, value - effect, value - low
        return value - np.maximum(high, -low), value - abs(effect), value - np.maximum(low, -high)

    @property
    def masks(self) -> list[Array]:
        return [m > 0 if self.question == "equivalence" else m >= 0 for m in self.margins]


def asked(**values: float | None) -> dict[str, float]:
    """The questions that have a value, checked."""
    given = {name: value for name, value in values.items() if value is not None}
    return {name: _checked(name, given[name], name) for name in QUESTIONS if name in given}


def sets_of(result: Result, question: str, value: float, argument: str = "") -> Sets:
    """`argument` is the caller's name for `value`, if that is not the question's."""
    value = _checked(question, value, argument or question)
    if reason := obstacle(result):
        raise InputError(f"Confidence sets and equivalence cannot be given: {reason}")
    height = max(band_threshold(test, "two-sided") for test in tests_of(result))
    low, high = replace(
        result, critical=height, alternative="two-sided", null=None
    ).confidence_band()
    assert result.cspm.effect is not None
    effect = np.where(result.domain.mask, result.cspm.effect, np.nan)
    return Sets(result, question, value, low, effect, high)


def recorded_sets(result: Result) -> list[Sets]:
    """The answers to what `with_bounds` asked."""
    return [sets_of(result, *each) for each in inner(result).questions.items()]


def obstacle(result: Result) -> str | None:
    """Why this result has no sets, and what to do."""
    if reason := foreseen_obstacle(result.cspm, inner(result.cspm).own_df):
        return reason
    if inner(result.cspm).info.facts.get("moderated"):
        return (
            f"with {named('moderate')} a band holds only on average over the variances. Leave it "
            "out."
        )
    if result.alternative != "two-sided" and tests_of(result)[-1].null is not None:
        return (
            "one-sided shuffles give no two-sided threshold. Use "
            f"{option('alternative', 'two-sided')}."
        )
    return None


def foreseen_obstacle(cspm: CSPM, welch: bool) -> str | None:
    """An obstacle that is known before the test is run."""
    if inner(cspm).conjoined is not None:
        return "a conjunction has no effect of its own. Ask each of its contrasts."
    if not inner(cspm).statistic.signed:
        return "several rows or variates have no single effect. Ask a t contrast, of one variate."
    if cspm.effect is None or cspm.standard_error is None:
        return "a map from CSPM.from_map has no effect estimate. Fit the data with fit_glm."
    if welch:
        return (
            f"with {named('variance_groups')} no band is valid for large effects. Use "
            f"{option('robust', True)}."
        )
    return None


def band_threshold(test: Result, alternative: str) -> float:
    """The height that the error of the estimate passes anywhere with probability alpha at most.

    Shuffles carry the effect along. A large one makes the shuffled maps alike from vertex to
    vertex, which lowers their maxima. That does no harm to a test of 0, but would make a band too
    narrow. Theory sees only residuals, so its threshold is the least that is used.
    """
    if test.null is None and alternative == test.alternative:
        return test.critical
    known = inner(test).thresholds
    if alternative not in known:
        known[alternative] = peak_threshold(test, alternative)
    return known[alternative] if test.null is None else max(known[alternative], test.critical)


def _checked(question: str, value: object, name: str) -> float:
    if question == "equivalence":
        return check_positive(name, value)
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; it must be a number, in the effect's unit.")
    return float(value)
