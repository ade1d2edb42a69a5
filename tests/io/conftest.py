import numpy as np
import pytest
import trimesh

from surfstat import Surface


@pytest.fixture(scope="session")
def left():
    """42 vertices in shuffled order, so that a reader which renumbers them is caught."""
    ball = trimesh.creation.icosphere(1, radius=30)
    order = np.random.default_rng(0).permutation(len(ball.vertices))
    points = ball.vertices[order].astype(np.float32)
    return Surface(points, np.argsort(order)[ball.faces], hemisphere="left")


@pytest.fixture(scope="session")
def both(left):
    return Surface.join(left, Surface(left.vertices * 2, left.faces, hemisphere="right"))


@pytest.fixture
def maps(both):
    return np.random.default_rng(1).normal(size=(3, both.n_vertices)).astype(np.float32)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
