import networkx
import numpy as np
import pytest
from studies import thickness

import surfstat as ss
from surfstat._types import inner
from surfstat.rft.reach import far_pairs, reach_check
from surfstat.rft.statistic import Statistic
from surfstat.simulate import meshes

SHEET = meshes.sheet(36, 36)


def roughness_of(data, domain):
    return inner(ss.fit_glm(data, domain)).roughness


def fires(data, domain, p=0.001):
    statistic = Statistic("t", 1, len(data) - 1)
    found = reach_check(roughness_of(data, domain), statistic, float(statistic.isf(p)))
    return found is not None and found[0] > found[1]


def studies(domain, count, n, *widths):
    noise = sum(ss.random_fields(domain, count * n, w, seed) for seed, w in enumerate(widths))
    return noise.reshape(count, n, -1)


@pytest.mark.parametrize("n", [6, 30])
@pytest.mark.parametrize(
    "fwhm", [0, 4, (9, 3), np.geomspace(2, 8, SHEET.n_vertices)], ids=["0", "4", "axes", "map"]
)
def test_gaussian_correlation_passes(fwhm, n):
    assert sum(fires(data, SHEET, 0.005) for data in studies(SHEET, 20, n, fwhm)) <= 1


def test_two_scales_fail_and_an_offset_does_not():
    assert sum(fires(data, SHEET) for data in studies(SHEET, 10, 20, 2, 7)) >= 9
    assert not any(fires(data, SHEET) for data in studies(SHEET, 10, 20, 2, np.inf))


def test_curves_fail_only_where_cluster_size_matters():
    axis = ss.Interval(400)
    for data in studies(axis, 5, 20, 0, 10):
        assert fires(data, axis, 0.02)
        assert not fires(data, axis, 0.025 / 400)


def test_real_thickness_fails_only_at_loose_thresholds(data_dir):
    real = thickness(data_dir)
    data = real.data[:60].astype(float)
    assert not fires(data, real.cortex) and fires(data, real.cortex, 0.02)


@pytest.mark.parametrize(
    "domain",
    [
        ss.Interval(90),
        ss.Interval(41, periodic=True),
        ss.Graph(networkx.balanced_tree(2, 5)),
        ss.Graph(networkx.cycle_graph(30)),
        meshes.sheet_with_hole(24, 24),
        meshes.sphere(2),
    ],
)
def test_walks_are_nearly_shortest_paths(domain):
    pairs = far_pairs(domain)
    rays = inner(domain).memo["rays"]
    walked = rays.sums(domain.edge_lengths[rays.edges])
    chosen = np.flatnonzero((walked > 0) & (walked < 250))[::37]
    detour = walked[chosen] / [domain.distances(int(a))[b] for a, b in pairs[chosen]]
    assert len(chosen) > 3 and detour.min() > 1 - 1e-9
    assert detour.max() < 1 + 1e-9 if domain.dimension == 1 else np.median(detour) < 1.15


def test_pairs_and_paths_stay_inside_the_region():
    axis = ss.Interval(120)
    data = ss.random_fields(axis, 12, 5, 0)
    whole = roughness_of(data, axis)
    left = whole.within(axis.subset(np.arange(120) < 50)).reach
    assert left.pairs.max() == 49 and left.chords.shape == (1, len(left.spans))
    data[:, 50] = 0
    cut = roughness_of(data, axis).reach
    crossing = (cut.pairs[:, 0] <= 50) & (cut.pairs[:, 1] >= 50)
    assert np.isinf(cut.spans[crossing]).all() and np.isfinite(cut.chords).all()
    np.testing.assert_allclose(cut.spans[cut.pairs[:, 1] < 50], left.spans)


@pytest.mark.parametrize("domain", [ss.Interval(1), ss.Interval(3), meshes.sheet(3, 3)])
def test_a_tiny_domain_has_nothing_to_check(domain):
    roughness = roughness_of(ss.random_fields(domain, 10, 1, 0), domain)
    assert reach_check(roughness, Statistic("t", 1, 9), 2.0) is None


def test_the_fit_finds_the_pairs_own_correlation():
    data = ss.random_fields(SHEET, 9, 5, 0)
    reach = roughness_of(data, SHEET).reach
    expected = np.corrcoef(data.T)[tuple(reach.pairs.T)]
    np.testing.assert_allclose(1 - reach.chords[0] / 2, expected, atol=1e-9)
