"""Files that other programs wrote, against published sizes and against nibabel."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import surfstat as ss
from surfstat.io.describe import describe

MYELIN = "formats/Conte69.MyelinAndCorrThickness.32k_fs_LR.dscalar.nii"
PARCELS = "formats/Conte69.parcellations_VGD11b.32k_fs_LR.dlabel.nii"
MIDTHICKNESS = "formats/fs_LR.32k.{}.midthickness.surf.gii"


@pytest.mark.filterwarnings("ignore:The mesh has")
@pytest.mark.parametrize(
    ("coord", "topo", "n", "m", "area", "euler", "unused", "side"),
    [
        ("colin.fiducial", "colin.closed", 71723, 143112, 99234.6, 2, 165, None),
        ("macaque.fiducial", "macaque.closed", 73730, 147456, 13399.9, 2, 0, "left"),
        ("macaque.flat", "macaque.flat", 73730, 133071, 11544.8, 1, 6799, "left"),
    ],
)
def test_caret_surfaces(data_dir, coord, topo, n, m, area, euler, unused, side):
    folder = data_dir / "caret"
    surface = ss.read_surface(folder / f"{coord}.coord", topo=folder / f"{topo}.topo")
    assert (surface.n_vertices, len(surface.faces), surface.euler_characteristic) == (n, m, euler)
    assert surface.area == pytest.approx(area, abs=0.05)
    assert (surface.defects.unused_vertices, surface.parts[0].hemisphere) == (unused, side)


@pytest.mark.filterwarnings("ignore:The mesh has")
@pytest.mark.parametrize(
    ("name", "n", "euler"),
    [
        ("brain-surface.obj.gz", 81924, 4),
        ("thalamus.vtk", 3832, 2),
        ("cube.vtk", 8, 2),
        ("lh.testsurface.asc", 5, 1),
        ("conte69_5k_left_hemisphere.gii", 5000, 2),
    ],
)
def test_other_surfaces(data_dir, name, n, euler):
    surface = ss.read_surface(data_dir / "formats" / name)
    assert (surface.n_vertices, surface.euler_characteristic) == (n, euler)


@pytest.mark.parametrize("name", ["fsaverage5/rh.white", "formats/fsa5_lh_freesurfer_named.obj"])
def test_freesurfer_surfaces_equal_nibabel(data_dir, name):
    surface = ss.read_surface(data_dir / name)
    vertices, faces = nib.freesurfer.read_geometry(data_dir / name)
    assert_array_equal(surface.vertices, vertices)
    assert_array_equal(surface.faces, faces)


@pytest.mark.parametrize(
    "name", ["ascii", "external", "conte69_5k_left_hemisphere", "fs_LR.32k.R.midthickness.surf"]
)
def test_gifti_surfaces_equal_nibabel(data_dir, name):
    path = data_dir / "formats" / f"{name}.gii"
    vertices, faces = nib.load(path).agg_data(("pointset", "triangle"))
    for surface in ss.read_surface(path), ss.read_surface(nib.load(path)):
        assert_array_equal(surface.vertices, vertices)
        assert_array_equal(surface.faces, faces)


def test_a_mesh_cut_to_its_first_ten_vertices_is_refused(data_dir):
    path = data_dir / "formats/base64bin.gii"
    faces = nib.load(path).agg_data("triangle")
    with pytest.raises(ss.InputError, match=rf"base64bin.gii.*{faces.min()} to {faces.max()}"):
        ss.read_surface(path)


def test_every_file_is_described(data_dir):
    others = ("README.md", "LICENSE.md", "external.dat", "base64bin.gii")
    for path in data_dir.rglob("*.*"):
        if path.name not in others and path.parent.name != "subjects":
            assert len(dict(describe(str(path)))) > 1, path


def test_maps(data_dir):
    def read(name):
        return ss.read_data(data_dir / name)

    assert read("caret/macaque.metric").shape == (2, 73730)
    assert read("formats/thalamus.vtk").shape == (1, 3832)
    text, sulc, task = (
        "formats/cortical-thickness.txt.gz",
        "fsaverage5/lh.sulc",
        "formats/task.func.gii",
    )
    assert_array_equal(read(text)[0], np.loadtxt(data_dir / text))
    assert_array_equal(read(sulc)[0], nib.freesurfer.read_morph_data(data_dir / sulc))
    assert_array_equal(read(task), [array.data for array in nib.load(data_dir / task).darrays])


def test_subject_files_equal_the_stack(data_dir):
    folder = data_dir / "thickness"
    stack = ss.read_data(folder / "lh.thickness.mgz", folder / "rh.thickness.mgz")
    assert (stack.shape, stack.dtype) == ((257, 20484), np.dtype("=f4"))
    assert_array_equal(
        stack[:, :10242], nib.load(folder / "lh.thickness.mgz").get_fdata()[:, 0, 0].T
    )
    lists = [sorted(folder.glob(f"subjects/*_{side}.mgh")) for side in ("lh", "rh")]
    assert_array_equal(ss.read_data(*lists), stack[::8])


def test_cifti_equals_nibabel(data_dir):
    image = nib.load(data_dir / MYELIN)
    models = image.header.get_axis(1)
    expected = np.full((2, 64984), np.nan, np.float32)
    expected[:, models.vertex + 32492 * np.char.endswith(models.name, "RIGHT")] = image.dataobj
    assert_array_equal(ss.read_data(data_dir / MYELIN), expected)
    assert_array_equal(ss.read_data(image, columns="corrThickness"), expected[1:])


def test_cifti_with_zero_pixdim_is_placed_by_its_vertex_lists(data_dir):
    path = data_dir / "formats/fs_LR.32k.LR.thickness.dscalar.nii"
    left, right = (ss.read_surface(data_dir / MIDTHICKNESS.format(side)) for side in "LR")
    data = ss.read_data(path, domain=ss.Surface.join(left, right))
    assert (data.shape, np.isfinite(data).sum()) == ((1, 64984), 59412)
    assert_array_equal(ss.read_data(path, domain=right), data[:, 32492:])
    noisy = data + np.random.default_rng(0).normal(size=(4, 64984))
    region = ss.fit_glm(noisy, ss.Surface.join(left, right)).domain
    assert not region.mask[np.isnan(data[0])].any()


def test_subcortex_is_left_out_aloud(data_dir):
    with pytest.warns(ss.SurfstatWarning, match="31,870 subcortical"):
        assert np.nansum(ss.read_data(data_dir / "formats/ones.dscalar.nii")) == 59412


def test_freesurfer_regions_equal_nibabel(data_dir):
    folder = data_dir / "fsaverage5"
    white = ss.read_surface(folder / "lh.white", folder / "rh.white")
    atlas = ss.read_atlas(folder / "lh.aparc.annot", folder / "rh.aparc.annot", domain=white)
    labels, _, names = nib.freesurfer.read_annot(folder / "rh.aparc.annot")
    expected = [names[label].decode() if label > 0 else "" for label in labels]
    assert atlas.names_at(range(10242, 20484)) == expected
    assert not atlas.mask("rh.insula")[:10242].any()
    mask = ss.read_mask(folder / "lh.cortex.label", folder / "rh.cortex.label", domain=white)
    members = nib.freesurfer.read_label(folder / "rh.cortex.label")
    assert_array_equal(np.flatnonzero(mask[10242:]), np.sort(members))


def test_other_atlases(data_dir):
    image = nib.load(data_dir / PARCELS)
    table = image.header.get_axis(0).label[1]
    expected = [table[key][0] if key else "" for key in np.asarray(image.dataobj[1], int)]
    atlas = ss.read_atlas(data_dir / PARCELS, column=1)
    assert atlas.names_at(range(64984)) == expected
    assert set(atlas.hemispheres) == {"left", "right"}
    with pytest.warns(ss.SurfstatWarning, match="The first is used"):
        assert "FVE.V1" in ss.read_atlas(data_dir / "caret/macaque.paint").names
    assert "cuneus" in ss.read_atlas(data_dir / "formats/rh.aparc.annot.gii").names
