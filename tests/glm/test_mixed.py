"""Mixed models as a user fits and tests them."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat.glm.estimators import reml
from surfstat.simulate import meshes

SLOPE, INTERCEPT = "g * years + (1 + years | id)", "g * years + (1 | id)"
CURVE = ss.Interval(40)


def study(subjects=20, slope=0.5, seed=0, domain=CURVE, balanced=False, error=0.5):
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(subjects), 4 if balanced else np.resize([4, 2, 5, 3, 1], subjects))
    years = np.arange(len(ids)) - np.searchsorted(ids, ids) + 0.0
    years += 0 if balanced else rng.uniform(0, 0.5, len(ids))

    def field(n):
        values = ss.smooth(rng.normal(size=(n, domain.n_vertices)), domain, 6)
        return values / values.std()

    data = field(subjects)[ids] + slope * field(subjects)[ids] * years[:, None]
    table = pd.DataFrame({"id": ids, "g": np.where(ids % 2, "b", "a"), "years": years})
    return data + error * field(len(ids)), table


def contrast(data, table, model=SLOPE, term="g:years", domain=CURVE, **options):
    return ss.fit_glm(data, domain, model, table, **options).contrast(term)


def cautions(*arguments, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        contrast(*arguments, **options)
    return " ".join(str(each.message) for each in seen)


def test_tract_profiles_give_lme4s_numbers(data_dir):
    table = pd.read_csv(data_dir / "dti" / "cca.csv")
    table["years"] = table["days"] / 365.25
    data, model = table.filter(regex=r"^n\d"), "case + sex + years + (1 + years | id)"
    fit = ss.fit_glm(data, ss.Interval(93), model, table, min_coverage=0.9)
    cspm = fit.contrast("years")
    found = [cspm.effect[19], cspm.standard_error[19], cspm.df_map[19]]
    assert found == pytest.approx([0.00976365, 0.00142976, 42.1892], rel=1e-5)
    assert fit.betas[-1] == pytest.approx(cspm.effect)
    assert cspm.domain.mask.all() and cspm.variance_components["singular"][19] == 1


def test_the_map_has_each_vertexs_own_p_at_the_median_df():
    data, table = study()
    fit = ss.fit_glm(data, CURVE, SLOPE, table)
    t, f = fit.contrast("g:years"), fit.contrast("g:years", kind="f")
    own = stats.t.sf(t.effect / t.standard_error, t.df_map)
    assert t.df == np.median(t.df_map) and np.ptp(t.df_map) > 1
    assert stats.t.sf(t.stat, t.df) == pytest.approx(own)
    assert f.stat == pytest.approx(t.stat**2) and f.df == (1, t.df)


def test_balanced_components_are_the_moments_of_each_subjects_line():
    data, table = study(30, balanced=True, error=0.1)
    table["years"] = 365 * table["years"] + 100
    z = np.column_stack([np.ones(4), table["years"][:4]])
    lines = np.linalg.pinv(z) @ data.reshape(30, 4, -1)
    error = ((data.reshape(30, 4, -1) - z @ lines) ** 2).sum(axis=(0, 1)) / 60
    lines -= lines.mean(axis=0)
    moments = np.einsum("iav,ibv->abv", lines, lines) / 29
    moments -= np.linalg.inv(z.T @ z)[..., None] * error
    found = contrast(data, table, "years + (years | id)", "years").variance_components
    expected = [moments[0, 0], moments[1, 1], moments[0, 1], error, 0 * error]
    assert np.array(list(found.values())) == pytest.approx(np.array(expected), rel=1e-4)


def test_gaps_weights_and_streaming_together(tmp_path):
    data, table = study()
    table["w"] = np.random.default_rng(1).uniform(0.5, 2, len(table))
    data[[0, 1, 2, 3, 9], 5:8] = np.nan
    np.save(tmp_path / "data.npy", data)
    options = {"weights": "w", "min_coverage": 0.8}
    whole = contrast(data, table, **options)
    lazy = contrast(np.load(tmp_path / "data.npy", "r"), table, memory="30kB", **options)
    assert lazy.stat == pytest.approx(whole.stat, rel=1e-6)
    kept = np.isfinite(data[:, 5])
    alone = contrast(data[kept], table[kept], weights="w")
    for name in ("effect", "standard_error", "df_map"):
        assert getattr(whole, name)[5:8] == pytest.approx(getattr(alone, name)[5:8], rel=1e-4)
    assert not np.allclose(contrast(data, table, min_coverage=0.8).stat, whole.stat, 0.01)
    with pytest.warns(ss.SurfstatWarning, match="faster with memory"):
        slow = ss.permutation_test(lazy, n_resamples=30, rng=0, memory="60kB")
    assert slow.threshold == pytest.approx(
        ss.permutation_test(whole, n_resamples=30, rng=0).threshold, rel=1e-4
    )


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_balanced_flips_are_the_sign_test_of_each_subjects_slope(alternative):
    data, table = study(8, slope=1, balanced=True, error=0.01)
    cspm = contrast(data, table, "years + (years | id)", "years")
    slopes = (np.arange(4) - 1.5) @ data.reshape(8, 4, -1)
    signs = np.array(list(itertools.product([1, -1], repeat=8)))
    t = stats.ttest_1samp(signs[..., None] * slopes, 0, axis=1).statistic
    t = {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]
    result = ss.permutation_test(cspm, alternative=alternative)
    expected = (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
    assert result.p_corrected == pytest.approx(expected, abs=2.1 / 256)


def test_both_tests_find_an_effect_on_a_surface():
    surface = meshes.cortex(2).surface
    data, table = study(24, domain=surface)
    table["g"] = np.array(["a", "b", "c"])[table["id"] % 3]
    data[:, 10] += 4 * (table["g"] == "b") * table["years"]
    cspm = contrast(data, table, domain=surface)
    assert cspm.kind == "f" and cspm.effect.shape == (2, surface.n_vertices)
    for result in (ss.rft_test(cspm), ss.permutation_test(cspm, n_resamples=200, rng=0)):
        assert np.flatnonzero(result.p_corrected < 0.02).tolist() == [10]


def test_changes_to_data_too_large_to_copy_are_noticed():
    data, table = study()
    cspm = contrast(data, table, memory=data.nbytes)
    data[3] += 1
    with pytest.raises(ss.InputError, match="have changed"):
        ss.permutation_test(cspm, n_resamples=20)


def test_an_omitted_slope_is_named_whatever_is_tested():
    said = cautions(*study(), INTERCEPT, "g")
    assert "random slope of 'years'" in said and "write (1 + years | id)" in said
    assert "random slope" not in cautions(*study(), SLOPE)
    alarms = sum("slope" in cautions(*study(slope=0, seed=s), INTERCEPT) for s in range(15))
    assert alarms <= stats.binom.ppf(0.999, 15, 0.04)


def test_trials_of_a_condition_need_its_slope_too():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(itertools.product(range(12), "xyz", range(4)), columns=["id", "c", "n"])
    data = rng.normal(size=(144, 40)) + np.repeat(rng.normal(size=(36, 40)), 4, axis=0)
    said = cautions(data, table, "c + (1 | id)", "c")
    assert "random slope of 'c'" in said and "write" not in said


@pytest.mark.filterwarnings("ignore:The data show a random")
def test_singular_fits_are_counted_and_most_are_warned_of():
    data, table = study(slope=0, balanced=True)
    by_subject = data.reshape(20, 4, -1)
    by_subject -= 0.9 * by_subject.mean(axis=1, keepdims=True) * (np.arange(40) >= 10)
    with pytest.warns(ss.SurfstatWarning, match="Most fits are singular"):
        cspm = contrast(data, table, INTERCEPT)
    count = int(cspm.variance_components["singular"].sum())
    assert 20 < count <= 30 and f"{count} of 40 nodes" in " ".join(cspm.notes)


def test_vertices_without_a_fit_are_counted(monkeypatch):
    data, table = study(30)
    data[:, 0] = np.sin(table["id"])
    cspm = contrast(data, table)
    assert cspm.excluded == {"too little variation for the mixed model": 1}
    assert np.isnan(cspm.stat[0]) and np.isfinite(ss.rft_test(cspm).threshold)
    monkeypatch.setattr(reml, "_MAX_STEPS", 4)
    with pytest.warns(ss.SurfstatWarning, match="did not converge"):
        cspm = contrast(data, table)
    assert np.isnan(cspm.stat).sum() == sum(cspm.excluded.values()) > 1


@pytest.mark.filterwarnings("ignore:Most fits are singular")
def test_vertices_with_less_than_one_df_are_left_out():
    data, table = study()
    kept = ~table["id"].duplicated() | (table["id"] < 2)
    cspm = contrast(data[kept], table[kept], "g + years + (1 + years | id)", "g")
    assert cspm.excluded["values from too few subjects"] and np.nanmin(cspm.df_map) >= 1
    result = ss.permutation_test(cspm, n_resamples=39, rng=0)
    assert np.isfinite(result.null.max_stat).all()
    assert np.isfinite(result.confidence_band()[0][cspm.domain.mask]).all()


def test_weights_enter_kenward_and_rogers_formulas():
    """By dense algebra, since pbkrtest leaves them out."""
    data, table = study()
    weights = np.random.default_rng(0).uniform(0.2, 5, len(table))
    cspm = contrast(data, table, weights=weights)
    ids, t, x = table["id"].to_numpy(), table["years"].to_numpy(), cspm.design.matrix
    same = (ids[:, None] == ids) * 1.0
    parts = [
        same,
        same * t * t[:, None],
        same * (t + t[:, None]),
        np.diag(weights.mean() / weights),
    ]
    sizes = [each[7] for each in cspm.variance_components.values()][:4]
    inverse = np.linalg.inv(np.tensordot(sizes, parts, 1))
    y, b = inverse @ x, np.linalg.inv(x.T @ inverse @ x)
    turned, p = (inverse - y @ b @ y.T) @ parts, y.T @ parts @ y
    w = np.linalg.inv(np.einsum("kij,lji->kl", turned, turned) / 2)
    q = (y.T @ parts)[:, None] @ inverse @ (parts @ y) - p[:, None] @ b @ p
    adjusted, g = b + 2 * b @ np.tensordot(w, q, 2) @ b, (b @ p @ b)[:, 3, 3]
    assert cspm.standard_error[7] == pytest.approx(adjusted[3, 3] ** 0.5)
    assert cspm.df_map[7] == pytest.approx(2 * b[3, 3] ** 2 / (g @ w @ g))


@pytest.mark.filterwarnings("ignore:The contrast rests on one")
@pytest.mark.parametrize("cases", [1, 2])
def test_a_few_cases_can_be_compared_with_controls(cases):
    data, table = study()
    table["g"] = np.where(table["id"] < cases, "case", "control")
    assert ss.rft_test(contrast(data, table, "g + (1 | id)", "g")).fwhm == pytest.approx(6, rel=0.2)


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda t: t.assign(id=range(len(t))), INTERCEPT, "has one row"),
        (lambda t: t.assign(age=t["id"] ** 2), "g + (age | id)", "does not change within"),
        (lambda t: t.assign(id=np.arange(len(t)) // 2), "g + (years | id)", "3 rows or more"),
        (lambda t: t.assign(id=t["id"] % 2), "g + (1 | id)", "cannot be estimated anywhere"),
        (lambda t: t, "g + (g | id)", "slope of the factor"),
    ],
)
def test_designs_that_cannot_be_fitted(change, model, message):
    data, table = study()
    with pytest.raises(ss.InputError, match=message):
        contrast(data, change(table), model, "g")


def test_variates_are_refused():
    data, table = study()
    with pytest.raises(ss.InputError, match="one variate"):
        contrast(np.stack([data, data**2], axis=2), table)
