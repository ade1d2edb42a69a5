"""Both tests on `Regions`, against statsmodels and against shuffles made by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat.simulate import validate

NAMES = [f"r{i}" for i in range(12)]
REGIONS = ss.Regions(NAMES)


def study(n=40, seed=0):
    """Correlated regions on very different scales. The first four differ between the groups."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"group": ["a", "b"] * (n // 2), "age": rng.uniform(20, 70, n)})
    data = rng.normal(size=(n, 12)) + 0.6 * rng.normal(size=(n, 1))
    data[1::2, :4] += [2.5, -2, 1.2, 0.9]
    return (data + 0.02 * table[["age"]].to_numpy()) * 10.0 ** (np.arange(12) % 4), table


def contrast(**options):
    data, table = study()
    return ss.fit_glm(data, REGIONS, "group + age", table, **options).contrast("b - a")


@pytest.mark.parametrize("robust", [False, True])
def test_the_table_agrees_with_statsmodels(robust):
    api = pytest.importorskip("statsmodels.formula.api")
    from statsmodels.stats.multitest import multipletests

    (data, table), found = study(), ss.rft_test(contrast(robust=robust)).regions()
    kind = "HC2" if robust else "nonrobust"
    fits = [api.ols("y ~ group + age", table.assign(y=y)).fit(cov_type=kind) for y in data.T]
    assert found["region"].tolist() == NAMES
    np.testing.assert_allclose(found["effect"], [fit.params.iloc[1] for fit in fits])
    np.testing.assert_allclose(found["standard_error"], [fit.bse.iloc[1] for fit in fits])
    if not robust:
        limits = [fit.conf_int().iloc[1] for fit in fits]
        np.testing.assert_allclose(found[["ci_low", "ci_high"]], limits)
        np.testing.assert_allclose(found["p_uncorrected"], [fit.pvalues.iloc[1] for fit in fits])
    for column, method in (("p_corrected", "holm"), ("q_fdr", "fdr_bh")):
        true = multipletests(found["p_uncorrected"], method=method)[1]
        np.testing.assert_allclose(found[column], true)
    excludes = found["ci_low"] * found["ci_high"] > 0
    assert excludes.equals(found["p_uncorrected"] < 0.05)
    assert found["significant"].equals(found["p_corrected"] <= 0.05) and found["significant"][0]


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_step_down_is_westfall_and_youngs(alternative):
    data = np.random.default_rng(1).normal(size=(8, 12)) + np.linspace(-2.5, 2.5, 12)
    signs = np.array(list(itertools.product([1, -1], repeat=8)))
    t = stats.ttest_1samp(signs[:, :, None] * data, 0, axis=1).statistic
    t = {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]
    true, left, least = np.empty(12), list(np.argsort(-t[0])), 0
    while left:
        least = max(least, np.mean(t[:, left].max(axis=1) >= t[0, left[0]] - 1e-9))
        true[left.pop(0)] = least
    result = ss.permutation_test(ss.fit_glm(data, REGIONS).contrast(), alternative=alternative)
    np.testing.assert_allclose(result.p_corrected, true)
    assert result.p_max == true.min()


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_a_robust_slope_has_one_df_in_every_column():
    table, data = study()[1], np.random.default_rng(0).normal(size=(40, 400))
    data[:, 0] += table["age"] / 10
    fit = ss.fit_glm(data, ss.Regions(map(str, range(400))), "age", table, robust=True)
    first = ss.rft_test(fit.contrast()).regions().loc[0]
    assert first["p_corrected"] == pytest.approx(400 * first["p_uncorrected"], rel=1e-9, abs=0)


def test_a_search_and_a_family_set_the_correction():
    cspm = contrast()
    result = ss.rft_test(cspm, within=["r1", "r5", "r7"], family_size=4)
    assert result.regions()["region"].tolist() == ["r1", "r5", "r7"]
    assert result.p_max == pytest.approx(1 - (1 - 3 * result.p_uncorrected[1]) ** 4)
    assert 2 * stats.t.sf(result.critical, 37) == pytest.approx((1 - 0.95**0.25) / 3)


@pytest.mark.parametrize(
    ("test", "option"),
    [
        *((ss.rft_test, {name: 0.01}) for name in ("forming_p", "threshold", "min_size", "fwhm")),
        (ss.rft_test, {"threshold": "critical"}),
        (ss.rft_test, {"method": "rft1d"}),
        (ss.rft_test, {"cluster_size": "resels"}),
        (ss.permutation_test, {"tfce": True}),
        (ss.permutation_test, {"forming_p": 0.01}),
        (lambda cspm, **x: ss.rft_test(cspm).plot(**x), {"significance": "cluster"}),
        (lambda cspm, **x: ss.rft_test(cspm).table(**x), {"sort_by": "p_cluster"}),
        (lambda cspm, **x: ss.smooth(cspm.stat, REGIONS, **x), {"fwhm": 3}),
        (lambda cspm, **x: ss.random_fields(REGIONS, 3, **x), {"fwhm": 3}),
    ],
)
def test_options_about_neighbours_are_refused_by_name(test, option):
    with pytest.raises(ss.InputError, match=f"(?s)(?=.*{next(iter(option))}).*no neighbours"):
        test(contrast(), **option)


def test_both_tests_share_a_table_that_is_saved_whole(tmp_path):
    theory = ss.rft_test(cspm := contrast())
    shuffled = ss.permutation_test(cspm, n_resamples=199, rng=0, threshold=theory.threshold)
    result = theory.with_permutation(shuffled).with_bounds(equivalence=2)
    np.testing.assert_array_equal(result.regions()["p_permutation"], shuffled.p_corrected)
    text = str(result)
    assert all(name in text for name in NAMES) and "of 12 regions" in text
    assert not any(word in text.lower() for word in ("cluster", "resel", "fwhm", "vert", "node"))
    ss.save_analysis(tmp_path / "a.surfstat", result)
    loaded = ss.load_analysis(tmp_path / "a.surfstat")
    assert str(loaded) == text
    pd.testing.assert_frame_equal(loaded.regions(), result.regions())
    np.testing.assert_allclose(ss.rft_test(loaded.cspm).p_corrected, theory.p_corrected)


MODELS = {
    "weights": ("group + age", {"weights": "age"}, "age"),
    "marginal": ("group + age", {"subject": "id"}, "age"),
    "mixed": ("group + age + (1 | id)", {}, "age"),
    "F": ("C(site) + age", {}, "C(site)"),
    "gaps": ("group + age", {"min_coverage": 0.8}, "age"),
    "variates": ("group + age", {}, "b - a"),
    "maps": ("group + own", {"maps": {"own": study(seed=3)[0]}}, "b - a"),
}


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_the_statistic_that_it_gives_on_a_curve(name):
    (data, table), (formula, options, term) = study(), MODELS[name]
    table = table.assign(id=np.arange(40) // 3, site=np.arange(40) % 3)
    data[:3, 2] = np.nan if name == "gaps" else data[:3, 2]
    data = np.dstack([data, study(seed=5)[0]]) if name == "variates" else data
    ours, theirs = (
        ss.fit_glm(data, domain, formula, table, **options).contrast(term)
        for domain in (REGIONS, ss.Interval(12))
    )
    np.testing.assert_allclose(ours.stat, theirs.stat)
    theory, shuffled = ss.rft_test(ours), ss.permutation_test(ours, n_resamples=99, rng=0)
    assert theory.p_max == pytest.approx(min(12 * theory.p_uncorrected.min(), 1))
    single = ss.permutation_test(theirs, n_resamples=99, rng=0)
    assert shuffled.p_max == single.p_max and (shuffled.p_corrected <= single.p_corrected).all()
    if "ci_low" in (rows := theory.regions()):
        edge = ss.rft_test(ours, alpha=rows["p_uncorrected"][2]).regions().loc[2]
        assert min(abs(edge["ci_low"]), abs(edge["ci_high"])) < 1e-5 * edge["standard_error"]
    assert "r11" in str(theory.with_permutation(shuffled))


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_one_outcome_is_a_plain_t_test_and_its_checks_see_unequal_variances():
    rng, group = np.random.default_rng(0), np.repeat(["a", "b"], [15, 60])
    peak = rng.normal(size=75) * np.where(group == "a", 5, 1)
    fit = ss.fit_glm(peak[:, None], ss.Regions(["peak"]), "group", pd.DataFrame({"group": group}))
    result = ss.rft_test(fit.contrast("b - a"))
    assert result.p_max == pytest.approx(stats.ttest_ind(peak[15:], peak[:15]).pvalue)
    assert not result.checks.set_index("check").loc["equal variances", "passed"]


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_a_region_with_an_empty_cell_is_named_and_can_be_kept():
    data, table = study()
    data[0, 5] = np.nan
    lost, kept = (
        ss.rft_test(ss.fit_glm(data, REGIONS, "group", table, min_coverage=share).contrast())
        for share in (1, 0.9)
    )
    assert "no variance: r5." in str(lost) and "min_coverage" in str(lost)
    true = stats.ttest_ind(data[1::2, 5], data[2::2, 5]).pvalue
    assert kept.p_uncorrected[5] == pytest.approx(true) and "Not tested" not in str(kept)


def test_columns_in_another_order_than_their_regions_are_refused():
    frame = pd.DataFrame(study()[0], columns=NAMES).iloc[:, ::-1]
    with pytest.raises(ss.InputError, match="another order"):
        ss.fit_glm(frame, REGIONS)
    np.testing.assert_allclose(ss.fit_glm(frame[NAMES], REGIONS).betas[0], frame.mean()[::-1])


def test_a_norm_finds_one_persons_odd_region():
    controls = np.random.default_rng(0).normal(size=(39, 12))
    found = ss.fit_norm(controls, REGIONS).test(8 * np.eye(12)[3]).regions()
    assert found.loc[found["significant"], ["region", "p_corrected"]].values.tolist() == [
        ["r3", 1 / 40]
    ]


def test_validate_finds_the_nominal_rate():
    found = validate(REGIONS, n=12, fwhm=0, n_simulations=200, rng=0, n_jobs=1)
    assert found.table["peak_low"].item() < 0.05 < found.table["peak_high"].item()
    assert "holm" in str(found) and "cluster" not in str(found).lower()


def test_power_is_that_of_the_noncentral_t():
    sample = power.Sample(power.noise.gaussian(REGIONS, fwhm=0), signal=np.eye(12)[0])
    found = power.simulate(power.one_sample(sample, n=12), n_simulations=4000, rng=0)
    true = stats.nct.sf(stats.t.isf((1 - 0.95 ** (1 / 12)) / 2, 11), 11, np.sqrt(12))
    assert found.point_power[0] == pytest.approx(true, abs=0.04)


def test_a_region_with_gaps_shows_its_own_statistic_and_df():
    data, table = study()
    data[:14, 0] = np.nan
    fit = ss.fit_glm(data, REGIONS, "group", table, min_coverage=0.5)
    true = stats.ttest_ind(data[15::2, 0], data[14::2, 0])
    for kind, stat in ((None, true.statistic), ("f", true.statistic**2)):
        result = ss.rft_test(fit.contrast("b - a", kind=kind))
        first = result.regions().loc[0, ["stat", "df", "p_uncorrected"]]
        assert first.tolist() == pytest.approx([stat, 24, true.pvalue])
        assert f"{stat:.3f}  24 " in str(result)
