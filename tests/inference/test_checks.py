"""Each check fires on its own fault, names a remedy that silences it, and is otherwise quiet."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import rft, shuffled, visits

import surfstat as ss
from surfstat._types import inner
from surfstat.glm.pooled_residuals import PooledResiduals
from surfstat.simulate import meshes

AXIS = ss.Interval(101)
UNEQUAL = pd.DataFrame({"group": np.repeat(["patient", "control"], [10, 30])})
NOISY = np.where(UNEQUAL["group"] == "patient", 2.0, 1.0)[:, None]


def fields(n, seed=0, domain=AXIS, fwhm=10):
    return np.array(ss.random_fields(domain, n, fwhm, seed))


def failed(result):
    checks = result.checks
    assert list(checks) == ["check", "value", "limit", "passed", "remedy"]
    bad = checks[~checks["passed"]]
    assert all(sum(remedy in text for text in result.warnings) >= 1 for remedy in bad["remedy"])
    return dict(zip(bad["check"], bad["remedy"], strict=True))


def groups(data, domain=AXIS, table=UNEQUAL, **options):
    return ss.fit_glm(data, domain, "group", table, **options).contrast()


@pytest.mark.parametrize("test", [rft, shuffled])
@pytest.mark.parametrize("domain", [AXIS, meshes.sheet(30, 30)], ids=["curve", "sheet"])
def test_a_small_noisy_group(test, domain):
    data = fields(40, domain=domain, fwhm=5) * NOISY
    with pytest.warns(ss.SurfstatWarning, match="unequal.*too small.*robust=True"):
        result = test(groups(data, domain))
    assert list(failed(result)) == ["equal variances"]
    assert "equal variances FAILED" in str(result)
    assert not failed(test(groups(data, domain, robust=True)))
    assert not failed(test(groups(data, domain, weights=NOISY[:, 0] ** -2)))
    assert not failed(test(groups(data / NOISY**2, domain))), "a noisy large group is conservative"


def test_the_variance_ratio_is_the_mean_of_hc2_over_the_classical_variance():
    data = fields(40, 3)
    classical, robust = (groups(data, robust=robust).standard_error for robust in (False, True))
    value = rft(groups(data)).checks.set_index("check")["value"]["equal variances"]
    assert value == pytest.approx(np.mean((robust / classical) ** 2))


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_equal_groups_lose_df_to_unequal_variances():
    table = {"group": np.repeat(["a", "b"], 8)}
    assert "equal variances" in failed(
        rft(groups(fields(16) * np.repeat([4, 1], 8)[:, None], table=table))
    )


def test_welchs_statistic_needs_no_equal_variances():
    assert not failed(shuffled(groups(fields(40) * NOISY), variance_groups="group"))


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
@pytest.mark.parametrize("n_nodes", [101, 6000])
def test_checks_are_pooled_over_the_search_region(n_nodes):
    line = ss.Interval(n_nodes)
    first, data = np.arange(n_nodes) < 50, fields(40, domain=line, fwhm=3)
    cspm = groups(np.where(first, data * NOISY, data), line)
    assert "equal variances" in failed(rft(cspm, within=first))
    assert "equal variances" not in failed(rft(cspm, within=~first))


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_a_skewed_mean():
    cspm = ss.fit_glm(np.exp(0.6 * fields(20)), AXIS).contrast()
    for test in (rft, shuffled):
        assert 'shuffle="bootstrap"' in failed(test(cspm))["skewness"]
    assert not failed(shuffled(cspm, shuffle="bootstrap"))


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_skewness_is_the_pooled_third_moment():
    data = np.exp(0.6 * fields(20))
    z, m = stats.zscore(data, ddof=1), np.eye(20) - 1 / 20
    value = rft(ss.fit_glm(data, AXIS).contrast()).checks["value"].item()
    assert value == pytest.approx((z**3).sum(axis=0).mean() / (m**3).sum())


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
@pytest.mark.parametrize("model", ["time", "subject + time"])
def test_skewed_differences(model):
    table = pd.DataFrame({"subject": np.repeat(range(20), 2), "time": ["a", "b"] * 20})
    data = np.repeat(fields(20, 1), 2, axis=0)
    data[1::2] += np.exp(0.7 * fields(20))
    options = {"subject": "subject"} if model == "time" else {}
    cspm = ss.fit_glm(data, AXIS, model, table, **options).contrast("time")
    assert "bootstrap" in failed(rft(cspm))["skewness"]


@pytest.mark.filterwarnings(
    "ignore:The residuals are skewed", "ignore:The residuals have heavy tails"
)
def test_skewness_matters_only_with_a_lopsided_design():
    data, even = np.exp(0.6 * fields(30)), stats.norm.ppf((np.arange(30) + 0.5) / 30)
    lopsided, symmetric = (
        ss.fit_glm(data, AXIS, "x", {"x": x}).contrast() for x in (np.exp(even), even)
    )
    assert "permutation" in failed(rft(lopsided))["skewness"]
    assert "skewness" not in failed(shuffled(lopsided)) | failed(rft(symmetric))


@pytest.mark.filterwarnings(
    "ignore:The residuals have heavy tails", "ignore:The variances are unequal across"
)
def test_heavy_tails_with_high_leverage():
    data = stats.t.ppf(stats.norm.cdf(fields(30, fwhm=3)), 2.5)
    x = np.append(np.linspace(-1, 1, 28), [-6, 6])
    assert (
        "permutation" in failed(rft(ss.fit_glm(data, AXIS, "x", {"x": x}).contrast()))["leverage"]
    )


@pytest.mark.filterwarnings("ignore:The repeated measures lack sphericity")
def test_drifting_visits():
    table = pd.DataFrame({"subject": np.repeat(range(15), 5), "visit": list("abcde") * 15})
    data = fields(75).reshape(15, 5, -1).cumsum(axis=1).reshape(75, -1)
    fit = ss.fit_glm(data, AXIS, "visit", table, subject="subject")
    assumed, corrected = fit.contrast(sphericity=True), fit.contrast()
    for result in (rft(assumed), shuffled(assumed), rft(corrected, method="rft1d")):
        assert "sphericity=True" in failed(result)["sphericity"]
    for result in (rft(corrected), shuffled(corrected), shuffled(assumed, shuffle="flip")):
        assert not failed(result)
    as_term = ss.fit_glm(data, AXIS, "subject + visit", table).contrast("visit")
    assert 'subject="subject"' in failed(rft(as_term))["sphericity"]
    assert rft(as_term).checks.query("not passed")["value"].item() == pytest.approx(
        rft(assumed).checks.query("not passed")["value"].item()
    )


@pytest.mark.filterwarnings("ignore:.*but the model treats all", "ignore:Rows that share a value")
@pytest.mark.parametrize("test", [rft, shuffled])
@pytest.mark.parametrize("name", ["fsid-base", "horse", "Nr."])
def test_repeats_of_any_column(test, name):
    who = np.repeat(range(12), 3)
    table = pd.DataFrame(
        {name: who + 100, "group": np.where(who < 6, "a", "b"), "day": [1, 2, 3] * 12}
    )
    data = fields(12, 1)[who] + fields(36)
    result = test(groups(data, table=table))
    assert f'subject="{name}"' in failed(result)["independence"]
    assert result.checks.query("check == 'independence'")["value"].item() == pytest.approx(
        0.5, abs=0.12
    )
    assert not failed(test(groups(data, table=table, subject=name)))
    assert "independence" not in failed(
        shuffled(groups(data, table=table), blocks=name, whole_blocks=True)
    )


@pytest.mark.filterwarnings("ignore:Rows that share a value")
def test_a_site_matters_only_if_it_goes_with_the_contrast():
    site = np.repeat(range(4), 10)
    data = fields(4, 1)[site] + fields(40)
    balanced, confounded = (
        pd.DataFrame({"site": site, "group": np.where(np.arange(40) % 10 < share, "a", "b")})
        for share in (5, 2 + 2 * site)
    )
    assert "site" in failed(rft(groups(data, table=confounded)))["independence"]
    assert not failed(rft(groups(data, table=balanced)))
    assert not failed(rft(ss.fit_glm(data, AXIS, "group + C(site)", confounded).contrast("group")))


@pytest.mark.filterwarnings("ignore:Rows that share a value")
def test_families_among_subjects_with_visits():
    table, data = visits(24, AXIS, fwhm=10)
    table["family"] = table["id"] % 8
    data = data + 1.5 * fields(8, 2)[table["family"]]
    cspm = ss.fit_glm(data, AXIS, "group + years", table, subject="id").contrast("group")
    assert "family" in failed(rft(cspm))["independence"]


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_few_subjects_in_a_marginal_model():
    table, data = visits(6, AXIS)
    cspm = ss.fit_glm(data, AXIS, "group * years", table, subject="id").contrast("group:years")
    assert all("sample size" in failed(test(cspm)) for test in (rft, shuffled))


@pytest.mark.filterwarnings("ignore:The residuals stay correlated further")
def test_noise_of_two_scales():
    sheet = meshes.sheet(60, 60)
    data = 0.4 * fields(20, 0, sheet, 2) + fields(20, 1, sheet, 12)
    cspm = ss.fit_glm(data, sheet).contrast()
    assert "permutation" in failed(rft(cspm))["reach of correlation"]
    assert not failed(shuffled(cspm))


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_a_conjunction_shows_the_check_that_fails():
    maps = [groups(fields(40)), groups(fields(40, 1) * NOISY)]
    assert list(failed(rft(ss.conjunction(*maps)))) == ["equal variances"]


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_sound_studies_seldom_draw_a_warning():
    table = UNEQUAL.assign(sex=["f", "m"] * 20, scanner=np.arange(40) * 7 % 11)
    line, bank = ss.Interval(40), fields(6000, domain=ss.Interval(40), fwhm=6).reshape(150, 40, 40)
    count = sum(bool(rft(groups(data, line, table)).warnings) for data in bank)
    assert stats.binomtest(count, 150, 0.07, alternative="greater").pvalue > 0.5


@given(st.integers(0, 1000))
def test_a_forms_null_moments_are_those_of_random_rotations(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(9, 9)))[0]
    basis, rest, weights, codes = axes[:, :2], axes[:, 2:], rng.uniform(1, 3, 9), np.arange(9) % 4
    scores = rng.normal(size=(7, 3))
    form = PooledResiduals((rest @ scores)[..., None], basis, basis[:, :1], weights, codes).form(
        weights, codes
    )
    turned = rest @ np.linalg.qr(rng.normal(size=(4000, 7, 7)))[0] @ scores
    summing = (codes == np.arange(4)[:, None]) * weights
    values = ((summing @ turned) ** 2).sum(axis=(1, 2)) * 7 / (scores**2).sum()
    assert (form.mean, form.sd) == pytest.approx((values.mean(), values.std()), rel=0.05)
    assert form.skewness == pytest.approx(stats.skew(values), abs=0.15)


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all",
    "ignore:Rows that share a value",
    "ignore:The variances are unequal across",
)
def test_both_tests_word_a_failed_check_alike():
    axis, rng = ss.Interval(60), np.random.default_rng(0)
    table = pd.DataFrame({"group": np.repeat(["a", "b"], [10, 30]), "athlete": np.arange(40) // 2})
    data = ss.random_fields(axis, 40, 8, rng) + ss.random_fields(axis, 20, 8, rng)[table.athlete]
    data[:10] *= 2
    cspm = ss.fit_glm(data, axis, "group", table).contrast()
    theory = ss.rft_test(cspm)
    both = theory.with_permutation(ss.permutation_test(cspm, threshold=theory.threshold, rng=0))
    said = " ".join(str(both).split())
    assert said.count("variances are unequal") == said.count("similar residuals") == 1


@pytest.mark.filterwarnings("ignore:Rows that share a value")
@pytest.mark.parametrize("mixed", [False, True])
def test_the_remedy_for_numbered_sites_can_be_followed_to_the_letter(mixed):
    axis, rng, rows = ss.Interval(60), np.random.default_rng(0), np.arange(80)
    table = pd.DataFrame({"site": rows // 20, "who": rows // 2 if mixed else rows})
    table["age"] = (rng.normal(size=80) + 2 * (rows // 20 % 2))[table["who"] * (1 + mixed)]
    data = sum(ss.random_fields(axis, 80, 8, rng)[i] for i in (rows, table["who"], table["site"]))
    model = "age" + " + (1 | who)" * mixed
    checks = ss.rft_test(ss.fit_glm(data, axis, model, table).contrast("age")).checks
    (remedy,) = checks.query("check == 'independence' and not passed")["remedy"]
    assert "add C(site) to the model" in remedy and ("subject=" in remedy) != mixed
    mended = ss.fit_glm(data, axis, f"{model} + C(site)", table).contrast("age")
    assert not any("similar residuals" in each for each in ss.rft_test(mended).warnings)


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_the_most_skewed_variate_counts_whatever_its_direction():
    data = np.stack([fields(30), 1.65 - np.exp(fields(30, 1))], axis=-1)
    assert "skewness" in failed(rft(ss.fit_glm(data, AXIS).contrast()))


@pytest.mark.filterwarnings("ignore:Combinations of the variates have")
@pytest.mark.parametrize("domain", [AXIS, meshes.sheet(16, 16)])
def test_variates_that_hide_a_rough_difference(domain):
    smooth, rough = (fields(24, seed, domain, fwhm) for seed, fwhm in enumerate((20, 4)))
    apart, alike = (
        ss.fit_glm(np.stack([smooth, share * smooth + rough], -1), domain).contrast()
        for share in (0, 4)
    )
    name = "smoothness of combinations"
    np.testing.assert_allclose(apart.stat, alike.stat)
    assert rft(apart).checks.set_index("check")["value"][name] == pytest.approx(1, abs=0.1)
    assert "permutation" in failed(rft(alike))[name]
    assert not failed(shuffled(alike))


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_the_remedy_for_unequal_variances_is_one_that_roys_root_allows():
    table = pd.DataFrame({"group": np.repeat(list("abc"), [10, 15, 15])})
    data = np.stack([fields(40, seed) * NOISY**2 for seed in range(2)], -1)
    remedy = failed(rft(ss.fit_glm(data, AXIS, "group", table).contrast()))["equal variances"]
    assert "two levels" in remedy
    assert not failed(rft(ss.fit_glm(data, AXIS, "group", table, robust=True).contrast("a - b")))


@pytest.mark.filterwarnings("ignore:The sample is too small")
@pytest.mark.parametrize(
    ("model", "check"), [("time + w", "independence"), ("C(id) + time + w", "sphericity")]
)
def test_covariate_maps_can_follow_the_advice_to_name_the_subject(model, check):
    table = pd.DataFrame({"id": np.repeat(range(12), 4), "time": list("abcd") * 12})
    data, maps = fields(48).reshape(12, 4, -1).cumsum(axis=1).reshape(48, -1), {"w": fields(48, 1)}
    with pytest.warns(ss.SurfstatWarning, match='subject="id"'):
        result = rft(ss.fit_glm(data, AXIS, model, table, maps=maps).contrast("w"))
    assert 'subject="id"' in failed(result)[check]
    fit = ss.fit_glm(data, AXIS, "time + w", table, maps=maps, subject="id")
    assert check not in failed(rft(fit.contrast("w")))


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
def test_a_skewed_mean_with_a_covariate_map_is_not_sent_to_sign_flips():
    cspm = ss.fit_glm(np.exp(fields(36)), AXIS, "w", maps={"w": fields(36, 1)}).contrast("mean")
    assert "permutation" not in failed(rft(cspm))["skewness"]


@pytest.mark.filterwarnings("ignore:.*arrangements the smallest possible p")
def test_more_shuffles_are_not_advised_where_blocks_hold_a_map_still():
    blocks = np.repeat(range(8), 3)
    cspm = ss.fit_glm(fields(24), AXIS, "w", maps={"w": fields(8, 1)[blocks]}).contrast()
    assert "check the blocks" in " ".join(shuffled(cspm, blocks=blocks).warnings)


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_robust_theory_warns_by_the_df_that_are_matched_in_the_tail():
    def size(n):
        x = np.linspace(-2, 2, n) ** 3
        data = ss.random_fields(AXIS, n, 5, 0)
        result = ss.rft_test(ss.fit_glm(data, AXIS, "x", {"x": x}, robust=True).contrast("x"))
        found = result.checks.set_index("check").loc["sample size"]
        assert found["value"] == pytest.approx(inner(result.cspm).statistic.v)
        return found

    assert size(60)["passed"]
    assert not size(14)["passed"] and "permutation" in size(14)["remedy"]


@pytest.mark.filterwarnings("ignore:Rows that share a value")
def test_a_second_measure_of_the_modelled_time_is_no_grouping():
    who, visit = np.divmod(np.arange(120), 4)
    years = visit + np.random.default_rng(0).uniform(0, 0.9, 120)
    table = pd.DataFrame({"id": who, "group": who % 2, "years": years, "visit": visit})
    data = fields(30, 1)[who] + fields(120) + fields(4, 2)[visit]

    def checks(table):
        fit = ss.fit_glm(data, AXIS, "group + years", table, subject="id")
        return failed(rft(fit.contrast("years")))

    assert "independence" not in checks(table)
    assert "item" in checks(table.assign(item=np.array([2, 0, 3, 1])[visit]))["independence"]
