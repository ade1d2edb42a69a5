import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surfstat as ss
from surfstat import io
from surfstat.simulate import meshes

FOLDER = Path(__file__).parents[2] / "example_surfaces"


def test_the_sheet_of_the_caret_paper():
    sheet = meshes.sheet()
    assert (sheet.n_vertices, len(sheet.triangles)) == (9950, 19503)
    assert sheet.area == pytest.approx(8445.05, abs=0.005)
    assert sheet.circumference == pytest.approx(395)


@given(st.integers(2, 12), st.integers(2, 12))
def test_any_sheet_is_equilateral_and_faces_up(columns, rows):
    sheet = meshes.sheet(columns, rows, spacing=0.3)
    np.testing.assert_allclose(sheet.edge_lengths, 0.3)
    np.testing.assert_allclose(sheet.to_trimesh().face_normals[:, 2], 1)
    assert sheet.euler_characteristic == 1
    assert not sheet.defects


def test_hole_and_sphere():
    ring = meshes.sheet_with_hole(radius=20)
    assert ring.euler_characteristic == 0
    assert ring.mask.all()
    assert np.pi * 20**2 < meshes.sheet().area - ring.area < np.pi * 21**2
    sphere = meshes.sphere(3, 10)
    assert (sphere.n_vertices, sphere.euler_characteristic) == (642, 2)
    assert sphere.area == pytest.approx(400 * np.pi, rel=0.01)


@pytest.mark.parametrize("subdivisions", [3, 4, 5])
def test_the_cortex_is_laid_out_like_a_brain(subdivisions):
    brain = meshes.cortex(subdivisions)
    for surface in (brain.surface, brain.inflated):
        left, right = np.split(surface.vertices, 2)
        assert left[:, 0].max() < 0 < right[:, 0].min()
        assert [part.hemisphere for part in surface.parts] == ["left", "right"]
        # Wound outwards, each hemisphere encloses a positive volume: about half a litre.
        volumes = np.linalg.det(surface.vertices[surface.triangles]).reshape(2, -1).sum(axis=1) / 6
        assert ((volumes > 3e5) & (volumes < 7e5)).all()
    assert brain.surface.area > brain.inflated.area
    assert brain.surface.subset(brain.mask).euler_characteristic == 2
    np.testing.assert_array_equal(brain.atlas.labels >= 0, brain.mask)
    order = ("occipital", "parietal", "postcentral", "precentral", "frontal")
    front = [brain.surface.vertices[brain.atlas.mask(f"lh.{name}"), 1].mean() for name in order]
    assert front == sorted(front)


def test_the_example_files_are_what_the_script_writes(tmp_path):
    written = runpy.run_path(str(FOLDER / "make.py"))["make"](tmp_path)
    assert {path.name for path in written} == {path.name for path in FOLDER.glob("*.gii")}
    for fresh in written:
        paths = (fresh, FOLDER / fresh.name)
        if ".surf." in fresh.name:
            new, old = map(io.read_surface, paths)
            np.testing.assert_array_equal(new.faces, old.faces)
            np.testing.assert_allclose(new.vertices, old.vertices, atol=1e-4)
        elif ".label." in fresh.name:
            new, old = map(io.read_atlas, paths)
            assert new.names_at(range(2562)) == old.names_at(range(2562))
        else:
            np.testing.assert_allclose(*map(io.read_data, paths), atol=1e-4)


@pytest.mark.parametrize(
    "call",
    [lambda: meshes.sheet(1), lambda: meshes.sheet_with_hole(radius=60), lambda: meshes.sphere(40)],
)
def test_impossible_sizes(call):
    with pytest.raises(ss.InputError):
        call()
