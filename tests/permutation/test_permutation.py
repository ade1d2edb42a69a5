import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from studies import DOMAINS, consistent, people, planted, thickness, weather

import surfstat as ss
from surfstat.permutation import engine
from surfstat.permutation.schemes.bootstrap import Resamples
from surfstat.simulate import meshes, validate

LINE = ss.Interval(24)


def brute_force(data, domain, matrix, weights, arrangements, **options):
    """Freedman-Lane by a full refit of each arrangement, a signed permutation matrix."""
    nuisance = matrix[:, ~np.atleast_2d(weights).any(axis=0)]
    residuals = data.copy()
    for v in range(domain.n_vertices):
        rows = np.isfinite(data[:, v].reshape(len(data), -1)).all(axis=1)
        residuals[rows, v] -= nuisance[rows] @ np.linalg.lstsq(nuisance[rows], data[rows, v])[0]
    found = []
    for each in arrangements:
        cspm = ss.fit_glm(residuals, domain, each @ matrix, min_coverage=0.1).contrast(weights)
        table = ss.rft_test(cspm, fwhm=5, method="caret", **options).clusters
        enhanced = ss.tfce(cspm.stat if cspm.kind == "t" else np.sqrt(cspm.stat), domain)
        found.append(
            [
                np.abs(cspm.stat).max(),
                max([0, *table["size"]]),
                max([0, *table["mass"]]),
                len(table),
                np.abs(enhanced).max(),
            ]
        )
    return np.array(found)


def check(data, domain, matrix, weights, arrangements, threshold=1.5, **options):
    cspm = ss.fit_glm(data, domain, matrix, min_coverage=0.1).contrast(weights)
    result = ss.permutation_test(cspm, threshold=threshold, tfce=True, **options)
    true, null = (
        brute_force(data, domain, matrix, weights, arrangements, threshold=threshold),
        result.null,
    )
    ours = np.column_stack(
        [null.max_stat, null.max_size, null.max_mass, null.n_clusters, null.max_tfce]
    )
    assert null.exhaustive
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(true, axis=0), rtol=1e-5)
    for column, observed, p in [
        (0, "peak_stat", "p_peak"),
        (1, "size", "p_cluster"),
        (2, "mass", "p_mass"),
    ]:
        reached = true[:, column, None] >= result.clusters[observed].abs().to_numpy() * (1 - 1e-7)
        np.testing.assert_allclose(result.clusters[p], reached.mean(axis=0))
    assert result.p_set == pytest.approx((true[:, 3] >= len(result.clusters)).mean())
    assert np.nanmin(result.p_tfce) == pytest.approx((true[:, 4] >= true[0, 4] * (1 - 1e-7)).mean())


def orders(*groups):
    return [
        np.eye(sum(map(len, groups)))[[*itertools.chain(*pick)]]
        for pick in itertools.product(*map(itertools.permutations, groups))
    ]


def flips(n, size=1):
    return [np.diag(np.repeat(signs, size)) for signs in itertools.product([1.0, -1.0], repeat=n)]


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


AGE = np.array([3.0, 1, 4, 1.5, 9, 2.6, 5, 8])


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom", "ignore:Clusters are formed at p"
)
@pytest.mark.parametrize("name", DOMAINS)
def test_sign_flips_with_a_covariate(name):
    domain = DOMAINS[name]()
    check(planted(domain, 6), domain, design(AGE[:6]), [1, 0], flips(6))


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom", "ignore:Clusters are formed at p"
)
@pytest.mark.parametrize("weights", [[0, 1, 0], [[0, 1, 0], [0, 0, 1]]], ids=["t", "F"])
def test_permutations_with_a_covariate(weights):
    check(planted(LINE, 5), LINE, design([0, 0, 1, 1, 1], AGE[:5]), weights, orders(range(5)))


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom", "ignore:Clusters are formed at p"
)
def test_within_blocks():
    blocks = np.repeat([0, 1], [4, 3])
    check(
        planted(LINE, 7),
        LINE,
        design(AGE[:7], blocks),
        [0, 1, 0],
        orders(range(4), range(4, 7)),
        blocks=blocks,
    )


@pytest.mark.filterwarnings(
    "ignore:.*arrangements the smallest possible p",
    "ignore:.*residual degrees of freedom",
    "ignore:Clusters are formed at p",
)
def test_whole_blocks_in_any_row_order():
    mix = np.array([0, 2, 4, 1, 6, 3, 7, 5])
    options = {"blocks": np.repeat(range(4), 2)[mix], "whole_blocks": True}
    matrix = design(np.repeat([0, 0, 1, 1], 2), AGE)[mix]
    # A block's rows correspond in the order in which they appear.
    rows = np.argsort(options["blocks"], kind="stable")
    swaps = [
        np.kron(each, np.eye(2))[np.ix_(np.argsort(rows), np.argsort(rows))]
        for each in orders(range(4))
    ]
    check(planted(LINE, 8), LINE, matrix, [0, 1, 0], swaps, **options)
    check(
        planted(LINE, 8),
        LINE,
        matrix,
        [1, 0, 0],
        [each[np.ix_(mix, mix)] for each in flips(4, 2)],
        **options,
    )


@pytest.mark.filterwarnings(
    "ignore:.*arrangements the smallest possible p",
    "ignore:.*residual degrees of freedom",
    "ignore:Clusters are formed at p",
)
@pytest.mark.parametrize("name", DOMAINS)
def test_nested_blocks(name):
    """Twins and their sibling, a sibling and twins, and someone alone."""
    domain, matrix = DOMAINS[name](), design(AGE[:7], AGE[1:] ** 2)
    family, sets = np.repeat([1, 2, 3], [3, 3, 1]), [1, 1, 2, 2, 1, 1, 1]
    blocks = np.column_stack([[-1] * 7, [1] * 6 + [2], -family, sets, range(1, 8)])
    twins, families = orders([0, 1], [2], [3], [4, 5], [6]), np.eye(7)[[4, 5, 3, 2, 0, 1, 6]]
    swaps = [*twins, *(families @ each for each in twins)]
    check(planted(domain, 7), domain, matrix, [0, 1, 0], swaps, blocks=blocks)
    signs = [np.diag(each.diagonal()[family - 1]) for each in flips(3)]
    check(planted(domain, 7), domain, matrix, [1, 0, 0], signs, blocks=blocks)


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom",
    "ignore:Clusters are formed at p",
    "ignore:The blocks are not in",
)
@pytest.mark.parametrize("variates", [1, 2])
@pytest.mark.parametrize("gaps", [False, True])
def test_variates_and_missing_values(variates, gaps):
    data = np.stack([planted(LINE, 7, seed=seed) for seed in range(variates)], axis=-1)
    if gaps:
        data[0, 3:9] = data[5, 7:12] = np.nan
    blocks = np.repeat([0, 1], [4, 3])
    check(
        data,
        LINE,
        design(AGE[:7], AGE[1:] ** 2),
        [0, 1, 0],
        orders(range(4), range(4, 7)),
        blocks=blocks,
    )


@pytest.mark.filterwarnings("ignore:A variance group has fewer")
@pytest.mark.parametrize("equal_var", [True, False])
def test_four_against_four_equals_scipy(equal_var):
    data = planted(LINE, 8, 0) + np.repeat([0, 1.5], 4)[:, None]
    cspm = ss.fit_glm(data, LINE, "group", {"group": np.repeat(["a", "b"], 4)}).contrast()
    ours = ss.permutation_test(
        cspm, uncorrected=True, shuffle="permute", variance_groups=None if equal_var else "group"
    )

    def t(a, b, axis):
        return np.abs(stats.ttest_ind(b, a, axis=axis, equal_var=equal_var).statistic)

    theirs = stats.permutation_test((data[:4], data[4:]), t, alternative="greater", vectorized=True)
    np.testing.assert_allclose(ours.p_uncorrected, theirs.pvalue)
    np.testing.assert_allclose(
        np.sort(ours.null.max_stat), np.sort(theirs.null_distribution.max(axis=1))
    )
    assert "all 70 permutations of observations; smallest possible p = 0.0286" in str(ours)
    assert ours.null.standard_error(0.05) == 0


@pytest.mark.filterwarnings("ignore:A variance group has fewer")
def test_welch_statistics_equal_scipy():
    table = people(17)
    data = planted(LINE, 17) * np.where(table["site"] == "x", 3, 1)[:, None]
    fit, groups = (
        ss.fit_glm(data, LINE, "site", table),
        [data[table["site"] == site] for site in "xyz"],
    )
    t, f = (
        ss.permutation_test(
            fit.contrast(c), variance_groups="site", n_resamples=30, rng=0, alternative=a
        )
        for c, a in [("z - x", "less"), ("site", "greater")]
    )
    np.testing.assert_allclose(
        t.stat, stats.ttest_ind(groups[2], groups[0], equal_var=False).statistic
    )
    welch = pytest.importorskip("statsmodels.stats.oneway").anova_oneway(
        [group[:, 5] for group in groups]
    )
    assert f.stat[5] == pytest.approx(welch.statistic)


def test_welch_maps_warn_of_small_groups_and_cannot_go_to_theory():
    cspm = ss.fit_glm(planted(LINE), LINE, "group + site", people(12), weights="age").contrast(
        "group"
    )
    with pytest.warns(ss.SurfstatWarning, match="fewer than 8"):
        result = ss.permutation_test(
            cspm, variance_groups="group", blocks="site", n_resamples=30, rng=0
        )
    with pytest.raises(ss.InputError, match="Welch"):
        ss.rft_test(result.cspm)


def test_the_identity_counts_however_large_the_effect():
    sheet = meshes.sheet(50, 50)
    cspm = ss.fit_glm(ss.random_fields(sheet, 24, 5, 0) + 1e4, sheet).contrast()
    result = ss.permutation_test(cspm, n_resamples=99, rng=0, tfce=True, uncorrected=True)
    assert set(result.clusters.filter(regex="^p_").to_numpy().ravel()) == {0.01}


def test_any_number_of_threads_and_the_recorded_seed():
    sheet = meshes.sheet(50, 50)
    cspm = ss.fit_glm(planted(sheet, 24), sheet, "age + group", people(24)).contrast("group")
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = ss.permutation_test(cspm, n_resamples=600, tfce=True, n_jobs=1)
    again = ss.permutation_test(cspm, n_resamples=600, tfce=True, n_jobs=3, rng=first.null.seed)
    for name in ("max_stat", "max_size", "max_mass", "max_tfce"):
        assert np.array_equal(getattr(first.null, name), getattr(again.null, name))
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


def test_single_precision_changes_no_p_value(data_dir, monkeypatch):
    real = thickness(data_dir)
    cspm = ss.fit_glm(real.data[:40], real.cortex, "age + group", real.table[:40]).contrast("age")
    single = ss.permutation_test(cspm, n_resamples=500, rng=1, tfce=True)
    monkeypatch.setattr(engine, "_SINGLE_FROM", np.inf)
    double = ss.permutation_test(cspm, n_resamples=500, rng=1, tfce=True)
    assert not np.array_equal(single.null.max_stat, double.null.max_stat)
    np.testing.assert_allclose(single.null.max_stat, double.null.max_stat, rtol=1e-5)
    assert single.clusters.filter(regex="^p_").equals(double.clusters.filter(regex="^p_"))
    assert np.nanmax(np.abs(single.p_corrected - double.p_corrected)) <= 1.001 / 501  # a tie


def test_memory_does_not_grow_with_the_permutations():
    sheet = meshes.sheet(70, 70)
    cspm, peaks = ss.fit_glm(planted(sheet, 24), sheet).contrast(), []
    for n in (300, 300, 3000):
        tracemalloc.start()
        ss.permutation_test(cspm, n_resamples=n, rng=0, n_jobs=1, uncorrected=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_error_rate_with_a_correlated_covariate():
    table = people(16)
    table["age"] += 30 * (table["group"] == "b")

    def noise(n, generator):
        return generator.standard_normal((n, 24)).cumsum(axis=1) + table[["age"]].to_numpy()

    rates = validate(
        LINE,
        "age + group",
        table,
        contrast="group",
        noise=noise,
        method="permutation",
        threshold=1.5,
        n_resamples=99,
        tfce=True,
        rng=0,
    ).table
    for level in ("peak", "cluster", "mass", "tfce"):
        assert consistent(1000 * rates[level][0], 1000, 0.05)


def test_the_two_stage_procedure_on_the_weather(data_dir):
    data, table = weather(data_dir)
    cspm = ss.fit_glm(data, ss.Interval(365), "region", table).contrast("Atlantic - Continental")
    result = ss.permutation_test(cspm, alternative="greater", n_resamples=99_999, rng=0)
    assert result.threshold == result.critical == pytest.approx(2.345, abs=0.025)
    assert (result.clusters["p_cluster"] < 0.02).tolist() == [True, True]


def test_too_few_arrangements_draw_a_warning():
    with pytest.warns(ss.SurfstatWarning, match="smallest possible p is 0.125"):
        assert ss.permutation_test(ss.fit_glm(planted(LINE, 4), LINE).contrast()).critical == np.inf


@pytest.mark.filterwarnings("ignore:.*arrangements the smallest possible p")
def test_too_few_resamples_form_no_clusters():
    result = ss.permutation_test(ss.fit_glm(planted(LINE), LINE).contrast(), n_resamples=5, rng=0)
    assert (result.threshold, len(result.clusters)) == (np.inf, 0)
    assert "more with n_resamples" in str(result)


def test_changes_to_data_too_large_to_copy_are_noticed():
    data = planted(LINE, 60)
    cspm = ss.fit_glm(data, LINE, memory=data.nbytes).contrast()
    data[0] += 1
    with pytest.raises(ss.InputError, match="changed since"):
        ss.permutation_test(cspm)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("group", {"blocks": "group"}, "only between blocks"),
        (
            "group",
            {"blocks": np.repeat(range(6), 2), "whole_blocks": True},
            "only inside the blocks",
        ),
        ("group", {"blocks": [0] * 5 + [1] * 7, "whole_blocks": True}, "equally large"),
        ("group", {"blocks": "sight"}, "Did you mean 'site'"),
        ("group", {"whole_blocks": True}, "needs blocks"),
        ("group", {"variance_groups": "subject"}, "too few observations"),
        ("mean", {"shuffle": "permute"}, "overall mean"),
        ("mean", {"blocks": "site"}, "blocks cannot confine"),
        ("group", {"blocks": "site", "variance_groups": "group"}, "blocks cannot confine"),
        ("mean", {"n_resamples": 0}, "whole number"),
    ],
)
def test_refusals_give_the_reason(spec, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.permutation_test(
            ss.fit_glm(planted(LINE), LINE, "group", people(12)).contrast(spec), **options
        )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_bootstrap_refits_rows_drawn_from_the_centred_data(alternative, gaps):
    data, matrix = np.exp(planted(LINE, 14)), design(np.resize(AGE, 14) - 4)
    data[3, 5:9] = np.nan if gaps else data[3, 5:9]
    fit = ss.fit_glm(data, LINE, matrix, min_coverage=0.5)
    options = {"shuffle": "bootstrap", "n_resamples": 30, "rng": 3, "alternative": alternative}
    result = ss.permutation_test(fit.contrast([1, 0]), **options)
    centred, sign, maxima = data - matrix @ fit.betas, 1 - 2 * (alternative == "less"), []
    for counts in Resamples("", np.arange(14)).draw(3, 1, 31):
        t = np.empty(24)
        for v in range(24):
            present = np.isfinite(data[:, v])
            rows, df = np.repeat(np.arange(14), counts * present), present.sum() - 2
            beta, rss = np.linalg.lstsq(matrix[rows], centred[rows, v])[:2]
            own = beta[0] / np.sqrt(
                rss[0] / df * np.linalg.inv(matrix[rows].T @ matrix[rows])[0, 0]
            )
            t[v] = stats.t.isf(stats.t.sf(own, df), 12)
        maxima.append(np.max(sign * t))
    np.testing.assert_allclose(result.null.max_stat[1:], maxima, rtol=1e-5)
    assert result.null.max_stat[0] == np.max(sign * result.stat)


@pytest.mark.filterwarnings("ignore:.*are not in the model")
@pytest.mark.filterwarnings("ignore:With 51 arrangements")
def test_blocks_outside_a_model_with_covariates_draw_a_warning():
    data, table = planted(LINE), people(12)
    for model, doubtful in [("group + age", True), ("group", False), ("group + age + site", False)]:
        cspm = ss.fit_glm(data, LINE, model, table).contrast("group")
        said = ss.permutation_test(cspm, blocks="site", n_resamples=50, rng=0).warnings
        assert any("not in the model" in text for text in said) == doubtful


def test_a_hopeless_number_of_shuffles_is_refused_at_once():
    few, many = (ss.fit_glm(planted(LINE, n), LINE).contrast() for n in (6, 60))
    assert ss.permutation_test(few, n_resamples=10**12).null.n_arrangements == 64
    with pytest.raises(ss.InputError, match="the limit is 100,000,000"):
        ss.permutation_test(many, n_resamples=10**12)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("setting", [{"family_size": 4}, {"alpha": 0.1}, {"min_size": 1e-3}])
def test_tests_side_by_side_share_their_settings(setting):
    cspm = ss.fit_glm(planted(LINE), LINE).contrast()
    other = ss.permutation_test(cspm, threshold=3, n_resamples=99, rng=0)
    with pytest.raises(ss.InputError, match=next(iter(setting))):
        ss.rft_test(cspm, threshold=3, **setting).with_permutation(other)


@pytest.mark.filterwarnings("ignore:A variance group has fewer")
@pytest.mark.parametrize("how", ["welch", "wild"])
def test_the_lower_tail_is_the_upper_tail_of_negated_data(how):
    options = {"n_resamples": 39, "rng": 0, "variance_groups": "group" if how == "welch" else None}
    less, greater = (
        ss.permutation_test(
            ss.fit_glm(data, LINE, "group", people(12), robust=how == "wild").contrast("group"),
            alternative=side,
            **options,
        )
        for data, side in [(planted(LINE), "less"), (-planted(LINE), "greater")]
    )
    np.testing.assert_allclose(less.null.max_stat, greater.null.max_stat)
    np.testing.assert_allclose(less.stat, -greater.stat)


@pytest.mark.filterwarnings("ignore:A variance group has fewer")
def test_one_small_variance_group_has_its_own_variance_and_draws_a_warning():
    data, group = planted(LINE, 16), np.repeat(["a", "b"], [4, 12])
    cspm = ss.fit_glm(data, LINE, "group", {"group": group}).contrast()
    result = ss.permutation_test(cspm, variance_groups="group", n_resamples=19, rng=0)
    variance = data[:4].var(axis=0, ddof=1) / 4 + data[4:].var(axis=0, ddof=1) / 12
    np.testing.assert_allclose(result.cspm.standard_error, np.sqrt(variance))
    assert any("fewer than 8" in text for text in result.warnings)


def test_one_sided_counts_over_several_blocks_of_arrangements():
    """All 2,048 flips, each by the textbook formula."""
    data = planted(LINE, 11, effect=0.8)
    signs = np.array([*itertools.product([1, -1], repeat=11)])
    t = stats.ttest_1samp(signs[:, :, None] * data, 0, axis=1).statistic
    cspm, options = ss.fit_glm(data, LINE).contrast(), {"alternative": "greater", "threshold": 0.5}
    result = ss.permutation_test(cspm, uncorrected=True, **options)
    np.testing.assert_allclose(result.p_uncorrected, (t >= t[0] - 1e-9).mean(axis=0))
    padded = np.pad(t, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = t[(t > padded[:, :-2]) & (t > padded[:, 2:]) & (t > 0.5)]
    p = (peaks >= result.peaks["peak_stat"].to_numpy()[:, None] - 1e-9).mean(axis=1)
    np.testing.assert_allclose(result.peaks["q_peak"], stats.false_discovery_control(p))


def test_shuffled_clusters_below_min_size_are_not_counted():
    cspm = ss.fit_glm(planted(LINE, 6), LINE).contrast()
    null = ss.permutation_test(cspm, threshold=1.5, min_size=4).null
    assert ((null.max_size > 0) & (null.max_size < 4)).any()
    np.testing.assert_array_equal(null.n_clusters > 0, null.max_size >= 4)


def test_draws_do_not_depend_on_where_a_block_starts():
    scheme = Resamples("", np.arange(14))
    np.testing.assert_array_equal(scheme.draw(0, 100, 300), scheme.draw(0, 0, 300)[100:])


@pytest.mark.filterwarnings("ignore:A variance group has fewer")
def test_rows_of_unlike_variance_groups_are_not_ties():
    table = {"group": [*"aaaabbbb"], "scanner": [*"xxyyxxyy"]}
    cspm = ss.fit_glm(planted(LINE, 8), LINE, "group", table).contrast()
    result = ss.permutation_test(cspm, variance_groups="scanner", shuffle="permute")
    assert result.null.n_arrangements == 2520  # 8! / 2^4


def test_a_family_has_the_threshold_of_a_smaller_alpha():
    cspm = ss.fit_glm(planted(LINE, 8), LINE).contrast()
    family, strict = (
        ss.permutation_test(cspm, **x) for x in ({"family_size": 2}, {"alpha": 0.025})
    )
    assert family.critical == strict.critical > ss.permutation_test(cspm).critical
