"""lme4's notation for random effects."""

import pandas as pd
import pytest

from surfstat import InputError
from surfstat.design.random import RandomEffects, split_random

COLUMNS = ["id", "years", "age", "g", "site", "subject id", "time (y)", "a|b", "visit-1"]


@pytest.mark.parametrize(
    ("formula", "fixed", "subject", "slope"),
    [
        ("g * years + (1 | id)", "g * years", "id", None),
        ("g + (1+years|id) + age", "g + age", "id", "years"),
        ("(years | id) + (g + age):years", "(g + age):years", "id", "years"),
        ("~ (years + 1 | id)", "~ 1", "id", "years"),
        ("g + (1 | site : id)", "g", "site:id", None),
        ("(1 | id)", "1", "id", None),
        ("g + (1 | id) - 1", "g - 1", "id", None),
        ("`a|b` + (1 + `time (y)` | `subject id`)", "`a|b`", "subject id", "time (y)"),
        ("g + (time (y) | subject id)", "g", "subject id", "time (y)"),
        ("g + (visit-1 | id)", "g", "id", "visit-1"),
    ],
)
def test_the_term_is_split_off(formula, fixed, subject, slope):
    effects = RandomEffects(subject, slope)
    assert split_random(formula, COLUMNS) == (fixed, (effects,))
    assert split_random(str(effects), COLUMNS) == ("1", (effects,))


@pytest.mark.parametrize(
    ("formula", "fixed", "groups"),
    [
        ("g + (1 | id) + age + (1|site)", "g + age", ["id", "site"]),
        ("(1 | id) + (1 | site)", "1", ["id", "site"]),
        ("(1 | site/g/id) + age", "age", ["site", "site:g", "site:g:id"]),
        ("age + (1 | site : g / id)", "age", ["site:g", "site:g:id"]),
        ("age + (1 | site) + (1 | site/id) - 1", "age - 1", ["site", "site:id"]),
    ],
)
def test_several_terms_are_spelt_out(formula, fixed, groups):
    assert split_random(formula, COLUMNS) == (fixed, tuple(map(RandomEffects, groups)))


@pytest.mark.parametrize("formula", ["g * (age + years)", "`a|b`", "I((age > 1) | (years > 2))"])
def test_other_formulas_are_left_alone(formula):
    assert split_random(formula, COLUMNS) == (formula, ())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("(1 | site * id)", r"Write \(1 \| a/b\)"),
        ("(1 | site/)", "incomplete"),
        ("(years || id)", "Uncorrelated"),
        ("(1 | id) + (0 + years | id)", r"uncorrelated.*\(1 \+ years \| id\)\."),
        ("(0 + years | id)", "without a random intercept"),
        ("(years - 1 | id)", "without a random intercept"),
        ("(years + age | id)", "Several random slopes"),
        ("(years * age | id)", "Several random slopes"),
        ("(C(site) | id)", "slope of a factor"),
        ("(I(years / 2) | id)", "Add it to the table"),
        ("(1 | ID)", "Did you mean 'id'"),
        ("(id | id)", "both the slope and the subject"),
        ("(| id)", "incomplete"),
        ("(1 | )", "incomplete"),
        ("1 | id", "outside brackets"),
        ("age * (1 | id)", "part of another term"),
        ("(age + (1 | id))", "part of another term"),
    ],
)
def test_unsupported_terms_are_refused_by_name(term, message):
    with pytest.raises(InputError, match=message):
        split_random(f"g + {term}", COLUMNS)


def test_a_slope_must_be_numeric():
    table = pd.DataFrame({"years": [0, 1], "g": ["pre", "post"]})
    assert RandomEffects("id", "years").times(table).tolist() == [0, 1]
    with pytest.raises(InputError, match="slope of the factor 'g'"):
        RandomEffects("id", "g").times(table)
