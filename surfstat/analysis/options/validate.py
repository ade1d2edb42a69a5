"""The options of `surfstat validate`, and those for simulated studies that `power` shares."""

from typing import Any

from surfstat.analysis.options.base import (
    ESSENTIAL,
    MODEL,
    OUTPUT,
    SURFACE,
    TEST,
    Condition,
    Count,
    Number,
    Text,
    Texts,
    having,
    lacking,
)
from surfstat.analysis.options.study import WITH_DATA, TestOptions

METHODS = "calibrated|caret|rft1d|permutation"
_VISITS = Condition(lambda o: o.has_visits, "describes simulated subjects, and needs --subject.")
_NO_DATA = Condition(lambda o: not o.has_data, "is for simulated noise, and real data are given.")
_THEORY = Condition(
    lambda o: set(o.methods) - {"permutation"}, "does not apply to a permutation test alone."
)
_PRINTABLE = Condition(lambda o: 55 <= o.figure_width <= 800, "is in mm, from 55 to 800.")
_NAMES_REGIONS = Condition(
    lambda o: o.within or o.parcellate or getattr(o, "region", None),
    "only names regions, and none is asked for.",
)


class SimulatingOptions(TestOptions):
    nodes: Count = ESSENTIAL("N", "Instead of a surface or curves: an interval of N nodes.")
    smooth: Number = ESSENTIAL("FWHM", "Smooth the real data first.", needs=WITH_DATA)
    atlas: Texts = SURFACE(
        "FILE", "For each surface, regions to name.", needs=lacking("images"), wants=_NAMES_REGIONS
    )

    time: Text = MODEL("COLUMN", "Each visit's time. [default: from the model]", needs=_VISITS)
    icc: Number = MODEL("R", "Share of the variance that is a subject's own.", needs=_VISITS)
    slope_sd: Number = MODEL(
        "SD", "Of subjects' slopes, in noise SDs per unit of time.", needs=_VISITS
    )
    serial: Number = MODEL("R", "Correlation of errors one unit of time apart.", needs=_VISITS)
    dropout: Number = MODEL("SHARE", "Of subjects who leave before the end.", needs=_VISITS)

    figure_width: Number = OUTPUT(
        "MM",
        "Draw for print, such as 85 or 180, and add PDF files.",
        needs=(having("out"), _PRINTABLE),
    )

    @property
    def has_visits(self) -> bool:
        return bool(self.subject) or "|" in (self.model or "")

    @property
    def visiting(self) -> dict[str, Any]:
        """The arguments of `Visits` that were given."""
        names = ("time", "icc", "slope_sd", "serial", "dropout")
        return {name: value for name, value in self.given().items() if name in names}


class ValidateOptions(SimulatingOptions):
    COMMAND = "validate"
    WITHOUT = ("unit",)

    fwhm: Number = ESSENTIAL("FWHM", "Simulate Gaussian fields this smooth.", needs=_NO_DATA)
    n: Count = ESSENTIAL("N", "Size of a one-sample study, or of a subsample of the data.")
    simulations: int = ESSENTIAL("N", "Null studies to analyse.", 1000)
    method: Texts = TEST.choice(METHODS, "Repeat to compare. [default: calibrated]")
    forming_p: list[float] | None = TEST("P", "Form clusters at this uncorrected p; may repeat.")
    threshold: Texts = TEST("VALUE|critical", "Form clusters at this value; may repeat.")
    cluster_size: str = TEST.choice(
        "extent|resels", "Judge clusters by their size, or local resels.", "extent", needs=_THEORY
    )

    @property
    def methods(self) -> list[str]:
        return self.method or ["permutation" if self.variance_groups else "calibrated"]
