"""The options of `surfstat report`."""

from pathlib import Path

from surfstat.analysis.options.base import (
    ESSENTIAL,
    OUTPUT,
    REQUIRED,
    TEST,
    Condition,
    Number,
    Options,
    Text,
    Texts,
    having,
    lacking,
)
from surfstat.analysis.options.glm import ABOVE, BELOW, EQUIVALENCE

FIGURES = (".pdf", ".svg", ".png")
_QUESTIONS = ("effect_above", "effect_below", "equivalence")
_DRAWS = Condition(
    lambda o: o.draws, "applies to a figure: give --out a name that ends in .pdf, .svg or .png."
)


class ReportOptions(Options):
    COMMAND = "report"

    analysis: Path = ESSENTIAL(
        "ANALYSIS",
        "A results folder of `surfstat glm`, or a .surfstat file.",
        REQUIRED,
        positional=True,
    )
    out: Path | None = ESSENTIAL(
        "FILE",
        "A page (.html) or a figure (.pdf, .svg, .png). [default: report.html beside the analysis]",
    )
    significance: Text = ESSENTIAL(
        "P-VALUE",
        "The corrected p that decides: cluster, peak, mass, tfce or fdr. With both tests, "
        "cluster-permutation, peak-theory and the like name one. [default: the analysis's]",
    )
    effect_above: Number = OUTPUT("X", ABOVE)
    effect_below: Number = OUTPUT("X", BELOW)
    equivalence: Number = OUTPUT("X", EQUIVALENCE)
    width: Number = OUTPUT("MM", "The figure's width, such as 85 or 180.", needs=_DRAWS)
    dpi: Number = OUTPUT("N", "Its dots per inch. [default: 300]", needs=_DRAWS)
    title: Text = OUTPUT("TEXT", "Its title; '' for none.", needs=_DRAWS)
    label: Text = OUTPUT("TEXT", "The measure and its unit; or a surface figure's colour bar.")
    view: Texts = OUTPUT(
        "NAME", "A view of a surface, such as lateral or dorsal; repeat for more.", needs=_DRAWS
    )
    panel: Texts = OUTPUT.choice(
        "means|effect|statistic",
        "A panel of curves; repeat for more.",
        needs=(_DRAWS, lacking(*_QUESTIONS)),
    )
    inflated: Texts = OUTPUT("FILE", "For each surface, another to draw on. [default: the run's]")
    inflated_topo: Texts = OUTPUT(
        "FILE", "Triangles for each --inflated coord file.", needs=having("inflated")
    )
    sulc: Texts = OUTPUT(
        "FILE", "For each surface, sulcal depth to shade with. [default: the run's]"
    )
    within: Texts = TEST(
        "REGION", "Test again in an atlas region, a mask, 'disc:VERTEX:RADIUS' or 'START:END'."
    )
    forming_p: Number = TEST("P", "Test again with clusters at this uncorrected p per tail.")
    threshold: Text = TEST(
        "VALUE|critical", "Or at this value of the statistic.", needs=lacking("forming_p")
    )
    alpha: Number = TEST("P", "Test again at this family-wise error rate.")
    min_size: Number = TEST("SIZE", "Test again without clusters below this area or length.")
    alternative: Text = TEST.choice("two-sided|greater|less", "Test again this way.")

    @property
    def draws(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in FIGURES

    @property
    def asks(self) -> bool:
        return any(name in self.given() for name in _QUESTIONS)

    @property
    def revises(self) -> bool:
        return bool(self.changes or self.significance or self.asks)

    @property
    def changes(self) -> dict[str, object]:
        """The settings with which to test again."""
        declared = self.declared()
        return {name: v for name, v in self.given().items() if declared[name][1].section is TEST}
