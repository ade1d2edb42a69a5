"""--effect-above, --effect-below and --equivalence, for `surfstat glm` and `surfstat report`."""

from typing import Any

from surfstat._errors import InputError, listing, warn
from surfstat._progress import say
from surfstat._types import Array
from surfstat.analysis.options.base import flag
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.options.report import ReportOptions
from surfstat.glm import CSPM
from surfstat.inference import Result
from surfstat.inference.sets import QUESTIONS, asked, recorded_sets
from surfstat.report.bounds import sentence


def questions(options: GlmOptions | ReportOptions) -> dict[str, float]:
    """What the options ask, checked."""
    if (level := options.effect_above or 0) < 0:
        say(f"--effect-above {level:g} includes 0. For a fall beyond it, use --effect-below.")
    if (level := options.effect_below or 0) > 0:
        say(f"--effect-below {level:g} includes 0. For a fall, give a negative level.")
    return asked(**{name: getattr(options, name) for name in QUESTIONS})


def answerable(
    cspm: CSPM, reason: str | None, given: dict[str, float], *, alone: bool
) -> dict[str, float]:
    """A contrast with a `reason` to have no sets is refused if `alone`, or else passed over."""
    if not given or not reason:
        return given
    message = f"{listing(map(flag, given))} cannot apply to {cspm.title!r}: {reason}"
    if alone:
        raise InputError(message)
    warn(message)
    return {}


def set_maps(result: Result) -> dict[str, Array]:
    return {
        name: mask
        for sets in recorded_sets(result)
        for name, mask in zip(QUESTIONS[sets.question], sets.masks[::2], strict=True)
    }


def set_facts(result: Result) -> dict[str, Any]:
    """For summary.json: each question's value, and the vertices in its sets."""
    return {
        sets.question: {"value": sets.value, "sentence": sentence(sets)}
        | dict(zip(("inner", "estimated", "outer"), (m.sum() for m in sets.masks), strict=True))
        for sets in recorded_sets(result)
    }
