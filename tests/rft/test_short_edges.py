import numpy as np
import pytest

import surfstat as ss
from surfstat.rft.statistic import L
from surfstat.simulate import meshes


def pinched_sheet(factor):
    """Three edges shrink, and so does the whole ring around one vertex."""
    sheet = meshes.sheet(28, 28)
    points = sheet.vertices.copy()
    ring = [(400, other) for other in sheet.adjacency[[400]].indices]
    for a, b in [*sheet.edges[[60, 700, 1900]], *ring]:
        points[b] = points[a] + factor * (points[b] - points[a])
    return ss.Surface(points, sheet.faces)


def pinched_curve(factor):
    """At an end, twice in a row, and alone."""
    steps = np.ones(200)
    steps[[0, 30, 31, 50]] = factor
    return ss.Interval(201, positions=np.append(0, np.cumsum(steps)))


def noisy(domain):
    noise = 0.1 * np.random.default_rng(1).standard_normal((20, domain.n_vertices))
    return ss.random_fields(domain, 20, 6, 1) + noise + 1.5 * (domain.distances(150) < 3)


OPTIONS = [{}, {"method": "caret"}, {"fwhm": 6}, {"cluster_size": "resels"}]


@pytest.mark.parametrize("factor", [0.1, 1e-3, 1e-9])
@pytest.mark.parametrize(
    ("make", "options"),
    [(pinched_sheet, OPTIONS), (pinched_curve, [*OPTIONS, {"method": "rft1d"}])],
)
def test_short_edges_change_neither_smoothness_nor_p_values(make, options, factor):
    data = noisy(make(1))
    # Pinching stretches the triangles around, which rightly moves a cluster's p. At 0.3 they
    # are stretched already, and no edge is short yet.
    plain, mild, pinched = (ss.fit_glm(data, make(each)).contrast() for each in (1, 0.3, factor))
    for each in options:
        expected, stretched, found = (
            ss.rft_test(cspm, forming_p=0.001, **each) for cspm in (plain, mild, pinched)
        )
        assert found.fwhm == pytest.approx(expected.fwhm, rel=0.04)
        assert found.critical == pytest.approx(expected.critical, rel=0.005)
        assert np.log(found.clusters["p_cluster"].min()) == pytest.approx(
            np.log(stretched.clusters["p_cluster"].min()), rel=0.1
        )
    lowest = [ss.estimate_smoothness(cspm).local_fwhm.min() for cspm in (plain, pinched)]
    assert lowest[1] > 0.4 * lowest[0]


def test_a_harmless_short_edge_leaves_the_published_estimate():
    axis = pinched_curve(0.2)
    data = ss.random_fields(axis, 40, 8, 0)
    unit = data - data.mean(axis=0)
    unit /= np.linalg.norm(unit, axis=0)
    slope = np.mean((np.diff(unit) ** 2).sum(axis=0) / axis.edge_lengths**2) * 37 / 38
    found = ss.estimate_smoothness(ss.fit_glm(data, axis), method="caret")
    assert found.fwhm == pytest.approx(np.sqrt(L / slope), rel=1e-9)


def test_a_long_gap_does_not_make_the_other_edges_short():
    axis = ss.Interval(400, positions=np.arange(400) + 1e5 * (np.arange(400) >= 200))
    data = ss.random_fields(ss.Interval(400), 40, 8, 0)
    assert ss.estimate_smoothness(ss.fit_glm(data, axis)).fwhm == pytest.approx(8, rel=0.06)


def test_the_civet_mesh(data_dir):
    """Some 3% of its edges are under a fifth of the usual length."""
    surface = ss.read_surface(data_dir / "formats/brain-surface.obj.gz")
    noise = np.random.default_rng(0).standard_normal((2, 8, surface.n_vertices))
    field = ss.smooth(noise[0], surface, 8)
    found = ss.estimate_smoothness(ss.fit_glm(field / field.std() + 0.2 * noise[1], surface))
    assert found.fwhm == pytest.approx(np.sqrt(surface.area / found.resels[2]), rel=0.15)
