import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import surfstat as ss
from surfstat.simulate import meshes

METHODS = ["area", "barycentric", "nearest"]
FINE, COARSE = meshes.sphere(3), meshes.sphere(2)


def scattered(n, seed, radius=100.0):
    points = np.random.default_rng(seed).standard_normal((n, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return ss.Surface(radius * points, ConvexHull(points).simplices)


@pytest.fixture(scope="module")
def real(data_dir):
    def find(pattern):
        return next((data_dir / "resampling").glob(pattern))

    return {
        "10k": ss.read_surface(find("spheres/fsaverage5_std_sphere.L.*")),
        "32k": ss.read_surface(find("spheres/fs_LR-deformed*.L.*")),
        "plain": ss.read_surface(find("spheres/L.sphere.*")),
        "areas": {"10k": find("spheres/fsaverage5.L.*va_avg*"), "32k": find("spheres/fs_LR.L.*")},
        "roi": ss.read_data(find("spheres/L.atlasroi*"))[0] > 0,
        "file": lambda name: data_dir / "resampling/workbench" / f"{name}.gii",
    }


def with_areas(real, data, old, new, **options):
    areas = {"source_areas": real["areas"][old], "target_areas": real["areas"][new]}
    return ss.resample(data, real[old], real[new], **areas, **options)


@pytest.mark.parametrize(("old", "new"), [("10k", "32k"), ("32k", "10k")])
def test_maps_and_labels_equal_workbenchs(real, old, new):
    def read(name):
        return ss.read_data(real["file"](name))

    data = read(f"input.{old}.func")
    found = ss.resample(data, real[old], real[new], method="barycentric")
    np.testing.assert_allclose(found, read(f"bary.{new}.func"), atol=1e-4)
    found = with_areas(real, data, old, new)
    np.testing.assert_allclose(found, read(f"adap.{new}.func"), atol=1e-4)
    keys = read("input.10k.label" if old == "10k" else "adap.32k.label")
    found = with_areas(real, keys, old, new, labels=True)
    np.testing.assert_array_equal(found, read(f"adap.{new}.label"))


def test_a_mask_acts_as_in_workbench(real):
    data, expected, valid = (
        ss.read_data(real["file"](name))
        for name in ("input.32k.func", "adap-roi.10k.func", "valid.10k.shape")
    )
    data[:, ~real["roi"]] = 1e9
    found = with_areas(real, data, "32k", "10k", mask=real["roi"], min_coverage=0)
    np.testing.assert_allclose(found, np.where(valid, expected, np.nan), atol=1e-4)
    kept = np.isfinite(with_areas(real, data[0], "32k", "10k", mask=real["roi"]))
    assert kept.sum() == 9372
    np.testing.assert_array_equal(with_areas(real, real["roi"], "32k", "10k"), kept)


def test_meshes_of_equal_density_mix_both_directions_as_in_workbench(real):
    data, expected = (
        ss.read_data(real["file"](n)) for n in ("input.32k.func", "adap-mixed.32k.func")
    )
    areas = dict.fromkeys(("source_areas", "target_areas"), real["areas"]["32k"])
    found = ss.resample(data, real["plain"], real["32k"], **areas)
    assert (np.abs(found - expected) > 1e-3).any(axis=0).mean() < 0.001


def test_the_plain_fs_lr_sphere_is_known_by_its_shape(real):
    for pair in (("plain", "10k"), ("10k", "plain")):
        old, new = (real[name] for name in pair)
        with pytest.warns(ss.SurfstatWarning, match="deformed_to-fsaverage"):
            ss.resample(np.ones(old.n_vertices), old, new)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(st.integers(30, 400), st.integers(30, 400), st.integers(0, 99))
def test_constants_totals_and_renumbering(method, n_old, n_new, seed):
    old, new, rng = scattered(n_old, seed), scattered(n_new, seed + 1), np.random.default_rng(seed)
    data, order = rng.uniform(1, 2, n_old), rng.permutation(n_old)
    np.testing.assert_allclose(ss.resample(np.full(n_old, 3), old, new, method=method), 3)
    if method != "barycentric":
        found = ss.resample(data, old, new, method=method, total=True)
        assert found.sum() == pytest.approx(data.sum())
    other = ss.Surface(old.vertices[order] / 50 + [3, 1, 2], np.argsort(order)[old.faces])
    np.testing.assert_allclose(ss.resample(data, old, other, method=method), data[order], 1e-12)
    np.testing.assert_allclose(
        ss.resample(data[order], other, new, method=method),
        ss.resample(data, old, new, method=method),
    )


def test_barycentric_weights_find_the_closest_point():
    import trimesh

    old, new = scattered(150, 0, 1.0), scattered(200, 1, 1.0)
    found = ss.resample(old.vertices.T, old, new, method="barycentric").T
    expected = trimesh.proximity.closest_point_naive(old.to_trimesh(), new.vertices)[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_nearest_links_in_both_directions():
    old, new = scattered(300, 0), scattered(120, 1)
    apart = cdist(new.vertices, old.vertices)
    links = apart == apart.min(axis=1, keepdims=True)
    links |= (apart == apart.min(axis=0)) & ~links.any(axis=0)
    for total, sums in ((False, links.sum(axis=1, keepdims=True)), (True, links.sum(axis=0))):
        found = ss.resample(np.eye(300), old, new, method="nearest", total=total)
        np.testing.assert_allclose(found.T, links / sums)


def test_each_map_has_its_own_gaps_and_each_hemisphere_its_own_sphere():
    data = np.random.default_rng(0).standard_normal((3, 2 * len(FINE.vertices), 2))
    north = FINE.vertices[:, 2] > 0
    data[1, np.flatnonzero(~north), 0] = np.nan
    found = ss.resample(data, ss.Surface.join(FINE, FINE), ss.Surface.join(COARSE, COARSE))
    assert found.shape == (3, 324, 2) and np.isfinite(found[[0, 2]]).all()
    np.testing.assert_allclose(found[:, 162:], ss.resample(data[:, 642:], FINE, COARSE))
    for expected in (
        ss.resample(np.nan_to_num(data[1, :642, 0]), FINE, COARSE, mask=north),
        ss.resample(np.nan_to_num(data[1, :642, 0]), FINE.subset(north), COARSE),
    ):
        np.testing.assert_allclose(found[1, :162, 0], expected)
    assert np.isnan(found[1, :162, 0][COARSE.vertices[:, 2] < -20]).all()


def test_an_atlas_keeps_its_names_and_gaps():
    def zones(sphere):
        return np.digitize(sphere.vertices[:, 2], [-40, 40]) - 1

    found = ss.resample(ss.Atlas(zones(FINE), ["belt", "cap"]), FINE, COARSE)
    clear = np.abs(np.abs(COARSE.vertices[:, 2]) - 40) > 12
    assert found.names == ("belt", "cap")
    np.testing.assert_array_equal(found.labels[clear], zones(COARSE)[clear])


def sided(side):
    return ss.Surface(FINE.vertices, FINE.faces, hemisphere=side)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": ss.Surface(FINE.vertices * [1, 1.3, 1], FINE.faces)}, "not a sphere"),
        ({"target": meshes.sheet(9, 9)}, "not a sphere"),
        ({"source": ss.Surface(FINE.vertices[::-1], FINE.faces)}, "do not belong"),
        ({"source": sided("left"), "target": sided("right")}, "same hemispheres"),
        ({"target": ss.Surface.join(FINE, FINE)}, "1 sphere and the target has 2"),
        ({"data": np.ones((642, 4))}, "transposed"),
        ({"data": np.ones(162)}, "source sphere has 642"),
        ({"data": np.full(642, 0.5), "labels": True}, "fractions"),
        ({"labels": True, "total": True}, "no total"),
        ({"source_areas": -np.ones(642)}, "not negative"),
        ({"target_areas": np.ones(642)}, "162 vertices"),
        ({"method": "barycentric", "total": True}, "cannot keep a total"),
        ({"min_coverage": 50}, "between 0 and 1"),
        ({"method": "linear"}, "barycentric"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ss.InputError, match=message):
        ss.resample(**{"data": np.ones(642), "source": FINE, "target": COARSE, **changes})
