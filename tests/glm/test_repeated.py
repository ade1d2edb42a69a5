import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat._types import inner

LINE = ss.Interval(20)


def study(n=9, **within):
    """Unequal groups, large differences between subjects, and rows in no order."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        itertools.product(range(n), *within.values()), columns=["subject", *within]
    )
    table["group"] = np.where(table["subject"] < 4, "a", "b")
    table["age"] = rng.uniform(20, 70, n)[table["subject"]]
    data = (
        ss.random_fields(LINE, len(table), 5, 1)
        + 3 * ss.random_fields(LINE, n, 5, 2)[table["subject"]]
    )
    order = rng.permutation(len(table))
    return data[order], table.iloc[order], data.reshape(n, *map(len, within.values()), -1)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("test", [ss.rft_test, lambda c, **o: ss.permutation_test(c, rng=0, **o)])
@pytest.mark.parametrize("as_term", [False, True])
def test_paired_equals_the_one_sample_test_of_differences(test, as_term):
    data, table, cube = study(time=["t0", "t1"])
    fit = (
        ss.fit_glm(data, LINE, "subject + time", table)
        if as_term
        else ss.fit_glm(data, LINE, "time", table, subject="subject")
    )
    paired, direct = (
        test(c, threshold=1)
        for c in (fit.contrast("time"), ss.fit_glm(cube[:, 1] - cube[:, 0], LINE).contrast())
    )
    np.testing.assert_allclose(paired.p_corrected, direct.p_corrected, rtol=1e-6)
    columns = direct.clusters.drop(columns="effect_size" if as_term else []).columns
    pd.testing.assert_frame_equal(paired.clusters[columns], direct.clusters[columns])


def test_within_subject_factors_equal_statsmodels():
    anova = pytest.importorskip("statsmodels.stats.anova")
    data, table, _ = study(side=["l", "r"], speed=["s", "m", "f"])
    theirs = (
        anova.AnovaRM(table.assign(y=data[:, 3]), "y", "subject", ["side", "speed"])
        .fit()
        .anova_table
    )
    fit = ss.fit_glm(data, LINE, "side * speed", table, subject="subject")
    for term in fit.terms:
        cspm = fit.contrast(term, kind="f")
        assert (cspm.stat[3], *cspm.df) == pytest.approx(tuple(theirs.loc[term])[:3])


def test_mixed_designs_reduce_to_each_subjects_scores():
    data, table, cube = study(time=["t0", "t1", "t2"])
    fit = ss.fit_glm(data, LINE, "(group + age) * time", table, subject="subject")
    subjects = table.drop_duplicates("subject").sort_values("subject")

    def direct(scores, spec):
        return ss.fit_glm(scores, LINE, "group + age", subjects).contrast(spec)

    for spec, scores, between in [
        ("group", cube.mean(axis=1), "group"),
        ("t2 - t0", cube[:, 2] - cube[:, 0], "mean"),
        ("b:t1 - a:t1", cube[:, 1], "group"),
        ("b:t1 - b:t0 - a:t1 + a:t0", cube[:, 1] - cube[:, 0], "group"),
    ]:
        for name in ("stat", "effect", "effect_size"):
            np.testing.assert_allclose(
                getattr(fit.contrast(spec), name), getattr(direct(scores, between), name)
            )
    assert fit.contrast("group:time").df == (2, 12)


@pytest.mark.parametrize(("arms", "spec"), [("abc", "(a + b)/2 - c"), ("bca", "(b + c)/2 - a")])
def test_cohens_d_does_not_depend_on_the_reference_level(arms, spec):
    data, table, cube = study(time=["t0", "t1"])
    names = np.array(list(arms))
    fit = ss.fit_glm(
        data, LINE, "arm * time", table.assign(arm=names[table["subject"] % 3]), subject="subject"
    )
    direct = ss.fit_glm(cube.mean(axis=1), LINE, "arm", {"arm": names[np.arange(9) % 3]})
    np.testing.assert_allclose(fit.contrast(spec).effect_size, direct.contrast(spec).effect_size)


def test_a_linear_trend_uses_each_subjects_slope():
    data, table, cube = study(week=[0, 1, 4])
    slopes = np.array([np.polyfit([0, 1, 4], rows, 1)[0] for rows in cube])
    np.testing.assert_allclose(
        ss.fit_glm(data, LINE, "week", table, subject="subject").contrast().stat,
        stats.ttest_1samp(slopes, 0).statistic,
    )


def test_trials_are_averaged_and_said_to_be():
    data, table, cube = study(trial=range(3))
    cspm = ss.fit_glm(data, LINE, "group", table, subject="subject").contrast()
    np.testing.assert_allclose(
        cspm.stat, stats.ttest_ind(cube[4:].mean(axis=1), cube[:4].mean(axis=1)).statistic
    )
    assert "averaged" in cspm.notes[0]


def test_a_node_that_is_constant_in_each_subject_is_excluded():
    data, table, _ = study(time=["t0", "t1", "t2"])
    data[:, 0] = 0.1 + table["subject"]
    assert ss.fit_glm(data, LINE, "time", table, subject="subject").contrast().excluded == {
        "no variance": 1
    }


@pytest.mark.parametrize(
    ("term", "scheme"),
    [
        ("group", "permutations of subjects"),
        ("side", "sign flips of subjects"),
        ("speed", "sign flips of whole subjects"),
        ("side:speed", "sign flips of whole subjects"),
        ("group:speed", "permutations of whole subjects"),
    ],
)
def test_each_effect_is_shuffled_in_its_own_way(term, scheme):
    data, table, _ = study(side=["l", "r"], speed=["s", "m", "f"])
    cspm = ss.fit_glm(data, LINE, "group * side * speed", table, subject="subject").contrast(term)
    assert ss.permutation_test(cspm, n_resamples=50, rng=0).null.scheme == scheme


def drifting(n=12, levels=4, domain=LINE):
    table = pd.DataFrame(
        itertools.product(range(n), "abcdef"[:levels]), columns=["subject", "time"]
    )
    cube = ss.random_fields(domain, n * levels, 5, 0).reshape(n, levels, -1).cumsum(axis=1)
    return ss.fit_glm(cube.reshape(n * levels, -1), domain, "time", table, subject="subject"), cube


@pytest.mark.filterwarnings("ignore:The repeated measures lack sphericity")
def test_theory_corrects_the_df_and_keeps_the_usual_f():
    fit, _ = drifting(40, 4, ss.Interval(400))
    corrected, assumed = fit.contrast(), fit.contrast(sphericity=True)
    assert np.array_equal(corrected.stat, assumed.stat)
    assert corrected.df == assumed.df == (3, 117)
    assert inner(corrected).statistic.v == pytest.approx(39 * inner(corrected).statistic.k)
    centring = np.eye(4) - 1 / 4
    walk = centring @ np.minimum.outer(*2 * [np.arange(1, 5)]) @ centring
    box = np.trace(walk) ** 2 / np.sum(walk**2)
    k = inner(corrected).statistic.k
    assert 1 < k < box  # Box's own df are too many for the tail; test_sphericity.py checks these.
    np.testing.assert_allclose(
        ss.rft_test(corrected).p_uncorrected, stats.f.sf(assumed.stat, k, 39 * k)
    )
    old, new = (ss.rft_test(each, method="rft1d") for each in (assumed, corrected))
    assert (new.critical, new.p_max) == (old.critical, old.p_max)
    np.testing.assert_allclose(new.p_uncorrected, stats.f.sf(assumed.stat, 3, 117))


def test_whole_subjects_are_flipped_unless_sphericity_is_assumed():
    fit, cube = drifting(7, 3)
    centred = cube - cube.mean(axis=1, keepdims=True)
    flipped = np.array(list(itertools.product([1, -1], repeat=7)))[..., None, None] * centred
    means = flipped.mean(axis=1, keepdims=True)
    f = 7 * (means**2).sum(axis=(1, 2)) / (((flipped - means) ** 2).sum(axis=(1, 2)) / 6)
    null = ss.permutation_test(fit.contrast()).null
    np.testing.assert_allclose(np.sort(null.max_stat), np.sort(f.max(axis=1)))
    scheme = ss.permutation_test(fit.contrast(sphericity=True), n_resamples=20, rng=0).null.scheme
    assert scheme == "permutations of conditions within subjects"


@pytest.mark.parametrize(
    "options", [{}, {"weights": "age"}, {"robust": True}, {"min_coverage": 0.5}]
)
@pytest.mark.parametrize(("term", "between"), [("time", "mean"), ("group:time", "group")])
def test_the_multivariate_test_is_that_of_each_subjects_differences(term, between, options):
    # Few enough subjects for every arrangement to be used; weights make them all differ.
    data, table, cube = study(7 if "weights" in options else 12, time=["t0", "t1", "t2"])
    data[((table["subject"] == 5) & (table["time"] == "t2")).to_numpy(), 3] = cube[5, 2, 3] = np.nan
    fit = ss.fit_glm(data, LINE, "group * time", table, subject="subject", **options)
    subjects = table.drop_duplicates("subject").sort_values("subject")
    differences = (cube[:, 1:] - cube[:, :1]).swapaxes(1, 2)
    direct = ss.fit_glm(differences, LINE, "group", subjects, **options).contrast(between)
    ours = fit.contrast(term, kind="t2")
    assert (ours.kind, *ours.df) == pytest.approx(("t2", *direct.df))
    for name in ("stat", "effect", "standard_error"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), rtol=1e-6)
    first, second = (ss.permutation_test(c, n_resamples=5040).null.max_stat for c in (ours, direct))
    np.testing.assert_allclose(np.sort(first), np.sort(second), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_what_has_no_stratum_gets_the_marginal_model():
    data, table, _ = study(time=["t0", "t1"])
    table["mass"] = np.arange(18.0) + 1
    for rows, model, spec, options in [
        (slice(1, None), "time", "time", {}),
        (slice(None), "time + mass", "time", {}),
        (slice(None), "time", "time", {"weights": "mass"}),
        (slice(None), "time + group", "b - a, t1 - t0", {}),
    ]:
        fit = ss.fit_glm(data[rows], LINE, model, table[rows], subject="subject", **options)
        assert "Fitted as: marginal model" in str(ss.rft_test(fit.contrast(spec)))
        for option in ({"sphericity": True}, {"kind": "t2"}):
            with pytest.raises(ss.InputError, match=f"{next(iter(option))}=.*every condition"):
                fit.contrast(spec, **option)


def test_unequal_numbers_of_trials_are_each_averaged():
    axis, who = ss.Interval(12), np.repeat(range(6), [1, 2, 3, 4, 2, 1])
    data = ss.random_fields(axis, len(who), 3, 0) + 1
    means = [data[who == each].mean(axis=0) for each in range(6)]
    cspm = ss.fit_glm(data, axis, "1", {"id": who}, subject="id").contrast()
    np.testing.assert_allclose(cspm.stat, ss.fit_glm(np.array(means), axis).contrast().stat)


def test_sphericity_does_not_free_the_conditions_of_an_interaction():
    """A main effect of time would be shuffled into the interaction."""
    axis, who = ss.Interval(12), np.repeat(range(8), 3)
    table = {"id": who, "arm": np.where(who % 2, "a", "b"), "time": ["x", "y", "z"] * 8}
    fit = ss.fit_glm(ss.random_fields(axis, 24, 3, 0), axis, "arm * time", table, subject="id")
    result = ss.permutation_test(fit.contrast("arm:time", sphericity=True), rng=0)
    assert result.null.scheme == "permutations of whole subjects"


def test_subjects_as_a_term_beside_two_factors_draw_a_warning():
    axis = ss.Interval(12)
    table = {"id": np.repeat(range(5), 4), "a": [*"xxyy"] * 5, "b": [*"pq"] * 10}
    with pytest.warns(ss.SurfstatWarning, match="share one error term"):
        ss.fit_glm(ss.random_fields(axis, 20, 3, 0), axis, "id + a * b", table)
