"""Nested and crossed random intercepts."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat import power
from surfstat.glm import vertex_blocks
from surfstat.glm.estimators.crossed import model as crossed
from surfstat.simulate import validate

AXIS = ss.Interval(24)
NESTED, CROSSED = "(1 | site) + (1 | family/id)", "(1 | id) + (1 | item)"


def noise(table, sds, seed=0, axis=AXIS, fwhm=5):
    rng = np.random.default_rng(seed)
    data = ss.random_fields(axis, len(table), fwhm, rng)
    for name, sd in sds.items():
        codes = table.groupby(name.split(":")).ngroup().to_numpy()
        data += sd * ss.random_fields(axis, codes.max() + 1, fwhm, rng)[codes]
    return data


def cohort(families=24):
    rng = np.random.default_rng(1)
    family = np.repeat(np.arange(families), rng.integers(1, 4, families))
    who = np.repeat(np.arange(len(family)), rng.integers(1, 4, len(family)))
    table = pd.DataFrame({"site": family[who] % 4, "family": family[who], "id": who})
    table["years"] = table.groupby("id").cumcount() + rng.uniform(0, 0.3, len(who))
    table["risk"], table["w"] = rng.normal(size=families)[table.family], 1 + who % 3
    return table.assign(arm=np.array(list("ABC"))[table.family % 3])


def experiment(people=12, items=14):
    table = pd.DataFrame(np.indices((people, items)).reshape(2, -1).T, columns=["id", "item"])
    return table.assign(kind=table.item % 2, group=table.id % 2)


TABLE, TRIALS = cohort(), experiment()
DATA = noise(TABLE, {"site": 0.4, "family": 0.8, "id": 1})
RESPONSES = noise(TRIALS, {"id": 1, "item": 3})
R_SCRIPT = """
suppressMessages(library(lmerTest)); d <- read.csv(file("stdin"))
for (name in grep("^y[0-9]", names(d), value = TRUE)) {
  d$y <- d[[name]]
  m <- suppressMessages(lmer(y ~ %s, d, weights = w, control = lmerControl("bobyqa")))
  v <- as.data.frame(VarCorr(m))
  own <- coef(summary(m))[2, c("t value", "df")]
  cat(own, coef(summary(m, ddf = "Kenward-Roger"))[2, 5], sort(v$vcov), "\\n")
}"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("case", ["nested", "crossed"])
def test_unbalanced_weighted_and_singular_fits_are_lmertests(case):
    table, data, model, term = TABLE, DATA[:, ::2], f"risk + years + {NESTED}", "risk"
    if case == "crossed":
        table = TRIALS.sample(120, random_state=0).assign(w=1)
        data, model, term = (
            noise(table, {"id": 1, "item": 0.2})[:, ::2],
            f"kind + {CROSSED}",
            "kind",
        )
    table = table.reset_index(drop=True).assign(w=lambda t: t.w / t.w.mean())
    text = table.join(pd.DataFrame(data).add_prefix("y")).to_csv()
    run = subprocess.run(
        ["Rscript", "-e", R_SCRIPT % model], input=text, text=True, capture_output=True
    )
    if "there is no package" in run.stderr:
        pytest.skip("needs lmerTest")
    t, df, p, *variances = np.loadtxt(run.stdout.splitlines()).T
    cspm = ss.fit_glm(data, ss.Interval(12), model, table, weights="w").contrast(term)
    *ours, singular = cspm.variance_components.values()
    assert 0 < singular.sum() < 12
    np.testing.assert_allclose(cspm.effect / cspm.standard_error, t, atol=1e-4)
    np.testing.assert_allclose(cspm.df_map, df, rtol=2e-3)
    np.testing.assert_allclose(np.sort(ours, axis=0), variances, atol=1e-3)
    if case == "crossed":  # pbkrtest ignores weights.
        np.testing.assert_allclose(ss.rft_test(cspm).p_uncorrected, p, rtol=2e-3)


def item_means(data):
    return data.reshape(12, 14, -1).mean(axis=0)


def test_a_balanced_item_effect_is_the_t_test_of_item_means():
    fit = ss.fit_glm(RESPONSES, AXIS, f"kind + {CROSSED}", TRIALS)
    cspm = fit.contrast("kind")
    plain = ss.fit_glm(item_means(RESPONSES), AXIS, "kind", TRIALS[:14])
    np.testing.assert_allclose(cspm.stat, plain.contrast("kind").stat, atol=1e-3)
    np.testing.assert_allclose(cspm.df_map, 12, rtol=1e-3)
    np.testing.assert_allclose(fit.predict({"kind": [0, 1]}), plain.predict({"kind": [0, 1]}))
    parts = fit.variance_components
    assert list(parts) == ["id_variance", "item_variance", "residual_variance", "singular"]
    total = parts["item_variance"] + parts["residual_variance"] / 12
    np.testing.assert_allclose(total, plain.residual_variance, rtol=1e-3)
    assert ss.rft_test(cspm).fwhm == pytest.approx(ss.rft_test(plain.contrast()).fwhm, rel=0.02)

    ours, theirs = (ss.permutation_test(x, n_resamples=3432) for x in (cspm, plain.contrast()))
    assert ours.null.exhaustive and "14 levels of item" in ours.null.scheme
    np.testing.assert_allclose(np.sort(ours.null.max_stat), np.sort(theirs.null.max_stat), 2e-3)
    assert ours.p_max == pytest.approx(theirs.p_max, abs=0.003)

    ours, theirs = (ss.compare_map(x, AXIS.positions, rng=0) for x in (cspm, plain.contrast()))
    assert (ours.p, *ours.interval) == pytest.approx((theirs.p, *theirs.interval), abs=2e-3)


def test_a_balanced_f_of_families_is_that_of_their_means():
    table = pd.DataFrame({"family": np.arange(72) // 4, "id": np.arange(72) // 2})
    table["arm"] = np.array(list("ABC"))[table.family % 3]
    data = noise(table, {"family": 4, "id": 1})
    cspm = ss.fit_glm(data, AXIS, "arm + (1 | family/id)", table).contrast("arm")
    plain = ss.fit_glm(data.reshape(18, 4, -1).mean(axis=1), AXIS, "arm", table[::4]).contrast()
    np.testing.assert_allclose(cspm.stat, plain.stat, rtol=2e-3)
    ours, theirs = (ss.permutation_test(x, n_resamples=99, rng=0).null for x in (cspm, plain))
    np.testing.assert_allclose(ours.max_stat, theirs.max_stat, rtol=0.01)


@pytest.mark.filterwarnings("ignore:The sample is too small")
@pytest.mark.parametrize("families", [6, 12])
def test_a_regressor_that_barely_varies_within_its_units_is_still_tested_fairly(families):
    table = pd.DataFrame(
        {"family": np.arange(8 * families) // 8, "id": np.arange(8 * families) // 2}
    )
    table["x"] = table.family % 2 + 1e-3 * np.random.default_rng(0).random(4 * families)[table.id]
    data = noise(table, {"family": 0.4, "id": 1})
    cspm = ss.fit_glm(data[3:], AXIS, "x + (1 | family/id)", table[3:]).contrast()
    null = ss.permutation_test(cspm, n_resamples=39, rng=0).null
    if families == 6:  # Too few to flip, so shuffles change next to nothing.
        np.testing.assert_allclose(null.max_stat, np.abs(cspm.stat).max(), rtol=0.005)
    else:
        assert "flips of the regressor for the 12 levels of family" in null.scheme


def test_a_singular_fit_keeps_the_df_of_its_units_and_its_band_agrees(tmp_path):
    cspm = ss.fit_glm(noise(TRIALS, {"id": 1}), AXIS, f"kind + {CROSSED}", TRIALS).contrast("kind")
    assert cspm.df_map.max() > 100 and cspm.df == pytest.approx(12, rel=0.01)
    np.testing.assert_allclose(cspm.stat, cspm.effect / cspm.standard_error, rtol=0.005)
    ss.save_analysis(tmp_path / "a.surfstat", result := ss.rft_test(cspm))
    for each in (result, ss.load_analysis(tmp_path / "a.surfstat")):
        half = each.confidence_band()[1] - cspm.effect
        np.testing.assert_allclose(half / cspm.standard_error, result.critical, rtol=0.005)


def test_the_band_leaves_out_zero_where_the_test_rejects():
    data = DATA + np.outer(TABLE.years, np.linspace(0, 1.5, 24))
    result = ss.rft_test(ss.fit_glm(data, AXIS, f"years + {NESTED}", TABLE).contrast(), fwhm=5)
    for node in (9, 15):  # Take from the effect just what brings the band to 0.
        low = result.confidence_band()[0][node]
        fit = ss.fit_glm(data - low * TABLE[["years"]].to_numpy(), AXIS, f"years + {NESTED}", TABLE)
        assert fit.contrast().stat[node] == pytest.approx(result.critical, rel=1e-5)


def test_each_contrast_has_the_smoothness_of_its_own_noise():
    table, axis = cohort(150), ss.Interval(60)
    data = noise(table, {}, 0, axis, 4)
    for name, sd in ("family", 5), ("id", 1):
        data += sd * ss.random_fields(axis, table[name].max() + 1, 12, 1)[table[name]]
    fit = ss.fit_glm(data, axis, "risk + years + (1 | family/id)", table)
    assert ss.rft_test(fit.contrast("years")).fwhm == pytest.approx(4, rel=0.1)
    assert ss.rft_test(fit.contrast("risk")).fwhm == pytest.approx(11.3, rel=0.1)


def test_order_names_and_units_change_nothing():
    first = ss.fit_glm(DATA, AXIS, f"arm + years + {NESTED}", TABLE).contrast("arm")
    table = TABLE.assign(id=TABLE.id - TABLE.groupby("family").id.transform("min"))[::-1]
    table = table.assign(arm=table.arm.map({"A": "z", "B": "y", "C": "x"}))
    model = "(1 | family:id) + arm + (1 | family) + years + (1 | site)"
    second = ss.fit_glm(1e4 + DATA[::-1] / 50, AXIS, model, table).contrast("arm")
    np.testing.assert_allclose(second.stat, first.stat, rtol=1e-4)
    for name in ("site_variance", "family_variance", "id_variance"):
        ours = 2500 * second.variance_components[name]
        np.testing.assert_allclose(ours, first.variance_components[name], atol=1e-3)


@pytest.mark.filterwarnings("ignore:This permutation test is many")
@pytest.mark.parametrize(
    ("term", "moves"), [("risk", "among the 24 levels of family within site"), ("years", "flips")]
)
def test_both_tests_find_a_planted_effect_streamed_or_not(term, moves, monkeypatch):
    monkeypatch.setattr(vertex_blocks, "_WIDEST", 5)
    data = DATA + np.outer(TABLE[term], 2.0 * (abs(AXIS.positions - 12) < 3))
    found = []
    for memory in ("1GB", "12kB"):
        fit = ss.fit_glm(data, AXIS, f"risk + years + {NESTED}", TABLE, weights="w", memory=memory)
        cspm = fit.contrast(term)
        found.append(ss.permutation_test(cspm, n_resamples=19, rng=0, memory=memory))
    np.testing.assert_allclose(found[0].null.max_stat, found[1].null.max_stat, rtol=1e-6)
    assert moves in found[0].null.scheme
    for result in (found[0], ss.rft_test(cspm)):
        assert result.p_corrected[12] <= 0.05 < result.p_corrected[:6].min()


@pytest.mark.parametrize("terms", [NESTED, "(1 | id)"])
def test_a_fit_resumes_with_identical_results(terms, tmp_path, monkeypatch):
    monkeypatch.setattr(vertex_blocks, "_WIDEST", 5)

    def fitted(data=DATA, **options):
        return ss.fit_glm(data, AXIS, f"risk + {terms}", TABLE, **options).contrast("risk")

    whole = fitted(checkpoint=tmp_path)
    blocks = sorted((tmp_path / "fit").glob("block-*"))
    times = [each.stat().st_mtime_ns for each in blocks]
    blocks[3].unlink()
    np.testing.assert_array_equal(fitted(checkpoint=tmp_path).stat, whole.stat)
    changed = [each.stat().st_mtime_ns != time for each, time in zip(blocks, times, strict=True)]
    assert changed == [False, False, False, True, False]
    with pytest.raises(ss.InputError, match=r"another run.*data"):
        fitted(DATA[::-1], checkpoint=tmp_path)


def test_the_command_writes_the_components_and_keeps_the_fit(tmp_path):
    TRIALS.join(pd.DataFrame(RESPONSES).add_prefix("t")).to_csv(tmp_path / "a.csv", index=False)
    options = {"curves": tmp_path / "a.csv", "model": f"kind + {CROSSED}", "contrast": "kind"}
    (result,) = ss.Analysis(**options, checkpoint=tmp_path / "kept").run().values()
    assert "crossed random intercepts of id (12 levels)" in " ".join(str(result).split())
    assert list((tmp_path / "kept").rglob("block-*"))


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 | one) + (1 | id)", {}, "'one' is the same in every row"),
        ("(1 | one)", {}, "'one' is the same in every row"),
        ("(1 | row)", {}, "Each 'row' has one row"),
        ("(1 | id/row)", {}, "Each 'id:row' has one row"),
        ("(1 | id) + (1 | family:id)", {}, "group the rows in the same way"),
        (f"C(site) + {NESTED}", {}, "already give each 'site' a mean"),
        ("(1 | gap) + (1 | id)", {}, r"\(1 \| gap\) has no value"),
        (NESTED, {"robust": True}, "robust=True does not apply"),
        (NESTED, {"min_coverage": 0.5}, "min_coverage"),
        (NESTED, {"maps": {"m": DATA}}, "covariate maps"),
        (NESTED, {"subject": "arm"}, "Leave out subject"),
        ("arm", {"checkpoint": "unused"}, "checkpoint"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_the_fit(terms, options, message, monkeypatch):
    monkeypatch.setattr(crossed.Fitted, "__init__", None)
    table = TABLE.assign(one=1, row=range(len(TABLE)), gap=TABLE.site.where(TABLE.index > 0))
    with pytest.raises(ss.InputError, match=message):
        ss.fit_glm(DATA, AXIS, f"risk {'+ m' * ('maps' in options)} + {terms}", table, **options)


def test_what_assumes_independent_subjects_is_refused():
    model = f"risk + {NESTED}"
    cspm = ss.fit_glm(DATA, AXIS, model, TABLE).contrast("risk")
    for options in ({"blocks": "site"}, {"variance_groups": "arm"}, {"shuffle": "permute"}):
        with pytest.raises(ss.InputError, match=next(iter(options))):
            ss.permutation_test(cspm, **options)
    with pytest.raises(ss.InputError, match="several random terms"):
        validate(AXIS, data=DATA, model=model, table=TABLE, contrast="risk")
    with pytest.raises(ss.InputError, match="several random terms"):
        power.noise.from_pilot(DATA, AXIS, model, TABLE)


def test_validation_draws_each_grouping(monkeypatch):
    def spy(model, values):
        fits.append(reml(model, values))
        return fits[-1]

    fits, reml = [], crossed.fit_reml
    monkeypatch.setattr(crossed, "fit_reml", spy)
    study = {"model": f"kind + {CROSSED}", "table": TRIALS, "contrast": "kind"}
    validate(AXIS, fwhm=3, n_simulations=3, rng=0, **study)
    assert np.mean([each["ratios"] for each in fits], axis=(0, 1)) == pytest.approx(1, abs=0.3)


def test_a_slope_beside_intercepts_is_refused_with_a_model_that_works():
    table = cohort(40)
    with pytest.raises(ss.InputError, match=r'add C\(site\), and give subject="family"'):
        ss.fit_glm(noise(table, {}), AXIS, "years + (years | family/id) + (1 | site)", table)
    ss.fit_glm(noise(table, {}), AXIS, "years + C(site)", table, subject="family").contrast("years")


@pytest.mark.filterwarnings("ignore:The data show a random")
def test_an_omitted_slope_is_named_and_the_advised_model_has_it():
    data = noise(TRIALS, {"id": 1, "item": 0.3, "id:kind": 1})
    with pytest.raises(ss.InputError) as refusal:
        ss.fit_glm(data, AXIS, "kind + (1 + kind | id) + (1 | item)", TRIALS)
    naive = ss.rft_test(ss.fit_glm(data, AXIS, f"kind + {CROSSED}", TRIALS).contrast("kind"))
    (said,) = [each for each in naive.warnings if "random slope of 'kind' by 'id'" in each]
    (terms,) = {re.search("terms as (.*), which", str(x))[1] for x in (said, refusal.value)}
    mended = ss.fit_glm(data, AXIS, f"kind + {terms}", TRIALS).contrast("kind")
    assert not [each for each in ss.rft_test(mended).warnings if "slope" in each]
    # Each mean has 7 items, 12 people's own effects, and 84 errors.
    true = 2 * (0.09 / 7 + 1 / 12 + 1 / 84)
    assert np.mean(mended.standard_error**2) == pytest.approx(true, rel=0.35)
    factor = float(re.search(r"about ([\d.]+) times", said)[1])
    assert factor == pytest.approx(true / np.mean(naive.cspm.standard_error**2), rel=0.35)


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_unequal_variances_draw_a_warning():
    table = cohort(60).assign(rare=lambda t: 1.0 * (t.family < 12))
    data = noise(table, {"family": 1, "id": 1})
    for scale, warned in (1, False), (1 + table[["rare"]].to_numpy(), True):
        result = ss.rft_test(ss.fit_glm(data * scale, AXIS, f"rare + {NESTED}", table).contrast())
        assert any('shuffle="flip"' in each for each in result.warnings) == warned


ESTIMATORS = {
    "least squares": ("x", {}),
    "robust": ("x", {"robust": True}),
    "repeated measures": ("x", {"subject": "id"}),
    "marginal": ("x + time", {"subject": "id"}),
    "mixed": ("x + (1 | id)", {}),
    "mixed slope": ("x + time + (time | id)", {}),
    "crossed": ("x + (1 | id) + (1 | day)", {}),
    "variates": ("x", {}),
    "maps": ("x + m", {}),
    "maps, marginal": ("x + time + m", {"subject": "id"}),
}


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all",
    "ignore:.*residual degrees of freedom",
    "ignore:Most fits are singular",
    "ignore:Rows that share a value",
    "ignore:The sample is too small",
)
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("column", ["batch", "item"])
def test_every_estimator_names_a_grouping_that_was_left_out(name, column):
    """People lie in batches, and cross with items."""
    rng, (model, options) = np.random.default_rng(2), ESTIMATORS[name]
    table = experiment(24, 8)[["id", "item"]]
    table = table.assign(batch=table.id // 3, time=rng.random(192), day=rng.integers(0, 9, 192))
    table["x"] = rng.normal(size=8)[table[column]]
    sds = {"id": 0.5 * bool(options.get("subject") or "|" in model)}
    if "maps" in name:
        options = options | {"maps": {"m": noise(table, {}, 5)}}
    for sd in (0, 1):
        data = noise(table, sds | {column: sd}, 3)
        data = np.dstack([data, noise(table, {}, 4)]) if name == "variates" else data
        result = ss.rft_test(ss.fit_glm(data, AXIS, model, table, **options).contrast("x"))
        said = [each for each in result.warnings if "similar residuals" in each]
        assert [f"value of {column!r}" in each for each in said] == [True] * sd
    if name in ("mixed", "crossed"):
        term = re.search(r"Add (\(1 \| \w+\))", said[0])[1]
        mended = ss.rft_test(ss.fit_glm(data, AXIS, f"{model} + {term}", table).contrast("x"))
        assert not [each for each in mended.warnings if "similar residuals" in each]


def test_a_true_difference_at_one_age_does_not_raise_its_own_threshold():
    table = cohort(60).assign(group=lambda t: np.where(t.family < 30, "b", "a"))
    table["age"] = np.random.default_rng(0).uniform(8, 12, 60)[table.family] + table.years
    data = noise(table, {"family": 0.8, "id": 1}) + 1.5 * (table[["group"]] == "b").to_numpy()
    fit = ss.fit_glm(data, AXIS, f"group * ns(age, 3) + {NESTED}", table)
    cspm = fit.contrast("b - a", at={"age": 11})
    results = ss.rft_test(cspm), ss.permutation_test(cspm, n_resamples=199, rng=0)
    theory, shuffled = (np.sum(each.p_corrected <= 0.05) for each in results)
    assert shuffled >= 0.75 * theory > 5

    def mean(group, age):
        return fit.predict({"group": [group], "age": [age]})[0]

    np.testing.assert_allclose(cspm.effect, mean("b", 11) - mean("a", 11))
    slope = sum(mean(group, 11.001) - mean(group, 10.999) for group in "ab") / 0.004
    np.testing.assert_allclose(fit.contrast("age", at={"age": 11}).effect, slope, atol=1e-5)


@pytest.mark.parametrize("term", ["risk", "arm"])
def test_a_regions_statistic_and_df_give_its_p(term):
    fit = ss.fit_glm(DATA[:, ::4], ss.Regions(list("abcdef")), f"{term} + {NESTED}", TABLE)
    rows = ss.rft_test(fit.contrast(term)).regions()
    f, k = (rows.stat**2, 1) if term == "risk" else (rows.stat, 2)
    np.testing.assert_allclose(rows.p_uncorrected, stats.f.sf(f, k, rows.df), rtol=1e-4)


def test_people_whose_numbers_restart_are_noticed_beside_items():
    table = TRIALS.assign(id=TRIALS.id // 2)
    with pytest.warns(ss.SurfstatWarning, match="'group:id'"):
        ss.fit_glm(noise(table, {}), AXIS, f"group + {CROSSED}", table)
    fit = ss.fit_glm(noise(table, {}), AXIS, "group + (1 | group:id) + (1 | item)", table)
    assert not [each for each in fit.contrast("group").notes if "start again" in each]


@pytest.mark.parametrize("name", ["family", "household"])
@pytest.mark.filterwarnings("ignore:Most fits are singular")
def test_relatives_may_differ_in_sex(name):
    table = cohort(40).rename(columns={"family": name})
    table["sex"] = np.where(table.id % 2, "F", "M")
    for model, subject in ("years + C(site)", name), (f"years + (1 | {name})", None):
        ss.fit_glm(noise(table, {}), AXIS, model, table, subject=subject).contrast("years")
