import os
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, spatial, special

import surfstat as ss
from surfstat._types import inner
from surfstat.domain.smoothing import FWHM_PER_SIGMA, Smoother, average_neighbours, smooth
from surfstat.domain.smoothing.heat import _Explicit, delaunay
from surfstat.simulate import meshes

SHEET = meshes.sheet(40, 46)


def wave_width(domain, fwhm, central, axis=0):
    """The FWHM of the Gaussian that would damp a long plane wave as much as `smooth` does."""
    k = 2.5 / fwhm
    wave = np.cos(k * domain.vertices[:, axis])
    gain = smooth(wave, domain, fwhm)[central] @ wave[central] / (wave[central] @ wave[central])
    return np.sqrt(-2 * np.log(gain)) / k * FWHM_PER_SIGMA


def middle(domain, margin=11):
    xy = domain.vertices[:, :2]
    return ((xy > xy.min(axis=0) + margin) & (xy < xy.max(axis=0) - margin)).all(axis=1)


def jittered(seed, amount):
    shift = np.random.default_rng(seed).uniform(-amount, amount, (SHEET.n_vertices, 2))
    return SHEET.vertices[:, :2] + shift * middle(SHEET, 1)[:, None]


@pytest.mark.parametrize("fwhm", [6, 19, 60])
@pytest.mark.parametrize("mode", ["wrap", "reflect"])
def test_curves_match_a_gaussian_filter(fwhm, mode):
    data = np.random.default_rng(0).normal(size=(3, 200))
    domain = ss.Interval(200, spacing=0.5, periodic=mode == "wrap", sampling="element")
    expected = ndimage.gaussian_filter1d(data, fwhm / FWHM_PER_SIGMA, mode=mode, truncate=8)
    limit = 0.01 * expected.std() * (6 / fwhm) ** 4  # 1% at six nodes, and of fourth order
    np.testing.assert_allclose(smooth(data, domain, fwhm / 2), expected, atol=limit)


def test_a_sphere_damps_each_harmonic_as_the_heat_equation_says():
    sphere = meshes.sphere(4, 50)
    for degree in (1, 4, 8):
        harmonic = special.eval_legendre(degree, sphere.vertices[:, 2] / 50)
        gain = np.exp(-degree * (degree + 1) / 50**2 * (15 / FWHM_PER_SIGMA) ** 2 / 2)
        np.testing.assert_allclose(smooth(harmonic, sphere, 15), gain * harmonic, atol=0.005)


def test_an_impulse_becomes_a_gaussian():
    centre = np.linalg.norm(SHEET.vertices - SHEET.vertices.mean(axis=0), axis=1).argmin()
    kernel = smooth(np.arange(SHEET.n_vertices) == centre, SHEET, 6)
    distance = np.linalg.norm(SHEET.vertices - SHEET.vertices[centre], axis=1)
    np.testing.assert_allclose(kernel / kernel.max(), 0.5 ** ((distance / 3) ** 2), atol=0.003)


def sheared():
    return ss.Surface(SHEET.vertices @ [[2, 0, 0], [3.3, 1, 0], [0, 0, 1]] / [2, 1, 1], SHEET.faces)


def with_collapsed_edges():
    points = SHEET.vertices.copy()
    a, b = SHEET.edges[::211].T
    points[a] = points[b]
    return ss.Surface(points, SHEET.faces)


def with_dense_clump():
    clump = np.random.default_rng(1).normal(20, 0.01, (300, 2))
    points = np.vstack([jittered(1, 0.4), clump])
    return ss.Surface(points, spatial.Delaunay(points).simplices)


@pytest.mark.filterwarnings("ignore:The mesh has")
@pytest.mark.parametrize("make", [sheared, with_collapsed_edges, with_dense_clump])
@pytest.mark.parametrize("axis", [0, 1])
def test_bad_triangles_do_not_change_the_width(make, axis):
    domain = make()
    central = np.linalg.norm(domain.vertices - domain.vertices.mean(axis=0), axis=1) < 5
    assert wave_width(domain, 5, central, axis) == pytest.approx(5, rel=0.03)


@pytest.mark.filterwarnings("ignore:The mesh has")
def test_a_few_collapsed_edges_do_not_call_for_sparse_solves():
    assert isinstance(Smoother(with_collapsed_edges(), 5)._flow, _Explicit)


@given(st.integers(0, 1000))
def test_flips_reach_the_delaunay_triangulation_however_triangles_are_wound(seed):
    points, faces = jittered(seed, 0.28), SHEET.faces.copy()
    faces[seed % 3 :: 3] = faces[seed % 3 :: 3, ::-1]
    triangles, _, edges, lengths, _ = delaunay(inner(ss.Surface(points, faces)))
    np.testing.assert_allclose(lengths, np.linalg.norm(np.subtract(*points[edges.T]), axis=1))
    central = middle(SHEET, 3)
    ours, theirs = (
        {frozenset(t) for t in found[central[found].all(axis=1)].tolist()}
        for found in (triangles, spatial.Delaunay(points).simplices)
    )
    assert ours == theirs


def test_inherited_lengths_and_areas_count_and_not_coordinates():
    data = np.random.default_rng(0).normal(size=SHEET.n_vertices)
    mirrored = ss.Surface(SHEET.vertices * [-1, 1, 1], SHEET.faces)
    collapsed = ss.Surface.average([SHEET, mirrored])
    np.testing.assert_allclose(smooth(data, collapsed, 5), smooth(data, SHEET, 5), atol=1e-8)
    larger = SHEET.with_vertex_areas(4 * SHEET.vertex_sizes)
    np.testing.assert_allclose(smooth(data, larger, 10), smooth(data, SHEET, 5), atol=1e-6)


def test_nodes_that_nearly_coincide_on_a_curve():
    axis = np.sort(np.append(np.arange(200.0), 100 + np.arange(1, 30) * 1e-7))
    smoother = Smoother(ss.Interval(len(axis), positions=axis), 12)
    result = smoother(np.cos(axis / 5))
    gain = np.exp(-((12 / FWHM_PER_SIGMA / 5) ** 2) / 2)
    np.testing.assert_allclose(result[30:-30], gain * np.cos(axis / 5)[30:-30], atol=2e-3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(smoother))(np.cos(axis / 5)), result)


def test_a_shuffled_path_graph_is_an_interval():
    rng = np.random.default_rng(0)
    interval = ss.Interval(50, positions=np.cumsum(rng.uniform(0.2, 2, 50)))
    order, graph, data = rng.permutation(50), nx.Graph(), rng.normal(size=50)
    graph.add_nodes_from(order.tolist())
    graph.add_edges_from(interval.to_networkx().edges(data=True))
    found = smooth(data[order], ss.Graph(graph), 7)
    np.testing.assert_allclose(found, smooth(data, interval, 7)[order], atol=1e-8)


@given(st.floats(0.1, 300), st.integers(0, 1000))
def test_the_mean_and_constants_are_kept_and_scale_is_irrelevant(fwhm, seed):
    small = meshes.sheet(9, 9)
    data = np.random.default_rng(seed).normal(size=small.n_vertices)
    result = smooth(data, small, fwhm)
    assert result @ small.vertex_sizes == pytest.approx(data @ small.vertex_sizes, abs=1e-5)
    assert (smooth(np.full_like(data, 2.7), small, fwhm) == 2.7).all()
    np.testing.assert_allclose(smooth(data + 1e6, small, fwhm) - 1e6, result, atol=1e-7)
    tenfold = meshes.sheet(9, 9, spacing=10)
    np.testing.assert_allclose(smooth(data * 1e-12, tenfold, 10 * fwhm) * 1e12, result, atol=1e-7)


def test_a_huge_width_gives_each_piece_its_mean():
    domain = ss.Interval(7, sampling="element").subset([1, 1, 1, 0, 1, 0, 1])
    for fwhm in (1e3, 1e30):
        found = smooth([1, 2, 6, 100, 7, 100, 9], domain, fwhm)
        np.testing.assert_allclose(found, [3, 3, 3, np.nan, 7, np.nan, 9], atol=1e-5)


BOTH = pytest.mark.parametrize(
    "method",
    [lambda x, d: smooth(x, d, 5), lambda x, d: average_neighbours(x, d, iterations=4)],
    ids=["smooth", "average_neighbours"],
)


@BOTH
def test_values_outside_the_mask_have_no_influence(method):
    domain = SHEET.subset(middle(SHEET))
    data = np.random.default_rng(0).normal(size=(2, SHEET.n_vertices))
    result = method(data, domain)
    assert (np.isnan(result) == ~domain.mask).all()
    for filler in (1e9, np.nan):
        np.testing.assert_array_equal(method(np.where(domain.mask, data, filler), domain), result)


@BOTH
def test_missing_values_neither_spread_nor_pull_towards_zero(method):
    rng = np.random.default_rng(0)
    data = np.tile(5 + SHEET.vertices[:, 0] / 100, (4, 1))
    data[rng.random(data.shape) < [[0], [0.1], [0.99], [1]]] = np.nan
    result = method(data, SHEET)
    np.testing.assert_allclose(result, data, atol=0.05)
    for row, alone in zip(data, result, strict=True):
        np.testing.assert_allclose(method(row, SHEET), alone, atol=1e-12)


@BOTH
def test_shapes_and_types(method):
    data = np.random.default_rng(0).integers(0, 99, (35, SHEET.n_vertices, 2))
    result = method(data, SHEET)
    np.testing.assert_allclose(result[34, :, 1], method(data[34, :, 1], SHEET), atol=1e-10)
    for kind in (">f4", "f8"):
        given = data.astype(kind)
        given.flags.writeable = False
        np.testing.assert_array_equal(method(given, SHEET), result)


def test_single_precision_is_right_to_a_few_millionths_of_the_spread():
    cortex, rng = meshes.cortex(5).surface, np.random.default_rng(0)
    data = rng.normal(size=(6, cortex.n_vertices)).astype(np.float32)
    data[1] += 1e4
    data[2] = cortex.vertices[:, 1]
    data[3, rng.random(cortex.n_vertices) < 0.9] = np.nan
    data[4, cortex.vertices[:, 1] > 20] = np.nan
    data[5] = 2.7
    single, double = (smooth(x, cortex, 30) for x in (data, data.astype(float)))
    assert (np.isnan(single) == np.isnan(data)).all() and (single[5] == data[5]).all()
    error = np.nanmax(np.abs(single - double), axis=1) / np.nanstd(data + np.eye(*data.shape), 1)
    assert error[0] > 0 and error.max() < 5e-6


def test_a_kernel_of_many_nodes_keeps_that_precision():
    axis = ss.Interval(10_001)
    data = np.random.default_rng(0).normal(size=(2, axis.n_vertices)).astype(np.float32)
    data[1, :3000] = np.nan
    single, double = (smooth(x, axis, 700) for x in (data, data.astype(float)))
    np.testing.assert_allclose(single, double, rtol=0, atol=1e-6)


def test_it_runs_with_the_compiler_switched_off():
    code = "import surfstat as ss; print(*ss.smooth([0, 1, 5, 2], ss.Interval(4), 2))"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    found = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    np.testing.assert_allclose(
        np.array(found.split(), float), smooth([0, 1, 5, 2], ss.Interval(4), 2)
    )


def test_no_width_changes_nothing_and_threads_do_not_matter():
    data = np.random.default_rng(0).normal(size=(70, SHEET.n_vertices))
    np.testing.assert_array_equal(smooth(data, SHEET, 0), data)
    np.testing.assert_array_equal(*(smooth(data, SHEET, 4, n_jobs=jobs) for jobs in (1, 3)))


def test_neighbour_averaging_by_hand_and_its_width():
    found = average_neighbours([0, 0, 8, 0, 0], ss.Interval(5), iterations=2, strength=0.5)
    np.testing.assert_allclose(found, [1, 2, 3, 2, 1])
    squares = (SHEET.vertices[:, 0] - 20) ** 2
    variance = average_neighbours(squares, SHEET, iterations=8, strength=0.5) - squares
    np.testing.assert_allclose(np.sqrt(variance[middle(SHEET)]) * FWHM_PER_SIGMA, 1.67 * 2, 0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smooth(np.ones((9, 2)), ss.Interval(9), 2), "transposed"),
        (lambda: smooth(np.ones(8), ss.Interval(9), 2), r"\(8,\).*9 vertices"),
        (lambda: smooth(np.ones(9), ss.Interval(9), -2), "0 or more"),
        (lambda: smooth(ss.Interval(9), np.ones(9), 2), "after the data"),
        (lambda: smooth(["a"] * 9, ss.Interval(9), 2), "real numbers"),
        (lambda: average_neighbours([1], ss.Interval(1), iterations=1, strength=2), "0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
