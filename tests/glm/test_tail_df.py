"""Robust statistics against draws from their true null distribution."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat._types import inner
from surfstat.glm.estimators.tail_df import matched
from surfstat.simulate import meshes

pytestmark = pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
X = stats.norm.ppf((np.arange(36) + 0.5) / 36)
TABLE = pd.DataFrame({"x": X, "g": np.repeat(list("abc"), [8, 12, 16]), "id": np.arange(36) // 3})
GROWING, NOISY_FIRST = np.exp(0.4 * X), np.where(TABLE["g"] == "a", 2.5, 1)


def contrast(domain, term, sd, order=slice(None), **options):
    data = ss.random_fields(domain, 36, 3, 0) * sd[:, None]
    return ss.fit_glm(data[order], domain, term, TABLE.iloc[order], **options).contrast(term)


@pytest.mark.parametrize(("term", "sd"), [("x", GROWING), ("g", NOISY_FIRST)])
def test_the_tail_is_right_where_satterthwaites_is_not(term, sd):
    n = 150_000
    data = np.random.default_rng(0).standard_normal((36, n), np.float32) * np.float32(sd)[:, None]
    cspm = ss.fit_glm(data, ss.Interval(n), term, TABLE, robust=True).contrast(term)
    origin, sides = inner(cspm), 2 if term == "x" else 1
    rates = [
        np.mean(abs(cspm.stat) > each.isf(0.001 / sides)) / 0.001
        for each in (origin.statistic, origin.nominal)
    ]
    assert rates[0] == pytest.approx(1, abs=0.25)
    assert rates[1] < 0.2 if term == "x" else rates[1] > 1.3


def test_a_marginal_slope_has_its_true_tail():
    n, rng = 100_000, np.random.default_rng(0)
    table = TABLE.assign(score=np.exp(0.6 * X[1::3])[TABLE["id"]], years=rng.random(36))
    data = rng.normal(size=(36, n)) + rng.normal(size=(12, n))[table["id"]]
    cspm = ss.fit_glm(data, ss.Interval(n), "score + years", table, subject="id").contrast("score")
    assert np.mean(abs(cspm.z) > stats.norm.isf(0.0005)) == pytest.approx(0.001, rel=0.3)


def test_an_exact_law_is_recovered():
    """The robust t of a mean is Student's."""
    origin = inner(ss.fit_glm(np.eye(12) + 1, ss.Interval(12), robust=True).contrast())
    found = matched(origin.statistic, origin.estimator.complete, np.ones((12, 1)), [0.05, 1e-6])
    assert [each.v for each in found] == pytest.approx([11, 11], 0.005)


@pytest.mark.parametrize(("term", "sd"), [("x", GROWING), ("g", NOISY_FIRST)])
def test_neither_row_order_nor_saving_changes_a_p(term, sd, tmp_path):
    sheet, order = meshes.sheet(20, 20), np.random.default_rng(0).permutation(36)
    first = ss.rft_test(contrast(sheet, term, sd, robust=True), forming_p=0.01)
    second = ss.rft_test(contrast(sheet, term, sd, order, robust=True), forming_p=0.01)
    ss.save_analysis(tmp_path / "r.surfstat", first)
    saved = ss.rft_test(ss.load_analysis(tmp_path / "r.surfstat").cspm, forming_p=0.01)
    assert "for peaks" in first.table()
    for other in (second, saved):
        assert other.p_corrected == pytest.approx(first.p_corrected, 1e-5)
        assert np.allclose(other.clusters["p_cluster"], first.clusters["p_cluster"], 1e-5)
        assert np.allclose(other.confidence_band(), first.confidence_band(), 1e-5)
    at_peaks = first.p_corrected[first.peaks["peak_vertex"]]
    assert first.peaks["p_peak"].to_numpy() == pytest.approx(at_peaks)
    assert ((abs(first.stat) > first.critical) == (first.p_corrected < 0.05)).all()


@pytest.mark.parametrize("fwhm", [None, 3])
def test_a_lighter_tail_leaves_cluster_sizes_their_scatter(fwhm):
    sheet = meshes.sheet(20, 20)
    data = ss.random_fields(sheet, 36, 3, 0) * GROWING[:, None] + np.outer(X, sheet.disc(210, 3))
    cspm = ss.fit_glm(data, sheet, "x", TABLE, robust=True).contrast("x")
    origin = inner(cspm)
    assert origin.statistic.v > 1.5 * cspm.df
    info = replace(origin.info, method=replace(origin.info.method, variances="equal"))
    as_student = replace(cspm, _inner=replace(origin, info=info))
    own, joint, students = (
        ss.rft_test(each, fwhm=fwhm).clusters["p_cluster"].min()
        for each in (cspm, ss.conjunction(cspm, cspm), as_student)
    )
    assert own == pytest.approx(joint) and own > 1.5 * students


def test_two_groups_stay_welchs():
    line = ss.Interval(50)
    data = ss.random_fields(line, 20, 3, 0) * NOISY_FIRST[:20, None]
    cspm = ss.fit_glm(data, line, "g", TABLE[:20], robust=True).contrast("b - a")
    assert cspm.stat == pytest.approx(stats.ttest_ind(data[8:], data[:8], equal_var=False)[0])
    assert ss.rft_test(cspm).p_uncorrected == pytest.approx(2 * stats.t.sf(abs(cspm.stat), cspm.df))
