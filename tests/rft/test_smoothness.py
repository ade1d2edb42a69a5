import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from studies import thickness, weather

import surfstat as ss
from surfstat.rft.statistic import L
from surfstat.simulate import meshes


def waves(points, roughness, n, seed):
    """Sums of random cosines, whose covariance is exactly exp(-d' Λ d / 2)."""
    rng = np.random.default_rng(seed)
    k = rng.multivariate_normal(np.zeros(len(roughness)), roughness, (n, 60))
    return np.array(
        [np.cos(points @ each.T + rng.uniform(0, 2 * np.pi, 60)).sum(axis=1) for each in k]
    )


def smoothness(data, domain, method="calibrated"):
    return ss.estimate_smoothness(ss.fit_glm(data, domain), method=method)


@pytest.mark.parametrize("method", ["caret", "calibrated"])
def test_rotated_anisotropic_fields_give_back_their_matrix(method):
    sheet, turn = (
        meshes.sheet(60, 60),
        Rotation.from_euler("z", 30, degrees=True).as_matrix()[:2, :2],
    )
    true = turn @ np.diag(L / np.array([12.0, 6.0]) ** 2) @ turn.T
    data = waves(sheet.vertices[:, :2], true, 150, 0)
    found = smoothness(data, sheet, method)
    np.testing.assert_allclose(found.matrix, true, atol=0.04 * true.max())
    np.testing.assert_allclose(found.fwhm_axes, [12, 6], rtol=0.03)
    tilted = ss.Surface(
        Rotation.from_rotvec([0.4, 0.9, 0.2]).apply(sheet.vertices.copy()).astype("f4"), sheet.faces
    )
    np.testing.assert_allclose(
        smoothness(data, tilted, method).fwhm_axes, found.fwhm_axes, rtol=1e-4
    )


def test_a_folded_surface_gives_three_axes():
    surface, widths = meshes.cortex(4).surface, np.array([30.0, 20.0, 12.0])
    found = smoothness(waves(surface.vertices, np.diag(L / widths**2), 80, 1), surface)
    np.testing.assert_allclose(found.fwhm_axes, widths, rtol=0.04)


@pytest.mark.parametrize(("true", "biased"), [(1.5, 1.81), (3, 3.17)])
def test_the_coarse_mesh_bias_and_its_removal(true, biased):
    sheet = meshes.sheet()
    data = ss.random_fields(sheet, 10, true, 3)
    assert smoothness(data, sheet).fwhm == pytest.approx(true, rel=0.02)
    assert smoothness(data, sheet, "caret").fwhm == pytest.approx(biased, rel=0.02)


def test_uneven_spacing():
    positions = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, 3000))
    data = waves(positions[:, None], np.array([[L / 9]]), 60, 2)
    assert smoothness(data, ss.Interval(3000, positions=positions)).fwhm == pytest.approx(
        3, rel=0.03
    )


@pytest.mark.filterwarnings("ignore:The residuals do not change")
@pytest.mark.parametrize("domain", [ss.Interval(500), meshes.sheet(30, 30)])
def test_the_two_ends_of_smoothness(domain):
    rng = np.random.default_rng(0)
    assert smoothness(rng.standard_normal((12, domain.n_vertices)), domain).fwhm == 0
    flat = np.repeat(rng.standard_normal((12, 1)), domain.n_vertices, axis=1)
    result = ss.rft_test(ss.fit_glm(flat, domain).contrast())
    assert result.fwhm == np.inf
    assert result.p_max == pytest.approx(np.nanmin(result.p_uncorrected))


def test_local_fwhm_follows_the_truth():
    sheet = meshes.sheet(50, 50)
    true = np.interp(sheet.vertices[:, 0], [0, 49], [5, 10])
    local = smoothness(ss.random_fields(sheet, 200, true, 0), sheet).local_fwhm
    assert np.median(np.abs(local / true - 1)) < 0.05


@pytest.mark.filterwarnings("ignore:The mesh has")
def test_edges_without_length_stay_out():
    sheet = meshes.sheet(30, 30)
    data, points = ss.random_fields(sheet, 20, 6, 0), sheet.vertices.copy()
    points[100] = points[101]
    assert smoothness(data, ss.Surface(points, sheet.faces)).fwhm == pytest.approx(
        smoothness(data, sheet).fwhm, rel=0.01
    )


def test_real_thickness(data_dir):
    real = thickness(data_dir)
    fit = ss.fit_glm(real.data, real.cortex, "age + group", real.table)
    assert ss.estimate_smoothness(fit, method="caret").fwhm == pytest.approx(26.24, abs=0.005)
    assert ss.estimate_smoothness(fit).resels == pytest.approx((2, 12.69467, 152.46196), abs=1e-5)


def test_real_weather(data_dir):
    data, table = weather(data_dir)
    fit = ss.fit_glm(data, ss.Interval(365), "region", table)
    assert ss.estimate_smoothness(fit, method="rft1d").fwhm == pytest.approx(135.665, abs=0.001)
    assert ss.estimate_smoothness(fit, method="caret").fwhm == pytest.approx(156, abs=0.5)
    assert 364 / ss.estimate_smoothness(fit).resels[1] == pytest.approx(158, abs=0.5)
