"""Statistic curves against spm1d, on the data sets that it ships."""

import numpy as np
import pandas as pd
import pytest

import surfstat as ss

spm1d = pytest.importorskip("spm1d")


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ("anova1", "SpeedGRFcategorical"),
        ("anova1", "Weather"),
        ("anova1rm", "SpeedGRFcategoricalRM"),
        ("anova2", "SPM1D_ANOVA2_3x4"),
        ("anova2rm", "SPM1D_ANOVA2RM_3x4"),
        ("anova2onerm", "SPM1D_ANOVA2ONERM_3x4"),
        ("anova3", "SPM1D_ANOVA3_2x3x4"),
        ("anova3rm", "SPM1D_ANOVA3RM_2x3x4"),
        ("anova3onerm", "SPM1D_ANOVA3ONERM_2x3x4"),
        ("anova3tworm", "SPM1D_ANOVA3TWORM_2x3x4"),
    ],
)
def test_anova(design, name):
    data, *columns = getattr(getattr(spm1d.data.uv1d, design), name)().get_data()
    theirs = getattr(spm1d.stats, design)(data, *columns, equal_var=True)
    factors = "ABC"[: int(design[5])]
    table = pd.DataFrame(
        {f.lower(): pd.Categorical(c) for f, c in zip(factors, columns, strict=False)}
    )
    if design.endswith("rm"):
        table["subject"] = columns[-1]
    fit = ss.fit_glm(
        data,
        ss.Interval(data.shape[1]),
        "*".join(factors.lower()),
        table,
        subject="subject" if "subject" in table else None,
    )
    for term, curve in zip(fit.terms, [theirs] if len(factors) == 1 else theirs, strict=True):
        cspm = fit.contrast(term, kind="f")
        assert cspm.df == pytest.approx(tuple(curve.df))
        np.testing.assert_allclose(cspm.stat, curve.z, rtol=1e-6, atol=1e-8)


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom",
    "ignore:The residuals are skewed",
    "ignore:The same pair occurs in",
)
@pytest.mark.parametrize(
    ("design", "name"),
    [
        ("hotellings2", "Besier2009muscleforces"),
        ("hotellings_paired", "Neptune1999kneekin"),
        ("hotellings_paired", "Pataky2014cop"),
    ],
)
def test_hotelling(design, name):
    a, b = getattr(getattr(spm1d.data.mv1d, design), name)().get_data()
    theirs = getattr(spm1d.stats, design)(a, b).inference(0.05)
    table = pd.DataFrame(
        {"group": np.repeat(["a", "b"], [len(a), len(b)]), "pair": [*range(len(a)), *range(len(b))]}
    )
    cspm = ss.fit_glm(
        np.vstack([a, b]),
        ss.Interval(a.shape[1]),
        "group",
        table,
        subject="pair" if "paired" in design else None,
    ).contrast()
    np.testing.assert_allclose(cspm.stat, theirs.z, rtol=1e-6)
    result = ss.rft_test(cspm, method="rft1d")
    assert (result.fwhm, result.critical) == pytest.approx((theirs.fwhm, theirs.zstar), rel=1e-5)


@pytest.mark.parametrize("two_tailed", [True, False])
@pytest.mark.parametrize("fwhm", [1.5, 4, 12, 40])
def test_thresholds_end_points_and_p_values(fwhm, two_tailed):
    line = ss.Interval(101)
    for seed in range(8):
        data = ss.random_fields(line, 10, fwhm, seed) + 1.8 * np.sin(np.arange(101) / 9 + seed)
        theirs = spm1d.stats.ttest(data).inference(0.05, two_tailed=two_tailed)
        ours = ss.rft_test(
            ss.fit_glm(data, line).contrast(),
            method="rft1d",
            alternative="two-sided" if two_tailed else "greater",
        )
        assert (ours.fwhm, ours.critical) == pytest.approx((theirs.fwhm, theirs.zstar), rel=1e-6)
        rows = sorted((*cluster.endpoints, cluster.P) for cluster in theirs.clusters)
        np.testing.assert_allclose(
            ours.clusters.sort_values("start")[["start", "end", "p_cluster"]],
            rows,
            rtol=1e-4,
            atol=1e-12,
        )
        assert ours.p_set == pytest.approx(theirs.p_set, rel=1e-4, abs=1e-12)
