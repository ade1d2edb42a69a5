"""The methods paragraph claims what was done, and nothing else."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat._provenance import Provenance
from surfstat.report.page.methods import methods_paragraph

LINE = ss.Interval(40, unit="s")
TABLE = pd.DataFrame({"g": np.tile(list("abc"), 6), "age": np.arange(18.0) ** 1.5})
DATA = ss.random_fields(LINE, 18, 6, rng=0)
FIT = ss.fit_glm(DATA, LINE, "g + age", TABLE)
AGE, MEAN = FIT.contrast("age"), ss.fit_glm(DATA[:6], LINE).contrast()
BOTH = ss.conjunction(AGE, FIT.contrast("b - a"))

VISITS = TABLE.assign(id=np.repeat(list("uvwxyz"), 3))
RM = ss.fit_glm(DATA, LINE, "g", VISITS, subject="id")


def visits(model, **options):
    return ss.fit_glm(DATA[1:], LINE, model, VISITS[1:], **options).contrast("age")


def shuffled(cspm, **options):
    return ss.permutation_test(cspm, **{"n_resamples": 99, "rng": 7} | options)


CASES = {
    "default": (
        lambda: ss.rft_test(AGE),
        ["(g + age)", "18 observations", "14 degrees", "two-sided", "as sampled", "peak threshold"],
        ["permutation", "smoothed", "region of interest", "smaller than"],
    ),
    "options": (
        lambda: ss.rft_test(
            AGE, alternative="less", forming_p=0.001, min_size=2, within=np.arange(40) < 11,
            family_size=3, alpha=0.01, fwhm=5,
        ),
        ["negative", "t < −3.79", "p < 0.001)", "smaller than 2 s", "interest of 11 nodes",
         "3 contrasts", "0.01 or less", "specified (FWHM 5 s, 2 resels"],
        ["residuals", "per tail", "two-sided"],
    ),
    "caret": (lambda: ss.rft_test(AGE, method="caret"), ["Diedrichsen"], ["Cao", "sampled"]),
    "rft1d": (lambda: ss.rft_test(AGE, method="rft1d"), ["rft1d", "gradients"], ["Cao"]),
    "resels": (lambda: ss.rft_test(AGE, cluster_size="resels"), ["size in local resels"], ["Cao"]),
    "2 df": (
        lambda: ss.rft_test(ss.fit_glm(DATA[:3], LINE).contrast(), fwhm=6),
        ["Bonferroni", "not counted"],
        ["Euler", "Cao"],
    ),
    "f": (lambda: ss.rft_test(FIT.contrast("g")), ["F (2 and 14 degrees"], ["sided"]),
    "t2": (
        lambda: ss.rft_test(ss.fit_glm(np.stack([DATA, DATA[:, ::-1] ** 3], -1), LINE).contrast()),
        ["Hotelling's T² (2 variates, 17 degrees"],
        ["sided"],
    ),
    "map": (
        lambda: ss.rft_test(ss.CSPM.from_map(DATA[0], ss.Graph(nx.path_graph(40)), "z"), fwhm=4),
        ["A map of z"],
        ["linear model", "degrees of freedom"],
    ),
    "permutation": (
        lambda: shuffled(AGE, tfce=True),
        ["99 random permutations of observations (seed 7)", "Freedman", "TFCE"],
        ["random field", "Smoothness"],
    ),
    "exact": (lambda: shuffled(MEAN), ["one-sample", "all 64 sign flips"], ["seed", "Freedman"]),
    "too few": (lambda: replace(shuffled(MEAN), threshold=np.inf), ["no clusters"], ["inf"]),
    "welch": (lambda: shuffled(AGE, variance_groups="g"), ["Welch's t"], ["degrees of freedom"]),
    "conjunction": (lambda: shuffled(BOTH), ["at least one effect is absent", "(g + age)"], []),
    "robust": (
        lambda: shuffled(ss.fit_glm(DATA, LINE, "g + age", TABLE, robust=True).contrast("age")),
        ["HC2", "Satterthwaite", "wild bootstrap", "99 random sign flips", "by bootstrap"],
        ["permutation", "Freedman", "CR2", "14 degrees"],
    ),
    "robust f": (
        lambda: ss.rft_test(ss.fit_glm(DATA, LINE, "g", TABLE, robust=True).contrast("g")),
        ["HTZ"],
        ["Satterthwaite"],
    ),
    "bootstrap": (
        lambda: shuffled(MEAN, shuffle="bootstrap"), ["bootstrap-t"], ["permutation", "flips"]
    ),
    "epsilon": (
        lambda: ss.rft_test(RM.contrast("g")),
        ["18 observations of 6 subjects", "Sphericity was not assumed", "F (2 and 10 degrees"],
        ["assumes sphericity"],
    ),
    "sphericity": (
        lambda: ss.rft_test(RM.contrast("g", sphericity=True)), ["assumes sphericity"], ["ε"]
    ),
    "marginal": (
        lambda: shuffled(visits("age", subject="id")),
        ["A marginal model (age)", "17 observations of 6", "CR2", "a random intercept",
         "sign flips of whole subjects"],
        ["general linear", "Freedman", "missing", "permutation"],
    ),
    "mixed": (
        lambda: ss.rft_test(visits("age + (1 | id)"), fwhm=6),
        ["A linear mixed model (age + (1 | id))", "restricted maximum", "Kenward and Roger"],
        ["general linear", "missing", "CR2"],
    ),
    "both": (
        lambda: ss.rft_test(AGE, threshold=4).with_permutation(shuffled(AGE, threshold=4)),
        ["random field theory", "also corrected"],
        ["TFCE"],
    ),
}  # fmt: skip


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom",
    "ignore:A variance group has fewer",
    "ignore:The sample is too small",
)
@pytest.mark.parametrize("case", CASES)
def test_paragraph(case, tmp_path):
    run, said, unsaid = CASES[case]
    result, provenance = run(), Provenance({"surfstat": "1.2"})
    text = methods_paragraph(result, provenance)
    assert [words for words in [*said, "surfstat 1.2"] if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    ss.save_analysis(tmp_path / "a.surfstat", result)
    assert methods_paragraph(ss.load_analysis(tmp_path / "a.surfstat"), provenance) == text


@pytest.mark.filterwarnings(
    "ignore:.*row with a missing covariate", "ignore:The variances are unequal across"
)
def test_smoothing_and_losses_are_stated():
    data, table = DATA.copy(), TABLE.copy()
    data[:, 0], data[3, 9], table.loc[5, "age"] = 0, np.nan, np.nan
    result = ss.rft_test(ss.fit_glm(data, LINE, "age", table, min_coverage=0.8).contrast())
    text = methods_paragraph(result, Provenance({}, smoothing=2.5))
    for words in ("FWHM 2.5 s", "17 observations", "leaving out 1", "1 node was", "were missing"):
        assert words in text


def test_a_family_is_mentioned_once_with_each_rule():
    theory = ss.rft_test(AGE, family_size=2)
    shuffled = ss.permutation_test(
        AGE, threshold=theory.threshold, family_size=2, n_resamples=99, rng=0
    )
    for result, rules in [
        (theory, ["Šidák"]),
        (shuffled, ["Bonferroni"]),
        (theory.with_permutation(shuffled), ["Šidák", "Bonferroni"]),
    ]:
        text = methods_paragraph(result, Provenance.now())
        assert text.count("2 contrasts") == 1
        assert [rule for rule in ("Šidák", "Bonferroni") if f"by {rule}’s" in text] == rules


def test_weights_are_named_with_the_model():
    axis = ss.Interval(20)
    data, weights = ss.random_fields(axis, 8, 4, 0), np.arange(1.0, 9)
    plain, weighted = (
        methods_paragraph(
            ss.rft_test(ss.fit_glm(data, axis, weights=w).contrast()), Provenance.now()
        )
        for w in (None, weights)
    )
    assert "weight" not in plain and "at each node, with weights" in weighted
