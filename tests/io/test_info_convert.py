import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import surfstat as ss
from surfstat.cli import main

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def run(capsys):
    def command(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return re.sub(" +", " ", out + err)

    return command


@pytest.mark.parametrize("command", ["info", "convert"])
def test_help_and_a_wrong_flag(run, command):
    assert "--topo" in run(f"{command} --help")
    assert "--topo" in run(f"{command} --toppo a", status=2)


def test_info_on_a_surface(run):
    Path("lh.obj").write_text("v 0 0 0\nv 3 0 0\nv 0 4 0\nv 9 9 9\nf 1 2 3\n")
    text = run("info lh.obj")
    for fact in "area 6 mm²", "circumference 12 mm", "characteristic 1", "1 vertex in no triangle":
        assert fact in text


def test_info_on_maps_labels_and_tables_goes_on_after_a_bad_file(run, left):
    ss.write_maps("a.metric", {"depth": np.arange(42.0)}, left)
    ss.write_labels("a.paint", np.arange(42) % 2, left, names={1: "V1"})
    Path("a.csv").write_text("subject,group,age\n007,a,20\n008,b,n/a\n009,b,31\n")
    text = run("info a.metric gone.mgh a.paint a.csv", status=1)
    for fact in "'depth': 0 to 41", "1 region: V1", "a (1), b (2)", "20 to 31; 1 missing", "gone":
        assert fact in text


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_info_on_a_saved_analysis(run, both, maps):
    ss.save_analysis("a.surfstat", ss.rft_test(ss.fit_glm(maps, both).contrast(), fwhm=40))
    text = run("info a.surfstat")
    assert "t with 2 df" in text and "FWHM 40 mm" in text


def test_convert_surfaces(run, both):
    ss.write_surface("white", both)
    assert run("convert lh.white rh.white w.coord").split()[:2] == ["w.L.coord", "w.L.topo"]
    run("convert w.R.coord w.surf.gii --topo w.L.topo")
    back = ss.read_surface("w.surf.gii")
    assert_array_equal(back.vertices, both.vertices[42:])
    assert back.parts[0].hemisphere == "right"


def test_hemi_stands_for_both_sides(run, both):
    ss.write_surface("w.coord", both)
    text = run("info w.{hemi}.coord --topo w.{hemi}.topo")
    assert re.findall(r"hemisphere (\w+)", text) == ["left", "right"]
    assert run("convert w.{hemi}.coord white --topo w.{hemi}.topo").split() == [
        "lh.white",
        "rh.white",
    ]
    assert "Leave it out" in run("convert {hemi}.white {hemi}.vtk", status=1)


def test_convert_maps(run, both, maps):
    ss.write_maps("a.metric", dict(zip("xyz", maps, strict=True)), both)
    run("convert a.L.metric a.R.metric a.dscalar.nii --columns z,0-1")
    assert_array_equal(ss.read_data("a.dscalar.nii", columns=list("xyz")), maps)
    assert run("convert a.dscalar.nii y.mgh --columns y").split() == ["lh.y.mgh", "rh.y.mgh"]
    run("convert lh.y.mgh lh.y")
    run("convert --stack lh.y a.L.metric all.npy")
    assert_array_equal(ss.read_data("all.npy"), maps[[1, 0, 1, 2], :42])
    assert "which hemisphere" in run("convert all.npy b.dscalar.nii", status=1)
    run("convert all.npy b.dscalar.nii --hemisphere left")


def test_convert_labels(run, both):
    keys = np.r_[np.arange(42) % 3, np.arange(42) % 2 * 2]
    ss.write_labels("a.annot", keys, both, names={1: "V1", 2: "MT"})
    run("convert lh.a.annot rh.a.annot a.dlabel.nii")
    assert_array_equal(ss.read_atlas("a.dlabel.nii").mask("MT"), keys == 2)
    np.save("plain.npy", keys * 5)
    run("convert plain.npy plain.label.gii")
    assert_array_equal(ss.read_data("plain.label.gii")[0], keys * 5)


def test_convert_says_what_to_do_with_a_table_or_two_left_files(run, left):
    Path("a.csv").write_text("subject,group,age\ns1,a,20\ns2,b,31\n")
    assert "is a table" in run("convert a.csv a.tsv", status=1)
    for name in "ab":
        ss.write_maps(f"lh.{name}.mgh", np.ones(42), left)
    assert "--stack" in run("convert lh.a.mgh lh.b.mgh two.mgz", status=1)


def test_a_forgotten_target_destroys_nothing(run, both):
    _, right = ss.write_surface("white", both)
    before = right.read_bytes()
    assert "--force" in run("convert lh.white rh.white", status=1)
    assert right.read_bytes() == before
    run("convert lh.white rh.white --force")
    assert right.read_bytes() != before
