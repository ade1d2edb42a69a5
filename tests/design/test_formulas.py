import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surfstat as ss
from surfstat._types import inner
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design

Y = np.random.default_rng(0).normal(size=(30, 4))
X = np.random.default_rng(1).normal(size=30)
GROUP = np.resize(list("abc"), 30)


def stat(model, table, spec):
    return ss.fit_glm(Y, ss.Interval(4), model, table).contrast(spec).stat


@pytest.mark.parametrize(
    "name", ["age (years)", "Left-x-Ventricle", "a|b", "a~b", "a:b", "10%", "it's"]
)
@pytest.mark.parametrize("form", ["{}", "`{}`", "center(`{}`)"])
def test_any_column_name(name, form):
    typed = form.format(name)
    for spec in "{}", "{}:g":
        assert_allclose(
            stat(f"{typed} * g", {name: X, "g": GROUP}, spec.format(typed)),
            stat("x * g", {"x": X, "g": GROUP}, spec.format("x")),
        )


@pytest.mark.parametrize("term", ["I(x**2)", "I( x * x )", "np.power(x,2)"])
def test_a_term_is_tested_as_it_was_typed(term):
    assert_allclose(stat(f"x + {term}", {"x": X}, term), stat("x + y", {"x": X, "y": X**2}, "y"))


@pytest.mark.parametrize("coding", ["contr.sum", "contr.poly", "contr.custom([[1,0],[0,1],[2,5]])"])
def test_the_coding_changes_no_test(coding):
    expected = stats.f_oneway(*(Y[level == GROUP] for level in "abc")).statistic
    for spec in "g", f"C(g, {coding})":
        assert_allclose(stat(f"C(g, {coding})", {"g": GROUP}, spec), expected)


def test_digits_held_as_text_are_groups_however_many():
    with pytest.warns(ss.SurfstatWarning, match="10 groups"):
        assert len(build_design("site", {"site": list("0123456789") * 3}, 30).columns) == 10
    with pytest.warns(ss.SurfstatWarning, match="slope"):
        assert len(build_design("age", {"age": list(map(str, range(30)))}, 30).columns) == 2


@pytest.mark.parametrize("form", ["2021-03-{:02}", "{}/3/21", "{} Mar 2021", "March {}, 2021"])
def test_dates_are_groups_only_on_request(form):
    table = {"day": [form.format(1 + i % 3) for i in range(30)]}
    with pytest.raises(ss.InputError, match="dates"):
        build_design("day", table, 30)
    assert len(build_design("C(day)", table, 30).columns) == 3


def test_nested_levels_of_unequal_number():
    site = np.repeat(list("pqrst"), 6)
    table = {"group": np.repeat(list("AB"), [12, 18]), "site": site}
    means = Y.reshape(5, 6, 4).mean(axis=1)
    error = Y.reshape(5, 6, 4).var(axis=1, ddof=1).mean(axis=0)
    difference = means[2:].mean(axis=0) - means[:2].mean(axis=0)
    assert_allclose(
        stat("group / site", table, "group"), difference / np.sqrt(error * (1 / 12 + 1 / 18))
    )
    within = 6 * (2 * means[:2].var(axis=0) + 3 * means[2:].var(axis=0)) / 3
    assert_allclose(stat("group / site", table, "group:site"), within / error)
    assert_allclose(
        stat("group / site", table, "t - p"), (means[4] - means[0]) / np.sqrt(error / 3)
    )


@pytest.mark.parametrize(
    ("model", "weights", "cautioned"),
    [
        ("g", [1, -1, 0], True),
        ("g", [-2, 1, 1], True),
        ("g", [0, 1, -1], False),
        ("g", [1, 1, 0], False),
        ("0 + g", [1, -1, 0], False),
    ],
)
def test_weights_meant_for_cell_means(model, weights, cautioned):
    contrast = parse_contrast(build_design(model, {"g": GROUP}, 30), f"mine: {weights}")
    assert bool(contrast.cautions) == cautioned and contrast.title == "mine"


NAMES = [f"v{i}" for i in range(24)]


@pytest.mark.parametrize(
    "model",
    [
        "*".join(NAMES),
        f"({'+'.join(NAMES)})**9",
        "(v0 + v1)**60",
        ":".join(NAMES),
        "C(v0):C(v1):C(v2):C(v3)",
        "poly(v0, 10**9)",
    ],
)
def test_a_formula_that_would_never_finish_is_refused(model):
    with pytest.raises(ss.InputError, match="the limit"):
        build_design(model, pd.DataFrame(dict.fromkeys(NAMES, X)), 30)


def test_a_dot_is_not_ignored():
    with pytest.raises(ss.InputError, match=r"'g \+ x'"):
        build_design("g + .", {"id": range(30), "g": GROUP, "x": X}, 30)


@pytest.mark.parametrize("name", ["1", "C", "I", "np", "log", "center", "lambda", "ID", "_c1_"])
def test_no_name_of_a_column_changes_the_model(name):
    model = "`{0}` + I(`{0}`**2) + C(k) + np.exp(center(z)) + log(z)"
    table = {"k": np.resize([1, 2, 3], 30), "z": 1 + np.arange(30) % 7}
    np.testing.assert_array_equal(
        build_design(model.format(name), table | {name: X}, 30).matrix,
        build_design(model.format("x"), table | {"x": X}, 30).matrix,
    )


def test_numbers_named_like_an_id():
    def width(model, codes):
        return len(build_design(model, {"ID": codes, "x": X}, 30).columns)

    assert width("ID + x", np.arange(30) // 3) == 11
    assert width("ID + x", np.arange(30) // 3 / 4) == width("ID + x", np.arange(30)) == 3
    uneven = np.arange(30) // 4
    with pytest.warns(ss.SurfstatWarning, match=r"8 groups. Write C\(ID\).* I\(ID\)"):
        assert width("ID + x", uneven) == 9
    assert (width("C(ID) + x", uneven), width("I(ID) + x", uneven)) == (9, 3)


def test_masked_values_are_missing():
    masked = np.ma.masked_greater(X, 1)
    design = build_design(np.ma.column_stack([X**0, masked]), None, 30)
    assert_allclose(design.matrix[:, 1], masked.compressed())
    with pytest.raises(ss.InputError, match="weights has no value"):
        ss.fit_glm(Y, ss.Interval(4), weights=masked + 9)
    with pytest.raises(ss.InputError, match="finite weight"):
        parse_contrast(design, np.ma.masked_equal([9, 1], 9))


def test_levels_made_of_signs(tmp_path):
    table = pd.DataFrame({"g": np.resize(["-", "+", "++"], 30)})
    expected = stat("g", {"g": GROUP}, "c - a")
    assert_allclose(stat("g", table, "g[++] - g[-]"), expected)
    table.join(pd.DataFrame(Y).add_prefix("t")).to_csv(tmp_path / "a.csv", index=False)
    results = ss.Analysis(curves=tmp_path / "a.csv", model="g", posthoc="g").run()
    assert_allclose(results["g: - - ++"].stat, -expected)


@pytest.mark.parametrize(
    ("model", "redundant"), [("g / site", False), ("cr(x, df=4)", False), ("g + site", True)]
)
def test_a_coding_with_spare_columns_is_no_fault_of_the_design(model, redundant):
    table = {"g": GROUP, "site": np.resize(list("pqrstu"), 30), "x": X}
    assert inner(build_design(model, table, 30)).redundant == redundant
