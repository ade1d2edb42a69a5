import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import surfstat as ss
from surfstat.rft.extent import cao_law
from surfstat.rft.statistic import L, Statistic

FIELDS = [("z", None), ("t", 9), ("chi2", 4), ("f", (3, 14)), ("t2", (3, 15))]
FWHM = 6.19633


@pytest.mark.parametrize(
    ("resels", "rows", "footer"),
    [
        (
            (1, 0, 100582 / FWHM**2),
            [
                (167.08, 6.113, 0.685, 0),
                (128.65, 6.505, 0.517, 0),
                (50.36, 4.586, 1, 0.010),
                (28.02, 5.911, 0.771, 0.284),
                (17.44, 7.078, 0.315, 0.834),
            ],
            (0.067, 0.854, 6.298, 1.92, 180.02),
        ),
        (
            (1, 450.09, 51994 / FWHM**2),
            [
                (167.08, 6.113, 0.476, 0),
                (128.65, 6.505, 0.333, 0),
                (50.36, 4.586, 0.989, 0.002),
                (17.44, 7.078, 0.189, 0.511),
            ],
            (0.046, 0.539, 5.517, 0.77, 93.06),
        ),
    ],
)
def test_the_tables_of_the_caret_paper(resels, rows, footer):
    field, u, k = ss.RandomField("t", 12, resels, extent_law="caret"), 3.61, 17 / FWHM**2
    area, peak, p_peak, p_cluster = np.transpose(rows)
    np.testing.assert_allclose(field.sf(peak), p_peak, atol=0.001)
    np.testing.assert_allclose(field.p_cluster(area / FWHM**2, u), p_cluster, atol=0.001)
    assert (field.sf(u), ss.RandomField("t", 12, 1).sf(u)) == pytest.approx((1, 0.002), abs=0.001)
    three_decimals = (field.p_size(k, u), field.p_cluster(k, u), field.expected_size(u) * FWHM**2)
    assert three_decimals == pytest.approx(footer[:3], abs=0.001)
    two_decimals = (field.expected_clusters(u, k), field.expected_resels(u) * FWHM**2)
    assert two_decimals == pytest.approx(footer[3:], abs=0.005)


@pytest.mark.parametrize(("kind", "df"), FIELDS)
def test_densities_equal_nipy(kind, df):
    rft = pytest.importorskip("nipy.algorithms.statistics.rft")
    theirs = {
        "z": lambda: rft.Gaussian(),
        "t": lambda: rft.TStat(dfd=df),
        "chi2": lambda: rft.ChiSquared(dfn=df),
        "f": lambda: rft.FStat(dfn=df[0], dfd=df[1]),
        "t2": lambda: rft.Hotelling(k=df[0], dfd=df[1]),
    }[kind]()
    statistic = Statistic.parse(kind, df)
    u = statistic.isf([0.2, 0.01, 1e-5])
    for d, ours in enumerate(statistic.densities(u, 2)):
        np.testing.assert_allclose(ours, theirs.density(u, d) * L ** (d / 2), rtol=1e-7)


def test_hotelling_is_not_a_rescaled_f():
    densities = Statistic("t2", 2, 15).densities(30, 2)
    assert densities == pytest.approx([4.572474e-4, 1.636182e-3, 5.447793e-3], rel=1e-6)


@given(st.floats(2.5, 9), st.integers(4, 300))
def test_squares_are_two_sided_fields(u, v):
    resels = (2, 7, 30)
    two_sided = ss.RandomField("t", v, resels, n_searches=2).sf(u)
    assert ss.RandomField("f", (1, v), resels).sf(u * u) == pytest.approx(two_sided, rel=1e-8)
    assert ss.RandomField("t2", (1, v), resels).sf(u * u) == pytest.approx(two_sided, rel=1e-8)
    assert ss.RandomField("chi2", 1, resels).sf(u * u) == pytest.approx(
        ss.RandomField("z", None, resels, n_searches=2).sf(u)
    )


def test_conjunction_densities_follow_the_polynomial_rule():
    factors = np.array([1, np.sqrt(np.pi), 2])
    single = np.array(Statistic("t", 1, 12).densities(2.0, 2))
    cubed = np.polynomial.polynomial.polypow(factors * single, 3)[:3] / factors
    np.testing.assert_allclose(Statistic("t", 1, 12, 3).densities(2.0, 2), cubed)


@pytest.mark.parametrize(("kind", "df"), [*FIELDS, ("t", 1), ("t", 2), ("t", 3), ("f", (2, 2))])
@pytest.mark.parametrize("resels", [(1,), (1, 10), (0, 0.4), (2, 0, 500), (-40, 3, 2)])
def test_p_is_monotone_and_at_least_the_uncorrected(kind, df, resels):
    statistic = Statistic.parse(kind, df)
    u = statistic.isf(stats.norm.sf(np.linspace(-5, 12, 3000)))
    p = ss.RandomField(kind, df, resels).sf(u)
    assert (np.diff(p) <= 1e-12).all()
    assert (p >= statistic.sf(u)).all()
    assert (p <= 1).all()


@pytest.mark.parametrize(("kind", "df"), FIELDS)
@pytest.mark.parametrize("resels", [(1,), (1, 10), (2, 13, 150)])
def test_isf_inverts_sf(kind, df, resels):
    alpha, field = np.geomspace(0.5, 1e-12, 9), ss.RandomField(kind, df, resels)
    np.testing.assert_allclose(field.sf(field.isf(alpha)), alpha, rtol=1e-9)


def test_a_point_has_the_ordinary_distribution():
    assert ss.RandomField("f", (3, 9), 1).isf(0.05) == pytest.approx(stats.f.isf(0.05, 3, 9))


def test_bonferroni_caps_a_rough_field():
    assert ss.RandomField("z", None, (1, 100 / 1.5), n_vertices=101).sf(3) == pytest.approx(
        101 * stats.norm.sf(3)
    )


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("k", [1, 3])
def test_cao_law_against_draws_of_its_definition(dimension, k):
    rng, v, n = np.random.default_rng(0), 9, 400_000
    ratio = rng.chisquare(v + k - dimension, n) ** dimension
    for b in range(1, dimension + 1):
        ratio /= rng.chisquare(v + 2 - b, n)
    size = rng.beta(1, (v - dimension) / 2, n) ** (dimension / 2) * np.sqrt(ratio)
    at = np.array([0.3, 1, 2, 4])
    drawn = (size[:, None] >= at * size.mean()).mean(axis=0)
    law = cao_law(Statistic("f", k, v), dimension)
    np.testing.assert_allclose(law.sf(at), drawn, atol=0.003)
    np.testing.assert_allclose(
        law.overshoot(at), np.maximum(size[:, None] / size.mean() - at, 0).mean(axis=0), atol=0.003
    )


def test_cao_law_tends_to_the_exponential():
    laws = [ss.RandomField("t", 1e6, (1, 5, 80), extent_law=law) for law in ("cao", "caret")]
    assert laws[0].p_cluster(0.8, 3.1) == pytest.approx(laws[1].p_cluster(0.8, 3.1), rel=1e-3)


def test_extreme_statistics_keep_finite_ordered_scores():
    t = np.array([10, 60, 61, 500, 1e4])
    for v in (5, 200, 40_000):
        z = Statistic("t", 1, v).z(t)
        assert np.isfinite(z).all()
        assert (np.diff(z) > 0).all()
    assert (np.diff(ss.RandomField("t", 200, (2, 12, 150)).sf(t[:3])) < 0).all()


@pytest.mark.parametrize(
    ("statistic", "law", "u"),
    [
        (Statistic("t", 1, 5000), stats.t(5000), 60),
        (Statistic("f", 4, 3000), stats.f(4, 3000), 900),
        (Statistic("chi2", 5), stats.chi2(5), 2000),
    ],
)
def test_scores_beyond_underflow_against_quadrature(statistic, law, u):
    tail = integrate.quad(
        lambda x: np.exp(law.logpdf(x) - law.logpdf(u)), u, 2 * u, points=[1.02 * u]
    )[0]
    assert stats.norm.logsf(statistic.z(u)) == pytest.approx(law.logpdf(u) + np.log(tail), rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("T3", 5, 1), "kind"),
        (("f", 5, 1), "pair"),
        (("t", -1, 1), "above 0"),
        (("z", None, (1, -2)), "R0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ss.InputError, match=message):
        ss.RandomField(*arguments)
