import pickle

import networkx as nx
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

import surfstat as ss
from surfstat._types import inner
from surfstat.simulate import meshes
from surfstat.simulate.fields import FieldSampler, random_fields

SHEET = meshes.sheet(16, 18)
DOMAINS = {
    "interval": ss.Interval(30),
    "loop": ss.Interval(30, periodic=True),
    "graph": ss.Graph(nx.balanced_tree(2, 4)),
    "sheet": SHEET,
    "sphere": meshes.sphere(2, 4),
}


def correlation(domain, fwhm):
    weights = FieldSampler(domain, fwhm).weights[np.flatnonzero(domain.mask)]
    return (weights @ weights.T).toarray()


def gaussian(distance, fwhm):
    return np.exp(-2 * np.log(2) * (distance / fwhm) ** 2)


def edge_fwhm(domain, fwhm):
    """The FWHM that each edge's exact correlation implies."""
    weights = FieldSampler(domain, fwhm).weights
    r = weights[domain.edges[:, 0]].multiply(weights[domain.edges[:, 1]]).sum(axis=1)
    return domain.edge_lengths * np.sqrt(-2 * np.log(2) / np.log(r))


@given(st.floats(-2, 4), st.integers(0, 1000))
def test_uneven_broken_intervals_have_the_exact_covariance(power, seed):
    rng = np.random.default_rng(seed)
    axis, mask = np.cumsum(rng.uniform(0.1, 2, 40)), rng.random(40) < 0.8
    found = correlation(ss.Interval(40, positions=axis).subset(mask), 10**power)
    np.testing.assert_allclose(found, gaussian(axis[mask] - axis[mask, None], 10**power), atol=1e-4)


@pytest.mark.parametrize("fwhm", [1, 1.5, 8, 16])
def test_loops_have_no_seam(fwhm):
    apart = np.abs(np.arange(101) - np.arange(101)[:, None])
    expected = gaussian(np.minimum(apart, 101 - apart), fwhm)
    found = correlation(ss.Interval(101, periodic=True), fwhm)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("fwhm", [14, 16, 50, 100, 2000])
def test_a_loop_shorter_than_the_kernel_still_has_the_asked_derivative(fwhm):
    np.testing.assert_allclose(edge_fwhm(ss.Interval(101, periodic=True), fwhm), fwhm, rtol=1e-3)


@pytest.mark.parametrize("fwhm", [0.3, 1, 1.5, 6, 200])
def test_flat_meshes_have_the_exact_covariance_even_tilted_and_with_a_hole(fwhm):
    flat = meshes.sheet_with_hole(16, 18)
    tilted = ss.Surface(Rotation.from_rotvec([1, 2, 3]).apply(flat.vertices.copy()), flat.faces)
    distance = np.linalg.norm(flat.vertices - flat.vertices[:, None], axis=2)
    np.testing.assert_allclose(correlation(tilted, fwhm), gaussian(distance, fwhm), atol=2e-4)


@pytest.mark.parametrize("angle", [0, 0.6])
def test_anisotropy(angle):
    turn = Rotation.from_rotvec([0, 0, angle]).as_matrix()[:2, :2]
    fwhm = turn @ np.diag([8, 2]) @ turn.T if angle else (8, 2)
    steps = (SHEET.vertices - SHEET.vertices[:, None])[..., :2] @ turn
    expected = gaussian(steps[..., 0], 8) * gaussian(steps[..., 1], 2)
    np.testing.assert_allclose(correlation(SHEET, fwhm), expected, atol=2e-4)


@pytest.mark.parametrize("fwhm", [1.5, 3, 6])
def test_distance_runs_along_a_fold_and_the_rim_is_no_smoother(fwhm):
    flat = meshes.sheet(24, 28)
    x, y, _ = flat.vertices.T
    crease = np.unique(y)[14]
    folded = np.column_stack([x, 0.99 * np.abs(y - crease), np.sqrt(1 - 0.99**2) * (y - crease)])
    distance = np.linalg.norm(flat.vertices - flat.vertices[:, None], axis=2)
    error = correlation(ss.Surface(folded, flat.faces), fwhm) - gaussian(distance, fwhm)
    assert np.quantile(np.abs(error)[distance < 2 * fwhm], 0.99) < 0.04
    widths = edge_fwhm(ss.Surface(folded, flat.faces), fwhm)
    on_rim = np.isin(flat.edges, flat.edges[inner(flat).edge_weights > 0]).sum(axis=1) == 1
    assert widths[on_rim].mean() == pytest.approx(fwhm, rel=0.03)


@pytest.mark.parametrize("fwhm", [12, 40, 1000])
def test_spheres(fwhm):
    np.testing.assert_allclose(edge_fwhm(meshes.sphere(3, 50), fwhm), fwhm, rtol=0.04)


@pytest.mark.parametrize("fwhm", [1, 5, 40])
def test_a_path_graph_is_nearly_an_interval(fwhm):
    interval = ss.Interval(60)
    found = correlation(ss.Graph(interval.to_networkx()), fwhm)
    np.testing.assert_allclose(found, correlation(interval, fwhm), atol=0.01)


def test_a_map_of_fwhm():
    sheet = meshes.sheet(50, 50)
    for domain, fwhm in [
        (ss.Interval(200), np.linspace(2, 30, 200)),
        (sheet, 3 + sheet.vertices[:, 0] / 8),
    ]:
        ratio = edge_fwhm(domain, fwhm) / fwhm[domain.edges].mean(axis=1)
        assert np.quantile(np.abs(ratio - 1), 0.95) < 0.04


@pytest.mark.parametrize("fwhm", [8, 25])
def test_real_cortex_within_its_label(data_dir, fwhm):
    folder = data_dir / "fsaverage5"
    surface = ss.Surface(*nibabel.freesurfer.read_geometry(folder / "lh.white"))
    label = nibabel.freesurfer.read_label(folder / "lh.cortex.label")
    cortex = surface.subset(np.isin(np.arange(surface.n_vertices), label))
    fit = ss.fit_glm(random_fields(cortex, 200, fwhm, rng=0), cortex)
    assert ss.estimate_smoothness(fit).fwhm == pytest.approx(fwhm, rel=0.03)
    assert np.nanmean(fit.residual_variance) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", DOMAINS)
def test_from_white_noise_to_a_constant(name):
    domain = DOMAINS[name]
    for fwhm in (0, 1e-12, 1e-2):
        np.testing.assert_allclose(correlation(domain, fwhm), np.eye(domain.n_vertices), atol=1e-9)
    for fwhm in (1e7, 1e200, np.inf):
        np.testing.assert_allclose(correlation(domain, fwhm), 1, atol=1e-6)


@pytest.mark.parametrize("name", DOMAINS)
def test_draws_are_normal_with_the_samplers_correlation(name):
    domain = DOMAINS[name].subset(np.arange(DOMAINS[name].n_vertices) > 3)
    fields = random_fields(domain, 4001, 2, rng=0)
    assert (np.isnan(fields) == ~domain.mask).all()
    inside = fields[:, domain.mask]
    # An entry's standard error is at most sqrt(2 / n).
    limit = 5 * np.sqrt(2 / len(fields))
    np.testing.assert_allclose(inside.T @ inside / len(fields), correlation(domain, 2), atol=limit)
    assert stats.kstest(inside[:, -1], "norm").pvalue > 1e-3


@pytest.mark.parametrize("name", DOMAINS)
def test_seeds_batches_and_copies_agree(name):
    expected = random_fields(DOMAINS[name], 70, 1, rng=5)
    sampler = pickle.loads(pickle.dumps(FieldSampler(DOMAINS[name], 1)))
    generator = np.random.default_rng(5)
    found = np.vstack([sampler.draw(n, generator) for n in (3, 0, 67)])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_variates():
    covariance = np.array([[4, -1, 2], [-1, 1, -0.5], [2, -0.5, 1]])  # singular
    fields = random_fields(ss.Interval(50), 4000, 5, rng=0, covariance=covariance)
    assert fields.shape == (4000, 50, 3)
    np.testing.assert_allclose(np.cov(fields.reshape(-1, 3).T), covariance, rtol=0.05)
    assert np.corrcoef(fields[:, 0, 1], fields[:, 5, 1])[0, 1] == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("interval", {"fwhm": -1}, "0 or more"),
        ("interval", {"fwhm": np.nan}, "0 or more"),
        ("interval", {"fwhm": (1, 2)}, "30 vertices"),
        ("interval", {"fwhm": np.arange(30)}, "vertex 0"),
        ("sphere", {"fwhm": (1, 2)}, "flat mesh"),
        ("sheet", {"fwhm": [[1, 2], [0, 1]]}, "symmetric"),
        ("sheet", {"fwhm": 1, "covariance": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        ("sheet", {"fwhm": 1, "rng": -1}, "rng"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(ss.InputError, match=message):
        random_fields(DOMAINS[name], 2, **options)
