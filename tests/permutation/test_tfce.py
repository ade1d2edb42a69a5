import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import surfstat as ss
from surfstat.permutation.tfce import Enhancer
from surfstat.simulate import meshes


def test_a_plateau():
    np.testing.assert_allclose(
        ss.tfce([0, 2, 2, 2, 0], ss.Interval(5), exponents=(1, 2)), [0, 8, 8, 8, 0]
    )
    np.testing.assert_allclose(
        ss.tfce([0, 2, 2, -2, np.nan], ss.Interval(5)), [0, 32 / 3, 32 / 3, -8 / 3, np.nan]
    )


@given(st.integers(0, 1000), st.sampled_from([(1, 2), (0.5, 2), (2, 1)]))
def test_equals_the_integral_over_thresholds(seed, exponents):
    ball = meshes.sphere(1, 3)
    values = np.round(np.random.default_rng(seed).normal(0.5, 1, ball.n_vertices), 1)  # with ties
    total, (e, h) = np.zeros(ball.n_vertices), exponents
    for level in np.arange(0.05, values.max(), 0.1):
        above = np.flatnonzero(values > level)
        labels = connected_components(ball.adjacency[above][:, above])[1]
        strip = np.mean((level + np.linspace(-0.0495, 0.0495, 100)) ** h) * 0.1
        total[above] += np.bincount(labels, ball.vertex_sizes[above])[labels] ** e * strip
    np.testing.assert_allclose(
        np.maximum(ss.tfce(values, ball, exponents=exponents), 0), total, rtol=1e-4
    )


def test_equals_the_tfce_package_at_unit_weights():
    peer = pytest.importorskip("tfce")
    ball = meshes.sphere(4)
    values = ss.random_fields(ball, 1, 20, 0)[0].astype(np.float32)
    theirs = peer.tfce(
        values, adjacency=peer.adjacency_from_faces(ball.faces + 1, ball.n_vertices), E=1, H=2
    )
    np.testing.assert_allclose(
        ss.tfce(values, ball.with_vertex_areas(np.ones(ball.n_vertices))),
        theirs,
        rtol=1e-4,
        atol=1e-6,
    )


@pytest.mark.parametrize("exponents", [(1, 2), (0.5, 1.5), (0, 0)])
@pytest.mark.parametrize("both", [True, False])
def test_shuffled_maps_get_the_largest_value_of_the_whole_transform(exponents, both):
    rng, sphere = np.random.default_rng(0), meshes.sphere(3)
    tangle = ss.Graph(nx.gnm_random_graph(60, 200, seed=0))
    for domain in (sphere.subset(sphere.vertices[:, 0] < 60), ss.Interval(40), tangle):
        noise = rng.normal(size=(12, domain.n_vertices))
        broad = np.nan_to_num(ss.smooth(noise, domain, 3 * domain.edge_lengths.mean()))
        level = [np.zeros_like(noise[0]), np.ones_like(noise[0]), -np.abs(noise[0])]
        maps = np.vstack([noise, broad, np.rint(noise), np.rint(9 * broad), level])
        whole = [ss.tfce(x if both else x.clip(0), domain, exponents=exponents) for x in maps]
        inside = maps.compress(domain.mask, axis=1)
        found = Enhancer.of(domain, exponents).maxima(inside, both, (0, 1.0))
        np.testing.assert_allclose(found, np.nanmax(np.abs(whole), axis=1), rtol=1e-6)
