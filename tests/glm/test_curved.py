"""Curved terms, `at=` and `predict` with every estimator, against a planted curve."""

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat import power, simulate
from surfstat.cli import main

LINE = ss.Interval(8)
GRID = pd.DataFrame({"group": np.repeat(["a", "b"], 3), "age": [9.0, 12, 16] * 2, "thick": 2.0})
CURVES = ["ns(age, 5)", "bs(age, 4)", "cr(age, 6)", "poly(age, 2)", "(age + I(age**2))"]
ESTIMATORS = {
    "plain": ("", {}),
    "weighted": ("", {"weights": "w"}),
    "robust": ("", {"robust": True}),
    "marginal": ("", {"subject": "id"}),
    "mixed": (" + (1 | id)", {}),
    "gaps": ("", {"min_coverage": 0.9}),
    "variates": ("", {}),
    "maps": (" + thick", {}),
    "marginal maps": (" + thick", {"subject": "id"}),
}

pytestmark = pytest.mark.filterwarnings("ignore:The column 'id' repeats")


def truth(table):
    """Group b's curve bends more: it is 0.16 above a's at 16, where its slope is -0.08."""
    age, b = table["age"].to_numpy() - 12, table["group"].to_numpy() == "b"
    return 3 - 0.02 * age**2 + 0.01 * b * age**2


def study():
    rng, who = np.random.default_rng(0), np.repeat(range(60), np.resize([2, 3, 1], 60))
    table = pd.DataFrame({"id": who, "group": np.where(who % 2, "b", "a")})
    table["age"], table["w"] = rng.uniform(6, 18, len(who)), rng.uniform(1, 2, len(who))
    noise = ss.random_fields(LINE, len(who), 3, rng) + ss.random_fields(LINE, 60, 3, rng)[who]
    return table, truth(table)[:, None] + 0.01 * noise


def fitted(curve, estimator):
    (table, data), (more, options) = study(), ESTIMATORS[estimator]
    if "maps" in estimator:
        thick = 2 + 0.2 * ss.random_fields(LINE, len(data), 3, 1)
        data, options = data + 0.5 * (thick - 2), options | {"maps": {"thick": thick}}
    if estimator == "gaps":
        data[5, 2:5] = np.nan
    if estimator == "variates":
        data = np.stack([data, data[:, ::-1]], axis=2)
    return ss.fit_glm(data, LINE, f"group * {curve}{more}", table, **options)


@pytest.mark.parametrize(
    ("curve", "estimator"),
    [(x, "plain") for x in CURVES] + list(zip(CURVES * 2, list(ESTIMATORS)[1:], strict=False)),
)
def test_the_planted_curve_is_recovered(curve, estimator):
    fit = fitted(curve, estimator)
    means = fit.predict(GRID)
    assert np.abs(means.T - truth(GRID)).max() < 0.02
    difference = fit.contrast("b - a", at={"age": 16})
    np.testing.assert_allclose(difference.effect, means[5] - means[2], atol=1e-8)
    slope = fit.contrast("b:age", at={"age": 16}).effect
    near = fit.predict(GRID.iloc[[5, 5]].assign(age=[15.999, 16.001]))
    np.testing.assert_allclose(slope, (near[1] - near[0]) / 0.002, atol=1e-6)
    np.testing.assert_allclose(slope, -0.08, atol=0.03)
    squares = "I(" in curve  # There "age" is one coefficient of the two.
    for term in (
        "age, I(age**2)" if squares else "age",
        "group:age, group:I(age**2)" if squares else "group:age",
    ):
        cspm = fit.contrast(term)
        assert cspm.kind in ("f", "roy") and cspm.z.min() > 5


def test_the_whole_curve_is_the_comparison_of_nested_models():
    table, data = study()
    full, same = (ss.fit_glm(data, LINE, f"group {x} ns(age, 3)", table) for x in "*+")
    gain = (same.residual_variance * same.df - full.residual_variance * full.df) / 3
    np.testing.assert_allclose(full.contrast("group:age").stat, gain / full.residual_variance)
    powers = ss.fit_glm(data, LINE, "group * (age + I(age**2))", table)
    shape = ss.fit_glm(data, LINE, "group * poly(age, 2)", table).contrast("group:age")
    np.testing.assert_allclose(powers.contrast("group:age, group:I(age^2)").stat, shape.stat)


def test_a_complete_design_is_tested_at_a_value():
    table = pd.DataFrame({"id": np.repeat(range(12), 4), "age": [8.0, 10, 13, 16] * 12})
    table["group"] = np.where(table["id"] % 2, "b", "a")
    data = ss.random_fields(LINE, 48, 3, 0)
    fit = ss.fit_glm(data, LINE, "group * ns(age, 3)", table, subject="id")
    last = (table["age"] == 16).to_numpy()
    alone = ss.fit_glm(data[last], LINE, "group", table[last]).contrast()
    np.testing.assert_allclose(fit.contrast("group", at={"age": 16}).stat, alone.stat)
    np.testing.assert_allclose(np.diff(fit.predict(GRID.iloc[[2, 5]]), axis=0)[0], alone.effect)


def test_values_outside_the_data_are_warned_of_and_saved(tmp_path):
    fit = fitted("ns(age, 3)", "plain")
    with pytest.warns(ss.SurfstatWarning, match="age = 30 is outside"):
        fit.predict({"group": "a", "age": 30})
    with pytest.warns(ss.SurfstatWarning, match="age = 30 is outside"):
        cspm = fit.contrast("group", at={"age": 30})
    ss.save_analysis(tmp_path / "a.surfstat", ss.rft_test(cspm))
    text = str(ss.load_analysis(tmp_path / "a.surfstat"))
    assert "group: b minus a (at age 30)" in text and "outside the data" in text


def test_what_has_no_estimate_is_refused():
    table, data = study()
    table["site"] = np.where((table["group"] == "b") & (table["id"] < 30), "x", "y")
    with pytest.warns(ss.SurfstatWarning, match="rank"):
        fit = ss.fit_glm(data, LINE, "group * site", table)
    with pytest.raises(ss.InputError, match="row 2"):
        fit.predict({"group": ["b", "a"], "site": ["x", "x"]})
    with pytest.raises(ss.InputError, match="covariate map 'thick'"):
        fitted("age", "maps").contrast("group", at={"thick": 2})
    with pytest.raises(ss.InputError, match=r"ns\(age, 4\)"):
        ss.fit_glm(data, LINE, "s(age)", table)


def test_validate_and_power_take_the_value():
    table = study()[0].drop(columns="id")
    model, options = ("group * poly(age, 2)", table), {"contrast": "b - a", "at": {"age": 16}}
    found = simulate.validate(LINE, *model, fwhm=3, n_simulations=2, rng=0, **options)
    assert "at age 16" in found.description
    samples = [
        power.Sample(power.noise.gaussian(LINE, fwhm=3) * 1e-4, signal=np.full(8, x))
        for x in truth(table)
    ]
    for age, expected in (16, 1), (12, 0):
        planned = power.glm(samples, *model, **options | {"at": {"age": age}})
        assert power.simulate(planned, n_simulations=100, rng=0).power == pytest.approx(
            expected, abs=0.2
        )


def test_the_command_takes_the_value(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, data = study()
    table.drop(columns="id").join(pd.DataFrame(data).add_prefix("t")).to_csv("c.csv", index=False)
    study_options = {"curves": "c.csv", "model": "group * ns(age, 4)", "at": {"age": 16}}
    (found,) = ss.Analysis(posthoc="group", **study_options).run().values()
    np.testing.assert_allclose(found.cspm.effect, 0.16, atol=0.02)
    (found,) = ss.Analysis(contrast="a", reference=3, **study_options).run().values()
    np.testing.assert_allclose(found.cspm.effect, -0.32, atol=0.02)
    words = ["glm", "--curves", "c.csv", "--model", "ns(age, 4)", "--contrast", "age", "--at"]
    assert main([*words, "age=16"]) == 0
    assert "slope of age (at age 16)" in capsys.readouterr().out
    for wrong in (["age"], ["age=old"], ["height=3"], ["age=8", "--at", "age=9"]):
        assert main([*words, *wrong]) != 0
