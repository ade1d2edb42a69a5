"""Upcrossings, generators, and the places where the interface departs from rft1d on purpose."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from surfstat import InputError, Interval, oned
from surfstat.oned import geom, prob, upcrossings


def test_upcrossings_by_hand():
    domain = Interval(7, positions=[10, 11, 13, 14, 16, 20, 22])
    table = upcrossings([0, 2, 0, 0, 3, np.nan, 4], domain, 1)
    assert list(table) == ["start", "end", "extent", "height", "integral", "centroid"]
    # Two triangles, whose centroid is the mean of their corners, and a lone node.
    expected = [
        [10.5, 12, 1.5, 2, 0.75, 33.5 / 3],
        [44 / 3, 16, 4 / 3, 3, 4 / 3, (44 / 3 + 32) / 3],
        [22, 22, 0, 4, 0, 22],
    ]
    assert_allclose(table, expected)
    assert table.attrs == {"hc": 3, "ec": 1}


def test_none_all_and_elements():
    none = upcrossings([0, 0, 0], Interval(3), 1)
    assert none.shape == (0, 6) and none.attrs == {"hc": 0, "ec": 0}
    loop = upcrossings([2, 2, 2], Interval(3, periodic=True), 1)
    assert_allclose(loop, [[0, 3, 3, 2, 3, np.nan]])
    assert loop.attrs == {"hc": 0, "ec": 0}
    cells = upcrossings([2, 2, 2], Interval(3, sampling="element"), 1)
    assert_allclose(cells, [[-0.5, 2.5, 3, 2, 3, 1]])


@given(st.integers(0, 999), st.integers(1, 39))
def test_a_loop_can_start_anywhere(seed, shift):
    y, loop = oned.randn1d(1, 40, 4.0, rng=seed), Interval(40, periodic=True)
    y[7] = np.nan if seed % 2 else y[7]
    plain, rolled = (
        upcrossings(np.roll(y, by), loop, 0.3).sort_values("height") for by in (0, shift)
    )
    for name in plain:
        change = rolled[name].to_numpy() - plain[name].to_numpy()
        if name in ("start", "end", "centroid"):
            change = (change - shift + 20) % 40 - 20
        assert_allclose(change, 0, atol=1e-9)
    assert plain.attrs == rolled.attrs


@given(st.integers(0, 999))
def test_metrics_equal_sums_over_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.uniform(0.2, 2, 30)), oned.randn1d(1, 30, 4.0, rng=rng)
    for row in upcrossings(y, Interval(30, positions=x), 0.2).itertuples():
        fine = np.linspace(row.start, row.end, 20_001)
        excess = np.interp(fine, x, y) - 0.2
        assert row.extent == approx(row.end - row.start)
        assert row.integral == approx(np.trapezoid(excess, fine), rel=1e-4)
        assert row.centroid == approx(np.trapezoid(excess * fine, fine) / row.integral, rel=1e-4)


def test_mean_counts_follow_equations_3_and_6():
    mask = np.repeat([True, False, True], [40, 10, 51])
    domain, u = Interval(101), 1.0
    counts = [upcrossings(y, domain, u).attrs for y in oned.randn1d(1000, mask, 20.0, rng=0)]
    ec = 89 / 20 * np.sqrt(4 * np.log(2)) / (2 * np.pi) * np.exp(-(u**2) / 2)
    for name, expected in ("ec", ec), ("hc", ec + 2 * oned.norm.sf0d(u)):
        found = np.array([count[name] for count in counts])
        assert abs(found.mean() - expected) < 3.3 * found.std() / np.sqrt(len(found))


@pytest.mark.parametrize("constant", [0.0, 1e-16])
def test_a_constant_node_barely_moves_the_fwhm(constant):
    residuals = oned.randn1d(20, 101, 15.0, rng=0)
    before = geom.estimate_fwhm(residuals)
    residuals[:, [0, 50]] *= constant
    assert geom.estimate_fwhm(residuals) == approx(before, rel=0.02)


def test_metrics_at_gaps_and_round_loops():
    calc = geom.ClusterMetricCalculator()
    assert calc.cluster_extents([0, 2, np.nan, 3, 3, -1], 1) == approx([0.5, 1.5])
    assert calc.cluster_extents([2, 3, 2], 1, wrap=True) == approx([3])
    assert calc.cluster_minima([2, 3, 2], 1) == [2]
    assert_allclose(calc.cluster_extents_locations([0, 0, 0, 2, 0], 1), [[1], [3]])
    y = [2, 2, 0, 0, 0, 0, 2]
    assert_allclose(calc.cluster_extents_locations(y, 1, wrap=True), [[3], [0]], atol=1e-12)
    assert geom.ClusterMetricCalculatorInitialized(y, 1, wrap=True).cluster_centroids() == [
        (0, 1.5)
    ]


def test_far_tails():
    alphas = np.geomspace(1e-12, 0.5, 9)
    assert_allclose(oned.t.sf(oned.t.isf(alphas, 8, 101, 10), 8, 101, 10), alphas, rtol=1e-9)
    assert 0 < oned.norm.sf(12, 101, 10) < oned.norm.sf(10, 101, 10) < 1e-20


def test_a_calculator_follows_its_settings():
    calc = prob.RFTCalculator("Z", None, 101, 10.0)
    calc.set_fwhm(1.5)
    calc.set_bonf(True)
    assert calc.sf(3.0) == oned.norm.sf(3.0, 101, 1.5, withBonf=True)
    assert calc.p.cluster([0, 0.1], 3.0) == approx([calc.sf(3.0), calc.p.cluster(0.1, 3.0)])


def test_generators():
    generator = oned.random.Generator1D(4000, 51, 5.0, rng=0)
    generator.set_fwhm(20.0)
    y = generator.generate_sample()
    assert (y != generator.generate_sample()).all()
    distance = np.array([0, 10, 50])
    found = y[:, 0] @ y[:, distance] / len(y)
    assert_allclose(found, 2 ** (-2 * (distance / 20) ** 2), atol=3.3 * np.sqrt(2 / len(y)))
    W = [[1, 0.5], [0.5, 0.5]]
    vectors = oned.multirandn1d(4000, 11, 2, 3.0, W, rng=np.random.RandomState(0))
    assert vectors.shape == (4000, 11, 2)
    assert_allclose(np.cov(vectors[:, -1].T), W, atol=3.3 * np.sqrt(2 / 4000))
    assert oned.randn1d(1, 5, 0, rng=0).shape == (5,)
    assert np.ptp(oned.randn1d(1, 5, np.inf, rng=0)) == 0


def test_an_explicit_rng_leaves_the_global_state_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    assert_array_equal(oned.randn1d(2, 9, rng=5), oned.randn1d(2, 9, rng=5))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oned.norm.sf(3, 101, 0), "FWHM is 0"),
        (lambda: oned.norm.sf(3, 10.5, 101), "nodes is 10.5"),
        (lambda: oned.f.sf(3, 8, 101, 10), "a pair"),
        (lambda: oned.norm.isf(5, 101, 10), "between 0 and 1"),
        (lambda: prob.RFTCalculator("t"), "STAT is 't'"),
        (lambda: prob.RFTCalculatorResels(withBonf=True), "nNodes"),
        (lambda: prob.RFTCalculatorResels().expected.nodes_per_upcrossing(3), "set_fwhm"),
        (lambda: oned.multirandn1d(2, 9, 3, W=np.eye(2)), "3 components"),
        (lambda: geom.estimate_fwhm(np.zeros((4, 9))), "no FWHM"),
        (lambda: geom.resel_counts(np.ones(9, bool)), "inverted"),
        (lambda: upcrossings([1, 2], Interval(3), 1), "one curve of 3 nodes"),
        (lambda: upcrossings([1, np.inf], Interval(2), 1), "infinite at node 1"),
        (lambda: upcrossings([1, 2], 2, 1), "needs an Interval"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
