"""A lower-order coefficient says where it is taken, and that is where the truth has it."""

import numpy as np
import pandas as pd
import pytest

from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design

RNG = np.random.default_rng(0)
AGE, DOSE = RNG.uniform(55, 90, 80), RNG.uniform(10, 20, 80)
TABLE = pd.DataFrame(
    {
        "age": AGE,
        "dose": DOSE,
        "g": np.resize(["a", "b"], 80),
        "square": AGE**2,
        "cube": AGE**3,
        "coarse": AGE.round(1),
        "rounded": (AGE**2).round(),
        "about_70": (AGE - 70) ** 2,
        "product": AGE * DOSE,
        "in_b": AGE * np.resize([0, 1], 80),
    }
)


@pytest.mark.parametrize(
    ("model", "spec", "at", "outside"),
    [
        ("age + I(age**2)", "age", {"age": 0}, True),
        ("age + I(age**2)", "-age", {"age": 0}, True),
        ("age + I(age**2)", [0, 1, 0], {"age": 0}, True),
        ("age + square + g", "age", {"age": 0}, True),
        ("coarse + rounded", "coarse", {"coarse": 0}, True),
        ("age + about_70", "age", {"age": 70}, False),
        ("center(age) + I(center(age)**2)", "center(age)", {"age": AGE.mean()}, False),
        ("age + square + cube", "square", {"age": 0}, True),
        ("age + I(age**2) + I(age**3)", "I(age**2)", {"age": 0}, True),
        ("log(age) + I(log(age)**2)", "log(age)", {"log(age)": 0}, True),
        ("g * (age + I(age**2))", "g:age", {"age": 0}, True),
        ("g * age + I(age**2)", "a:age", {"age": 0}, True),
        ("age + dose + product", "age", {"dose": 0}, True),
        ("age + dose + I(age * (dose - 15))", "age", {"dose": 15}, False),
        ("g + age + in_b", "b - a", {"age": 0}, True),
        ("g * age", "g[T.b]", {"age": 0}, True),
        ("age + log(age)", "age", {}, True),
        ("age + I(age**2)", "I(age**2)", {}, False),
        ("age + I(age**2)", "age, I(age**2)", {}, False),
        ("age + square + cube", "cube", {}, False),
        ("coarse + rounded", "rounded", {}, False),
        ("g * age + I(age**2)", "g:age", {}, False),
        ("g * age + square", "g", {}, False),
        ("dose * age + square", "square", {}, False),
        ("dose * age + square", "dose", {}, False),
        ("age * dose", "age", {}, False),
        ("g + age + square", "mean", {}, False),
        ("age + np.maximum(age - 70, 0)", "age", {}, False),
    ],
)
def test_where_a_coefficient_is_taken(model, spec, at, outside):
    found = parse_contrast(build_design(model, TABLE, None), spec)
    assert found.info.at == pytest.approx(at)
    assert bool(found.cautions) == outside
    for name, value in at.items():
        assert f"at {name} = {value:.4g}" in found.hypothesis
        assert found.title.endswith(f"(at {name} {value:.4g})")


def test_the_slope_is_the_true_one_at_that_value():
    design = build_design("age + about_70", TABLE, None)
    betas = np.linalg.lstsq(design.matrix, -((AGE - 55) ** 2))[0]
    found = parse_contrast(design, "age")
    assert found.weights @ betas == pytest.approx(-2 * (found.info.at["age"] - 55))


def test_a_square_in_a_design_matrix():
    design = build_design(np.column_stack([AGE**0, AGE, AGE**2]), None, 80)
    assert parse_contrast(design, [0, 1, 0]).info.at == {"x1": 0}
    assert not parse_contrast(design, [0, 0, 1]).cautions


@pytest.mark.parametrize(("people", "visits"), [(4, 5), (5, 3), (7, 1), (30, 1)])
def test_unrelated_covariates_are_never_taken_for_powers(people, visits):
    for values in np.random.default_rng(1).uniform(20, 30, (15, people, 3)):
        table = pd.DataFrame(values.repeat(visits, axis=0), columns=list("xyz"))
        found = parse_contrast(
            build_design("x + y + z" if people > 4 else "x + y", table, None), "x"
        )
        assert not found.info.at and not found.cautions
