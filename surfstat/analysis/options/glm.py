"""The options of `surfstat glm` and `Analysis`."""

from pathlib import Path

from surfstat.analysis.options.base import (
    CURVE,
    ESSENTIAL,
    MODEL,
    OUTPUT,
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
from surfstat.analysis.options.study import ON_SURFACES, WITH_TABLE, TestOptions


def _is_mixed(model: str | None) -> bool:
    from surfstat.design.random import random_facts  # It loads NumPy, which --help does without.

    return bool(random_facts(model or "")["random"])


_SEVERAL = Condition(
    lambda o: (
        len({*(o.contrast or ())}) > 1 or "".join(o.contrast or ()).endswith((".con", ".fts"))
    ),
    "needs two or more --contrast options.",
)
_FAMILY = Condition(lambda o: o.posthoc or _SEVERAL.holds(o), _SEVERAL.otherwise)
_TWO_SIDED = Condition(
    lambda o: o.alternative == "two-sided",
    "tests each pair in both directions; for a one-sided --alternative, use --contrast.",
)
_SHUFFLES = Condition(lambda o: o.shuffles, "applies to permutation tests; add --permutations N.")
_RANDOM = Condition(lambda o: o.shuffles or o.compare, _SHUFFLES.otherwise)
_PAINTS = Condition(lambda o: o.surface or not o.regions, "needs --surface and --atlas.")
_FORMS = Condition(lambda o: o.significance != "fdr", "forms clusters, and here the FDR does.")
_IN_BLOCKS = Condition(
    lambda o: o.shuffles or _is_mixed(o.model),
    "applies to permutation tests, and to mixed models; add --permutations N.",
)
_THEORY = Condition(lambda o: not o.only_shuffles, "does not apply to a permutation test alone.")
_BY_THEORY = Condition(
    lambda o: o.method == "permutation" or not (o.variance_groups or o.moderate),
    "names a random field method, and --variance-groups and --moderate use permutation alone.",
)
_BANDED = (
    lacking("variance_groups"),
    lacking("moderate"),
    Condition(
        lambda o: o.alternative == "two-sided" or not o.shuffles,
        "needs the two-sided threshold, which one-sided shuffles lack; leave out --alternative.",
    ),
)
_REGISTRABLE = (
    having("curves"),
    Condition(
        lambda o: o.file_groups or (o.model or "1").strip() != "1",
        "needs a --model that compares curves: timing is centred on its own mean, so a one-sample "
        "test of it means nothing.",
    ),
    Condition(
        lambda o: o.method in (None, "permutation"),
        "is tested by permutation alone; leave out --method.",
    ),
    *map(lacking, ("reference", "periodic", "mask", "covariate_map")),
    *map(lacking, ("zeros_missing", "min_coverage")),  # Curves with gaps cannot be registered.
    *map(lacking, ("effect_above", "effect_below", "equivalence", "compare")),  # Units differ.
)
ABOVE = "Show where the effect is surely, and possibly, X or more, in its own unit."
BELOW = "The same for X or less, such as -0.01 for thinning."
EQUIVALENCE = "Show where the effect is surely within ±X."
_WRITES = having("out")


class GlmOptions(TestOptions):
    COMMAND = "glm"

    posthoc: Texts = ESSENTIAL(
        "TERM",
        "Test a factor, then every pair of its levels as one family.",
        needs=_TWO_SIDED,
        brief="Test a factor, and each pair of its levels.",
    )
    label: Texts = ESSENTIAL(
        "TEXT",
        "The measure and its unit, as in 'Knee flexion (°)'. Repeat it for variates. [default: "
        "what the input says]",
        brief="The measure, as in 'Knee flexion (°)'.",
    )
    reference: Texts = MODEL(
        "VALUE|FILE", "Test the mean against this value, norm curve or map instead of 0."
    )
    by: Text = MODEL(
        "COLUMN",
        "Run the analysis for each level, such as each tract or side, corrected as one family.",
        needs=WITH_TABLE,
        once="Make one column of their combinations.",
    )
    compare: Texts = MODEL(
        "FILE",
        "Test whether each effect follows this map (for each surface), curve or table of regions.",
    )
    register: bool = CURVE.switch(
        "Align the curves, and test amplitude and timing as a family of two, by permutation.",
        needs=_REGISTRABLE,
    )
    family: bool = MODEL.switch("Correct all the contrasts as one family.", needs=_FAMILY)
    conjunction: bool = MODEL.switch("Also test where all the contrasts hold.", needs=_SEVERAL)

    forming_p: Number = TEST(
        "P",
        "Form clusters at this uncorrected p per tail. [default on surfaces: 0.001]",
        wants=_FORMS,
    )
    threshold: Text = TEST(
        "VALUE|critical",
        "Or at this value of the statistic. [default on curves: critical]",
        wants=_FORMS,
    )
    method: Text = TEST.choice(
        "calibrated|caret|rft1d|permutation",
        "The theory, or a permutation test alone. [default: calibrated]",
        wants=_BY_THEORY,
    )
    significance: Text = TEST(
        "NAME",
        "The corrected p that decides what is called significant: cluster, peak, mass, tfce or "
        "fdr. With both tests, peak-theory, cluster-permutation and the like name one. [default: "
        "tfce if it is run, else cluster]",
        wants=Condition(
            lambda o: o.out or o.of_regions or o.significance == "fdr", _WRITES.otherwise
        ),
    )
    effect_above: Number = TEST("X", ABOVE, needs=_BANDED)
    effect_below: Number = TEST("X", BELOW, needs=_BANDED)
    equivalence: Number = TEST("X", EQUIVALENCE, needs=_BANDED)
    fwhm: Number = TEST("FWHM", "Use this smoothness instead of the estimate.", needs=_THEORY)
    cluster_size: str = TEST.choice(
        "extent|resels", "Judge clusters by their size, or local resels.", "extent", needs=_THEORY
    )

    coordinates: Texts = OUTPUT(
        "FILE", "For each surface, another to report x, y and z from.", needs=ON_SURFACES
    )
    inflated: Texts = OUTPUT(
        "FILE", "For each surface, another to draw on.", needs=(ON_SURFACES, _PAINTS), wants=_WRITES
    )
    inflated_topo: Texts = OUTPUT(
        "FILE", "Triangles for each --inflated coord file.", needs=having("inflated")
    )
    sulc: Texts = OUTPUT(
        "FILE",
        "For each surface, sulcal depth to shade with.",
        needs=(ON_SURFACES, _PAINTS),
        wants=_WRITES,
    )
    format: Text = OUTPUT(
        "NAME",
        "Of the maps: gifti, cifti, mgh, mgz, curv, caret, nifti, text or npy. [default: as the "
        "data]",
        needs=(ON_SURFACES, _WRITES, lacking("regions", "parcellate")),
    )
    sort_by: str = OUTPUT.choice("size|peak|p_cluster|location", "Of the printed table.", "size")

    memory: str = RUNNING("SIZE", "Stream data that do not fit in this much.", "1GB")
    seed: Count = RUNNING("N", "Of the shuffles. [default: a new one, recorded]", wants=_RANDOM)
    scheduler: Text = RUNNING(
        "ADDRESS", "Run on this Dask scheduler.", needs=_IN_BLOCKS, recorded=False
    )
    checkpoint: Path | None = RUNNING(
        "DIR", "Keep finished work here, and resume from it.", needs=_IN_BLOCKS, recorded=False
    )

    @property
    def only_shuffles(self) -> bool:
        own_statistic = self.moderate or self.variance_groups is not None
        return self.method == "permutation" or own_statistic or self.register

    @property
    def shuffles(self) -> bool:
        return bool(self.shuffling) or self.only_shuffles
