"""Experiments that are analysed by the user's own fit and test, and pilots with its options."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import consistent, visits

import surfstat as ss
from surfstat import power
from surfstat._types import inner
from surfstat.power import Sample, noise, signals
from surfstat.simulate import Visits

LINE, FEW = ss.Interval(60), ss.Interval(12)
NOISE = noise.gaussian(FEW, fwhm=5)
SHIFTED = Sample(NOISE, signal=0.8)


def schedule(n, times=(0, 1, 2)):
    who = np.repeat(np.arange(n), len(times))
    group = np.array(["a", "b"])[who % 2]
    return pd.DataFrame({"id": who, "group": group, "years": np.resize(times, len(who))})


def table_of(experiment):
    return inner(inner(experiment).model.specification.design).table


@pytest.mark.parametrize("name", ["subject", "athlete"])
@given(n=st.integers(6, 50))
def test_subjects_in_the_formula_keep_all_their_rows_at_any_size(name, n):
    table = {name: np.repeat(list("pqrstu"), 2), "shoe": ["new", "old"] * 6}
    resized = power.glm(SHIFTED, f"shoe + {name}", table, contrast="old - new").with_n(n)
    assert resized.n == n + n % 2
    data = resized.draw(0)
    paired = stats.ttest_rel(data[1::2], data[::2]).statistic
    np.testing.assert_allclose(resized.statistics(1, 0)[0], paired)


def test_a_matrix_with_subject_columns_is_not_resized_silently():
    matrix = np.column_stack([np.tile([0, 1], 6), np.repeat(np.eye(6), 2, axis=0)])
    with pytest.warns(ss.SurfstatWarning, match="whole subjects"):
        power.glm(SHIFTED, matrix, contrast=np.eye(7)[0]).with_n(8)


def test_weights_set_the_variances_and_the_fit():
    weights = np.tile([1.0, 16.0], 200)
    experiment = power.glm(SHIFTED, None, {"w": weights}, weights="w").with_n(800)
    data, heavy = experiment.draw(0), table_of(experiment)["w"].to_numpy()
    assert data[heavy == 1].std() / data[heavy == 16].std() == pytest.approx(4, rel=0.1)
    expected = ss.fit_glm(data, FEW, weights=heavy).contrast().stat
    np.testing.assert_allclose(experiment.statistics(1, 0)[0], expected)


def test_the_contrasts_kind_reaches_the_statistic():
    t, f = (power.one_sample(SHIFTED, n=6, **kind) for kind in ({}, {"kind": "f"}))
    np.testing.assert_allclose(f.statistics(2, 0), t.statistics(2, 0) ** 2)


def test_a_slope_has_the_power_of_a_t_test_on_each_subjects_own():
    visits = Visits(icc=0.75, slope_sd=0.3)
    pattern = power.glm(
        Sample(NOISE, signal=0.5), "group * years", schedule(2), contrast="group:years",
        subject="id", visits=visits,
    )  # fmt: skip
    t = pattern.with_n(24).statistics(200, 0).mean(axis=1)
    shift = 0.5 / np.sqrt((0.3**2 + 0.25 / 2) * 2 / 12)
    assert stats.ttest_1samp(t, stats.nct.mean(22, shift)).pvalue > 1e-3


@pytest.mark.parametrize("model", ["group * years", "group * years + (1 + years | id)"])
def test_drop_out_thins_later_visits_of_each_group_alike(model):
    options = {} if "|" in model else {"subject": "id"}
    visits = Visits(icc=0.6, slope_sd=0.4, dropout=0.3)
    pattern = power.glm(
        SHIFTED, model, schedule(2, range(4)), contrast="group:years", visits=visits, **options
    )
    experiment = pattern.with_n(40)
    table = table_of(experiment)
    assert table.groupby(["group", "years"]).size().tolist() == [20, 18, 16, 14] * 2
    cspm = ss.fit_glm(experiment.draw(0), FEW, model, table, **options).contrast("group:years")
    np.testing.assert_allclose(experiment.statistics(1, 0)[0], cspm.stat)
    assert abs(cspm.effect - 0.8).mean() < 2 * cspm.standard_error.mean()


def test_a_robust_comparison_of_two_samples_is_welchs():
    experiment = power.two_sample(Sample(NOISE * 3), SHIFTED, n=(5, 10), robust=True).with_n(7)
    data = experiment.draw(0)
    welch = stats.ttest_ind(data[:7], data[7:], equal_var=False).statistic
    np.testing.assert_allclose(experiment.statistics(1, 0)[0], welch)


def test_sphericity_reaches_the_p_values_or_is_refused():
    def experiment(**options):
        rows = [Sample(NOISE, signal=level) for level in (0, 0, 0, 0.5)] * 8
        visits = Visits(time="years", slope_sd=1)
        return power.glm(
            rows, "C(years)", schedule(8, range(4)), subject="id", visits=visits, **options
        )

    run = {"method": "calibrated", "n_simulations": 20, "alpha": 0.25, "rng": 0, "n_jobs": 1}
    with warnings.catch_warnings(action="ignore"):
        assumed, corrected = (
            power.simulate(experiment(sphericity=x), **run) for x in (True, False)
        )
    assert assumed.maxima.max() > corrected.maxima.max() + 0.5  # in -log10 p
    with pytest.raises(ss.InputError, match="sphericity changes only"):
        power.simulate(experiment(sphericity=True))
    assert "T²" in str(power.simulate(experiment(kind="t2"), n_simulations=20, alpha=0.25))


def test_the_bootstrap_costs_power_in_a_small_gaussian_sample():
    experiment = power.one_sample(Sample(NOISE, signal=1), n=8)
    run = {"n_resamples": 199, "n_simulations": 20, "alpha": 0.25, "rng": 0}
    with warnings.catch_warnings(action="ignore"):
        flipped, drawn = (
            power.simulate(experiment, shuffle=x, **run) for x in ("flip", "bootstrap")
        )
    assert stats.wilcoxon(drawn.maxima, flipped.maxima, alternative="less").pvalue < 0.01


def test_visits_have_the_stated_covariance():
    times = np.array([0, 0.5, 2, 3])
    visits = Visits(icc=0.4, slope_sd=0.5, serial=0.6)
    table = schedule(3000, times + 7).sample(frac=1, random_state=0)
    experiment = power.glm(Sample(NOISE * 2), "years", table, subject="id", visits=visits)
    data = experiment.draw(0)[np.lexsort([table["years"], table["id"]])]
    found = np.cov(data.reshape(3000, 4, -1).swapaxes(0, 1).reshape(4, -1)) / 4
    expected = 0.4 + 0.25 * np.outer(times, times) + 0.6 * 0.6 ** np.abs(times - times[:, None])
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.03)


def test_each_study_can_get_the_test_that_real_data_would():
    noisy = Sample(NOISE * 3, signal=2.5)
    experiment = power.two_sample(noisy, Sample(NOISE), n=(6, 24))
    run = {"n_simulations": 200, "rng": 0, "n_jobs": 1}
    exact = power.simulate(experiment, **run)
    tested = power.simulate(pickle.loads(pickle.dumps(experiment)), method="calibrated", **run)
    u = ss.RandomField("t", 28, (1, 11 / 5), n_searches=2).isf(0.05)
    assert tested.null_sf(tested.critical) == pytest.approx(exact.null_sf(u), abs=0.03)
    assert tested.null_sf(tested.critical) > 0.3
    assert tested.power == pytest.approx(exact.sf(u), abs=0.03)
    counted = power.simulate(experiment, method="calibrated", memory="10kB", **run)
    assert (counted.power, counted.effect_power) == (tested.power, tested.effect_power)


def test_an_option_of_the_permutation_test_brings_that_test():
    result = power.simulate(
        power.one_sample(SHIFTED, n=9), n_resamples=39, n_simulations=100, rng=0
    )
    assert result.maxima.max() == pytest.approx(np.log10(40))
    assert consistent(100 * result.null_sf(result.critical), 100, 0.05)


@pytest.mark.parametrize("memory", [None, "20kB"])
def test_power_at_the_effect_leaves_out_rejections_elsewhere(memory):
    signal = signals.gaussian_pulse(LINE, centre=30, fwhm=6, amplitude=0.7)
    experiment = power.one_sample(Sample(noise.gaussian(LINE, fwhm=3), signal=signal), n=10)
    run = {"alpha": 0.3, "n_simulations": 500, "rng": 0}
    result = power.simulate(experiment, memory=memory, **run)
    there = power.simulate(experiment, within=abs(LINE.positions - 30) <= 3, **run)
    assert result.effect_power == there.sf(result.critical) < result.power - 0.1
    assert (
        str(result).splitlines()[1].startswith(f"Power at the effect   {result.effect_power:.3f}")
    )
    curve = power.power_curve(experiment, [10], **run)
    assert curve.table["effect_power"].item() == result.effect_power


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: power.one_sample(SHIFTED, n=5, robbust=True), "no option robbust.*'robust'"),
        (lambda e: power.simulate(e, shufle="flip"), "no option shufle"),
        (lambda e: power.simulate(e, tfce=True), "tfce has no effect"),
        (lambda e: power.sample_size(e, method="caret", shuffle="flip"), "shuffle applies only"),
        (lambda e: power.simulate(e, method="permutation", fwhm=3), "fwhm applies only"),
        (lambda e: power.simulate(power.custom(np.abs, SHIFTED, n=3), method="caret"), "p-values"),
        (lambda e: power.glm(SHIFTED, "years", schedule(4), visits=Visits()), "subject="),
        (lambda e: Visits(dropout=30), "dropout is 30"),
    ],
)
def test_options_that_cannot_act_are_refused_by_name(call, message):
    with pytest.raises(ss.InputError, match=message):
        call(power.one_sample(SHIFTED, n=8))


@pytest.mark.parametrize("gaps", ["none", "masked", "zeros", "infinite"])
@pytest.mark.parametrize("patterns", [1, 2])
def test_strong_patterns_survive_in_a_pilot_with_any_kind_of_gap(gaps, patterns):
    rng = np.random.default_rng(0)
    shapes = np.array([np.full(60, 4), np.linspace(-5, 5, 60)])[:patterns]
    whole = 50 + ss.random_fields(LINE, 40, 6, 0) + rng.normal(size=(40, patterns)) @ shapes
    absent = np.outer(np.arange(40) % 3 == 0, abs(np.arange(60) - 45) < 9) & (gaps != "none")
    data = np.where(absent, {"zeros": 0, "infinite": np.inf}.get(gaps, -1e4), whole)
    data = np.ma.masked_array(data, absent) if gaps == "masked" else data
    options = {"min_coverage": 0.5, "zeros_missing": gaps == "zeros"}
    drawn = noise.from_pilot(data, LINE, **options).draw(4000, 1)
    variance = ss.fit_glm(data, LINE, **options).residual_variance
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.1)
    np.testing.assert_allclose(np.corrcoef(drawn.T), np.corrcoef(whole.T), atol=0.12)


def test_a_weighted_pilot_gives_the_noise_at_the_mean_weight():
    weights = np.tile([1.0, 19.0], 100)
    data = 3 + ss.random_fields(FEW, 200, 4, 0) / np.sqrt(weights / 10)[:, None]
    assert noise.from_pilot(data, FEW, weights=weights).draw(2000, 1).std() == pytest.approx(
        1, 0.07
    )


@pytest.mark.parametrize("times", [(0, 1), (0, 1, 2, 4)])
def test_a_pilot_with_visits_passes_on_how_they_are_alike(times):
    model = ("years", schedule(400, times))
    visits = Visits(icc=0.8, slope_sd=0.25)
    pilot = power.glm(SHIFTED, *model, subject="id", visits=visits).draw(0)
    fitted = noise.from_pilot(pilot, FEW, *model, subject="id") * 3
    again = power.glm(Sample(fitted), "years", schedule(2000, times), subject="id").draw(1) / 3

    def summaries(data):
        visit = data.reshape(-1, len(times), 12) - data.reshape(-1, len(times), 12).mean(axis=0)
        return [visit.mean(axis=1).var(), (visit[:, -1] - visit[:, 0]).var()]

    np.testing.assert_allclose(summaries(again), summaries(pilot), rtol=0.1)


def test_a_pilot_with_two_changing_covariates_is_told_its_time():
    axis = ss.Interval(30)
    table, data = visits(30, axis)
    table["score"] = np.random.default_rng(0).normal(size=len(table))
    with pytest.raises(ss.InputError, match="with time="):
        noise.from_pilot(data, axis, "years + score", table, subject="id")
    pilot = noise.from_pilot(data, axis, "years + score", table, subject="id", time="years")
    assert pilot.draw(400, 0).std() == pytest.approx(1.25**0.5, rel=0.2)
