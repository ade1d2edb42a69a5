"""The options of `surfstat power`."""

from typing import Any

from surfstat.analysis.options.base import (
    ESSENTIAL,
    MODEL,
    RUNNING,
    TEST,
    Condition,
    Count,
    Number,
    Text,
    Texts,
    having,
    lacking,
)
from surfstat.analysis.options.validate import METHODS, SimulatingOptions

_NO_PILOT = Condition(lambda o: not o.has_data, "is for a study without pilot data.")
_OWN_DESIGN = Condition(
    lambda o: o.has_data or not o.given().keys() & {"design", "model", "contrast", "subject"},
    "makes its own design, so --design, --model, --contrast and --subject need pilot data.",
)


class PowerOptions(SimulatingOptions):
    """With data, the design and model are those of a pilot study."""

    COMMAND = "power"
    WITHOUT = (
        *("variates", "sampling", "min_size", "cluster_size", "tfce", "covariate_map", "at"),
        *("images", "stack", "axis"),
    )

    contrast: Texts = ESSENTIAL("SPEC", "What is tested; a pilot also gives its effect's map.")
    sigma: Number = ESSENTIAL("SD", "Without pilot data: the noise's SD.", needs=_NO_PILOT)
    fwhm: Number = ESSENTIAL("FWHM", "Without pilot data: its smoothness.", needs=_NO_PILOT)
    effect: Number = ESSENTIAL("SIZE", "In the data's unit, or a factor on an effect's map.")
    centre: Number = ESSENTIAL(
        "PLACE", "Position or vertex of a Gaussian effect. [default: everywhere]"
    )
    width: Number = ESSENTIAL("FWHM", "Width of the effect at --centre.")
    region: Texts = ESSENTIAL(
        "REGION", "Or where the effect is, like --within.", needs=lacking("centre", "effect_map")
    )
    effect_map: Texts = ESSENTIAL(
        "FILE", "Or, for each surface, a map of the effect.", needs=lacking("centre")
    )
    n: list[int] | None = ESSENTIAL(
        "N", "Give the power at this size, and do not search; may repeat."
    )
    target: float = ESSENTIAL("P", "The power to reach.", 0.8)

    groups: Count = MODEL("1|2", "One sample (or paired differences), or two. [default: 2]")
    ratio: Number = MODEL("R", "Second group's size over the first's. [default: 1]")
    visits: Text = MODEL(
        "TIMES", "Plan visits such as 0,1,2. The effect is then on the slope.", needs=_OWN_DESIGN
    )
    weights: Text = MODEL(
        "COLUMN",
        "Weights, inversely proportional to each row's variance.",
        needs=having("design", "curves"),
    )

    method: Text = TEST.choice(METHODS, "Test each study so. [default: one exact threshold]")
    simulations: Count = RUNNING(
        "N", "Studies at each size. [default: 10000 for a plain design on curves, else 1000]"
    )
    max_n: int = RUNNING("N", "Where the search gives up.", 1000, wants=lacking("n"))

    @property
    def has_visits(self) -> bool:
        return super().has_visits or bool(self.visits)

    @property
    def shapes_effect(self) -> bool:
        return self.centre is not None or bool(self.region or self.effect_map)

    def analysing(self, *without: str) -> dict[str, Any]:
        """Arguments of a planned experiment. Simulated data have no gaps."""
        given = self.fitting | self.contrasting
        return {
            k: v for k, v in given.items() if k not in ("min_coverage", "zeros_missing", *without)
        }
