"""Covariates with a value at every vertex, against statsmodels and refits by brute force."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfstat as ss
from surfstat._types import inner
from surfstat.glm.estimators.base import Shuffling
from surfstat.permutation.schemes.flip import Flips
from surfstat.permutation.schemes.permute import Permutations

LINE, N = ss.Interval(20), 24


def study(seed=0, n=N, domain=LINE):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"group": np.resize(list("abc"), n), "age": rng.uniform(20, 70, n)})
    table["sex"], table["w"] = np.resize(list("ffmm"), n), rng.uniform(1, 4, n)
    noise, thick, myelin = np.split(ss.random_fields(domain, 3 * n, 6, seed), 3)
    return table, noise + 0.5 * thick, {"thick": 2.5 + 0.3 * thick, "myelin": 1000 * myelin}


def fitted(formula, table, data, maps, domain=LINE, **options):
    used = {name: values for name, values in maps.items() if name in formula}
    return ss.fit_glm(data, domain, formula, table, maps=used, **options)


CASES = [
    ("thick", "thick"),
    ("thick", "mean"),
    ("thick", "Intercept"),
    ("age + sex + thick", "sex"),
    ("age + group + thick + myelin", "group"),
    ("age + thick + myelin", "thick, myelin"),
    ("age + thick + myelin", "thick - 1000*myelin"),
    ("group * thick", "group:thick"),
    ("group * thick", "group"),
    ("group * thick", "thick"),
    ("group * thick", "b:thick - a:thick"),
    ("group * thick + myelin", "b - a, c - a, c - b"),
    ("age * thick", "age"),
    ("0 + sex + sex:thick", "m:thick"),
    ("sex:thick", "sex:thick"),
]


@pytest.mark.filterwarnings("ignore:.*row with a missing covariate")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("formula", "spec"), CASES)
def test_each_vertex_is_the_fit_with_its_values_as_columns(formula, spec, weights):
    table, data, maps = study()
    table.loc[3, "age"] = np.nan
    fit = fitted(formula, table, data, maps, weights=weights)
    cspm = fit.contrast(spec)
    for vertex in (2, 17):
        own = table.assign(**{name: values[:, vertex] for name, values in maps.items()})
        plain = ss.fit_glm(data, LINE, formula, own, weights=weights)
        true = plain.contrast(spec)
        assert (cspm.df, cspm.title, cspm.hypothesis) == (true.df, true.title, true.hypothesis)
        np.testing.assert_allclose(fit.betas[:, vertex], plain.betas[:, vertex], rtol=1e-8)
        for name in ("stat", "effect", "standard_error", "effect_size"):
            ours, theirs = (getattr(each, name)[..., vertex] for each in (cspm, true))
            np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_against_statsmodels():
    smf = pytest.importorskip("statsmodels.formula.api")
    table, data, maps = study()
    formula = "age + group * thick + myelin"
    fit = fitted(formula, table, data, maps, weights="w")
    own = table.assign(y=data[:, 5], **{name: values[:, 5] for name, values in maps.items()})
    true = smf.wls(f"y ~ {formula}", own, weights=own["w"] / own["w"].mean()).fit()
    np.testing.assert_allclose(fit.betas[:, 5], true.params[list(fit.design.columns)])
    assert fit.residual_variance[5] == pytest.approx(true.scale)
    for name in ("age", "myelin"):
        assert fit.contrast(name).stat[5] == pytest.approx(true.tvalues[name])
    f = true.f_test("group[T.b]:thick, group[T.c]:thick")
    assert fit.contrast("group:thick").stat[5] == pytest.approx(f.fvalue)
    assert fit.contrast("group:thick").df == (f.df_num, f.df_denom)


def freedman_lane(y, full, tested, arrange):
    """The textbook's steps at one vertex: F, with the sign of t if one column is tested."""
    null = np.delete(full, tested, axis=1)
    kept = null @ np.linalg.lstsq(null, y)[0]
    shuffled = kept + arrange(y - kept)
    (b, (error,), *_), (_, (whole,), *_) = (np.linalg.lstsq(x, shuffled) for x in (full, null))
    f = (whole - error) / len(tested) / (error / (len(y) - full.shape[1]))
    return f if len(tested) > 1 else np.sign(b[tested[0]]) * np.sqrt(f)


@pytest.mark.filterwarnings("ignore:The permutation test with covariate")
@pytest.mark.parametrize("memory", [1e9, 4e3])
@pytest.mark.parametrize("flips", [False, True])
@pytest.mark.parametrize("tested", [[1], [2], [3], [2, 3]])
def test_shuffled_maps_are_freedman_and_lanes(tested, flips, memory):
    table, data, maps = study()
    fit = fitted("age + thick + myelin", table, data, maps, weights="w")
    units, root = np.arange(N), np.sqrt(table["w"].to_numpy())
    scheme = Flips("", units) if flips else Permutations("", units, 0 * units, units)
    refit = inner(fit.contrast(np.eye(4)[tested])).estimator.refit(
        Shuffling(scheme, LINE.mask, 1, float, memory)
    )
    assert bool(refit.nbytes) == (memory > 1e6)
    draws = scheme.draw(0, 0, 4)
    for draw, ours in zip(draws, refit.scale.to_statistic(refit.maps(draws)), strict=True):
        arrange = (lambda e, d=draw: e * d) if flips else (lambda e, d=draw: e[np.argsort(d)])
        for vertex in (0, 11):
            columns = [np.ones(N), table["age"], *(each[:, vertex] for each in maps.values())]
            full = np.column_stack(columns) * root[:, None]
            true = freedman_lane(data[:, vertex] * root, full, tested, arrange)
            assert ours[vertex] == pytest.approx(true, rel=1e-7)


def test_every_permutation_gives_the_exact_p():
    _, data, maps = study(n=6)
    result = ss.permutation_test(fitted("thick", None, data, maps).contrast(), alternative="less")
    y, w = (x - x.mean(axis=0) for x in (data, maps["thick"]))
    r = (y[list(permutations(range(6)))] * w).sum(axis=1) / np.sqrt((y**2).sum(0) * (w**2).sum(0))
    assert result.null.exhaustive
    true = (r.min(axis=1)[:, None] <= r[0] + 1e-12).mean(axis=0)
    np.testing.assert_allclose(result.p_corrected, true)


@pytest.mark.parametrize("spec", ["age", "thick", "group:thick"])
def test_a_map_that_is_the_same_everywhere_is_a_plain_covariate(spec):
    table, data, maps = study()
    column, formula = maps["thick"][:, 0], "age + group * thick"
    ours = fitted(formula, table, data, {"thick": np.tile(column[:, None], 20)}).contrast(spec)
    true = ss.fit_glm(data, LINE, formula, table.assign(thick=column)).contrast(spec)
    np.testing.assert_allclose(ss.rft_test(ours).p_corrected, ss.rft_test(true).p_corrected, 1e-6)
    a, b = (ss.permutation_test(x, n_resamples=99, rng=1, tfce=True) for x in (ours, true))
    for name in ("max_stat", "max_size", "max_mass", "max_tfce"):
        np.testing.assert_allclose(getattr(a.null, name), getattr(b.null, name), 1e-5)


def test_a_tested_map_adds_its_roughness():
    line = ss.Interval(300)
    data, other = ss.random_fields(line, 150, 20, 0), ss.random_fields(line, 150, 10, 1)
    fit = ss.fit_glm(data, line, "other", maps={"other": other})
    assert ss.rft_test(fit.contrast()).fwhm == pytest.approx((20**-2 + 10**-2) ** -0.5, rel=0.04)
    assert ss.rft_test(fit.contrast("mean")).fwhm == pytest.approx(20, rel=0.06)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(-6, 6), st.floats(-1e4, 1e4))
def test_units_of_a_map_and_names_of_levels_do_not_matter(seed, power, offset):
    table, data, maps = study(seed)
    renamed = table.replace({"group": {"a": "z"}})
    changed = {"thick": (maps["thick"] + offset) * 10**power}
    for spec in ("group", "group:thick"):
        a, b = (
            ss.rft_test(fitted("group * thick", t, data, m).contrast(spec)).p_corrected
            for t, m in ((table, maps), (renamed, changed))
        )
        np.testing.assert_allclose(a, b, rtol=1e-5)


def test_vertices_that_cannot_be_fitted_are_counted():
    table, data, maps = study()
    thick = maps["thick"] = maps["thick"].astype(np.float32)
    thick[:, 0], thick[:, 1], thick[:, 2] = 0, 2.3, table["age"] / 7
    thick[4, 3], thick[5, 4], data[6, 5] = np.nan, np.inf, np.nan
    data[:, 6], data[:, 7] = 1, 3 * thick[:, 7] + 1
    fit = fitted("age + thick", table, data, maps)
    counts = {
        "no variance of thick": 3,
        "missing values of thick": 2,
        "missing values": 1,
        "no variance": 2,
    }
    result = ss.permutation_test(fit.contrast("age"), n_resamples=19, rng=0)
    assert fit.excluded == result.cspm.excluded == counts
    assert np.array_equal(np.isnan(result.p_corrected), np.arange(20) < 8)
    assert "3 with no variance of thick" in " ".join(str(result).split())


def test_theory_gives_peaks_only_and_keeps_the_added_roughness(tmp_path):
    table, data, maps = study()
    cspm = fitted("age + thick", table, data, maps).contrast("thick")
    ss.save_analysis(tmp_path / "a.surfstat", ss.rft_test(cspm))
    plain = ss.fit_glm(data, LINE, "age + w", table).contrast("age")
    for each in (cspm, ss.load_analysis(tmp_path / "a.surfstat").cspm, ss.conjunction(plain, cspm)):
        result = ss.rft_test(each, threshold=0.1)
        assert len(result.clusters) and result.clusters["p_cluster"].isna().all()
        for options in ({"fwhm": 6}, {"method": "rft1d"}, {"method": "caret"}):
            with pytest.raises(ss.InputError, match="covariate maps"):
                ss.rft_test(each, **options)


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_variances_that_follow_the_map_are_noticed():
    line = ss.Interval(100)
    noise, other = np.split(ss.random_fields(line, 120, 10, 0), 2)
    for spread in (0, 0.5):
        cspm = ss.fit_glm(noise * np.exp(spread * other), line, "w", maps={"w": other}).contrast()
        check = ss.rft_test(cspm).checks.set_index("check").loc["equal variances"]
        assert check["passed"] == (not spread)
    assert "robust=True" in check["remedy"]
    fit = ss.fit_glm(noise * np.exp(spread * other), line, "w", maps={"w": other}, robust=True)
    assert not ss.permutation_test(fit.contrast(), n_resamples=39, rng=0).warnings


@pytest.mark.parametrize("options", [{}, {"n": 18}, {"weights": "w"}])
@pytest.mark.parametrize("spec", ["thick", "sex"])
def test_validate_takes_the_effect_out_of_real_data(spec, options):
    table, data, maps = study()
    data = data + 30 * maps["thick"] + 9 * (table[["sex"]] == "m").to_numpy()
    options = options | {"maps": {"thick": maps["thick"]}, "n_simulations": 6, "n_jobs": 1}
    found = ss.simulate.validate(
        LINE, "sex + thick", table, contrast=spec, data=data, rng=0, **options
    )
    assert found.table["peak"].item() <= 2 / 6


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("age", {}, "does not name the covariate map thick"),
        (None, {}, "need a formula"),
        ("np.log(thick)", {}, "cannot stand in a function"),
        ("thick + I(thick * age)", {}, "cannot stand in a function"),
        ("C(thick)", {}, "cannot stand in a function"),
        ("0 + thick", {}, "needs an intercept"),
        ("thick + (1 | group)", {}, "mixed model"),
        ("thick", {"maps": np.ones((N, 20))}, "under its name"),
        ("age", {"maps": {"age": np.ones((N, 20))}}, "both a covariate map and a column"),
        ("thick", {"maps": {"thick": np.ones((N - 1, 20))}}, r"'thick' has shape \(23, 20\)"),
        ("thick", {"maps": {"thick": np.ones((20, N))}}, "'thick'.*transposed"),
        ("thick", {"maps": {"thick": np.ones((N, 20))}}, "20 have no variance of thick"),
        ("thick", {"maps": {"thick": np.full((N, 20), np.nan)}}, "'thick' has no value"),
        ("thick", {"maps": {"thick": study()[1]}}, "not the data themselves"),
        ("x * y", {"maps": {"x": np.ones((N, 20)), "y": np.ones((N, 20))}}, "multiplies two"),
    ],
)
def test_refusals(formula, change, message):
    table, data, maps = study()
    with pytest.raises(ss.InputError, match=message):
        ss.fit_glm(data, LINE, formula, table, **{"maps": {"thick": maps["thick"]}} | change)
