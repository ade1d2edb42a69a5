"""Layouts that we read but never write, spelled out from each format's definition."""

import base64
import gzip
import struct
import zlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import surfstat as ss
from surfstat.io.contents import side_in_name

pytestmark = pytest.mark.usefixtures("here")

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]], float)
FACES = np.array([[3, 1, 2], [0, 2, 1]])
XYZ = "0 0 0\n1 0 0\n0 2 0\n0 0 3\n"
OBJ = "".join(f"v {line}\n" for line in XYZ.splitlines())
COORD = "4\n0 0 0 0\n1 1 0 0\n2 0 2 0\n3 0 0 3\n"
VTK = "# vtk DataFile Version {}\n\n{}\nDATASET POLYDATA\nPOINTS 4 float\n"
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\n"
    "property float z\nelement face 2\nproperty list uchar int vertex_indices\nend_header\n"
)


def saved(content, name="file"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize(
    "content",
    [
        f"P 0.3 0.3 0.4 10 1 4\n{XYZ}\n{XYZ}\n2\n0 1 1 1 1\n\n3 6\n\n3 1 2 0 2 1\n",
        f"P 0.3 0.3 0.4 10 1 4\n{XYZ}{XYZ}2 2 {'1 1 1 1 ' * 4} 3 6 3 1 2 0 2 1",
        f"# comment\nmtllib x.mtl\n{OBJ}vt 0 0\nvt 1 1\nvn 0 0 1\ng a\nusemtl a\n"
        "f 4/1/1 2/2/1 3/1/1\ng b\nusemtl b\nf 1//1 3//1 2//1\n",
        f"{OBJ}f -1 -3 -2\r\nf 1 3 \\\n2\n",
        f"OFF\n# comment\n4 2 0\n{XYZ}3 3 1 2\n3 0 2 1\n",
        f"{PLY}{XYZ}3 3 1 2\n3 0 2 1\n",
        VTK.format(5.1, "ASCII") + f"{XYZ}METADATA\nINFORMATION 0\n\nPOLYGONS 3 6\n"
        "OFFSETS vtktypeint64\n0 3 6\nCONNECTIVITY vtktypeint64\n3 1 2 0 2 1\n",
        VTK.format(4.2, "BINARY").encode()
        + POINTS.astype(">f4").tobytes()
        + b"\nPOLYGONS 2 8\n"
        + struct.pack(">8i", 3, 3, 1, 2, 3, 0, 2, 1),
    ],
)
def test_surfaces_are_recognised_by_content(content):
    name = saved(content, "mesh.obj")
    for path in name, saved(gzip.compress(Path(name).read_bytes())):
        surface = ss.read_surface(path)
        assert_array_equal(surface.vertices, POINTS)
        assert_array_equal(surface.faces, FACES)


@pytest.mark.filterwarnings("ignore:The mesh has")
def test_obj_keeps_unused_and_repeated_vertices():
    surface = ss.read_surface(saved(f"v 9 9 9\n{OBJ}v 1 0 0\nv 8 8 8\nf 2 3 4\nf 5 6 4\n"))
    assert_array_equal(surface.vertices[:, 0], [9, 0, 1, 0, 0, 1, 8])
    assert_array_equal(surface.faces, [[1, 2, 3], [4, 5, 3]])


def test_quadrangles_are_split_aloud():
    with pytest.warns(ss.SurfstatWarning, match="split"):
        square = ss.read_surface(saved("v 0 0 0\nv 2 0 0\nv 2 2 0\nv 0 2 0\nf 1 2 3 4\n"))
    assert square.area == pytest.approx(4)


def test_vtk_point_data():
    text = VTK.format(3.0, "ASCII") + (
        f"{XYZ}POLYGONS 2 8\n3 3 1 2\n3 0 2 1\nCELL_DATA 2\nSCALARS c int\nLOOKUP_TABLE default\n"
        f"7 7\nPOINT_DATA 4\nNORMALS n float\n{XYZ}SCALARS a%20b float 1\nLOOKUP_TABLE default\n"
        "nan 2 3 4\nFIELD FieldData 1\nd 1 4 double\n5 6 7 8\n"
    )
    assert_array_equal(ss.read_data(saved(text)), [[np.nan, 2, 3, 4], [5, 6, 7, 8]])
    assert ss.read_data("file", columns="a b")[0, 1] == 2


@pytest.mark.parametrize(
    "topo",
    [
        "BeginHeader\r\n#Encoding ascii\r\nEndHeader\r\ntag-version 1\r\n2\r\n3 1 2\r\n0 2 1\r\n",
        "2\n0 1 0 0 0 0\n0 1\n1 0 0 0 0 0\n2\n2 1 3\n1 2 0\n",  # version 0 is clockwise
    ],
)
def test_caret_surfaces(topo):
    coord = saved(f"BeginHeader\nhem_flag right\nEndHeader\n{COORD}", "a.coord")
    surface = ss.read_surface(coord, topo=saved(topo, "a.topo"))
    assert_array_equal(surface.vertices, POINTS)
    assert_array_equal(surface.faces, FACES)
    assert surface.parts[0].hemisphere == "right"
    assert ss.read_surface(coord, saved(COORD, "b.coord"), topo="a.topo").n_vertices == 8
    with pytest.raises(ss.InputError, match=r"only coordinates.*a\.topo"):
        ss.read_surface(coord)


@pytest.mark.parametrize(
    "head",
    [
        "tag-version 2\ntag-number-of-nodes 3\ntag-number-of-columns 2\ntag-title \ntag-new x\n"
        "tag-column-name 1 b c\ntag-BEGIN-DATA\n",
        "metric-version 1\n3 2\n0 6\n0 a\n1 b c\n",
        "",
    ],
)
def test_caret_metric_versions(head):
    name = saved(head + "0 1 2\n1 3 4\n2 5 6\n", "a.metric")
    assert_array_equal(ss.read_data(name), [[1, 3, 5], [2, 4, 6]])
    assert_array_equal(ss.read_data(name, columns="b c" if head else 1), [[2, 4, 6]])


def test_caret_binary_data_may_start_with_white_space():
    body = b"\n \t\r" * 2
    head = b"tag-version 2\ntag-number-of-nodes 2\ntag-number-of-columns 1\ntag-BEGIN-DATA\n"
    name = saved(b"BeginHeader\nencoding BINARY\nEndHeader\n" + head + body)
    assert_array_equal(ss.read_data(name)[0], np.frombuffer(body, ">f4"))


@pytest.mark.parametrize(
    "text",
    [
        "tag-version 1\ntag-number-of-nodes 3\ntag-number-of-columns 1\n"
        "tag-number-of-paint-names 3\ntag-BEGIN-DATA\n0 ???\n1 V1\n2 MT\n0 2.000000\n1 0\n2 1\n",
        "0 ???\n1 V1\n2 MT\n3\n0 2 0 0 0 0\n1 0 0 0 0 0\n2 1 0 0 0 0\n",
    ],
)
def test_caret_paint_versions(text):
    assert ss.read_atlas(saved(text, "a.paint"), column=0).names_at(range(3)) == ["MT", "", "V1"]


@pytest.mark.parametrize("order", ["Row", "Column"])
@pytest.mark.parametrize("endian", ["Big", "Little"])
@pytest.mark.parametrize(
    "encoding", ["ASCII", "Base64Binary", "GZipBase64Binary", "ExternalFileBinary"]
)
def test_gifti_encodings(encoding, endian, order):
    flat = POINTS.ravel("C" if order == "Row" else "F")
    raw = flat.astype(">f4" if endian == "Big" else "<f4").tobytes()
    saved(b"skip" + raw, "x.dat")
    text = {
        "ASCII": " ".join(map(str, flat)),
        "Base64Binary": base64.b64encode(raw).decode(),
        "GZipBase64Binary": base64.b64encode(zlib.compress(raw)).decode(),
    }.get(encoding, "")
    name = saved(
        f'<GIFTI><DataArray DataType="NIFTI_TYPE_FLOAT32" Dimensionality="2" Dim0="4" Dim1="3" '
        f'Encoding="{encoding}" Endian="{endian}Endian" ArrayIndexingOrder="{order}MajorOrder" '
        f'ExternalFileName="x.dat" ExternalFileOffset="4"><Data>{text}</Data></DataArray></GIFTI>'
    )
    assert_array_equal(ss.read_data(name), POINTS.T)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.MGHImage])
def test_folded_volumes(kind):
    values = np.arange(24, dtype=np.int16).reshape(2, 12)
    image = kind(values.T.reshape(4, 1, 3, 2, order="F"), np.eye(4))
    assert_array_equal(ss.read_data(saved(image.to_bytes())), values)
    assert_array_equal(ss.read_data(image), values)
    with pytest.raises(ss.InputError, match="volume of 2 × 3 × 4"):
        ss.read_data(saved(kind(values.reshape(2, 3, 4), np.eye(4)).to_bytes()))


def test_scaled_big_endian_nifti():
    header = nib.Nifti1Header(endianness=">")
    header.set_data_dtype(np.int16)
    nib.Nifti1Image(np.linspace(5, 6, 9)[:, None, None], np.eye(4), header).to_filename("a.nii")
    assert_array_equal(ss.read_data("a.nii")[0], nib.load("a.nii").get_fdata().ravel())


def test_dtseries_with_right_first_and_unsorted_vertices():
    model = nib.cifti2.BrainModelAxis.from_surface
    models = model(np.array([2, 0]), 3, "cortex_right") + model(np.array([1]), 2, "cortex_left")
    values = np.array([[1, 2, 3], [4, 5, 6]], np.float32)
    nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 1, 2), models)).to_filename("a.dtseries.nii")
    nan = np.nan
    assert_array_equal(ss.read_data("a.dtseries.nii"), [[nan, 3, 2, nan, 1], [nan, 6, 5, nan, 4]])


@pytest.mark.filterwarnings("ignore:.*Its first row or column")
@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.txt", "\ufeff# note\r\n1.5\r\nnan\r\n3\r\n\r\n", [[1.5, np.nan, 3]]),
        ("a.txt", "1.5 2 3", [[1.5, 2, 3]]),
        ("a.csv", "a,b\n1,2\n3,4\n5,6\n", [[1, 3, 5], [2, 4, 6]]),
        ("a.csv", "0,1,2\n7,8,9.5\n", [[7, 8, 9.5]]),
        ("a.asc", "".join(f"00{n} 1 2 3 {n}.5\n" for n in range(6)), [np.arange(6) + 0.5]),
    ],
)
def test_text(name, text, expected):
    assert_array_equal(ss.read_data(saved(text, name)), expected)


def test_the_domain_turns_a_text_table():
    values = np.random.default_rng(0).normal(size=(9, 4))
    np.savetxt("a.txt", values)
    assert_array_equal(ss.read_data("a.txt", domain=ss.Interval(4)), values)
    assert_array_equal(ss.read_data("a.txt", domain=ss.Interval(9)), values.T)


def test_na_is_a_gap_and_no_heading():
    assert_array_equal(ss.read_data(saved("NA\n2\n3\n")), [[np.nan, 2, 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2,5\n3,1\n2,7\n", "decimal commas"),
        ("1\n\n3\n", "empty line"),
        ("1\nx\n3\n", "row 2 holds 'x'"),
        ("id,a,b,c\n7,1,2,3\nMean,1,2,3\n", "summary"),
        ("1 2\n3 4\n", "square"),
    ],
)
def test_doubtful_text_is_refused(text, cause):
    with pytest.raises(ss.InputError, match=cause):
        ss.read_data(saved(text))


def test_objects_in_memory(left, maps):
    for source in left.to_trimesh(), (left.vertices, left.faces), left:
        assert_array_equal(ss.read_surface(source).faces, left.faces)
    assert_array_equal(ss.read_data(pd.DataFrame(maps, list("abc")), columns="b"), maps[1:2])
    assert_array_equal(ss.read_data([pd.Series(maps[0]), list(maps[1])]), maps[:2])
    hidden = np.ma.masked_less(maps, 0)
    assert_array_equal(ss.read_data(hidden), hidden.filled(np.nan))
    with pytest.raises(ss.InputError, match="'id' is not numeric"):
        ss.read_data(pd.DataFrame({"id": ["a"], "v": [1.0]}))


def test_nilearn(both, left, maps):
    surface = pytest.importorskip("nilearn.surface")
    meshes = {
        "right": surface.InMemoryMesh(2 * left.vertices, left.faces),
        "left": surface.InMemoryMesh(left.vertices, left.faces),
    }
    image = surface.SurfaceImage(meshes, {"right": maps[:, 42:].T, "left": maps[:, :42].T})
    for source in image, image.mesh:
        assert ss.read_surface(source).parts == both.parts
        assert_array_equal(ss.read_surface(source).vertices, both.vertices)
    assert_array_equal(ss.read_data(image), maps)
    assert_array_equal(ss.read_data(image.data, domain=left), maps[:, :42])


@pytest.mark.parametrize(
    ("name", "side"),
    [
        ("lh.white", "left"),
        ("sub-01_rh.mgh", "right"),
        ("S1.L.midthickness.32k_fs_LR.surf.gii", "left"),
        ("sub-01_hemi-R_pial.surf.gii", "right"),
        ("white_left_81920.obj", "left"),
        ("Human.sphere_6.LEFT_HEM.73730.topo", "left"),
        ("lh.right_hand.mgh", "left"),
        ("left_minus_right.mgh", None),
        ("lh/bright_rhinal.LR.mgh", None),
    ],
)
def test_side_in_name(name, side):
    assert side_in_name(name) == side
