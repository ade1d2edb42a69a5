"""An effect against a reference map."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat.simulate import meshes

AXIS = ss.Interval(40)
WAVE, OTHER = (np.cos(k * np.pi * AXIS.positions / 39) for k in (2, 5))
TABLE = pd.DataFrame({"group": ["a", "b"] * 15, "age": np.linspace(20, 70, 30)})


def contrast(effect, seed=0, **options):
    data = ss.random_fields(AXIS, 30, 8, rng=seed) + np.outer(TABLE["group"] == "b", effect)
    data += np.outer(TABLE["age"], WAVE)
    return ss.fit_glm(data, AXIS, "group + age", TABLE, **options).contrast("b - a")


def test_p_is_that_of_each_subjects_weighted_sum_and_r_is_weighted_by_area():
    brain, rng = meshes.cortex(2), np.random.default_rng(0)
    surface, reference = brain.surface.subset(brain.mask), brain.surface.vertices[:, 1] + 100
    data = rng.normal(size=(8, surface.n_vertices)) + 0.002 * reference
    found = ss.compare_map(ss.fit_glm(data, surface).contrast(), reference)
    areas = surface.vertex_sizes
    sums = data @ (areas * (reference - np.average(reference, weights=areas)))
    flipped = np.abs(np.array(list(itertools.product([1, -1], repeat=8))) @ sums)
    assert found.p == np.mean(flipped >= flipped[0] * (1 - 1e-9))
    covariance = np.cov(data.mean(axis=0), reference, aweights=areas)
    assert found.r == pytest.approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()))


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"weights": "age"}])
def test_a_planted_map_is_found_whatever_its_unit(options):
    cspm = contrast(2 * WAVE + 5, **options)
    found, turned = (
        ss.compare_map(cspm, x, rng=0, n_resamples=199) for x in (WAVE, 7 - 1e3 * WAVE)
    )
    assert found.p == 1 / 200 and 0.8 < found.interval[0] < found.r < found.interval[1] <= 1
    assert (turned.r, turned.p) == pytest.approx((-found.r, found.p))
    assert ss.compare_map(cspm, WAVE, rng=0, n_resamples=199, alternative="less").p > 0.9


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_a_strong_unrelated_effect_leaves_p_uniform_and_the_interval_true():
    found = [
        ss.compare_map(contrast(3 * OTHER, seed), WAVE, rng=seed, n_resamples=99)
        for seed in range(100)
    ]
    assert stats.kstest([each.p for each in found], "uniform").pvalue > 0.01
    missed = sum(each.interval[0] * each.interval[1] > 0 for each in found)
    assert stats.binomtest(missed, 100, 0.05).pvalue > 0.01


@pytest.mark.filterwarnings("ignore:.*row with a missing covariate")
def test_gaps_and_dropped_rows_keep_the_maps_own_effect():
    data = (
        ss.random_fields(AXIS, 30, 8, rng=0)
        + np.outer(TABLE["group"] == "b", 2 * WAVE)
        + 50 * OTHER
    )
    data[:5, :10] = np.nan
    table = TABLE.assign(age=TABLE["age"].where(TABLE.index != 9))
    with pytest.warns(ss.SurfstatWarning):
        cspm = ss.fit_glm(data, AXIS, "group + age", table, min_coverage=0.7).contrast("b - a")
    assert ss.compare_map(cspm, WAVE, rng=0, n_resamples=199).p == 1 / 200


def test_regions_are_matched_by_name():
    regions = ss.Regions([f"L_{x}_thickavg" for x in ("insula", "cuneus", "lingual", "fusiform")])
    cspm = ss.fit_glm(np.random.default_rng(0).normal(range(4), size=(20, 4)), regions).contrast()
    named = {"lh.fusiform": 3, "ctx-lh-insula": 0, "lh.lingual": 2, "lh.cuneus": 1, "rh.cuneus": 9}
    assert ss.compare_map(cspm, named, rng=0).r == ss.compare_map(cspm, range(4), rng=0).r
    column = pd.Series(named).to_frame("density")
    assert ss.compare_map(cspm, column, n_resamples=99, rng=0).reference.tolist() == [0, 1, 2, 3]


def test_what_cannot_be_compared_is_refused():
    surface = meshes.cortex(2).surface
    cspm = ss.fit_glm(np.random.default_rng(0).normal(size=(6, 324)), surface).contrast()
    with pytest.raises(ss.InputError, match="resample"):
        ss.compare_map(cspm, np.arange(1284))
    with pytest.raises(ss.InputError, match="both vary"):
        ss.compare_map(contrast(WAVE), np.ones(40))
    with pytest.raises(ss.InputError, match="over the observations"):
        ss.compare_map(ss.CSPM.from_map(WAVE, AXIS, "z"), WAVE)
    fit = ss.fit_glm(
        ss.random_fields(AXIS, 9, 8, rng=0), AXIS, "g", pd.DataFrame({"g": [*"abc"] * 3})
    )
    with pytest.raises(ss.InputError, match="one signed effect"):
        ss.compare_map(fit.contrast("g"), WAVE)


def test_it_is_printed_saved_and_reported(tmp_path):
    found = ss.compare_map(cspm := contrast(2 * WAVE), WAVE, rng=0, name="<wave>")
    ss.save_analysis(tmp_path / "a.surfstat", ss.rft_test(cspm).with_comparison(found))
    loaded = ss.load_analysis(tmp_path / "a.surfstat")
    assert f"<wave> at r = {found.r:.2f}" in str(loaded)
    ss.write_report(tmp_path / "report.html", loaded)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<wave>" not in page and "does not show" in page and "effect against the ref" in page
    np.testing.assert_array_equal(found.plot().axes[0].lines[0].get_xydata().T, [WAVE, cspm.effect])
    with pytest.raises(ss.InputError, match="same contrast"):
        ss.rft_test(contrast(OTHER)).with_comparison(found)
