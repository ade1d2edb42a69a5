"""R's spellings work or are answered with ours, and nothing typed shows Python's own error."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfstat as ss
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design

X = np.random.default_rng(0).uniform(1, 9, 24)
TABLE = pd.DataFrame({"x": X, "k": np.resize([1, 2, 3], 24), "g": np.repeat(["a", "b"], 12)})
PYTHON = re.compile(r"[A-Za-z]Error|ufunc|operand|object|Series|argument|<class|_c\d+_")


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("factor(k)", [TABLE["k"] == 2, TABLE["k"] == 3]),
        ("as.factor(k)", [TABLE["k"] == 2, TABLE["k"] == 3]),
        ("factor(k, levels = c(3, 1, 2))", [TABLE["k"] == 1, TABLE["k"] == 2]),
        ("I(x^2)", [X**2]),
        ("I(2 * (x - mean(x))^2 + 1)", [2 * (X - X.mean()) ** 2 + 1]),
        ("I(x / sd(x))", [X / X.std(ddof=1)]),
        ("sqrt(x)", [X**0.5]),
        ("log(x)", [np.log(X)]),
        ("log(x, base = 2)", [np.log2(X)]),
        ("exp10(x)", [10**X]),
        ("pmax(x - 4, 0)", [(X - 4).clip(0)]),
        ("ifelse(g == 'a', x, 0)", [X * (TABLE["g"] == "a")]),
        ("as.numeric(x > 4)", [X > 4]),
        ("scale(x, scale = FALSE)", [X - X.mean()]),
        ("stats::poly(x, 2, raw=T)", [X, X**2]),
    ],
)
def test_r_spellings(term, columns):
    design = build_design(f"~ {term}", TABLE, None)
    np.testing.assert_allclose(design.matrix[:, 1:], np.transpose(columns))
    assert len(parse_contrast(design, term).weights) == len(columns)


@pytest.mark.parametrize(
    ("model", "ours"),
    [
        ("s(x)", r"penalised.*ns\(x, 4\)"),
        ("relevel(g, ref = 'b')", r"C\(g, levels="),
        ("x + Error(k)", "k as the subject"),
        ("x^2", r"I\(x\*\*2\)"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("log(g)", "'g' holds groups"),
        ("c(g)", r"C\(g\)"),
        ("poly(x, two)", "'two', which is not a column"),
        ("bs(x, 2)", r"bs\(x, 5\)"),
        ("factor(k, labels = c('a', 'b', 'c'))", r"C\(k, levels="),
        ("I(x > 2 & x < 5)", r"\(x > 1\) & "),
        ("exit()", "no function exit"),
    ],
)
def test_the_error_gives_our_spelling(model, ours):
    with pytest.raises(ss.InputError, match=ours):
        build_design(model, TABLE, None)


WORDS = [
    *"xxkgab012+-*/:^(),.[]{}`'~|=% \\",
    "**",
    "I(",
    "C(",
    "log(",
    "poly(",
    "np.",
    "mean",
    "1e999",
]
TYPED = st.lists(st.sampled_from(WORDS), max_size=7).map("".join)
DESIGN = build_design("g * x + C(k)", TABLE, None)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=150, derandomize=True, deadline=None)
@given(TYPED)
def test_nothing_typed_shows_pythons_error(text):
    for call in (
        lambda: build_design(text, TABLE, None),
        lambda: build_design(f"g + I({text})", TABLE, None),
        lambda: parse_contrast(DESIGN, text),
    ):
        with pytest.raises(ss.InputError) as caught:
            call()
            raise ss.InputError("")
        assert not PYTHON.search(str(caught.value))


def test_a_grouping_may_be_wrapped_in_factor():
    table = {"x": np.arange(1.0, 13), "id": np.repeat(range(4), 3)}
    data, axis = np.random.default_rng(0).normal(size=(12, 5)), ss.Interval(5)
    models = ("log (x) + I(x %% 2) + (1 | factor(id))", "log(x) + I(x % 2) + (1 | id)")
    np.testing.assert_array_equal(*(ss.fit_glm(data, axis, x, table).betas for x in models))
