"""Robust and marginal models against dense textbook formulas, published values and R."""

import itertools
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from studies import people, planted, visits

import surfstat as ss
from surfstat._types import inner
from surfstat.glm import working

LINE = ss.Interval(12)


def power(matrix, exponent):
    values, axes = np.linalg.eigh(matrix)
    return axes * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** exponent @ axes.T


def dense(y, x, contrast, who, covariance=None):
    """Estimate, CR2 covariance and HTZ's η of (rows, variates) data, by the definitions."""
    root = np.eye(len(y)) if covariance is None else power(covariance, -0.5)
    y, x, contrast = root @ y.reshape(len(y), -1), root @ x, np.atleast_2d(contrast)
    g, m = np.linalg.pinv(x).T @ contrast.T, np.eye(len(y)) - x @ np.linalg.pinv(x)
    rows = [np.flatnonzero(who == each) for each in np.unique(who)]
    a = [power(m[np.ix_(r, r)], -0.5) @ g[r] for r in rows]
    scores = np.array([(ai.T @ (m @ y)[r]).ravel() for ai, r in zip(a, rows, strict=True)])
    p = np.array([m[:, r] @ ai @ power(g.T @ g, -0.5) for ai, r in zip(a, rows, strict=True)])
    o, k = np.einsum("ins,jnt->stij", p, p), len(contrast)
    eta = k * (k + 1) / (np.einsum("stij,tsij", o, o) + np.einsum("ssij,ttij", o, o))
    return (g.T @ y).ravel(), scores.T @ scores, eta


def wald(effect, covariance, _):
    return effect @ np.linalg.solve(covariance, effect)


def working_of(cspm):
    factor, who = inner(cspm).estimator.working.factor, inner(cspm).source.units.of_row
    return np.eye(len(who)) + factor @ factor.T * (who[:, None] == who)


def published_example():
    rng = np.random.default_rng(7)
    who = np.repeat(np.arange(18), np.resize([4, 2, 5, 3, 1, 5], 18))
    g = (who >= 11) * 1.0
    x = np.arange(60) - np.searchsorted(who, who) + rng.uniform(0, 0.5, 60)
    u = rng.normal(size=(18, 2))[who]
    y = 0.3 * g * x + u[:, 0] + 0.5 * u[:, 1] * x + 0.5 * rng.normal(size=60)
    return np.tile(y[:, None], 3), pd.DataFrame({"id": who, "g": g, "x": x})


def with_working_intercept(monkeypatch, sd):
    def fixed(units, basis, columns, n_levels, residuals):
        return np.diag([sd, *[0] * (columns.shape[1] - 1)])

    monkeypatch.setattr(working, "_pooled_reml", fixed)


@pytest.mark.parametrize(
    ("sd", "expected"),
    [
        (0, (0.608617, 0.219750, 9.28431, 5.93182, 6.31477)),
        (1, (0.545497, 0.174320, 8.05717, 5.64827, 5.22903)),
    ],
)
def test_cr2_equals_clubsandwichs_values(monkeypatch, sd, expected):
    with_working_intercept(monkeypatch, sd)
    data, table = published_example()
    fit = ss.fit_glm(data, ss.Interval(3), "g * x", table, subject="id")
    t, f = fit.contrast("g:x"), fit.contrast([[0, 0, 1, 0], [0, 0, 0, 1]])
    found = (t.effect[0], t.standard_error[0], t.df, f.stat[0], f.df[1])
    assert found == pytest.approx(expected, rel=1e-5)


def test_hc2_equals_clubsandwichs_values():
    data, table = published_example()
    cspm = ss.fit_glm(data, ss.Interval(3), "g * x", table[["g", "x"]], robust=True).contrast("g:x")
    assert (cspm.effect[0], cspm.standard_error[0]) == pytest.approx((0.608617, 0.208071), rel=1e-5)
    equal = inner(cspm).estimator.complete.df(np.ones((60, 1)))
    assert equal == pytest.approx(26.4250, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The design has")
@pytest.mark.parametrize(
    ("sd", "expected"),
    [(0, (0.00400773, 0.00280139, 44.4190)), (1, (0.00804690, 0.00145603, 42.9542))],
)
def test_tract_profiles_equal_clubsandwichs_values(data_dir, monkeypatch, sd, expected):
    with_working_intercept(monkeypatch, sd)
    table = pd.read_csv(data_dir / "dti/cca.csv").eval("years = days / 365.25")
    data = table.filter(regex=r"^n\d+$")
    fit = ss.fit_glm(data, ss.Interval(93), "case + sex + years", table, subject="id")
    cspm, node = fit.contrast("years"), list(data).index("n20")
    assert (cspm.effect[node], cspm.standard_error[node], cspm.df) == pytest.approx(expected, 1e-5)
    with pytest.raises(
        ss.InputError, match=r"No subject with case = .* more than one value of years"
    ):
        ss.fit_glm(data, ss.Interval(93), "case * years", table, subject="id").contrast(
            "case:years"
        )


def test_the_marginal_model_equals_r(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("no R")
    table, data = visits(14, LINE)
    cspm = ss.fit_glm(data, LINE, "group * years", table, subject="id").contrast("group:years")
    white = power(working_of(cspm), -0.5) @ np.column_stack([data[:, 4], cspm.design.matrix])
    pd.DataFrame(white, columns=list("yabcd")).assign(id=table["id"]).to_csv(tmp_path / "in.csv")
    script = (
        "if (!requireNamespace('clubSandwich')) quit(status = 7); s <- read.csv('in.csv');"
        "r <- clubSandwich::coef_test(lm(y ~ 0 + a + b + c + d, s), 'CR2', cluster = s$id);"
        "cat(r$beta[4], r$SE[4], r$df[4])"
    )
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 7:
        pytest.skip("no clubSandwich")
    theirs = [float(word) for word in done.stdout.split()]
    assert [cspm.effect[4], cspm.standard_error[4], cspm.df] == pytest.approx(theirs, rel=1e-5)


def test_two_groups_get_welchs_t_and_at_one_vertex_his_df():
    group = np.repeat(["a", "b"], [7, 15])
    data = planted(LINE, 22) * np.where(group == "a", 3, 1)[:, None]
    theirs = stats.ttest_ind(data[7:], data[:7], equal_var=False)
    cspm = ss.fit_glm(data, LINE, "group", {"group": group}, robust=True).contrast()
    np.testing.assert_allclose(cspm.stat, theirs.statistic)
    assert theirs.df.min() < cspm.df < theirs.df.max()
    one = ss.fit_glm(data[:, :1], ss.Interval(1), "group", {"group": group}, robust=True)
    assert one.contrast().df == pytest.approx(theirs.df[0])


@pytest.mark.filterwarnings("ignore:The sample is too small")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("rows", "variates"), [([3], 1), ([2, 3], 1), ([3], 2)], ids=["t", "F", "T2"]
)
def test_maps_and_their_wild_bootstrap_equal_a_refit(rows, variates, gaps):
    table, data = visits(8, LINE, dropout=0.1)
    data = np.stack([data, visits(8, LINE, dropout=0.1, noise_seed=5)[1]], axis=-1)[..., :variates]
    if gaps:
        data[1, 2:5] = data[9, 4:7] = np.nan
    weights, contrast = np.resize([1.0, 2, 3], len(table)), np.eye(4)[rows]
    options = {"subject": "id", "weights": weights, "min_coverage": 0.5}
    cspm = ss.fit_glm(data, LINE, "group * years", table, **options).contrast(contrast)
    scales, who = np.sqrt(weights / weights.mean()), inner(cspm).source.units.of_row
    x, phi = cspm.design.matrix, working_of(cspm) / np.outer(scales, scales)
    statistic = inner(cspm).nominal or inner(cspm).statistic
    signs = list(itertools.product([1, -1], repeat=8))[:128]
    maps = np.empty((len(signs), LINE.n_vertices))
    for v in range(LINE.n_vertices):
        keep = np.isfinite(data[:, v, 0])
        y, own, root = data[keep, v], x[keep], power(phi[np.ix_(keep, keep)], -0.5)
        null = np.delete(own, rows, axis=1)
        rest = y - null @ np.linalg.lstsq(root @ null, root @ y)[0]
        fits = [
            dense(root @ rest * np.array(each)[who[keep], None], root @ own, contrast, who[keep])
            for each in signs
        ]
        effect, covariance, eta = fits[0]
        np.testing.assert_allclose(
            np.ravel(cspm.effect[:, v] if len(rows) > 1 else cspm.effect[v]), effect
        )
        error = cspm.standard_error[:, v] if len(rows) > 1 else cspm.standard_error[v]
        np.testing.assert_allclose(np.ravel(error) ** 2, np.diag(covariance))
        eta, size = eta if keep.all() else np.floor(eta * 10) / 10, len(effect)
        f = np.array([wald(*fit) for fit in fits]) * (eta - size + 1) / (eta * size)
        maps[:, v] = statistic.isf(stats.f.sf(f, size, eta - size + 1) / (1 + statistic.signed))
    np.testing.assert_allclose(np.abs(cspm.stat), maps[0], rtol=1e-6)
    null = ss.permutation_test(cspm, threshold=2).null
    assert null.scheme == "wild-bootstrap sign flips of whole subjects"
    np.testing.assert_allclose(np.sort(null.max_stat)[::2], np.sort(maps.max(axis=1)), rtol=1e-5)


@pytest.mark.parametrize("spec", ["group", "site", "age"])
def test_hc2_equals_statsmodels(spec):
    api = pytest.importorskip("statsmodels.api")
    table, data = people(24), planted(LINE, 24)
    cspm = ss.fit_glm(data, LINE, "group + site + age", table, robust=True).contrast(spec)
    rows = np.eye(5)[[spec in name for name in cspm.design.columns]]
    theirs = api.OLS(data[:, 3], cspm.design.matrix).fit(cov_type="HC2")
    t2 = float(np.squeeze(theirs.wald_test(rows, use_f=False, scalar=True).statistic))
    ours = cspm.stat[3] ** 2 if len(rows) == 1 else cspm.stat[3] * 2 * (cspm.df[1] + 1) / cspm.df[1]
    assert ours == pytest.approx(t2)


def test_the_working_covariance_is_found():
    line = ss.Interval(300)
    table, data = visits(60, line, fwhm=2)
    cspm = ss.fit_glm(data, line, "group * years", table, subject="id").contrast("years")
    z, who = np.column_stack([np.ones(len(table)), 0.5 * table["years"]]), table["id"].to_numpy()
    true = np.eye(len(z)) + z @ z.T / 0.5**2 * (who[:, None] == who)
    ratios = linalg.eigvalsh(working_of(cspm), true)
    assert 0.85 < ratios.min() < ratios.max() < 1.15


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_rows_may_come_in_any_order_and_times_in_any_unit():
    table, data = visits(12, LINE)
    order = np.random.default_rng(0).permutation(len(table))
    other = table.assign(years=365 * table["years"] + 7e5).iloc[order]
    first, second = (
        ss.fit_glm(d, LINE, "group * years", t, subject="id").contrast("group:years")
        for d, t in [(data, table), (1e6 + 1e-3 * data[order], other)]
    )
    np.testing.assert_allclose(first.stat, second.stat, atol=1e-3)
    assert "marginal model of 12 subjects" in str(ss.rft_test(first))


def test_a_vertex_whose_tested_groups_are_constant_is_left_out():
    table, data = people(18), planted(LINE, 18)
    data[table["site"] != "z", 0] = (table["site"] == "x")[table["site"] != "z"]
    cspm = ss.fit_glm(data, LINE, "site", table, robust=True).contrast("y - x")
    assert cspm.excluded == {"too few values for a robust variance": 1}
    assert np.isfinite(ss.permutation_test(cspm, n_resamples=20, rng=0).null.max_stat).all()


def test_a_group_of_one_is_refused():
    table = people(9).assign(group=["a"] * 8 + ["b"])
    with pytest.raises(ss.InputError, match=r"single observation \(s08\)"):
        ss.fit_glm(planted(LINE, 9), LINE, "group", table, robust=True).contrast()


@pytest.mark.parametrize("intercept_sd", [0, 30, 200])
def test_the_working_covariance_is_the_same_in_any_row_order(intercept_sd):
    axis, rng = ss.Interval(20), np.random.default_rng(0)
    table, data = visits(14, axis)
    table["dose"], order = rng.normal(size=len(table)), rng.permutation(len(table))
    data = data + intercept_sd * rng.normal(size=(14, 20))[table["id"]]
    first, second = (
        ss.fit_glm(data[rows], axis, "years + dose", table.iloc[rows], subject="id").contrast(
            "dose"
        )
        for rows in (np.sort(order), order)
    )
    assert first.stat == pytest.approx(second.stat, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_the_wild_bootstrap_weights_its_null_model_by_the_pooled_variances():
    noisy = np.arange(8) < 4
    data = ss.random_fields(LINE, 8, 3, 0) * np.where(noisy, 5, 1)[:, None]
    cspm = ss.fit_glm(data, LINE, "g", {"g": noisy}, robust=True).contrast()
    variances = inner(cspm).estimator.variances.ravel()
    assert variances[0] > 5 * variances[-1]
    rest = data - np.average(data, axis=0, weights=1 / variances)
    flipped = np.array(list(itertools.product([1, -1], repeat=8)))[..., None] * rest
    welch = stats.ttest_ind(flipped[:, :4], flipped[:, 4:], axis=1, equal_var=False).statistic
    null = ss.permutation_test(cspm, threshold=2).null.max_stat
    np.testing.assert_allclose(np.sort(null), np.sort(np.abs(welch).max(axis=1)), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The sample is too small")
@pytest.mark.parametrize("gaps", [0, 2])
def test_a_robust_wild_bootstrap_takes_unequal_numbers_of_visits(gaps):
    who = np.repeat(range(12), np.resize([3, 2, 1], 12))
    table = pd.DataFrame({"id": who, "group": who % 2 == 0, "x": np.cos(np.arange(len(who)))})
    data = ss.random_fields(LINE, len(who), 4, 0) + 9 * table[["x"]].to_numpy()
    data[:gaps, 3] = np.nan
    fit = ss.fit_glm(data, LINE, "group + x", table, subject="id", robust=True, min_coverage=0.8)
    assert (ss.permutation_test(fit.contrast("x"), n_resamples=99, rng=0).p_corrected < 0.05).all()
