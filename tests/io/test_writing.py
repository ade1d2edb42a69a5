"""Round trips, and what nibabel and Connectome Workbench make of our files."""

import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import surfstat as ss
from surfstat.io.contents import label_colours
from surfstat.io.detect import load
from surfstat.io.maps import MAP_FORMATS, choose_format, write_result_maps
from surfstat.io.surfaces import SURFACE_FORMATS

pytestmark = pytest.mark.usefixtures("here")


def names(paths):
    return [path.name for path in paths]


@pytest.mark.filterwarnings("ignore:The mesh has")
@pytest.mark.parametrize("format", sorted(set(SURFACE_FORMATS) - {"stl"}))
def test_surfaces_round_trip(format, both):
    subset = both.subset(~np.isin(np.arange(84), [0, 41, 83]))
    paths = ss.write_surface("white", subset, format=format)
    back = ss.read_surface(*(path for path in paths if path.suffix != ".topo"))
    assert_allclose(back.vertices, both.vertices, atol=1e-6)
    assert_array_equal(back.faces, subset.triangles)
    assert back.parts == both.parts


def test_stl_keeps_the_shape_and_says_that_it_renumbers(left):
    with pytest.warns(ss.SurfstatWarning, match="vertex numbers"):
        back = ss.read_surface(*ss.write_surface("a.stl", left))
    assert (back.n_vertices, back.euler_characteristic) == (42, 2)
    assert_array_equal(back.vertices[back.faces], left.vertices[left.faces])


def test_given_areas_are_not_lost_silently(left):
    with pytest.warns(ss.SurfstatWarning, match="only coordinates"):
        ss.write_surface("lh.mean", left.with_vertex_areas(np.ones(42)))


@pytest.mark.parametrize("format", MAP_FORMATS)
def test_maps_round_trip(format, both):
    @settings(max_examples=8)
    @given(arrays(np.float32, (1 if format == "curv" else 3, 84)))
    def check(values):
        paths = ss.write_maps("a", values, both, format=format)
        assert_array_equal(ss.read_data(*paths, domain=both).astype(np.float32), values)
        assert names(ss.write_maps("a", values, both, like=paths)) == names(paths)

    check()


@pytest.mark.parametrize("ending", ["label.gii", "dlabel.nii", "paint", "annot"])
def test_labels_round_trip(ending, both):
    @settings(max_examples=8)
    @given(arrays(float, 84, elements=st.sampled_from([0, np.nan, 1, 2, 900])))
    def check(keys):
        titles = {1: "<a&b>", 2: "é", 900: "z"}
        atlas = ss.read_atlas(
            *ss.write_labels(f"a.{ending}", keys, both, names=titles), domain=both
        )
        assert atlas.names_at(range(84)) == [titles.get(key, "") for key in keys]

    check()


@pytest.mark.parametrize("ending", ["func.gii", "dscalar.nii", "metric"])
def test_names_stay_text(ending, left):
    title = "a <b> & ]]> ≠ 0\ntag-BEGIN-DATA\0"
    (path,) = ss.write_maps(f"a.{ending}", {title: np.ones(42)}, left)
    assert load(path).names[0].startswith("a <b> & ]]> ≠ 0 tag-BEGIN-DATA")


def test_colours_are_distinct():
    assert len(np.unique(label_colours(5000), axis=0)) == 5000


def test_gifti_holds_32_bits_and_its_side(both, maps):
    for values, dtype in (maps[0].astype(float), "float32"), (np.arange(84), "int32"):
        image = nib.load(ss.write_maps("a.func.gii", values, both)[1])
        assert image.meta["AnatomicalStructurePrimary"] == "CortexRight"
        assert image.darrays[0].data.dtype == dtype
        assert_array_equal(image.darrays[0].data, values[42:])


def test_a_long_nifti_map():
    for size in 40_962, 163_842:
        values = np.arange(2 * size, dtype=np.float32).reshape(2, -1)
        assert_array_equal(ss.read_data(*ss.write_maps("a.nii", values, ss.Interval(size))), values)


def test_cifti_keeps_the_vertex_lists_of_the_data(both, maps):
    model = nib.cifti2.BrainModelAxis.from_surface
    models = model(np.arange(5, 42), 42, "cortex_left") + model(np.arange(40), 42, "cortex_right")
    image = nib.Cifti2Image(maps[:1, :77], (nib.cifti2.ScalarAxis(["a"]), models))
    image.to_filename("in.dscalar.nii")
    lazy = ss.open_data(["in.dscalar.nii"])
    (path,) = ss.write_maps("out", lazy[0], both, like=lazy)
    assert nib.load(path).header.get_axis(1) == models
    (path,) = ss.write_maps("out", maps, both, like=[["in.dscalar.nii"]])
    assert_array_equal(ss.read_data(path), maps)


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("gifti", "maps.L.func.gii maps.R.func.gii clusters.L.label.gii clusters.R.label.gii"),
        ("cifti", "maps.dscalar.nii clusters.dlabel.nii"),
        ("mgh", "lh.t.mgh rh.t.mgh lh.p.mgh rh.p.mgh lh.clusters.annot rh.clusters.annot"),
    ],
)
def test_result_folder(format, expected, both, maps):
    like = ss.write_maps("data", maps, both, format=format)
    assert choose_format(both, like=like) == format
    paths = write_result_maps("out", {"t": maps[0], "p": maps[1]}, maps[2] > 0, both, like=like)
    assert names(paths) == expected.split()
    assert sorted(Path("out").iterdir()) == sorted(paths)


def test_cspm_columns(both):
    data = np.random.default_rng(0).normal(size=(5, 84))
    design = np.column_stack([np.ones(5), np.arange(5)])
    fit = ss.fit_glm(data, both, design)
    cspms = fit.contrast([1, 0]), fit.contrast([0, 1])
    paths = ss.write_cspm("cspm", data, fit, *cspms)
    assert names(paths) == ["cspm.L.metric", "cspm.R.metric"]
    titles = [f"data_0{n}" for n in range(1, 6)] + [
        "beta_01",
        "beta_02",
        "ResVar",
        "N",
        "Z_1",
        "Z_2",
    ]
    assert list(load(paths[0]).names) == titles
    betas, squares = np.linalg.lstsq(design, data)[:2]
    expected = np.vstack([data, betas, squares / 3, np.full(84, 5), *(c.stat for c in cspms)])
    assert_allclose(ss.read_data(*paths), expected, rtol=1e-6)


def test_mistakes_write_nothing(both, left, maps, here):
    unknown = ss.Surface(left.vertices, left.faces)
    for call, cause in [
        (lambda: ss.write_maps("a.mgh", maps.T, both), r"shape \(84, 3\)"),
        (lambda: ss.write_maps("a.mgh", maps, both, format="gifti"), "a name for mgh"),
        (lambda: ss.write_maps("a", maps, both, format="gii"), "must be one of"),
        (lambda: ss.write_maps("a.ply", maps, both), "cannot be written"),
        (lambda: ss.write_maps("a.annot", maps, both), "write_labels"),
        (lambda: ss.write_maps("a.curv", maps, both), "holds one map"),
        (lambda: ss.write_maps("lh.a.mgh", maps, both), "names one"),
        (lambda: ss.write_maps("a.mgh", np.full(84, 1e300), both), "too large"),
        (lambda: ss.write_labels("a.annot", maps[0], both), "whole numbers"),
        (lambda: ss.write_surface("a.mgh", both), "no name for a surface"),
        (lambda: choose_format(unknown, "cifti"), "which hemisphere"),
    ]:
        with pytest.raises(ss.InputError, match=cause):
            call()
    assert not list(here.iterdir())


def test_a_failed_write_leaves_both_hemispheres_as_they_were(both, maps, here, monkeypatch):
    paths = ss.write_maps("a.txt", maps, both)
    save = np.savetxt

    def fail_on_right(path, *arguments, **options):
        save(path, *arguments, **options)
        if "rh." in path.name:
            raise OSError("disk full")

    monkeypatch.setattr(np, "savetxt", fail_on_right)
    with pytest.raises(OSError, match="disk full"):
        ss.write_maps("a.txt", -maps, both)
    assert_allclose(ss.read_data(*paths), maps, rtol=1e-7)
    assert len(list(here.iterdir())) == 2


@pytest.mark.skipif(not shutil.which("wb_command"), reason="needs Connectome Workbench")
def test_workbench_reads_our_files(both, maps):
    def wb(line):
        done = subprocess.run(["wb_command", *line.split()], capture_output=True, text=True)
        assert done.returncode == 0 and "WARNING" not in done.stderr, done.stderr
        return done.stdout

    keys = np.arange(84) % 3
    ss.write_surface("s.surf.gii", both)
    ss.write_maps("m.dscalar.nii", maps, both)
    ss.write_maps("m.func.gii", keys, both)
    ss.write_labels("k.label.gii", keys, both)
    ss.write_labels("k.dlabel.nii", keys, both)
    wb("-surface-vertex-areas s.R.surf.gii area.func.gii")
    assert_allclose(ss.read_data("area.func.gii")[0], both.vertex_sizes[42:], rtol=1e-5)
    wb("-cifti-separate m.dscalar.nii COLUMN -metric CORTEX_RIGHT r.func.gii")
    assert_array_equal(ss.read_data("r.func.gii"), maps[:, 42:])
    wb(
        "-cifti-create-dense-scalar x.dscalar.nii -left-metric m.L.func.gii "
        "-right-metric m.R.func.gii"
    )
    assert_array_equal(ss.read_data("x.dscalar.nii")[0], keys)
    wb("-cifti-create-label x.dlabel.nii -left-label k.L.label.gii -right-label k.R.label.gii")
    assert_array_equal(ss.read_atlas("x.dlabel.nii").mask("cluster 2"), keys == 2)
    wb("-cifti-label-to-roi k.dlabel.nii roi.dscalar.nii -key 2")
    assert_array_equal(ss.read_mask("roi.dscalar.nii", domain=both), keys == 2)
