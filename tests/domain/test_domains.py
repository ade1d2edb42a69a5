import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import thickness

import surfstat as ss
from surfstat.domain.base import volumes
from surfstat.domain.topology import find_edges
from surfstat.simulate import meshes

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]


def test_square():
    square = ss.Surface(SQUARE, HALVES)
    assert (square.area, square.circumference, square.euler_characteristic) == pytest.approx(
        (1, 4, 1)
    )
    np.testing.assert_allclose(square.vertex_sizes, [1 / 3, 1 / 6, 1 / 3, 1 / 6])
    assert square.adjacency.toarray().tolist() == [
        [0, 1, 1, 1],
        [1, 0, 1, 0],
        [1, 1, 0, 1],
        [1, 0, 1, 0],
    ]


def test_geometry_equals_trimesh():
    surface = meshes.cortex(3).surface
    mesh = surface.to_trimesh()
    np.testing.assert_allclose(surface.triangle_areas, mesh.area_faces)
    assert surface.euler_characteristic == mesh.euler_number == 4
    np.testing.assert_allclose(np.sort(surface.edge_lengths), np.sort(mesh.edges_unique_length))
    assert np.array_equal(ss.Surface.from_trimesh(mesh).vertices, surface.vertices)


def test_real_cortex(data_dir):
    cortex = thickness(data_dir).cortex
    assert (cortex.n_vertices, cortex.mask.sum(), cortex.euler_characteristic) == (20484, 18715, 2)
    assert cortex.area == pytest.approx(120106.4, abs=0.05)
    assert cortex.circumference == pytest.approx(668.75, abs=0.005)


@pytest.mark.parametrize(
    ("extra", "defect"),
    [([2, 1, 0], "repeated"), ([1, 1, 2], "degenerate"), ([0, 2, 4], "surplus")],
)
@pytest.mark.parametrize("first", [True, False])
def test_bad_triangles_are_dropped_and_reported(extra, defect, first):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [2, 0.5, 0], [-1, 0.5, 0]]
    good = [*HALVES, [1, 5, 2], [0, 3, 6]]
    with pytest.warns(ss.SurfstatWarning, match="1 vertex in no triangle.*1 triangle"):
        surface = ss.Surface(points, [extra, *good] if first else [*good, extra])
    assert getattr(surface.defects, f"{defect}_triangles") == 1
    assert (surface.area, surface.euler_characteristic, surface.mask[4]) == (2, 1, False)


@pytest.mark.filterwarnings("ignore:The mesh has")
def test_a_triangle_without_area_leaves_no_hole():
    surface = ss.Surface([*SQUARE, [0.5, 0.5]], [[0, 1, 4], [4, 1, 2], [0, 4, 2], [0, 2, 3]])
    assert (surface.defects.zero_area_triangles, surface.euler_characteristic) == (1, 1)


def test_edges_of_a_mesh_too_large_for_packed_keys():
    faces = meshes.sheet(6, 6).triangles
    for packed, plain in zip(find_edges(faces, 36), find_edges(faces, 2**30), strict=True):
        assert np.array_equal(packed, plain)


@pytest.mark.filterwarnings("ignore:The mesh has")
@given(st.integers(0, 10_000))
def test_subsets_agree_with_a_mesh_built_from_their_triangles(seed):
    sheet = meshes.sheet(9, 9)
    mask = np.random.default_rng(seed).random(sheet.n_vertices) < 0.8
    part = sheet.subset(mask)
    direct = ss.Surface(sheet.vertices, sheet.faces[mask[sheet.faces].all(axis=1)])
    assert np.array_equal(part.mask, direct.mask)
    assert volumes(part) == pytest.approx(volumes(direct))
    assert part.components().max() + 1 == nx.number_connected_components(part.to_networkx())


def test_components_of_a_long_path_need_no_recursion():
    mask = np.arange(200_000) != 70_000
    assert np.bincount(ss.Interval(200_000).subset(mask).components() + 1).tolist() == [
        1,
        70_000,
        129_999,
    ]


def test_joined_surfaces_add_up():
    hole, ball = meshes.sheet_with_hole(20, 20), meshes.sphere(2)
    both = ss.Surface.join(hole, ball)
    assert volumes(both) == pytest.approx(np.add(volumes(hole), volumes(ball)))
    assert both.subset(both.components() == 1).area == pytest.approx(ball.area)


def test_an_average_surface_keeps_mean_lengths_and_areas_through_subsets():
    sheet, rng = meshes.sheet(8, 8), np.random.default_rng(0)
    each = [
        ss.Surface(sheet.vertices + rng.normal(0, 0.3, (sheet.n_vertices, 3)), sheet.faces)
        for _ in range(5)
    ]
    mean, mask = ss.Surface.average(iter(each)), sheet.vertices[:, 0] < 4
    assert mean.subset(mask).area == pytest.approx(np.mean([s.subset(mask).area for s in each]))
    assert mean.circumference == pytest.approx(np.mean([s.circumference for s in each]))
    assert mean.area > 1.05 * ss.Surface(mean.vertices, mean.faces).area
    with pytest.raises(ss.InputError, match="Surface 2"):
        ss.Surface.average([sheet, meshes.sheet(9, 8)])


def test_own_vertex_areas():
    sheet = meshes.sheet(8, 8)
    areas = np.random.default_rng(0).uniform(1, 2, sheet.n_vertices)
    own = sheet.with_vertex_areas(areas)
    np.testing.assert_allclose(own.vertex_sizes, areas)
    assert own.triangle_areas.sum() == pytest.approx(areas.sum())
    assert ss.Surface.join(own, sheet).area == pytest.approx(areas.sum() + sheet.area)


def test_distances_follow_the_surface():
    ball = meshes.sphere(4, 100)
    true = 100 * np.arccos(np.clip(ball.vertices @ ball.vertices[77] / 1e4, -1, 1))
    np.testing.assert_allclose(ball.distances(77), true, rtol=0.06, atol=1e-5)
    sheet = meshes.sheet(30, 30)
    np.testing.assert_allclose(
        sheet.distances(400),
        np.linalg.norm(sheet.vertices - sheet.vertices[400], axis=1),
        rtol=0.04,
    )
    assert ss.Interval(10, periodic=True).disc(0, 2).nonzero()[0].tolist() == [0, 1, 2, 8, 9]


def test_intervals():
    gap = ~np.isin(np.arange(11), [3, 5])
    assert volumes(ss.Interval(11, spacing=0.5)) == (1, 5)
    assert volumes(ss.Interval(11, periodic=True)) == (0, 11)
    assert volumes(ss.Interval(11).subset(gap)) == (3, 6)
    assert volumes(ss.Interval(11, sampling="element").subset(gap)) == (3, 9)
    assert ss.Interval(3, positions=[1, 2, 5], periodic=True, period=12).edge_lengths.tolist() == [
        1,
        3,
        8,
    ]


def test_graphs_go_to_networkx_and_back():
    tract = nx.Graph(
        [("a", "b", {"length": 2.0}), ("b", "c", {"length": 1.0}), ("b", "d", {"length": 4.0})]
    )
    domain = ss.Graph(tract)
    assert (domain.length, domain.euler_characteristic) == (7, 1)
    assert nx.utils.graphs_equal(domain.to_networkx(), tract)
    with pytest.raises(ss.InputError, match=r"no attribute 'length'.*weight"):
        ss.Graph(nx.Graph([(0, 1, {"weight": 3})]))


def test_domains_are_immutable_and_own_their_arrays():
    points = np.array(SQUARE, float)
    surface = ss.Surface(points, HALVES)
    points[:] = 0
    assert surface.vertices.any()
    with pytest.raises(AttributeError):
        surface.vertices = points
    with pytest.raises(ValueError, match="read-only"):
        surface.mask[0] = False


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ss.Surface(SQUARE, np.add(HALVES, 1)), "count from 1"),
        (lambda: ss.Surface([[0, 0], [1, np.nan], [1, 1]], [[0, 1, 2]]), "Vertex 1"),
        (lambda: ss.Surface(SQUARE, [[0, 0, 1]]), "no triangle"),
        (lambda: ss.Surface(SQUARE, HALVES).subset([1, 1, 0, 0]), "region is empty"),
        (lambda: ss.Surface(SQUARE, HALVES).subset([0, 1, 2]), "4 vertices"),
        (lambda: ss.Interval(3, positions=[0, 2, 1]), "increase"),
        (lambda: ss.Interval(2.5), "whole number"),
        (lambda: ss.Atlas([0, 1], ["insula", "cuneus"]).mask("insulla"), "Did you mean 'insula'"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ss.InputError, match=message):
        make()
