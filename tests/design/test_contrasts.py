import numpy as np
import pandas as pd
import pytest
from studies import people, visits

import surfstat as ss

LINE = ss.Interval(5)


def noise(n):
    return np.random.default_rng(n).standard_normal((n, 5))


def stat(table, model, contrast=None, **options):
    return ss.fit_glm(noise(len(table)), LINE, model, table).contrast(contrast, **options).stat


def unbalanced(n=70):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "a": rng.choice(list("pqr"), n),
            "b": rng.choice(["u", "v"], n),
            "c": rng.choice(["x", "y"], n),
            "age": rng.uniform(20, 70, n),
        }
    )


def cells_5_7_6_9():
    return pd.DataFrame(
        {"a": np.repeat(list("ppqq"), [5, 7, 6, 9]), "b": np.repeat(list("uvuv"), [5, 7, 6, 9])}
    )


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (cells_5_7_6_9(), "a*b"),
        (unbalanced(), "a*b*c"),
        (unbalanced(), "a*b + age"),
        (unbalanced(), "a*age + b"),
    ],
)
def test_type_three_tests_equal_statsmodels(table, model):
    formula, api = (
        pytest.importorskip("statsmodels.formula.api"),
        pytest.importorskip("statsmodels.api"),
    )
    fit = ss.fit_glm(noise(len(table)), LINE, model, table)
    spelled = {name: "center(age)" if name == "age" else f"C({name}, Sum)" for name in table}
    theirs = " + ".join(":".join(spelled[name] for name in term.split(":")) for term in fit.terms)
    anova = api.stats.anova_lm(
        formula.ols(f"y ~ {theirs}", table.assign(y=noise(len(table))[:, 2])).fit(), typ=3
    )
    for term in fit.terms:
        cspm, row = (
            fit.contrast(term, kind="f"),
            anova.loc[":".join(spelled[name] for name in term.split(":"))],
        )
        assert (cspm.stat[2], *cspm.df) == pytest.approx(
            (row["F"], row["df"], anova["df"].iloc[-1])
        )
        assert cspm.effect_size[2] == pytest.approx(
            row["sum_sq"] / (row["sum_sq"] + anova["sum_sq"].iloc[-1])
        )
        assert "type III" in cspm.hypothesis


@pytest.mark.parametrize("model", ["b*a", "0 + a*b", "C(a, contr.helmert)*C(b, contr.sum)"])
@pytest.mark.parametrize("term", ["a", "b", "a:b"])
def test_coding_and_level_order_change_nothing(model, term):
    table = unbalanced()
    reordered = table.assign(
        a=pd.Categorical(table["a"], ["r", "unused", "p", "q"]),
        b=pd.Categorical(table["b"], ["v", "u"]),
    )
    np.testing.assert_allclose(
        stat(reordered, model, term, kind="f"), stat(table, "a*b", term, kind="f")
    )


def test_a_nested_term_tests_all_that_it_adds():
    table = unbalanced()
    fit = ss.fit_glm(noise(70), LINE, "a + a:age", table)
    np.testing.assert_allclose(fit.contrast("a:age").stat, fit.contrast(np.eye(6)[3:]).stat)


@pytest.mark.parametrize(
    ("spec", "weights"),
    [
        ("q - p", [-1, 1, 0, 0]),
        ("a[q]-a[p]", [-1, 1, 0, 0]),
        ("(p + q)/2 - r", [0.5, 0.5, -1, 0]),
        ("2*p - q - r", [2, -1, -1, 0]),
        ("-age", [0, 0, 0, -1]),
        ("1/2*p + 0.5*q - r", [0.5, 0.5, -1, 0]),
        ("[0, 1, 0, 0]", [-1, 1, 0, 0]),
        ("p - q, q - r", [[1, -1, 0, 0], [0, 1, -1, 0]]),
    ],
)
def test_contrast_expressions(spec, weights):
    np.testing.assert_allclose(
        stat(unbalanced(), "a + age", spec), stat(unbalanced(), "0 + a + age", weights)
    )


def test_cells_slopes_and_the_mean():
    table, data = unbalanced(), noise(70)
    fit = ss.fit_glm(data, LINE, "a*b", table)
    means = pd.DataFrame(data).groupby([table["a"], table["b"]]).mean()
    np.testing.assert_allclose(
        fit.contrast("p:v - p:u").effect, means.loc["p", "v"] - means.loc["p", "u"]
    )
    np.testing.assert_allclose(fit.contrast("mean").effect, means.mean())
    np.testing.assert_allclose(fit.contrast("a[T.q]").effect, fit.betas[1])
    np.testing.assert_allclose(stat(table, "b*age", "v:age - u:age"), stat(table, "b*age", "b:age"))


@pytest.mark.parametrize(
    ("values", "spec"),
    [
        (pd.Categorical(["a", "b"] * 6), "b - a"),
        (pd.array(["a", "b"] * 6, "string"), None),
        ([False, True] * 6, "True - False"),
        ([1, 2] * 6, None),
        (["1", "2"] * 6, "2 - 1"),
        (["non-smoker", "smoker (ex)"] * 6, "smoker (ex) - non-smoker"),
    ],
)
def test_any_way_of_writing_two_groups(values, spec):
    np.testing.assert_allclose(
        stat(pd.DataFrame({"my group": values}), "my group", spec), stat(people(12), "group")
    )


def test_the_coding_is_shown_and_dropped_rows_are_named():
    table = people(12).assign(group=[1, 2] * 6, age=[*range(30, 41), "n/a"])
    with pytest.warns(ss.SurfstatWarning, match=r"s11 \(no age\)"):
        fit = ss.fit_glm(noise(12), LINE, "group + age", table)
    text = ss.rft_test(fit.contrast("group")).table()
    assert "group: numeric, 1 to 2, fitted as a slope" in text
    assert "s11 (no age)" in text
    np.testing.assert_allclose(
        fit.betas, ss.fit_glm(noise(12)[:11], LINE, "group + age", table[:11]).betas
    )


def test_redundant_columns():
    table = people(12).assign(months=lambda t: 12 * t["age"])
    with pytest.warns(ss.SurfstatWarning, match="4 columns but rank 3"):
        fit = ss.fit_glm(noise(12), LINE, "group + age + months", table)
    np.testing.assert_allclose(fit.contrast("group").stat, stat(table, "group + age", "group"))
    for spec in ("age", [0, 0, 1, 0]):
        with pytest.raises(ss.InputError, match="cannot be estimated"):
            fit.contrast(spec)


def test_a_repeated_id_is_reported_unless_the_model_knows(recwarn):
    table = people(12).assign(subject=np.repeat(["007", "7", "sub-10", "sub-100", "e", "f"], 2))
    table = table.rename(columns={"group": "shoe"})
    ss.fit_glm(noise(12), LINE, "subject + shoe", table)
    ss.fit_glm(noise(12), LINE, "shoe", table, subject="subject")
    assert not recwarn
    with pytest.warns(ss.SurfstatWarning, match="repeats 007, 7, sub-10, sub-100"):
        ss.fit_glm(noise(12), LINE, "shoe", table)


@pytest.mark.filterwarnings("ignore:The design has")
@pytest.mark.parametrize(
    ("changes", "model", "spec", "message"),
    [
        ({}, "agee + group", None, "'agee'.*Did you mean 'age'"),
        ({}, "age + age**2", "age", r"I\(age\*\*2\)"),
        ({}, "age*age + group", "age", r"I\(age\*\*2\)"),
        ({}, "site", "x = y = z", "misread"),
        ({}, "site", " ", "empty"),
        ({"dose": [0, 1, 2] * 4}, "C(dose)", "1 + 2 - 2*0", r"dose\[0\]"),
        ({"dose": [0, 1, 2] * 4}, "dose + group:C(dose)", "dose", "same way"),
        pytest.param(
            {},
            "C(site, levels=['x', 'y'])",
            None,
            "other than the levels",
            marks=pytest.mark.filterwarnings("ignore"),
        ),
        ({}, "age +", None, "cannot be evaluated"),
        ({}, "y ~ age", None, "left-hand side"),
        ({}, "age + group", None, "Say what to test"),
        ({}, "age + group", "c - a", "names 'c'.*groups a"),
        ({}, "age + group", "age:group", "no term"),
        ({}, "age + group", [1, 0], "3 columns"),
        ({}, "group", "a - a", "all zeros"),
        ({}, "np.log(age - 50)", None, "nan for s"),
        ({"site": ["a", "a", "b", "b"] * 3}, "group + site", "a - b", r"group\[a\] or site\[a\]"),
        ({"group": ["Patient", "patient ", "control"] * 4}, "group", None, "differ only"),
        ({"age": [*range(11), "unknown"]}, "age", None, "holds numbers, but also 'unknown'"),
        ({"age": [f"{n},5" for n in range(12)]}, "age", None, "holds numbers"),
        ({"group": "a"}, "group", None, "in every row"),
        ({"site": ["x", "x", "x", "y"] * 3}, "group * site", "group", "no observations"),
    ],
)
def test_bad_input(changes, model, spec, message):
    with pytest.raises(ss.InputError, match=message):
        stat(people(12).assign(**changes), model, spec)


def test_formula_algebra_that_is_meant():
    table = people(24)
    np.testing.assert_allclose(
        stat(table, "(group + site)**2", "group:site"), stat(table, "group * site", "group:site")
    )
    np.testing.assert_allclose(
        stat(table, "age + I(age**2)", [0, 0, 1]), stat(table, "age + np.power(age, 2)", [0, 0, 1])
    )


@pytest.mark.parametrize("name", ["SubjectNo", "participant_label", "PTID", "eid", "animal"])
def test_repeats_are_found_under_any_id_column(name):
    table = pd.DataFrame({"id": range(12), name: np.repeat(range(6), 2), "time": ["a", "b"] * 6})
    with pytest.warns(ss.SurfstatWarning, match=f"'{name}' repeats"):
        ss.fit_glm(noise(12), LINE, "time", table)
    assert ss.fit_glm(noise(12), LINE, f"{name} + time", table).df == 5


def test_trials_under_a_subject_term_are_not_silently_independent():
    table = people(24).assign(subject=np.repeat(range(4), 6))
    with pytest.warns(ss.SurfstatWarning, match="count as independent"):
        ss.fit_glm(noise(24), LINE, "subject + group", table)


def test_frames_labelled_in_different_orders_are_refused():
    table = people(12).set_index("subject")
    with pytest.raises(ss.InputError, match="different orders"):
        ss.fit_glm(pd.DataFrame(noise(12), table.index), LINE, "age", table[::-1])


def test_dates_packed_into_numbers_draw_a_warning():
    table = people(12).assign(day=[20240129, 20240131, 20240201] * 4)
    with pytest.warns(ss.SurfstatWarning, match="'day' seems to hold dates"):
        ss.fit_glm(np.random.default_rng(0).normal(size=(12, 5)), ss.Interval(5), "day", table)


@pytest.mark.filterwarnings("ignore:The design has")
def test_single_visits_are_not_blamed_for_a_term_that_repeats_another():
    table, data = visits(12, ss.Interval(5))
    kept = (table["group"] == "a") | ~table["id"].duplicated()
    table["site"] = table["group"] + "x"
    fit = ss.fit_glm(data[kept], ss.Interval(5), "group + site + years", table[kept], subject="id")
    with pytest.raises(ss.InputError, match="a term repeats"):
        fit.contrast("group")
