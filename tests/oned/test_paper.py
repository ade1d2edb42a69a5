"""The listings of Pataky (2016), J Stat Softw 71(7), against the numbers that it prints."""

import numpy as np
import pytest
from pytest import approx
from scipy import ndimage, optimize, stats

import surfstat as ss
import surfstat.oned as rft1d
from surfstat.io.curves import read_curves

# ruff: noqa: NPY002 (global seeding is part of this interface)


@pytest.fixture(autouse=True)
def seeded():
    state = np.random.get_state()
    np.random.seed(1)
    yield
    np.random.set_state(state)


@pytest.mark.parametrize(
    ("distribution", "df", "p", "u"),
    [
        (rft1d.norm, (), 0.030, 2.826),
        (rft1d.t, (8,), 0.180, 4.115),
        (rft1d.chi2, (8,), 0.934, 24.434),  # printed as 24.433, for 24.4339
        (rft1d.f, ((2, 15),), 0.744, 10.063),
        (rft1d.T2, ((2, 15),), 0.964, 22.421),
    ],
)
def test_section_2_maxima(distribution, df, p, u):
    assert distribution.sf(3.0, *df, 101, 10.0) == approx(p, abs=5e-4)
    assert distribution.isf(0.05, *df, 101, 10.0) == approx(u, abs=5e-4)


def test_section_2_arrays_clusters_and_sets():
    heights, alpha = np.linspace(2, 4, 51), [0.001, 0.01, 0.05, 0.1]
    equation_5 = stats.norm.sf(heights) + 10 * np.sqrt(4 * np.log(2)) / (2 * np.pi) * np.exp(
        -(heights**2) / 2
    )
    assert rft1d.norm.sf(heights, 101, 10.0) == approx(1 - np.exp(-equation_5))
    assert rft1d.norm.sf(rft1d.norm.isf(alpha, 101, 10.0), 101, 10.0) == approx(alpha)
    assert rft1d.norm.p_cluster(1.7 / 8, 3.0, 101, 8.0) == approx(0.032, abs=5e-4)
    assert rft1d.norm.p_set(2, 0.7 / 8, 3.0, 101, 8.0) == approx(0.00067, abs=5e-6)


def test_section_3_calculator():
    calc = rft1d.prob.RFTCalculator("T", (1, 19), 101, 10.0)
    c, k = calc.expected.number_of_upcrossings(3.0), calc.expected.resels_per_upcrossing(3.0)
    assert calc.expected.nodes_per_upcrossing(3.0) == approx(10 * k + 1)
    assert calc.expected.number_of_suprathreshold_nodes(3.0) == approx(100 * stats.t.sf(3, 19) + c)
    large = c * np.exp(-np.pi / 4 * (0.2 / k) ** 2)
    assert calc.p.upcrossing(3.0) == approx(stats.poisson.sf(0, c))
    assert calc.p.cluster(0.2, 3.0) == approx(stats.poisson.sf(0, large))
    assert calc.p.set(2, 0.2, 3.0) == approx(stats.poisson.sf(1, large))


def test_section_3_bonferroni():
    u = optimize.fmin(lambda x: (rft1d.prob.p_bonferroni("Z", x, None, 101) - 0.05) ** 2, 5.0)
    assert u == approx(3.293, abs=5e-4)
    for fwhm, printed in (1.5, [0.179, 0.136]), (5.0, [0.058, 0.058]):
        found = [rft1d.norm.sf(3.0, 101, fwhm, withBonf=bound) for bound in (False, True)]
        assert found == approx(printed, abs=5e-4)


def test_section_4_generation():
    assert rft1d.random.randn1d(20, 101, FWHM=10).shape == (20, 101)
    np.random.seed(0)
    first, second = rft1d.randn1d(5, 101, 20.0), rft1d.randn1d(5, 101, 20.0)
    np.random.seed(0)
    assert (rft1d.randn1d(5, 101, 20.0) == first).all() and (first != second).all()
    b = np.array([True] * 101)
    b[20:30] = b[60:80] = False
    assert (np.isfinite(rft1d.randn1d(20, b, FWHM=10)) == b).all()


def test_section_4_validations():
    n, u, k = 5000, 3.0, 2.0
    y, calc = rft1d.randn1d(n, 101, 10.0), rft1d.geom.ClusterMetricCalculator()
    kmax = np.array([calc.max_cluster_extent(yy, u, True, False) for yy in y])
    counts = np.array([calc.nUpcrossingsByExtent(yy, u, k) for yy in y])
    for hits, p in [
        (y.max(axis=1) > u, rft1d.norm.sf(u, 101, 10.0)),
        (kmax >= k, rft1d.norm.p_cluster(k / 10, u, 101, 10.0)),
        (counts >= 2, rft1d.norm.p_set(2, k / 10, u, 101, 10.0)),
    ]:
        low, high = stats.binom.interval(0.999, n, p)
        assert low <= hits.sum() <= high


@pytest.fixture(scope="module")
def weather(data_dir):
    """The paper's curves were smoothed round the year with a sigma of 8 days."""
    curves = read_curves(data_dir / "weather" / "temperature.csv")
    keep = curves.table.region.isin(["Atlantic", "Continental"]).to_numpy()
    return ndimage.gaussian_filter1d(curves.data[keep], 8, mode="wrap"), curves.table[keep]


def test_section_5_listings(weather):
    yA, yB = (weather[0][weather[1].region == name] for name in ("Atlantic", "Continental"))
    assert (len(yA), len(yB)) == (15, 12)
    FWHM = rft1d.geom.estimate_fwhm(np.vstack([yA - yA.mean(axis=0), yB - yB.mean(axis=0)]))
    t, tstar = stats.ttest_ind(yA, yB).statistic, rft1d.t.isf(0.05, 25, 365, FWHM)
    assert round(FWHM, 1) == 135.7
    assert (tstar, rft1d.t.isf0d(0.05, 25)) == approx((2.566, 1.708), abs=5e-4)

    calc = rft1d.geom.ClusterMetricCalculator()
    k = np.sort(calc.cluster_extents(t, tstar)) / FWHM
    assert k == approx([0.6895, 1.0681], abs=5e-5)  # printed as 0.689 and 1.067
    assert rft1d.t.p_set(2, 0.689, 2.566, 25, 365, 135.7) == approx(0.00008, abs=5e-6)
    p = [rft1d.t.p_cluster(kk, 2.566, 25, 365, 135.7) for kk in (0.689, 1.067)]
    assert p == approx([0.013, 0.002], abs=5e-4)
    # Wrapping joins the two, and adds the step from the last day to the first.
    assert calc.cluster_extents(t, tstar, wrap=True) == approx([k.sum() * FWHM + 1])


def year(weather, periodic):
    fit = ss.fit_glm(weather[0], ss.Interval(365, periodic=periodic), "region", weather[1])
    return fit.contrast("Atlantic - Continental")


def test_section_5_through_the_engine(weather):
    straight, circular = (
        ss.rft_test(year(weather, periodic), alternative="greater", method="rft1d")
        for periodic in (False, True)
    )
    for result in straight, circular:
        assert (result.fwhm, result.critical) == approx((135.665, 2.5664), rel=2e-5)
    assert list(straight.clusters["size"] / straight.fwhm) == approx([1.0681, 0.6895], abs=5e-5)
    assert list(straight.clusters.p_cluster) == approx([0.00186, 0.01280], abs=5e-6)
    assert straight.p_set == approx(8.23e-5, abs=5e-8)
    assert list(circular.clusters["size"] / circular.fwhm) == approx([1.7575], abs=1e-4)


def test_section_5_permutation(weather):
    result = ss.permutation_test(year(weather, False), alternative="greater", rng=0)
    # The printed threshold is one random run, here taken to be of 1,000 permutations or more.
    above = (result.null.max_stat >= 2.359).mean()
    assert abs(above - 0.05) < 3.3 * np.sqrt(0.05 * 0.95 * (1 / 1000 + 1 / 5000))
    assert result.critical < 2.566
    assert list(result.clusters.p_cluster < 0.05) == [True, True]
