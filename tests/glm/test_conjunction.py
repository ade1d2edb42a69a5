import numpy as np
import pytest
from studies import people

import surfstat as ss
from surfstat._types import inner
from surfstat.simulate import meshes

AXIS = ss.Interval(120)


def noise(fwhm, seed, n=16, domain=AXIS):
    return np.array(ss.random_fields(domain, n, fwhm, seed))


def mean(data, domain=AXIS):
    return ss.fit_glm(data, domain).contrast()


def reloaded(cspm, folder):
    ss.save_analysis(folder / "map.surfstat", ss.rft_test(cspm))
    return ss.load_analysis(folder / "map.surfstat").cspm


@pytest.mark.parametrize("save", [False, True])
def test_the_map_that_is_roughest_in_the_region_sets_the_threshold(save, tmp_path):
    left = np.arange(120) < 40
    maps = [mean(np.where(left, noise(a, 0), noise(b, 1))) for a, b in [(50, 2), (2, 50)]]
    both = reloaded(ss.conjunction(*maps), tmp_path) if save else ss.conjunction(*maps)
    for region in (left, ~left):
        needed = max(ss.rft_test(each, within=region).critical for each in maps)
        assert ss.rft_test(both, within=region).critical == pytest.approx(needed)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_the_smoothest_map_sets_the_p_of_a_large_cluster():
    """With a huge effect in the rough map, the conjunction's clusters are the smooth map's own."""
    smooth = noise(40, 0) + 0.8
    alone, both = (
        ss.rft_test(cspm, threshold=2.5, alternative="greater").clusters
        for cspm in (mean(smooth), ss.conjunction(mean(noise(2, 1) + 50), mean(smooth)))
    )
    assert both["p_cluster"][0] == pytest.approx(alone["p_cluster"][0])


def test_saved_maps_may_have_unlike_masks(tmp_path):
    first, second = noise(30, 0), np.where(np.arange(120) < 70, noise(3, 1), noise(30, 2))
    first[:, 90:] = second[:, :25] = np.nan
    fresh = [mean(first), mean(second)]
    saved = [reloaded(each, tmp_path) for each in fresh]
    assert (
        ss.rft_test(ss.conjunction(*saved)).critical == ss.rft_test(ss.conjunction(*fresh)).critical
    )


def test_robust_maps_have_unlike_df_and_can_be_conjoined():
    fit = ss.fit_glm(noise(10, 0, 24), AXIS, "group + age", people(24), robust=True)
    maps = [fit.contrast("group"), fit.contrast("age")]
    assert maps[0].df != maps[1].df
    assert ss.rft_test(ss.conjunction(*maps)).critical == max(ss.rft_test(m).critical for m in maps)


def test_independence_is_refused_or_doubted(tmp_path, recwarn):
    data = noise(10, 0, 24)
    apart = [mean(data[:12]), mean(data[12:])]
    assert not ss.rft_test(ss.conjunction(*apart, independent=True)).warnings
    assert not recwarn
    with pytest.raises(ss.InputError, match="share observations"):
        ss.conjunction(mean(data[:13].astype("f4")), mean(data[11:][::-1].copy()), independent=True)
    saved = ss.conjunction(*(reloaded(each, tmp_path) for each in apart), independent=True)
    assert "saved map" in ss.rft_test(saved).warnings[0]
    named = [ss.fit_glm(half, AXIS, None, people(12)).contrast() for half in (data[:12], data[12:])]
    with pytest.warns(ss.SurfstatWarning, match="named s00"):
        ss.conjunction(*named, independent=True)


@pytest.mark.parametrize(
    "other", [meshes.sphere(1), ss.Interval(42, periodic=True), ss.Interval(42, spacing=2)]
)
def test_domains_must_be_alike_in_more_than_their_size(other):
    data = np.random.default_rng(0).normal(size=(8, 42))
    with pytest.raises(ss.InputError, match="same mesh or axis"):
        ss.conjunction(mean(data, ss.Interval(42)), mean(data, other))


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_the_warnings_of_every_map_are_kept():
    doubtful = ss.fit_glm(noise(9, 0), AXIS, "1", {"subject": np.arange(16) // 2}).contrast()
    both = ss.conjunction(mean(noise(9, 1)), doubtful)
    assert any("'subject' repeats" in text for text in ss.rft_test(both).warnings)


def test_the_fewest_estimated_df_serve_for_all_maps():
    table = {"even": [*"ab"] * 8, "rare": [*"a" * 12, *"b" * 4]}
    fit = ss.fit_glm(noise(9, 0), AXIS, "even + rare", table, robust=True)
    even, rare = fit.contrast("even"), fit.contrast("rare")
    assert ss.conjunction(even, rare).df == inner(rare).statistic.v < inner(even).statistic.v


def test_the_smoothness_on_record_is_that_of_the_roughest_map():
    rough, smooth = mean(noise(4, 0)), mean(noise(20, 1))
    found = ss.estimate_smoothness(ss.conjunction(smooth, rough))
    assert found.fwhm == pytest.approx(ss.estimate_smoothness(rough).fwhm)


@pytest.mark.filterwarnings("ignore:With 8 residual")
@pytest.mark.parametrize("kind", [None, "f"])
def test_with_unequal_df_the_largest_p_counts(kind, tmp_path):
    maps = [ss.fit_glm(noise(12, n, n) + 1.5, AXIS).contrast(kind=kind) for n in (9, 14)]
    both, each = ss.rft_test(ss.conjunction(*maps)), [ss.rft_test(x) for x in maps]
    assert both.cspm.df == maps[0].df
    np.testing.assert_allclose(both.p_uncorrected, np.max([x.p_uncorrected for x in each], axis=0))
    assert (both.p_corrected >= np.max([x.p_corrected for x in each], axis=0) - 1e-9).all()
    again = ss.rft_test(reloaded(both.cspm, tmp_path))
    np.testing.assert_allclose(again.p_corrected, both.p_corrected)


@pytest.mark.filterwarnings("ignore:With 8 residual")
def test_with_unequal_df_each_map_is_judged_at_its_own():
    """The map of many people sets the peak's p if it is rough, and the cluster's if smooth."""
    few = mean(noise(60, 9, 9) + 50)
    rough = mean(noise(3, 0, 60) + 0.4)
    options = {"forming_p": 0.001}
    both, alone = (ss.rft_test(x, **options) for x in (ss.conjunction(few, rough), rough))
    np.testing.assert_allclose(both.p_corrected, alone.p_corrected, rtol=1e-6)
    smooth = mean(noise(60, 0, 60) + 0.5)
    both = ss.rft_test(ss.conjunction(mean(noise(3, 9, 9) + 50), smooth), **options)
    assert both.clusters["p_cluster"][0] == pytest.approx(
        ss.rft_test(smooth, **options).clusters["p_cluster"][0],
        rel=1e-2,  # Ends are interpolated.
    )


@pytest.mark.parametrize("kind", [None, "f"])
def test_with_unequal_df_shuffled_maps_are_converted_too(kind):
    few = ss.fit_glm(noise(90, 9, 10) + 50, AXIS).contrast(kind=kind)
    rough = ss.fit_glm(noise(3, 0, 60) + 0.4, AXIS).contrast(kind=kind)
    options = {"n_resamples": 199, "rng": 0, "forming_p": 0.01}
    both, alone = (ss.permutation_test(x, **options) for x in (ss.conjunction(few, rough), rough))
    tail = alone.p_corrected < 0.5
    assert tail.sum() > 20
    # A shuffled maximum within the conversion's rounding of a value counts as a tie.
    ties = np.isclose(alone.null.max_stat, np.abs(rough.stat[tail, None]), rtol=1e-4).sum(axis=1)
    more = np.round(200 * (both.p_corrected - alone.p_corrected)[tail])
    assert ((more >= 0) & (more <= ties)).all()


def test_f_maps_may_differ_in_both_df_but_not_from_t():
    table = {"g": [*"abc"] * 8, "x": np.arange(24.0) ** 2}
    fit = ss.fit_glm(noise(9, 0, 24), AXIS, "g + x", table)
    with pytest.raises(ss.InputError, match='kind="f"'):
        ss.conjunction(fit.contrast("g"), fit.contrast("x"))
    maps = [fit.contrast("g"), fit.contrast("x", kind="f")]
    np.testing.assert_allclose(ss.conjunction(*maps).z, np.minimum(maps[0].z, maps[1].z), atol=1e-6)
