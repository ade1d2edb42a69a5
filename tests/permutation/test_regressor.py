"""shuffle="regressor" against least squares from scratch, on each permuted column."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat.permutation import engine

LINE = ss.Interval(12)


def study(n, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    table = {"z": z, "x": z + rng.normal(size=n), "u": rng.normal(size=n)}
    table |= {"w": rng.uniform(1, 4, n), "site": np.arange(n) % 2}
    return pd.DataFrame(table), np.array(ss.random_fields(LINE, n, 4, rng=seed)) + z[:, None]


def left(values, columns):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def largest(data, tested, nuisance, root):
    """The largest F, or Roy's root, each moved to the full df."""
    found, k = [], tested.shape[1]
    for y in data.reshape(len(data), 12, -1).swapaxes(0, 1) * root:
        have = np.isfinite(y[:, 0])
        null, full = (
            left(y[have], (x * root)[have]) for x in (nuisance, np.hstack([nuisance, tested]))
        )
        df = have.sum() - nuisance.shape[1] - k
        f = (np.linalg.eigvals(np.linalg.solve(full.T @ full, null.T @ null)).max() - 1) * df / k
        found.append(f if have.all() else stats.f.isf(stats.f.sf(f, k, df), k, df + (~have).sum()))
    return max(found)


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
@pytest.mark.parametrize(
    "case", ["t", "f", "weights", "gaps", "f gaps weights", "variates", "f variates"]
)
def test_every_arrangement_is_a_refit(case):
    (table, data), names = study(8), ["x", "u"] if "f" in case.split() else ["x"]
    if "gaps" in case:
        data[2, 3:8] = np.nan
    if "variates" in case:
        data = np.stack([data, study(8, 1)[1]], axis=2)
    weights = table["w"].to_numpy() if "weights" in case else np.ones(8)
    options = {"weights": "w"} if "weights" in case else {}
    fit = ss.fit_glm(data, LINE, " + ".join(["z", *names]), table, min_coverage=0.8, **options)
    blocks = np.repeat(range(3), [3, 3, 2])
    result = ss.permutation_test(
        fit.contrast(", ".join(names)),
        shuffle="regressor",
        blocks=blocks,
        forming_p=0.01,
    )
    root, nuisance = np.sqrt(weights)[:, None], np.column_stack([np.ones(8), table["z"]])
    regressor = left(table[names].to_numpy() * root, nuisance * root) / root
    expected = [
        largest(data, regressor[[*a, *b, *c]], nuisance, root)
        for a in permutations([0, 1, 2])
        for b in permutations([3, 4, 5])
        for c in permutations([6, 7])
    ]
    assert result.null.exhaustive
    found = result.null.max_stat ** (2 if result.cspm.kind == "t" else 1)
    np.testing.assert_allclose(np.sort(found), np.sort(expected), rtol=1e-5)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_without_covariates_it_is_the_plain_test(alternative):
    table, data = study(20)
    cspm = ss.fit_glm(data, LINE, "x", table).contrast()
    options = {"n_resamples": 199, "rng": 0, "alternative": alternative, "tfce": True}
    plain, own = (ss.permutation_test(cspm, shuffle=x, **options) for x in (None, "regressor"))
    np.testing.assert_allclose(own.null.max_stat, plain.null.max_stat, atol=1e-9)
    np.testing.assert_allclose(own.p_tfce, plain.p_tfce)


def test_streaming_changes_nothing():
    table, data = study(80)
    data[2, 3:8] = np.nan
    cspm = ss.fit_glm(data, LINE, "x + z", table, min_coverage=0.8).contrast("x")
    options = {"shuffle": "regressor", "n_resamples": 39, "rng": 0}
    kept, streamed = (ss.permutation_test(cspm, memory=x, **options) for x in ("1GB", "10kB"))
    np.testing.assert_allclose(streamed.null.max_stat, kept.null.max_stat)


def test_whole_subjects_carry_their_regressor():
    table, data = study(32)
    people = table[:16]
    visits = pd.concat([people.assign(id=range(16), time=time) for time in "ab"], ignore_index=True)
    fits = (
        ss.fit_glm(data, LINE, "x + z + time", visits, subject="id"),
        ss.fit_glm((data[:16] + data[16:]) / 2, LINE, "x + z", people),
    )
    options = {"shuffle": "regressor", "n_resamples": 99, "rng": 0}
    repeated, means = (ss.permutation_test(fit.contrast("x"), **options) for fit in fits)
    np.testing.assert_allclose(repeated.null.max_stat, means.null.max_stat)


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_a_shuffle_that_repeats_a_covariate_counts_as_no_effect():
    table = {"a": [0, 0, 0, 0, 1, 1, 1, 1], "b": [0, 1] * 4}
    cspm = ss.fit_glm(study(8)[1], LINE, "a + b", table).contrast("a")
    null = ss.permutation_test(cspm, shuffle="regressor", forming_p=0.01).null
    assert len(null.max_stat) == 70
    assert (np.abs(null.max_stat) < 1e-6).sum() == 2


@pytest.mark.parametrize(
    ("contrast", "fitting", "testing"),
    [("mean", {}, {}), ("x", {"robust": True}, {}), ("x", {}, {"variance_groups": "site"})],
)
@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_what_it_cannot_test_is_refused(contrast, fitting, testing):
    table, data = study(30)
    cspm = ss.fit_glm(data, LINE, "x + z", table, **fitting).contrast(contrast)
    with pytest.raises(ss.InputError, match='shuffle="regressor"'):
        ss.permutation_test(cspm, shuffle="regressor", **testing)


def test_a_slow_test_names_it_and_the_report_describes_it(monkeypatch, tmp_path):
    monkeypatch.setattr(engine, "_SLOW", 1e4)
    table, data = study(30)
    fit = ss.fit_glm(data, LINE, "x + z + u + w", table)
    with pytest.warns(ss.SurfstatWarning, match='slow.*shuffle="regressor"'):
        assert not ss.permutation_test(fit.contrast("x"), n_resamples=99, rng=0).warnings
    ss.permutation_test(fit.contrast("x"), n_resamples=99, rng=0, shuffle="flip")
    result = ss.permutation_test(fit.contrast("x"), n_resamples=99, rng=0, shuffle="regressor")
    ss.save_analysis(tmp_path / "x.surfstat", result)
    ss.write_report(tmp_path / "x.html", ss.load_analysis(tmp_path / "x.surfstat"))
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "Dekker" in page
    assert "Freedman" not in page
