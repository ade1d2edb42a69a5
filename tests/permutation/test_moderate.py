"""Moderated variances, checked against Smyth's formulas on every arrangement."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special
from studies import DOMAINS, consistent, people, planted

import surfstat as ss
from surfstat import power
from surfstat.permutation.engine import Plan, Resampler
from surfstat.simulate import meshes, validate

LINE = ss.Interval(60)


def moderated(variances, v):
    logs = np.log(variances)
    spread = max(logs.var(ddof=1) - special.polygamma(1, v / 2), 0.001)
    d = 2 * optimize.brentq(lambda x: special.polygamma(1, x) - spread, 0.01, 1e4)
    bias = special.digamma(v / 2) - np.log(v / 2) - special.digamma(d / 2) + np.log(d / 2)
    return (d * np.exp(logs.mean() - bias) + v * variances) / (d + v)


def uneven(domain, n, **options):
    return planted(domain, n, **options) * np.linspace(1, 4, domain.n_vertices)


@pytest.mark.parametrize("kind", DOMAINS)
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_every_sign_flip_has_its_own_prior(kind, alternative):
    domain = DOMAINS[kind]()
    data = uneven(domain, 6)
    flipped = [data * np.c_[list(signs)] for signs in itertools.product([1, -1], repeat=6)]
    t = np.array([y.mean(0) / np.sqrt(moderated(y.var(0, ddof=1), 5) / 6) for y in flipped])
    cspm = ss.fit_glm(data, domain).contrast()
    result = ss.permutation_test(cspm, moderate=True, alternative=alternative, tfce=True)
    heights = abs(t) if alternative == "two-sided" else -t
    assert result.stat == pytest.approx(t[0], 1e-5)
    assert result.cspm.effect / result.cspm.standard_error == pytest.approx(result.stat)
    assert np.sort(result.null.max_stat) == pytest.approx(np.sort(heights.max(1)), 1e-5)
    assert result.p_corrected == pytest.approx((heights.max(1)[:, None] >= heights[0]).mean(0))
    if alternative == "two-sided":
        enhanced = [abs(ss.tfce(each, domain)).max() for each in t]
        assert np.sort(result.null.max_tfce) == pytest.approx(np.sort(enhanced), 1e-4)


def test_clusters_form_at_one_height_whichever_arrangement_was_observed():
    sheet = meshes.sheet(20, 20)
    data, signs = uneven(sheet, 7), np.c_[[1, -1, -1, 1, 1, -1, 1]]
    a, b = (
        ss.permutation_test(ss.fit_glm(y, sheet).contrast(), moderate=True)
        for y in (data, data * signs)
    )
    assert a.forming_p == pytest.approx(0.001) and a.threshold == pytest.approx(b.threshold)
    assert np.sort(a.null.max_size) == pytest.approx(np.sort(b.null.max_size))


@pytest.mark.parametrize("shuffle", [None, "regressor"])
@pytest.mark.parametrize("term", ["group", "site"])
def test_t_and_f_with_covariates_and_weights(term, shuffle):
    table = people(12).assign(w=np.linspace(1, 2, 12))
    fit = ss.fit_glm(uneven(LINE, 12), LINE, "group + site + age", table, weights="w")
    cspm, options = fit.contrast(term), {"n_resamples": 99, "rng": 0, "shuffle": shuffle}
    result = ss.permutation_test(cspm, moderate=True, **options)
    ratio = moderated(fit.residual_variance, fit.df) / fit.residual_variance
    assert result.stat == pytest.approx(cspm.stat / ratio ** (0.5 if term == "group" else 1), 1e-5)
    # The shuffles' first map is the observed one, by another route.
    refit = Resampler(
        cspm, LINE, 1, Plan(9, 0, None, False, shuffle, None, True, 1, 1e9, *[None] * 3)
    )
    assert refit.refit.maps(refit.scheme.identity())[0] == pytest.approx(result.stat)


def test_single_precision_and_streaming_change_nothing():
    sheet = meshes.sheet(48, 48)
    cspm = ss.fit_glm(1e-6 * uneven(sheet, 22), sheet).contrast()
    held, streamed = (
        ss.permutation_test(cspm, moderate=True, n_resamples=63, rng=0, memory=memory)
        for memory in ("1GB", "300KB")
    )
    assert held.null.max_stat == pytest.approx(streamed.null.max_stat, 1e-5)
    assert np.median(held.null.max_stat) == pytest.approx(3.9, abs=0.6)


def test_tied_data_give_finite_results():
    data = np.sign(planted(LINE, 6))
    result = ss.permutation_test(ss.fit_glm(data, LINE).contrast(), moderate=True)
    assert np.isfinite(result.null.max_stat).all() and result.p_max >= 2 / 64


def test_it_is_saved_and_described_but_not_tested_again(tmp_path):
    result = ss.permutation_test(ss.fit_glm(uneven(LINE, 7), LINE).contrast(), moderate=True)
    ss.save_analysis(tmp_path / "m.surfstat", result)
    saved = ss.load_analysis(tmp_path / "m.surfstat")
    assert saved.table() == result.table() and "moderated variances" in saved.table()
    for test in (ss.rft_test, ss.permutation_test):
        with pytest.raises(ss.InputError, match="moderated"):
            test(result.cspm)
    with pytest.raises(ss.InputError, match="moderate"):
        result.equivalent(1)


@pytest.mark.parametrize(
    ("fitting", "shuffling"),
    [
        ({"robust": True}, {}),
        ({"min_coverage": 0.8}, {}),
        ({}, {"shuffle": "bootstrap"}),
        ({}, {"variance_groups": [0, 1] * 4}),
    ],
)
def test_what_has_no_single_variance_is_refused_by_name(fitting, shuffling):
    cspm = ss.fit_glm(planted(LINE, 8), LINE, **fitting).contrast()
    with pytest.raises(ss.InputError, match="moderate"):
        ss.permutation_test(cspm, moderate=True, **shuffling)


def test_validate_and_power_run_it():
    rates = validate(
        LINE, n=7, fwhm=8, method="permutation", moderate=True, n_simulations=100, rng=0
    )
    assert consistent(round(100 * rates.table["peak"].iloc[0]), 100, 6 / 128)
    bump = power.signals.gaussian_pulse(LINE, centre=30, fwhm=10, amplitude=2)
    study = power.one_sample(power.Sample(power.noise.gaussian(LINE, fwhm=8), signal=bump), n=6)
    plain, gained = (
        power.simulate(study, method="permutation", moderate=each, n_simulations=100, rng=0).power
        for each in (False, True)
    )
    assert gained > plain + 0.15
