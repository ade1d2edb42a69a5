"""Splines and polynomials: whole curves, values and slopes at a point, and new rows."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import surfstat as ss
from surfstat._types import inner
from surfstat.design.contrast import Request, parse_contrast
from surfstat.design.matrix import build_design

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": RNG.uniform(8, 20, 90),
        "g": np.resize(["a", "b"], 90),
        "dose": np.resize([1, 2, 4], 90),
        "iq": RNG.normal(100, 15, 90),
    }
)
Y = RNG.normal(size=(90, 3))
CUBICS = ["bs(age, 5)", "poly(age, 3)", "(age + I(age**2) + I(age**3))"]


def truth(age, g):
    return 0.01 * (age - 10) ** 3 + (g == "b") * (1 + 0.1 * age**2)


def effect(model, spec, **at):
    design = build_design(model, TABLE, None)
    betas = inner(design).model.coefficients(truth(TABLE["age"], TABLE["g"]).to_numpy())
    return parse_contrast(design, Request.of(spec, at)).weights @ betas


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_splines_equal_those_of_r():
    calls = ["ns(age, 4)", "ns(age, 1)", "ns(age, df = 2)", "ns(age, knots = c(11, 16.5))"]
    calls += ["ns(age, 3, Boundary.knots = c(9, 18))", "bs(age, 5)", "poly(age, 3)"]
    new = [5, 12.5, 25]
    script = f"""library(splines); age <- scan("stdin")
        both <- function(b) rbind(b, predict(b, c{tuple(new)}))
        write.csv(cbind({", ".join(f"both({call})" for call in calls)}), row.names = FALSE)"""
    ages = "\n".join(map(str, TABLE["age"]))
    done = subprocess.run(["Rscript", "-e", script], input=ages, capture_output=True, text=True)
    layouts = [inner(build_design(f"0 + {call}", TABLE, None)) for call in calls]
    ours = np.hstack([np.vstack([x.matrix, x.encode({"age": new})]) for x in layouts])
    assert_allclose(ours, pd.read_csv(io.StringIO(done.stdout)), atol=1e-10)


@pytest.mark.filterwarnings("ignore:The design has")
@pytest.mark.parametrize("curve", ["ns(age, 4)", "cr(age, 4)", "bs(age, 5)", "poly(age, 2)"])
def test_a_whole_curve_is_the_f_of_nested_models(curve):
    def squares(model):
        found = inner(build_design(model, TABLE, None)).model
        return ((Y - found.basis @ (found.basis.T @ Y)) ** 2).sum(axis=0), 90 - found.rank

    for spec, full, reduced in [
        ("age", f"g + {curve}", "g"),
        (curve, f"g + {curve}", "g"),
        ("g:age", f"g * {curve}", f"g + {curve}"),
        ("b:age - a:age", f"g * {curve}", f"g + {curve}"),
    ]:
        (more, v0), (less, v) = squares(reduced), squares(full)
        cspm = ss.fit_glm(Y, ss.Interval(3), full, TABLE).contrast(spec)
        assert cspm.df == (v0 - v, v)
        assert_allclose(cspm.stat, (more - less) / (v0 - v) / (less / v))


@pytest.mark.parametrize("curve", CUBICS)
def test_differences_and_slopes_at_a_value(curve):
    model = f"g * {curve} + iq"
    assert effect(model, "b - a", age=12) == pytest.approx([15.4])
    assert effect(model, "g", age="12") == pytest.approx([15.4])
    assert effect(model, "b", age=12) == pytest.approx([15.48])
    assert effect(model, "age", age=12) == pytest.approx([0.12 + 1.2])
    assert effect(model, "age", age=12, g="a") == pytest.approx([0.12])
    assert effect(model, "b:age", age=12) == pytest.approx([0.12 + 2.4])
    assert effect(model, "g:age", age=12) == pytest.approx([2.4])
    last = TABLE["age"].max()
    assert effect(model, "g:age", age=last) == pytest.approx([0.2 * last])
    assert effect(model, "g") == pytest.approx([1 + 0.1 * (TABLE["age"] ** 2).mean()])


@pytest.mark.parametrize("curve", [*CUBICS, "(center(age) + I((age - mean(age))^2) + I(age^3))"])
def test_new_rows(curve):
    layout = inner(build_design(f"g * {curve} + C(dose)", TABLE, None))
    betas = layout.model.coefficients(truth(TABLE["age"], TABLE["g"]).to_numpy())
    new = pd.DataFrame({"dose": [4.0, 4.0], "g": "b", "age": [9, 30]}, index=[7, 7])
    assert_allclose(layout.encode(new) @ betas, truth(new["age"], new["g"]))
    assert_allclose(layout.encode(TABLE), layout.matrix)
    assert "age = 30 is outside" in layout.outside(new)[0] and not layout.outside(TABLE)


def test_the_words_say_where():
    design = build_design("g * ns(age, 3) + C(dose)", TABLE, None)
    found = parse_contrast(design, Request.of("b - a", {"age": 25, "dose": 2}))
    assert found.title == "b - a (at age 25, dose 2)" and found.of_means
    assert found.hypothesis == "b - a = 0, at age = 25, at dose = 2."
    assert "outside the data" in found.cautions[0]
    assert "over the observed values of age" in parse_contrast(design, "g").hypothesis
    assert parse_contrast(design, Request.of("age", {"age": 9})).title == "slope of age (at age 9)"


@pytest.mark.parametrize(
    ("model", "spec", "at", "message"),
    [
        ("g * age", "g", {"agee": 9}, "Did you mean 'age'"),
        ("g * age", "g", {"age": "old"}, "finite number"),
        ("g * age", "g", {"age": [9, 10]}, "one value for each"),
        ("g * age", "age", {"g": "c"}, "levels are a, b"),
        ("g * age", "g", {"g": "a"}, "both tested and taken"),
        ("g * age", [0, 1, 0, 0], {"age": 9}, "about coefficients"),
        ("g * age", "g[T.b]", {"age": 9}, "about coefficients"),
        ("age + I(age**2)", "I(age**2)", {"age": 9}, "test 'age'"),
        ("age + square", "age", {"age": 9}, r"I\(age\*\*2\)"),
        ("g * (age + square)", "g", {"age": 9}, "cannot follow"),
        ("g * log(age)", "g", {"age": -1}, "no value at"),
        ("g * I(age - np.mean(age))", "g", {"age": 9}, "depend on the other rows"),
        ("g + ns(age, 3)", "b + age", {}, "adds a whole curve"),
        ("ns(dose, 5)", "dose", {}, "fewer degrees"),
        ("ns(age, 0)", "age", {}, r"ns\(age, 4\)"),
    ],
)
def test_bad_input(model, spec, at, message):
    with pytest.raises(ss.InputError, match=message):
        table = TABLE.assign(square=TABLE["age"] ** 2)
        parse_contrast(build_design(model, table, None), Request.of(spec, at))
