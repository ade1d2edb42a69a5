"""The less usual things that each format allows, by its definition and as its own tools write."""

import gzip
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from variants import MESHES, POINTS, VALUES, VARIANTS, stc

import surfstat as ss
from surfstat.io.describe import describe
from surfstat.simulate.meshes import sphere

pytestmark = pytest.mark.usefixtures("here")
SMALL = ("sparse-lh.stc", "text.stl")  # three vertices


def saved(name, content=None):
    Path(name).write_bytes(VARIANTS[name] if content is None else content)
    return name


@pytest.fixture
def sheet():
    return ss.read_surface(saved("text.ply"))


@pytest.mark.filterwarnings("ignore:.*Polygons with more than three", "ignore:The mesh has")
@pytest.mark.parametrize("name", MESHES)
def test_every_layout_gives_the_same_sheet(name):
    surface = ss.read_surface(saved(name))
    assert_array_equal(surface.vertices, POINTS)
    assert (surface.area, surface.circumference) == pytest.approx((3, 8))
    a, b, c = surface.vertices[surface.faces.T]
    assert (np.cross(b - a, c - a)[:, 2] >= 0).all(), "the triangles keep their orientation"


@pytest.mark.parametrize("name", VARIANTS)
def test_info_knows_every_layout(name):
    assert dict(describe(saved(name)))["vertices"] == ("3" if name in SMALL else "8")


@pytest.mark.filterwarnings("ignore:.*Polygons with more than three")
def test_a_polygon_that_no_fan_covers_is_reported():
    comb = ["00", "50", "52", "42", "41", "31", "32", "22", "21", "11", "12", "02"]
    text = "".join(f"v {x} {y} 0\n" for x, y in comb) + "f " + " ".join(map(str, range(1, 13)))
    with pytest.warns(ss.SurfstatWarning, match="1 concave polygon overlap"):
        ss.read_surface(saved("a.obj", text.encode()))


@pytest.mark.filterwarnings("ignore:.*Polygons with more than three", "ignore:.*are not read")
@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_what_vtk_itself_writes(binary, version):
    vtk = pytest.importorskip("vtkmodules.vtkCommonCore")
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkFiltersSources import vtkPlaneSource
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

    source = vtkPlaneSource()  # quadrangles, with normals and texture coordinates
    source.SetResolution(3, 1)
    source.Update()
    mesh = source.GetOutput()
    arrays = [numpy_to_vtk(values, deep=True) for values in (VALUES, np.arange(8), POINTS)]
    arrays += [vtk.vtkStringArray(), vtk.vtkBitArray()]
    arrays[2].SetComponentName(2, "z")
    arrays[2].GetRange(-1)  # This adds INFORMATION to its metadata.
    for number in range(8):
        arrays[3].InsertNextValue("a b" * 9 * number)
        arrays[4].InsertNextValue(number % 2)
    for name, array in zip(["épaisseur 5%", "id", "shift", "text", "bits"], arrays, strict=True):
        array.SetName(name)
        mesh.GetPointData().AddArray(array)
    mesh.GetPointData().SetActiveScalars("épaisseur 5%")
    writer = vtkPolyDataWriter()
    writer.SetInputData(mesh)
    writer.SetFileName("a.vtk")
    writer.SetFileType(1 + binary)
    writer.SetFileVersion(version)
    writer.Write()
    surface = ss.read_surface("a.vtk")
    assert_allclose(surface.vertices, vtk_to_numpy(mesh.GetPoints().GetData()), atol=1e-6)
    assert surface.area == pytest.approx(1)
    with pytest.warns(ss.SurfstatWarning, match="'shift' are not read"):
        assert_array_equal(ss.read_data("a.vtk"), [VALUES, np.arange(8), np.arange(8) % 2])
    assert_array_equal(ss.read_data("a.vtk", columns="épaisseur 5%"), [VALUES])


@pytest.mark.parametrize("intent", ["VECTOR", "DISPVECT", "RGB_VECTOR", "SYMMATRIX"])
def test_vectors_are_variates(intent):
    vectors = np.random.default_rng(0).normal(size=(2, 8, 3)).astype("f4")
    intent = f"NIFTI_INTENT_{intent}"
    gifti = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(each, intent) for each in vectors])
    nifti = nib.Nifti1Image(vectors.transpose(1, 0, 2)[:, None, None], np.eye(4))
    nifti.header.set_intent(intent)
    for image in gifti, nifti:
        for source in image, saved("file", image.to_bytes()):
            assert_array_equal(ss.read_data(source), vectors)


@pytest.mark.parametrize("intent", [1, 2, 0xFFFF])
def test_mgh_with_an_intent(intent):
    plain = nib.MGHImage(VALUES.astype("f4")[:, None, None], np.eye(4)).to_bytes()
    content = gzip.compress((intent << 8 | 1).to_bytes(4) + plain[4:])
    assert_array_equal(ss.read_data(saved("file", content)), [VALUES])


@pytest.mark.parametrize("kind", [nib.MGHImage, nib.Nifti1Image])
def test_an_icosahedron_folded_into_three_axes(kind):
    maps = np.arange(2 * 642, dtype="f4").reshape(2, 642)
    image = kind(maps.T.reshape(2, 3, 107, 2, order="F"), np.eye(4))
    assert_array_equal(ss.read_data(saved("file", image.to_bytes()), domain=sphere(3)), maps)


@pytest.mark.filterwarnings("ignore:.*Polygons with more than three")
@pytest.mark.parametrize(
    ("names", "regions"),
    [
        (["Unknown\t", " V1 ", "MT"], ("V1", "MT")),
        (["Background+FreeSurfer_Defined_Medial_Wall", "a", "b"], ("a", "b")),
        (["a", "FreeSurfer_Defined_Medial_Wall", "b"], ("a", "b")),
        (["Medial_Wall", "a", "b"], ("a", "b")),
        (["a", "Medial_wall", "b"], ("a", "Medial_wall", "b")),  # one of Destrieux's regions
    ],
)
def test_the_background_of_an_annot(names, regions, sheet):
    keys = np.arange(8) % 3
    nib.freesurfer.write_annot("a.annot", keys, np.eye(3, 4, dtype=int) * 99, names)
    assert ss.read_atlas("a.annot").names == regions
    inside = np.array([name.strip() in regions for name in names])
    assert_array_equal(ss.read_mask("a.annot", domain=sheet), inside[keys])


@pytest.mark.filterwarnings("ignore:.*It has values at only")
def test_what_mne_itself_writes(both):
    mne = pytest.importorskip("mne")
    vertices = [np.arange(42), np.array([0, 7, 40])]
    values = np.random.default_rng(0).normal(size=(45, 3)).astype("f4")
    mne.SourceEstimate(values, vertices, -0.1, 0.0025).save("a", verbose=False)
    expected = np.full((3, 84), np.nan)
    expected[:, np.r_[:42, 42 + vertices[1]]] = values.T
    with pytest.warns(ss.SurfstatWarning, match="only 3 vertices"):
        assert_array_equal(ss.read_data("a-lh.stc", "a-rh.stc", domain=both), expected)
    renamed = saved("file", Path("a-lh.stc").read_bytes())
    assert_array_equal(ss.read_data(renamed, columns="-97.5 ms"), expected[1:2, :42])
    with pytest.raises(ss.InputError, match="swapped"):
        ss.read_data("a-rh.stc", "a-lh.stc", domain=both)


@pytest.mark.filterwarnings(
    "ignore:.*It has values at only", "ignore:.*Polygons with more than three"
)
def test_maps_on_listed_vertices_need_the_domain(sheet):
    arrays = [(np.array([6, 1, 4], "i4"), "NODE_INDEX"), (VALUES[[6, 1, 4]].astype("f4"), "NONE")]
    image = nib.GiftiImage(
        darrays=[nib.gifti.GiftiDataArray(a, f"NIFTI_INTENT_{intent}") for a, intent in arrays]
    )
    inside = np.isin(range(8), [1, 4, 6])
    for source in saved("sparse-lh.stc"), saved("a.gii", image.to_bytes()):
        data = ss.read_data([source] * 18, domain=sheet)
        assert_array_equal(data, [np.where(inside, VALUES, np.nan)] * 18)
        assert_array_equal(ss.read_mask(source, domain=sheet), inside)
        with pytest.raises(ss.InputError, match="Give the surface as `domain`"):
            ss.read_data(source)
    with pytest.raises(ss.InputError, match="names vertex 8, but the surface has 8"):
        ss.read_data(saved("a.stc", stc([2, 8], [[1, 2]])), domain=sheet)


@pytest.mark.parametrize("start", [b"\x1f\x8b\x08?", b"\xff\xff\xfe?", b"v 1?", b"OFF?"])
def test_an_enigma_map_may_start_like_any_other_file(start):
    content = start + VALUES.astype("<f4").tobytes()
    assert_array_equal(ss.read_data(saved("a.raw", content))[0], np.frombuffer(content, "<f4"))


@pytest.mark.parametrize("dtype", [">f4", "<f8", "<i4"])
def test_other_raw_numbers_are_not_taken_for_an_enigma_map(dtype):
    np.random.default_rng(0).normal(5, 1, 99).astype(dtype).tofile("a.raw")
    with pytest.raises(ss.InputError, match="little-endian 32-bit floats"):
        ss.read_data("a.raw")


@pytest.mark.filterwarnings("ignore:.*Polygons with more than three")
def test_enigma_numbers_give_the_side():
    surface = ss.read_surface(*(saved(f"atlas_{n}.m", MESHES["shape.m"]) for n in (17, 53)))
    files = [saved(f"LogJacs_{n}.raw", VARIANTS["thick_17.raw"]) for n in (17, 53)]
    with warnings.catch_warnings(action="error"):
        assert_array_equal(ss.read_data(*files, domain=surface), [np.tile(VALUES, 2)])
    with pytest.raises(ss.InputError, match="swapped"):
        ss.read_data(*files[::-1], domain=surface)
