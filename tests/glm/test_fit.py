import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import people, thickness

import surfstat as ss
from surfstat._types import inner

LINE = ss.Interval(7)


def noise(n, seed=0, *variates):
    return np.random.default_rng(seed).standard_normal((n, 7, *variates))


def test_one_sample_two_sample_and_regression_equal_scipy():
    data, table = noise(14), people(14)
    a, b = data[::2], data[1::2]
    one = ss.fit_glm(data, LINE).contrast()
    np.testing.assert_allclose(one.stat, stats.ttest_1samp(data, 0).statistic)
    np.testing.assert_allclose(one.effect_size, data.mean(axis=0) / data.std(axis=0, ddof=1))
    two = ss.fit_glm(data, LINE, "group", table).contrast()
    np.testing.assert_allclose(two.stat, stats.ttest_ind(b, a).statistic)
    np.testing.assert_allclose(two.effect, b.mean(axis=0) - a.mean(axis=0))
    assert (two.title, two.df, two.kind, two.effect_size_name) == ("b - a", 12, "t", "Cohen's d")
    slope, line = (
        ss.fit_glm(data, LINE, "age", table).contrast("age"),
        stats.linregress(table["age"], data[:, 3]),
    )
    assert (slope.effect[3], slope.standard_error[3], slope.effect_size[3]) == pytest.approx(
        (line.slope, line.stderr, line.rvalue)
    )
    np.testing.assert_allclose(stats.norm.sf(slope.z), stats.t.sf(slope.stat, 12))


@given(st.integers(0, 1000), st.integers(1, 4), st.booleans())
def test_matrix_designs_equal_statsmodels(seed, p, weighted):
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(seed)
    data, matrix, weights = (
        noise(12, seed + 1),
        rng.standard_normal((12, p)),
        rng.uniform(0.5, 3, 12),
    )
    fit = ss.fit_glm(data, LINE, matrix, weights=weights if weighted else None)
    theirs = sm.WLS(data[:, 2], matrix, weights / weights.mean() if weighted else 1).fit()
    np.testing.assert_allclose(fit.betas[:, 2], theirs.params)
    assert fit.residual_variance[2] == pytest.approx(theirs.scale)
    vector = rng.standard_normal(p)
    assert fit.contrast(vector).stat[2] == pytest.approx(theirs.t_test(vector).tvalue.item())
    assert fit.contrast(np.eye(p), kind="f").stat[2] == pytest.approx(
        theirs.f_test(np.eye(p)).fvalue
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda y: y + 1e6,
        lambda y: y * 1e-12,
        lambda y: y * 1e12,
        np.asfortranarray,
        pd.DataFrame,
        lambda y: y.tolist(),
    ],
)
def test_offset_scale_and_container_change_nothing(change):
    data, table = noise(14), people(14)
    before, after = (
        ss.fit_glm(y, LINE, "age + group", table).contrast("age") for y in (data, change(data))
    )
    np.testing.assert_allclose(after.stat, before.stat, atol=1e-8)
    np.testing.assert_allclose(
        inner(after).roughness.chords, inner(before).roughness.chords, atol=1e-8
    )


@pytest.mark.parametrize("dtype", ["f4", ">f8", ">f4", "i2", "i8"])
def test_any_numeric_type_read_only(dtype):
    whole = np.rint(noise(9) * 50)
    data = whole.astype(dtype)
    data.flags.writeable = False
    np.testing.assert_allclose(
        ss.fit_glm(data, LINE).contrast().stat, ss.fit_glm(whole, LINE).contrast().stat
    )


def test_vertices_without_variance_or_values_are_counted():
    data, table = noise(10), people(10)
    data[:, 0], data[:, 1], data[3, 2], data[4, 3] = (
        0,
        np.where(table["group"] == "a", 0.1, 0.7),
        np.nan,
        np.inf,
    )
    fit = ss.fit_glm(data, LINE, "group", table)
    assert fit.excluded == {"no variance": 2, "missing values": 2}
    assert np.isnan(fit.contrast().stat).tolist() == [True] * 4 + [False] * 3


@pytest.mark.parametrize("zeros", [False, True])
def test_each_vertex_is_fitted_on_what_it_has(zeros):
    data, table = noise(20), people(20)
    data[:4, 1], data[::2, 2], data[:12, 3] = (0 if zeros else np.nan,) * 3
    fit = ss.fit_glm(data, LINE, "age + group + site", table, min_coverage=0.5, zeros_missing=zeros)
    assert fit.excluded == {"missing values": 2}  # one lacks a whole group, one has too few
    assert fit.n_present.tolist() == [20, 16, 10, 8, 20, 20, 20]
    alone = ss.fit_glm(data[4:, 1:2], ss.Interval(1), "age + group + site", table[4:])
    for term in ("age", "site"):
        ours, direct = fit.contrast(term), alone.contrast(term)
        assert ours.df_map[1] == alone.df == 11
        assert ours.z[1] == pytest.approx(direct.z[0])
        np.testing.assert_allclose(ours.standard_error[..., 1], direct.standard_error[..., 0])
    np.testing.assert_allclose(fit.betas[:, 1], alone.betas[:, 0])


def test_hotelling_equals_statsmodels():
    manova = pytest.importorskip("statsmodels.multivariate.manova")
    data, table = noise(18, 0, 3) * [1, 1e6, 1e-6], people(18)
    cspm = ss.fit_glm(data, LINE, "age + group", table).contrast("group")
    frame = table.assign(**{f"y{j}": stats.zscore(data[:, 4, j]) for j in range(3)})
    tests = manova.MANOVA.from_formula("y0 + y1 + y2 ~ age + group", frame).mv_test()
    assert (cspm.kind, cspm.df, cspm.effect.shape) == ("t2", (3, 15), (7, 3))
    assert cspm.stat[4] == pytest.approx(
        15 * tests["group"]["stat"].loc["Hotelling-Lawley trace", "Value"]
    )


def test_a_failed_observation_is_listed():
    data = np.random.default_rng(0).standard_normal((30, 200))
    assert ss.fit_glm(data, ss.Interval(200)).outliers == {}
    data[7, 50:90] += 8
    fit = ss.fit_glm(data, ss.Interval(200), "age", people(30))
    assert list(fit.outliers) == ["s07"]
    assert "s07" in fit.contrast().notes[0]


def test_real_thickness(data_dir):
    real = thickness(data_dir)
    fit = ss.fit_glm(real.data, real.cortex, "age + group", real.table)
    age, group = fit.contrast("age"), fit.contrast("Group2 - Group1")
    assert (age.df, np.nanargmin(age.stat), np.nanargmin(group.stat)) == (254, 19601, 15271)
    assert (age.stat[19601], group.stat[15271]) == pytest.approx((-14.0760, -3.55284), abs=1e-5)
    assert age.effect[19601] == pytest.approx(-0.016984, abs=1e-6)


def all_missing():
    data = noise(8)
    data[5] = np.nan
    return ss.fit_glm(data, LINE, "age", people(8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.fit_glm(np.ones((5, 641)), ss.Interval(642)), "641 values.*642 nodes"),
        (lambda: ss.fit_glm(noise(9).T, LINE), "transposed"),
        (lambda: ss.fit_glm(noise(9), ss.Interval(14)), "hemisphere"),
        (lambda: ss.fit_glm(LINE, noise(9)), "data first"),
        (lambda: ss.fit_glm(noise(9), LINE, "age", people(8)), "8 rows but the data have 9"),
        (lambda: ss.fit_glm(noise(2), LINE, "group", people(2)), "Too few observations"),
        (lambda: ss.fit_glm(np.ones((5, 7)), LINE), "7 have no variance"),
        (lambda: ss.fit_glm(noise(9), LINE, weights=np.arange(9)), "above 0"),
        (lambda: ss.fit_glm(noise(9), LINE, min_coverage=80), "share"),
        (lambda: ss.fit_glm(noise(12, 0, 2), LINE).contrast(kind="f"), "one variate"),
        (all_missing, "s05: all are missing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()


def test_a_series_of_weights_follows_its_labels():
    import pandas as pd

    ids = [f"s{i}" for i in range(9)]
    table = pd.DataFrame({"subject": ids, "w": np.arange(1.0, 10)}, index=np.arange(9)[::-1] + 5)
    expected = ss.fit_glm(noise(9), LINE, None, table, weights="w").contrast().stat
    for weights in (table["w"].sort_index(), table.set_index("subject")["w"][::-1], table["w"]):
        found = ss.fit_glm(noise(9), LINE, None, table, weights=weights).contrast().stat
        np.testing.assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore:.*row with a missing covariate")
def test_weights_skip_the_rows_that_are_dropped():
    axis, weights = ss.Interval(12), np.arange(1.0, 11)
    data, x = ss.random_fields(axis, 10, 3, 0), np.append(np.nan, np.sin(np.arange(9)))
    ours = ss.fit_glm(data, axis, "x", {"x": x}, weights=weights).contrast("x")
    kept = ss.fit_glm(data[1:], axis, "x", {"x": x[1:]}, weights=weights[1:]).contrast("x")
    np.testing.assert_allclose(ours.stat, kept.stat)
