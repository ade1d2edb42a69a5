import os
import pickle
import threading

import numpy as np
import pytest

import surfstat as ss
from surfstat.analysis import cache
from surfstat.analysis.cache import CachedSmoother
from surfstat.domain.smoothing import Smoother
from surfstat.glm.effects import fit_effects
from surfstat.simulate import meshes

SPHERE = meshes.sphere(5)
DATA = np.random.default_rng(0).normal(2.5, 1, (6, SPHERE.n_vertices)).astype(np.float32)
DATA[1, :500] = np.nan


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/surfstat/smoothed"


@pytest.fixture
def smoothed(monkeypatch):
    """The number of maps in each call that did smooth."""
    counts = []

    class Counting(Smoother):
        def __call__(self, data):
            counts.append(len(data))
            return super().__call__(data)

    monkeypatch.setattr(cache, "Smoother", Counting)
    return counts


def check(data, domain=SPHERE, fwhm=10):
    smoother = pickle.loads(pickle.dumps(CachedSmoother(domain, fwhm, len(data))))
    np.testing.assert_array_equal(smoother(data), ss.smooth(data, domain, fwhm))


def test_a_second_contrast_smooths_nothing_and_gives_the_same(folder, smoothed, tmp_path):
    ss.write_surface(tmp_path / "sphere.surf.gii", SPHERE)
    np.save(tmp_path / "maps.npy", DATA)
    files = {"surface": tmp_path / "sphere.surf.gii", "data": tmp_path / "maps.npy"}
    with pytest.warns(ss.SurfstatWarning):
        first, second = (
            ss.Analysis(**files, smooth=20, alpha=x).run()["mean"] for x in (0.05, 0.1)
        )
    assert smoothed == [6] and len(list(folder.iterdir())) == 6
    np.testing.assert_array_equal(first.stat, second.stat)


def test_only_new_or_changed_maps_are_smoothed(folder, smoothed):
    check(DATA[:4])
    check(DATA[::-1])
    changed = DATA.copy()
    changed[2, -1] += 1e-3
    check(changed)
    check(np.stack([DATA, changed], axis=2))
    assert smoothed == [4, 2, 1]


def test_width_mask_shape_and_areas_each_count(folder, smoothed):
    check(DATA[:1])
    check(DATA[:1], fwhm=11)
    check(DATA[:1], SPHERE.subset(np.arange(SPHERE.n_vertices) > 0))
    check(DATA[:1], ss.Surface(SPHERE.vertices * 1.01, SPHERE.faces))
    check(DATA[:1], SPHERE.with_vertex_areas(2 * SPHERE.vertex_sizes))
    assert smoothed == [1] * 5


def test_damaged_swapped_and_deleted_files_are_made_again(folder, smoothed):
    check(DATA)
    cut, flipped, swapped, gone, sound, _ = folder.iterdir()
    os.truncate(cut, 100)
    with flipped.open("r+b") as file:
        file.seek(8000)
        file.write(b"?" * 8)
    swapped.write_bytes(sound.read_bytes())
    gone.unlink()
    check(DATA)
    check(DATA)
    assert smoothed == [6, 4]


def test_the_maps_longest_unused_make_room(folder, smoothed, monkeypatch):
    monkeypatch.setenv("SURFSTAT_CACHE_GB", str(4.5 * 8 * SPHERE.n_vertices / 1e9))
    check(DATA)
    assert not folder.exists()
    check(DATA[:4])
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    for rows in ([0, 1], [4, 5], [0, 1, 4, 5]):
        check(DATA[rows])
    assert smoothed == [6, 4, 2] and len(list(folder.iterdir())) == 4


def test_a_file_of_someone_else_is_never_deleted(folder, monkeypatch):
    monkeypatch.setenv("SURFSTAT_CACHE_GB", str(1.5 * 8 * SPHERE.n_vertices / 1e9))
    folder.mkdir(parents=True)
    (theirs := folder / "lh.s01.thickness.mgh").write_bytes(bytes(10**6))
    check(DATA[:1])
    check(DATA[1:2])
    assert theirs.exists() and len(list(folder.iterdir())) == 2


def test_the_page_and_the_saved_analysis_fit_the_effects_once(tmp_path, monkeypatch):
    threads = []

    def fit(*arguments, **named):
        threads.append(threading.current_thread())
        return fit_effects(*arguments, **named)

    monkeypatch.setattr("surfstat.inference.effects.fit_effects", fit)
    monkeypatch.setattr("surfstat._blocks._cores", lambda: 2)
    np.savetxt(tmp_path / "y.csv", 1 + ss.random_fields(ss.Interval(50), 20, 10, rng=0), "%f", ",")
    ss.Analysis(curves=tmp_path / "y.csv", out=tmp_path / "out").run()
    assert threads == [threading.current_thread()]


def test_a_cache_that_is_off_or_cannot_be_written_is_no_obstacle(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SURFSTAT_CACHE_GB", "0")
    check(DATA[:1])
    monkeypatch.setenv("SURFSTAT_CACHE_GB", "much")
    with pytest.raises(ss.InputError, match="SURFSTAT_CACHE_GB is 'much'"):
        check(DATA[:1])
    monkeypatch.delenv("SURFSTAT_CACHE_GB")
    assert not (tmp_path / "cache").exists()
    (tmp_path / "cache").write_text("a file")
    check(DATA[:1])
