"""Each row of the manual's table for spm1d's users gives spm1d's statistic."""

import itertools

import numpy as np
import pandas as pd
import pytest

import surfstat as ss

stats = pytest.importorskip("spm1d.stats")
pytestmark = pytest.mark.filterwarnings("ignore")

AXIS = ss.Interval(12)
A, B, C, R = np.array(list(itertools.product(range(2), range(2), range(2), range(4)))).T
Y = ss.random_fields(AXIS, 32, 5, rng=0)
V = ss.random_fields(AXIS, 96, 5, rng=1).reshape(32, 3, 12).swapaxes(1, 2)
X = np.random.default_rng(0).normal(size=32)


def stat(model, term, who=None, data=Y, **options):
    table = pd.DataFrame({"A": A, "B": B, "C": C}).astype(str).assign(x=X, id=who)
    options = options if who is None else {"subject": "id"}
    return ss.fit_glm(data, AXIS, model, table, **options).contrast(term).stat


def same_f(ours, theirs):
    np.testing.assert_allclose(ours**2, theirs.z, rtol=1e-6, atol=1e-9)


def test_t_tests_and_regression():
    first, second, pairs = Y[:16], Y[16:], np.arange(32) % 16
    for ours, theirs in [
        (stat("1", "mean"), stats.ttest(Y)),
        (stat("A", "A", pairs), stats.ttest_paired(second, first)),
        (stat("A", "A"), stats.ttest2(second, first, equal_var=True)),
        (stat("A", "A", robust=True), stats.ttest2(second, first, equal_var=False)),
        (stat("x", "x"), stats.regress(Y, X)),
        (stat("x", [0, 1]), stats.glm(Y, np.column_stack([np.ones(32), X]), np.array([0, 1]))),
    ]:
        np.testing.assert_allclose(ours, theirs.z, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "model", "who"),
    [
        ("anova2", "A * B", None),
        ("anova3", "A * B * C", None),
        ("anova1rm", "A", 8 * B + 4 * C + R),
        ("anova2rm", "A * B", 4 * C + R),
        ("anova2onerm", "A * B", 8 * A + 4 * C + R),
        ("anova3rm", "A * B * C", R),
        ("anova3tworm", "A * B * C", 4 * A + R),
        ("anova3onerm", "A * B * C", 8 * A + 4 * B + R),
    ],
)
def test_crossed_anova(name, model, who):
    names = model.split(" * ")
    theirs = getattr(stats, name)(Y, *(A, B, C)[: len(names)], *([] if who is None else [who]))
    terms = [":".join(x) for k in (1, 2, 3) for x in itertools.combinations(names, k)]
    for term, each in zip(terms, [theirs] if len(names) == 1 else theirs, strict=True):
        same_f(stat(model, term, who), each)


def test_one_way_and_nested_anova():
    same_f(stat("A", "A"), stats.anova1(Y, A, equal_var=True))
    two, three = (
        stats.anova2nested(Y, A, 2 * A + B),
        stats.anova3nested(Y, A, 2 * A + B, 4 * A + 2 * B + C),
    )
    same_f(stat("A", "A", subject="A:B"), two[0])
    same_f(stat("A", "A", subject="A:B"), three[0])
    np.testing.assert_allclose(stat("A / B", "A:B"), two[1].z)
    np.testing.assert_allclose(stat("A / B", "A:B", subject="A:B:C"), three[1].z)
    np.testing.assert_allclose(stat("A / B / C", "A:B:C"), three[2].z)


def test_several_variates():
    first, second = V[:16], V[16:]
    np.testing.assert_allclose(stat("1", "mean", data=V), stats.hotellings(V).z)
    np.testing.assert_allclose(stat("A", "A", data=V), stats.hotellings2(first, second).z)
    paired = stat("A", "A", np.arange(32) % 16, V)
    np.testing.assert_allclose(paired, stats.hotellings_paired(first, second).z)
    # Bartlett's χ² is a function of T² where one row is tested.
    for term, theirs in (("x", stats.cca(V, X)), ("A", stats.manova1(V, A))):
        np.testing.assert_allclose(28.5 * np.log1p(stat(term, term, data=V) / 30), theirs.z)
