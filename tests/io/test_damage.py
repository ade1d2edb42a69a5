"""Damaged copies of our own files give an error that names them, and nothing worse."""

import gzip
import os
import struct
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from variants import VARIANTS

import surfstat as ss
from surfstat.io import stream
from surfstat.io.describe import describe

pytestmark = pytest.mark.usefixtures("here")

SURFACES = ["white", "asc", "surf.gii", "coord", "topo", "vtk", "ply", "obj", "off", "stl"]
MAPS = ["mgh", "mgz", "curv", "func.gii", "dscalar.nii", "metric", "nii", "nii.gz", "npy", "txt"]
SPANS = [0, 1, 1, 2, 4, 4, 20, 10**6]  # the bytes that a patch replaces
LABELS = ["annot", "label.gii", "dlabel.nii", "paint"]


def sample(ending, surface):
    """A file of ours, and the call that reads it."""
    path = Path(f"a.{ending}")
    if ending in SURFACES:
        ss.write_surface("a.coord" if ending == "topo" else path, surface)
        return path, lambda: ss.read_surface("a.coord" if ending == "topo" else path).vertices
    if ending in MAPS:
        ss.write_maps(path, np.linspace(1, 2, 42), surface)
        return path, lambda: ss.read_data(path)
    ss.write_labels(path, np.arange(42) % 4, surface)
    return path, lambda: ss.read_atlas(path).labels


@pytest.mark.filterwarnings("ignore:STL does not keep vertex")
@pytest.mark.parametrize("ending", sorted({*SURFACES, *MAPS, *LABELS} - {"txt", "obj"}))
def test_truncation_is_always_noticed(ending, left):
    """Text and OBJ state no length, so a shorter file is a valid one."""
    path, read = sample(ending, left)
    content = path.read_bytes()
    spare = 21 if ending == "mgh" else 6  # an optional footer, or the end of the last line
    for length in np.linspace(0, len(content) - spare, 25, dtype=int):
        path.write_bytes(content[:length])
        with pytest.raises(ss.InputError, match=path.name):
            read()


@pytest.mark.filterwarnings(
    "ignore:.*STL does not keep vertex", "ignore:STL does not keep vertex", "ignore:The mesh has"
)
@pytest.mark.parametrize("ending", [*SURFACES, *MAPS, *LABELS])
def test_corruption_gives_an_array_or_an_input_error(ending, left):
    path, read = sample(ending, left)
    content = path.read_bytes()
    places = st.integers(0, len(content) - 1) | st.integers(0, 60)
    patches = st.binary(min_size=1, max_size=4) | st.sampled_from(
        [
            b"\x7f\xff\xff\xff",
            b"\xff\xff\xff\xff",
            b"\0\0\0\0",
            b"99999999999",
            b"-1",
            b"\n",
            b"nan",
        ]
    )

    @settings(max_examples=25)
    @given(places, patches)
    def check(place, patch):
        path.write_bytes(content[:place] + patch + content[place + len(patch) :])
        try:
            assert read().size < 10**6
        except ss.InputError as error:
            assert path.name in str(error)

    check()


@pytest.mark.parametrize("name", VARIANTS)
def test_fuzzing(name):
    """Seeded cuts, patches and insertions in the layouts that we read but never write."""
    rng, content = np.random.default_rng(0), VARIANTS[name]
    patches = [b"\x7f\xff\xff\xff", b"\xff" * 4, bytes(4), b"99999999999", b"9" * 30, b"1e400"]
    patches += [b"-1", b"0", b"7", b"\n", b" ", b"nan", b""]
    for _ in range(int(os.environ.get("SURFSTAT_FUZZ", 40))):
        place = rng.integers(len(content))
        patch = patches[rng.integers(len(patches))] if rng.random() < 0.7 else rng.bytes(1)
        Path(name).write_bytes(content[:place] + patch + content[place + rng.choice(SPANS) :])
        try:
            assert dict(describe(name))
        except ss.InputError as error:
            assert name in str(error) and len(str(error)) < 500


HUGE = 2_000_000_000
MGH = struct.pack(">6i", 1, HUGE, 1, 1, 4, 3) + bytes(300)
VTK = b"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n"
GIFTI = (
    '<GIFTI><DataArray DataType="NIFTI_TYPE_FLOAT32" Dimensionality="1" Dim0="{}" '
    'Encoding="GZipBase64Binary"><Data>eJxjYEAAAAAMAAE=</Data></DataArray></GIFTI>'
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MGH, "promises"),
        (gzip.compress(MGH), "promises"),
        (b"\xff\xff\xfeby us\n\n" + struct.pack(">2i", HUGE, HUGE), "promises"),
        (b"\xff\xff\xff" + struct.pack(">3i", HUGE, 0, 1), "promises"),
        (b"#!ascii label\n2000000000\n1 0 0 0 0\n", "promises"),
        (b"BeginHeader\nEndHeader\n2000000000\n0 1 2 3\n", "promises"),
        (b"P 0 0 0 0 1 2000000000\n1 2 3\n", "promises"),
        (
            b"ply\nformat ascii 1.0\nelement vertex 2000000000\nelement face 1\nend_header\n",
            "promises",
        ),
        (b"OFF 2000000000 2000000000 0\n0 0 0\n", "promises"),
        (VTK + b"POINTS 2000000000 float\n0 0 0\n", "promises"),
        (VTK + b"POLYGONS 2000000000 4\n3 0 1 2\n", "damaged"),
        (VTK + b"FIELD f 2000000000\na 1 2000000000 string\nx\n", "too early"),
        (GIFTI.format(HUGE).encode(), "promises"),
        (GIFTI.format(1).encode(), "longer than its header"),
        (b'<!DOCTYPE GIFTI [<!ENTITY a "b">]><GIFTI>&a;</GIFTI>', "entities"),
        (b"%PDF-1.7\n\0\1\2", "not a format"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git-lfs"),
        (b"", "empty"),
        (b"v 0 0 0\nv 1 nan 0\nv 0 1 0\nf 1 2 3\n", "must be finite"),
        (b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 0 1 2\n", "count from 1"),
        (b"#!ascii version\n3 1\n0 0 0 0\n1 0 0 0\n0 1 0 0\n0 1 3 0\n", "vertices 0 to 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_before_any_large_allocation(content, cause, left):
    Path("bad").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(ss.InputError, match=f"bad: .*{cause}"):
            ss.read_surface("bad")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*It has values at only")
def test_headers_that_give_no_usable_size():
    nifti = bytearray(nib.Nifti1Image(np.ones((9, 1, 1), "f4"), np.eye(4)).to_bytes())
    nifti[42:44] = b"\xff\xff"  # FreeSurfer's sign that the size is in another field
    for name, content, cause in [
        ("a.nii", nifti, "no size"),
        ("a.stc", struct.pack(">2f3i", 0, 1, HUGE, 0, 1), "promises"),
        ("a.stc", struct.pack(">2f3i", 0, 1, 1, 0, HUGE), "promises"),
        ("a.stc", struct.pack(">2f3if", 0, 1, 1, HUGE, 1, 0), "only some vertices"),
    ]:
        Path(name).write_bytes(content)
        with pytest.raises(ss.InputError, match=f"{name}.*{cause}"):
            ss.read_data(name)


def test_the_limit_is_on_decompressed_size(monkeypatch):
    Path("a.txt.gz").write_bytes(gzip.compress(b"1\n" * 10_000))
    monkeypatch.setattr(stream, "MAX_PARSED_BYTES", 10_000)
    with pytest.raises(ss.InputError, match="more than the limit"):
        ss.read_data("a.txt.gz")


def test_the_gzip_checksum_is_verified():
    (path,) = ss.write_maps("a.mgz", np.ones(50_000), ss.Interval(50_000))
    content = bytearray(path.read_bytes())
    content[-6] ^= 1
    path.write_bytes(content)
    with pytest.raises(ss.InputError, match="CRC"):
        ss.read_data(path)


def test_objects_in_npy_are_not_unpickled():
    np.save("a.npy", np.array([{}], object))
    with pytest.raises(ss.InputError, match="type object"):
        ss.read_data("a.npy")


def test_the_wrong_kind_of_file(left):
    ss.write_surface("lh.white", left)
    ss.write_maps("lh.area.mgh", left.vertex_sizes, left)
    for read, path, cause in [
        (ss.read_data, "lh.white", "holds no maps"),
        (ss.read_surface, "lh.area.mgh", "holds no coordinates"),
        (ss.read_surface, "lh.whit", "Did you mean 'lh.white'"),
        (ss.read_data, ".", "folder"),
    ]:
        with pytest.raises(ss.InputError, match=cause):
            read(path)
