"""REML and Kenward-Roger, against R and against the textbook's dense matrices."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from surfstat.design.linear import Hypothesis, LinearModel
from surfstat.glm.estimators import reml
from surfstat.glm.estimators.kenward_roger import kenward_roger
from surfstat.glm.estimators.mixed_flips import CommonDf, flips
from surfstat.glm.estimators.reml_sums import Visits

T, F = np.eye(4)[3:], np.eye(4)[2:]


def study(vertices=1, seed=7, slope=0.5):
    """18 subjects with 1 to 5 visits: ids, times, the design of `g * x`, and (vertices, 60)."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(18), np.resize([4, 2, 5, 3, 1, 5], 18))
    g = (ids >= 11) * 1.0
    x = np.arange(60) - np.searchsorted(ids, ids) + rng.uniform(0, 0.5, 60)
    u = rng.normal(size=(vertices, 18, 2))[:, ids]
    y = 0.3 * g * x + u[..., 0] + slope * u[..., 1] * x + 0.5 * rng.normal(size=(vertices, 60))
    return ids, x, np.column_stack([np.ones(60), g, x, g * x]), y


def fitted(y, design, ids, times, contrast, scales=None):
    model = LinearModel(design)
    visits, hypothesis = Visits(model.basis, ids, times, scales), Hypothesis(model, contrast)
    sums = visits.sums(y)
    at = reml.Likelihood(sums, reml.fit_reml(sums).roots)
    return kenward_roger(at, hypothesis.estimator, hypothesis.tested), at, visits


def numbers(tests):
    return np.column_stack([tests.effect, tests.standard_error, tests.stat, tests.df])


@pytest.mark.parametrize(
    ("slope", "t", "f", "theta"),
    [
        (False, [0.516841, 0.122721, 42.7400], [14.0491, 42.7678], [1.65842]),
        (True, [0.464929, 0.170043, 9.09415], [6.26633, 9.20828], [1.83452, -0.0220786, 0.369811]),
    ],
)
def test_values_of_lme4_and_pbkrtest(slope, t, f, theta):
    ids, x, design, y = study()
    tests, at, visits = fitted(y, design, ids, x if slope else None, T)
    assert numbers(tests)[0, [0, 1, 3]] == pytest.approx(t, rel=1e-5)
    tests = fitted(y, design, ids, x if slope else None, F)[0]
    assert numbers(tests)[0, -2:] == pytest.approx(f, rel=1e-5)
    root = visits.to_units @ at.roots[0]
    lower = np.linalg.cholesky(root @ root.T)
    assert lower[np.tril_indices(len(root))] == pytest.approx(theta, abs=2e-5)


R_SCRIPT = """
suppressMessages({library(lme4); library(pbkrtest)})
d <- read.csv(file("stdin"))
control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
for (name in grep("^y", names(d), value = TRUE)) for (term in c("(1 | id)", "(1 + x | id)")) {
  formula <- reformulate(c("0", "c0", "c1", "c2", "c3", term), name)
  m <- suppressMessages(lmer(formula, na.omit(d[all.vars(formula)]), control = control))
  t <- KRmodcomp(m, diag(4)[4, , drop = FALSE])$stats
  f <- KRmodcomp(m, diag(4)[3:4, ])$stats
  values <- c(fixef(m)[4], sqrt(vcovAdj(m)[4, 4]), t$ddf, f$Fstat, f$ddf, sigma(m), isSingular(m))
  cat(sprintf("%.10g", values), "\\n")
}
"""


def check_with_r(y, design, ids, x):
    if not shutil.which("Rscript"):
        pytest.skip("no R")
    table = pd.DataFrame({"id": ids, "x": x}).join(pd.DataFrame(design).add_prefix("c"))
    text = table.join(pd.DataFrame(y.T).add_prefix("y")).to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", R_SCRIPT], input=text, text=True, capture_output=True)
    if "there is no package" in done.stderr:
        pytest.skip("R lacks lme4 or pbkrtest")
    assert done.returncode == 0, done.stderr
    theirs = np.loadtxt(io.StringIO(done.stdout))
    for start, times in enumerate([None, x]):
        (t, at, _), (f, _, _) = (fitted(y, design, ids, times, rows) for rows in (T, F))
        ours = [t.effect, t.standard_error, t.df, f.stat, f.df, at.sigma, reml.singular(at.roots)]
        assert np.column_stack(ours) == pytest.approx(theirs[start::2], rel=1e-4)
    return theirs[1::2, -1]


def test_r_agrees_on_simulated_visits():
    ids, x, design, y = study(5, slope=0.15)
    y[1, [0, 1, 2, 3, 14, 20]] = np.nan
    assert 0 < check_with_r(y, design, ids, x).sum() < 5


def test_r_agrees_on_tract_profiles(data_dir):
    table = pd.read_csv(data_dir / "dti" / "cca.csv")
    years = table["days"].to_numpy() / 365.25
    design = np.column_stack([np.ones(len(table)), table["sex"] == "male", table["case"], years])
    y = table[["n20", "n67", "n90"]].to_numpy().T
    assert np.isnan(y).any()
    check_with_r(y, design, pd.factorize(table["id"])[0], years)


def test_weights_divide_the_error_variance():
    ids, x, design, (y,) = study()
    weights = np.random.default_rng(0).uniform(0.2, 5, 60)
    z, same = np.column_stack([np.ones(60), x]), ids[:, None] == ids

    def dense(theta):
        root = z @ np.array([[theta[0], 0], theta[1:]])
        inverse = np.linalg.inv(np.diag(1 / weights) + same * (root @ root.T))
        precision = design.T @ inverse @ design
        betas = np.linalg.solve(precision, design.T @ inverse @ y)
        rss = (y - design @ betas) @ inverse @ (y - design @ betas)
        logs = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(inverse)[1]
        return logs + 56 * np.log(rss), betas[3], np.sqrt(rss / 56)

    best = optimize.minimize(lambda theta: dense(theta)[0], [1, 0, 1], tol=1e-9, jac="3-point")
    scales = np.sqrt(weights)
    tests, at, _ = fitted(y[None] * scales, design * scales[:, None], ids, x, T, scales)
    assert [tests.effect[0, 0], at.sigma[0]] == pytest.approx(dense(best.x)[1:], rel=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([1e-12, 1, 1e9]), st.sampled_from([1e-3, 365, 3e7]))
def test_units_origins_order_and_redundant_columns_change_nothing(seed, unit, day):
    ids, x, design, y = study(3, seed, slope=0.2)
    plain = fitted(y, design, ids, x, F)[0]
    order = np.random.default_rng(seed).permutation(60)
    redundant = np.column_stack([design, 1 - design[:, 1]])[order]
    contrast, times = np.pad(F, ((0, 0), (0, 1))), (x[order] + 2000) * day
    moved = fitted((y[:, order] + 1e6) * unit, redundant, ids[order], times, contrast)[0]
    assert numbers(moved)[:, -2:] == pytest.approx(numbers(plain)[:, -2:], rel=1e-5)


@given(st.integers(0, 10**6))
def test_a_vertex_with_gaps_is_fitted_on_its_own_rows(seed):
    ids, x, design, y = study(2, seed)
    kept = np.random.default_rng(seed).random(60) > 0.15
    y[0, ~kept] = np.nan
    alone = fitted(y[:1, kept], design[kept], pd.factorize(ids[kept])[0], x[kept], T)[0]
    together = fitted(y, design, ids, x, T)[0]
    assert numbers(together)[0] == pytest.approx(numbers(alone)[0], rel=1e-4)


def balanced(subjects=12, error=1.0):
    rng = np.random.default_rng(1)
    ids, x = np.repeat(np.arange(subjects), 4), np.tile(np.arange(4.0), subjects)
    u = rng.normal(size=(20, subjects, 2))[:, ids]
    y = 8 * u[..., 0] + 5 * u[..., 1] * (x - 1.5) + error * rng.normal(size=(20, len(x)))
    return ids, x, np.column_stack([np.ones(len(x)), ids % 2, x, ids % 2 * x]), y


@pytest.mark.parametrize("error", [1, 1e-3])
def test_balanced_visits_give_the_t_test_of_each_subjects_slope(error):
    ids, x, design, y = balanced(error=error)
    slopes = y.reshape(20, 12, 4) @ (np.arange(4) - 1.5)
    tests = fitted(y, design, ids, x, T)[0]
    assert tests.stat == pytest.approx(stats.ttest_ind(slopes.T[1::2], slopes.T[::2])[0], rel=1e-5)
    assert tests.df == pytest.approx(10, rel=1e-5)


def test_vertices_without_a_fit_are_marked(monkeypatch):
    ids, x, design, y = study(3)
    y[0] = y[0, np.searchsorted(ids, ids)]  # each subject's first value, repeated
    sums = Visits(LinearModel(design).basis, ids, x).sums(y)
    found = reml.fit_reml(sums)
    assert found.estimable.tolist() == np.isfinite(found.roots[:, 0, 0]).tolist() == [0, 1, 1]
    monkeypatch.setattr(reml, "_MAX_STEPS", 1)
    found = reml.fit_reml(sums)
    assert found.estimable[1:].all() and np.isnan(found.roots).all()


@pytest.mark.parametrize("contrast", [T, F])
@pytest.mark.parametrize("make", [balanced, lambda: study(40, slope=0.15)])
def test_flips_follow_a_whole_refit(make, contrast):
    ids, x, design, y = make()
    y = y - 0.3 * design[:, 3]
    tests, at, visits = fitted(y, design, ids, x, contrast)
    tested = ((tests.scores[:, None] @ tests.directions) @ at.whiten[:, :-1, :-1])[:, 0]
    restricted = y - (at.coordinates - at.sigma[:, None] * tested) @ visits.basis.T
    signs = np.random.default_rng(0).choice([-1, 1], (6, visits.n_subjects))
    signs[0] = 1
    refits = np.array(
        [fitted(restricted * s[ids], design, ids, x, contrast)[0].stat for s in signs]
    )
    exact = np.abs(refits) if len(contrast) == 1 else np.sqrt(2 * refits)
    quick = np.sqrt(flips(at, visits, tests).squares(signs)[0])
    assert make is not balanced or flips(at, visits, tests).gain == pytest.approx(1, abs=1e-4)
    assert quick[0] == pytest.approx(exact[0], abs=1e-4)
    assert np.abs(quick - exact).mean() < (1e-4 if make is balanced else 0.1)


@pytest.mark.parametrize("slope", [0, 0.5])
def test_flipped_statistics_vary_as_much_as_the_observed_one(slope):
    ids, x, design, y = study(1500, slope=slope)
    tests, at, visits = fitted(y - 0.3 * design[:, 3], design, ids, x if slope else None, T)
    found = flips(at, visits, tests)
    squares = found.squares(np.random.default_rng(0).choice([-1, 1], (400, 18)))[0]
    expected = np.mean(tests.df / (tests.df - 2))
    assert squares.mean() < 0.96 * expected
    assert (squares * found.gain).mean() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("q", [1, 5])
def test_a_change_of_df_keeps_p(q):
    df, p = np.array([4, 9, 30, 300.0]), np.geomspace(0.3, 1e-7, 20)[:, None]
    values = CommonDf(df, q, 12)(q * stats.f.isf(p, q, df))
    assert stats.f.sf(values / q, q, 12) / p == pytest.approx(1, rel=2e-3)
