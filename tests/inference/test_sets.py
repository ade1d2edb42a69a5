from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from legible import faults
from scipy import stats
from studies import consistent, people, planted, shuffled, thickness

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

LINE = ss.Interval(60)
DATA = planted(LINE, 40, 2)
CSPM = ss.fit_glm(DATA, LINE).contrast()
RESULT = ss.rft_test(CSPM, within=np.arange(60) > 3)


@given(st.floats(-3, 3))
def test_sets_are_where_a_shifted_test_is_significant(level):
    t, searched = stats.ttest_1samp(DATA, level).statistic, RESULT.domain.mask
    for sign in (1, -1):
        inner, outer = RESULT.confidence_sets(level, below=sign < 0)
        assert np.array_equal(inner, searched & (sign * t >= RESULT.critical))
        assert np.array_equal(outer, searched & (sign * t >= -RESULT.critical))


@given(st.floats(0.01, 3))
def test_equivalence_rules_out_both_margins(margin):
    above, below = RESULT.confidence_sets(margin)[1], RESULT.confidence_sets(-margin, below=True)[1]
    assert np.array_equal(RESULT.equivalent(margin), RESULT.domain.mask & ~above & ~below)


@pytest.mark.parametrize("options", [{}, {"method": "rft1d", "fwhm": 9}, {"family_size": 4}])
def test_only_the_two_sided_peak_threshold_counts(options):
    both = ss.rft_test(CSPM, **options)
    one = ss.rft_test(CSPM, alternative="less", forming_p=0.001, **options)
    for level in both.confidence_band()[0][:20]:
        assert np.array_equal(one.confidence_sets(level - 1e-9), both.confidence_sets(level - 1e-9))
        assert np.array_equal(one.confidence_sets(level + 1e-9), both.confidence_sets(level + 1e-9))


def test_a_large_effect_does_not_narrow_a_permutation_band():
    noise = ss.random_fields(LINE, 60 * 12, 4, 0).reshape(60, 12, 60)
    results = [shuffled(ss.fit_glm(e + 8, LINE).contrast(), threshold=99) for e in noise]
    missed = [r.confidence_sets(8)[0].any() or not r.confidence_sets(8)[1].all() for r in results]
    assert consistent(sum(missed), 60, 0.05)
    theory = ss.rft_test(results[0].cspm)
    assert results[0].critical < 0.8 * theory.critical
    np.testing.assert_allclose(results[0].confidence_band(), theory.confidence_band())


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_of_two_tests_the_stricter_counts():
    theory = ss.rft_test(CSPM, fwhm=500, threshold=3)
    other = shuffled(CSPM, threshold=3)
    both = theory.with_permutation(other)
    assert both.equivalent(0.6).sum() == other.equivalent(0.6).sum() < theory.equivalent(0.6).sum()


def test_refusals_say_why():
    fit = ss.fit_glm(DATA, LINE, "site + group", people(40))
    group = fit.contrast("group")
    for result, why in [
        (ss.rft_test(fit.contrast("site")), "t contrast"),
        (ss.rft_test(ss.conjunction(group, group)), "conjunction"),
        (ss.rft_test(ss.CSPM.from_map(CSPM.stat, LINE, "z"), fwhm=4), "from_map"),
        (shuffled(group, variance_groups="group"), "variance_groups.*robust"),
        (shuffled(group, alternative="less"), "two-sided"),
    ]:
        with pytest.raises(ss.InputError, match=why):
            result.with_bounds(effect_above=1)
    for call, why in [
        (lambda: RESULT.equivalent(-1), "margin is -1.*above 0"),
        (lambda: RESULT.confidence_sets(np.nan), "level is nan"),
        (lambda: ss.plot_bounds(RESULT), "one of"),
    ]:
        with pytest.raises(ss.InputError, match=why):
            call()


def test_an_infinite_threshold_decides_nothing():
    with pytest.warns(ss.SurfstatWarning):
        result = shuffled(CSPM, n_resamples=9).with_bounds(equivalence=5)
    assert "leaves 60 undecided. The test has no finite" in " ".join(str(result).split())
    assert not faults(ss.plot_bounds(result, equivalence=5, dpi=60))


@pytest.mark.parametrize("width", [85, 180])
@pytest.mark.parametrize("domain", [LINE, meshes.sheet(14, 14)], ids=["curve", "sheet"])
def test_figures_are_legible(domain, width):
    result = ss.rft_test(ss.fit_glm(planted(domain, 40, 2), domain).contrast())
    assert not faults(ss.plot_bounds(result, effect_below=-0.5, width=width, dpi=60))


def test_flags_maps_and_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(DATA).add_prefix("t").to_csv("y.csv", index=False)
    flags = "--effect-below -0.5 --equivalence 0.8 --out out"
    assert main(f"glm --curves y.csv --model 1 {flags}".split()) == 0
    own, nodes = ss.rft_test(CSPM), pd.read_csv("out/nodes.tsv", sep="\t")
    inner, outer = own.confidence_sets(-0.5, below=True)
    masks = nodes[["below_inner", "below_outer", "equivalent"]].T
    assert np.array_equal(masks, [inner, outer, own.equivalent(0.8)]) and inner.any()
    said = f"−0.5 or less is shown at {inner.sum()} of 60 nodes and ruled out at {(~outer).sum()},"
    assert said in " ".join(capsys.readouterr().out.split())
    assert said in Path("out/report.html").read_text("utf-8")
    assert Path("out/effect_below.png").exists() and Path("out/equivalence.png").exists()
    (again,) = ss.Analysis.from_toml("out/analysis.toml", out=None).run().values()
    assert str(again) == str(ss.load_analysis("out/analysis.surfstat"))
    assert main(["report", "out", "--effect-above", "1", "--alpha", "0.01", "--out", "a.svg"]) == 0
    assert "surely 1 or more" in Path("a.svg").read_text("utf-8")
    assert capsys.readouterr().out.count("With 99% confidence") == 3
    assert main(["report", "out", "--effect-above", "1"]) == 1


def test_a_family_passes_over_its_f_test(tmp_path):
    people(40).join(pd.DataFrame(DATA).add_prefix("t")).to_csv(tmp_path / "y.csv", index=False)
    options = {"curves": tmp_path / "y.csv", "model": "site", "equivalence": 2}
    with pytest.warns(ss.SurfstatWarning, match="--equivalence cannot apply"):
        results = ss.Analysis(posthoc="site", **options).run()
    assert ["over 3 contrasts, an" in str(r) for r in results.values()] == [False, True, True, True]
    with pytest.raises(ss.InputError, match="--equivalence cannot apply"):
        ss.Analysis(**options).run()


@pytest.mark.parametrize("name", ["surface", "curves"])
def test_results_of_the_first_release_have_bounds(name):
    old = ss.load_analysis(Path(__file__).parents[1] / f"io/fixtures/version-1-{name}.surfstat")
    assert np.array_equal(old.equivalent(1e9), old.domain.mask)
    assert not (old.confidence_sets(0)[0] & (old.p_corrected > old.alpha)).any()
    significant = (old.permutation.p_corrected <= old.alpha).sum()
    assert old.permutation.true_discoveries(old.domain) == significant


def test_thinning_with_age(data_dir):
    real = thickness(data_dir)
    cspm = ss.fit_glm(real.data, real.cortex, "age + group", real.table).contrast("age")
    result = replace(ss.rft_test(cspm), critical=4.4)
    assert [mask.sum() for mask in result.confidence_sets(-0.01, below=True)] == [1779, 17994]
    assert result.equivalent(0.01).sum() == 696


@pytest.mark.parametrize(("n", "step"), [(3, 1), (10, 2)])
def test_shuffles_without_smoothness_get_bonferronis_band(n, step):
    """Too few df, or no edges."""
    searched = np.arange(60) % step == 0
    line = LINE.subset(searched)
    result = shuffled(ss.fit_glm(DATA[:n], line).contrast(), alpha=0.3)
    height = max(stats.t.isf(0.15 / searched.sum(), n - 1), result.critical)
    low = DATA[:n].mean(axis=0) - height * stats.sem(DATA[:n])
    np.testing.assert_allclose(result.confidence_band()[0][searched], low[searched])


def test_either_test_brings_its_questions_to_a_shared_table():
    other = shuffled(CSPM, within=RESULT.domain.mask, threshold=RESULT.threshold)
    both = RESULT.with_bounds(effect_above=1).with_permutation(other.with_bounds(equivalence=2))
    assert "of 1 or more" in both.table() and "within ±2" in both.table()
