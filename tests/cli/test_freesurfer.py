"""`--freesurfer` and `surfstat resample`, on subjects folders that are built here."""

import os
import shutil
from functools import cache
from pathlib import Path

import nibabel.freesurfer as fs
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import surfstat as ss
from surfstat.analysis.freesurfer import subject_maps
from surfstat.analysis.subjects import find_subjects
from surfstat.cli import main
from surfstat.simulate import meshes

SIDES = ("lh", "rh")
sphere = cache(meshes.sphere)


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("FREESURFER_HOME", raising=False)


def write_side(folder, side, points, faces, white=None, cortex=None, **measures):
    for name in ("surf", "label"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name, shape in (("sphere.reg", points), ("white", white)):
        if shape is not None:
            fs.write_geometry(folder / f"surf/{side}.{name}", shape, faces, create_stamp="test")
    for name, values in measures.items():
        fs.write_morph_data(folder / f"surf/{side}.{name}", values)
    if cortex is not None:
        rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in np.flatnonzero(cortex))
        (folder / f"label/{side}.cortex.label").write_text(f"#!ascii label\n{cortex.sum()}\n{rows}")


def truth(points):
    return 2.5 + points[:, 0] / 100


@pytest.fixture
def folder(tmp_path):
    """Four subjects with their own finer meshes, and a medial wall below z = -60."""
    root, coarse, fine = tmp_path / "subjects", sphere(2), sphere(3)
    for side in SIDES:
        points = coarse.vertices
        write_side(root / "fsaverage", side, points, coarse.faces, points / 2, points[:, 2] > -60)
        for number in range(4):
            points = Rotation.random(random_state=number).apply(fine.vertices.copy())
            cortex = points[:, 2] > -60
            # The last has neither label nor white surface. The others' walls hold rubbish.
            extras = (points / 2, cortex) if number < 3 else ()
            values = np.where(cortex, truth(points), 1e6 if extras else 0)
            measures = {"thickness": values, "area": fine.vertex_sizes}
            write_side(root / f"00{number}", side, points, fine.faces, *extras, **measures)
    return root


TABLE = pd.DataFrame({"age": [3, 1, 2, 0], "code": ["000", "001", "002", "003"]})


def test_the_medial_wall_never_leaks_in(folder):
    found = subject_maps(folder, TABLE)
    points = np.vstack([sphere(2).vertices] * 2)
    error = ss.read_data(*found.files) - truth(points)
    assert found.found_by == "code" and np.nanmax(np.abs(error)) < 0.1
    assert np.isnan(error[:, points[:, 2] < -70]).all()
    assert np.isfinite(error[:, points[:, 2] > -50]).all()


def test_area_keeps_its_total(folder):
    areas = ss.read_data(subject_maps(folder, TABLE, "area").files[0])
    assert areas[3].sum() == pytest.approx(sphere(3).area)
    assert np.nanmax(np.abs(areas / sphere(2).vertex_sizes - 1)) < 0.15


def test_maps_are_reused_until_a_source_changes(folder, tmp_path):
    def state():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}

    before = state()
    assert [subject_maps(folder, TABLE).reused for _ in range(2)] == [0, 8]
    assert state() == before
    os.utime(folder / "001/label/rh.cortex.label", (0, 0))
    fs.write_morph_data(folder / "002/surf/lh.thickness", np.full(642, 7))
    found = subject_maps(folder, TABLE)
    assert found.reused == 6 and np.nanmean(ss.read_data(found.files[0][2])) == 7
    assert len(list((tmp_path / "cache").rglob("*.mgh"))) == 8
    os.truncate(found.files[0][0], 300)
    os.utime(folder / "fsaverage/surf/rh.sphere.reg", (0, 0))
    assert subject_maps(folder, TABLE).reused == 3
    with Path(found.files[0][1]).open("r+b") as file:
        file.seek(400)
        file.write(b"?" * 8)
    assert subject_maps(folder, TABLE).reused == 7


def test_a_full_disk_is_named_with_a_remedy(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("surfstat.io.write_maps", full)
    with pytest.raises(ss.InputError, match=r"resampled \(No space left.*XDG_CACHE_HOME"):
        subject_maps(folder, TABLE)


def test_a_full_cache_drops_old_maps_but_none_in_use(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SURFSTAT_CACHE_GB", "1e-9")
    old = subject_maps(folder, TABLE).files
    for file in old[0]:
        os.utime(file, (0, 0))
    new = subject_maps(folder, TABLE, "area").files
    assert set(map(str, (tmp_path / "cache").rglob("*.mgh"))) == {*old[1], *new[0], *new[1]}


def test_subjects_may_link_to_one_file(folder):
    (folder / "001/surf/lh.area").unlink()
    (folder / "001/surf/lh.area").symlink_to(folder / "000/surf/lh.area")
    assert [subject_maps(folder, TABLE, "area").reused for _ in range(2)] == [0, 8]


def test_a_cache_that_cannot_be_written_is_no_obstacle(folder, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.warns(ss.SurfstatWarning, match="XDG_CACHE_HOME"):
        assert ss.read_data(*subject_maps(folder, TABLE).files).shape == (4, 324)


def test_all_that_is_missing_is_listed_before_any_work(folder, tmp_path):
    shutil.rmtree(folder / "001")
    (folder / "002/surf/rh.sphere.reg").rename(folder / "002/surf/rh.sphere")
    (folder / "003/surf/lh.thickness").unlink()
    expected = r"(?s)no folder: 001.*rh.sphere.reg: 002.*lh.thickness: 003.*not registered"
    with pytest.raises(ss.InputError, match=expected):
        subject_maps(folder, TABLE)
    with pytest.raises(ss.InputError, match=r"Did you mean 'lh\.area'"):
        subject_maps(folder, TABLE, "aera")
    with pytest.raises(ss.InputError, match="fsaverage would do"):
        subject_maps(folder, TABLE, template="fsaverage6")
    assert not (tmp_path / "cache").exists()


LONG = ["a1.long.a", "a2.long.a"]


@pytest.mark.parametrize(
    ("folders", "table", "expected"),
    [
        (["a", "a1", "a2", *LONG], {"fsid-base": ["a", "a"], "fsid": ["a1", "a2"]}, LONG),
        (["a", "a1", "a2", *LONG], {"scan": LONG}, LONG),
        (LONG, {"id": ["a1", "a2"]}, LONG),
        (["sub-1", "sub-10"], {"n": [2.0, 3.0], "id": [10, 1]}, ["sub-10", "sub-1"]),
        (
            ["sub-1", "sub-1_ses-a", "sub-1_ses-b"],
            {"participant_id": ["sub-1"] * 2, "session": ["b", "a"]},
            ["sub-1_ses-b", "sub-1_ses-a"],
        ),
    ],
)
def test_rows_find_their_folders(tmp_path, folders, table, expected):
    for name in folders:
        (tmp_path / name).mkdir()
    assert find_subjects(tmp_path, pd.DataFrame(table))[1] == expected


def test_doubt_about_the_folders_is_not_passed_over(tmp_path):
    for name in ("a1", "a2", *LONG):
        (tmp_path / name).mkdir()
    with pytest.warns(ss.SurfstatWarning, match="cross-sectional runs are analysed"):
        find_subjects(tmp_path, pd.DataFrame({"id": ["a1", "a2"]}))
    for table, message in (
        ({"id": [LONG[0]] * 2}, "More than one row"),
        ({"one": LONG, "twin": LONG[::-1]}, "both name subjects"),
        ({"id": ["x", "y"]}, "No subject"),
    ):
        with pytest.raises(ss.InputError, match=message):
            find_subjects(tmp_path, pd.DataFrame(table))


def resampled(data, out, *more, source="subjects/000/surf/{hemi}.sphere.reg"):
    files = ["--source", source, "--target", "subjects/fsaverage/surf/{hemi}.sphere.reg"]
    return main(["resample", "--data", data, *files, "--out", out, *more])


def test_the_command_fills_patterns_and_equals_the_folders_own_resampling(folder):
    TABLE[:3].to_csv("design.csv", index=False)
    more = ["--design", "design.csv", "--mask", "subjects/{code}/label/{hemi}.cortex.label"]
    more += ["--source-areas", "subjects/{code}/surf/{hemi}.white"]
    more += ["--target-areas", "subjects/fsaverage/surf/{hemi}.white"]
    surf = "subjects/{code}/surf/{hemi}."
    for out, name in (("a/{code}_{hemi}.mgh", "a/002_{}.mgh"), ("b/{code}.mgh", "b/{}.002.mgh")):
        assert resampled(surf + "thickness", out, *more, source=surf + "sphere.reg") == 0
        np.testing.assert_allclose(
            ss.read_data(*map(name.format, SIDES))[0],
            ss.read_data(*subject_maps(folder, TABLE).files)[2],
            rtol=1e-6,
        )


@pytest.mark.parametrize("out", ["{hemi}.new.annot", "new.{hemi}.label.gii", "{hemi}.new.label"])
def test_the_command_keeps_labels_and_masks_as_such(folder, out):
    old = ss.read_surface(*(folder / f"000/surf/{side}.sphere.reg" for side in SIDES))
    new = ss.read_surface(*(folder / f"fsaverage/surf/{side}.sphere.reg" for side in SIDES))
    files, clear = [out.format(hemi=side) for side in SIDES], np.abs(new.vertices[:, 2] + 60) > 10
    assert resampled("subjects/000/label/{hemi}.cortex.label", out) == 0
    assert (ss.read_mask(*files, domain=new) == (new.vertices[:, 2] > -60))[clear].all()
    if not out.endswith(".label"):
        names = {5: "south", 9: "north"}
        ss.write_labels("zones.annot", np.where(old.vertices[:, 2] > -60, 9, 5), old, names=names)
        assert resampled("{hemi}.zones.annot", out) == 0
        assert (ss.read_atlas(*files).mask("north") == (new.vertices[:, 2] > -60))[clear].all()


def test_the_command_catches_the_known_traps(folder, capsys):
    surf = "subjects/000/surf/{hemi}."
    for side in SIDES:
        shutil.copy(folder / f"001/surf/{side}.sphere.reg", folder / f"000/surf/{side}.sphere")
    for side in SIDES:
        ss.write_maps(f"{side}.coarse.mgh", np.ones(162), sphere(2))
    for status, message, arguments, options in (
        (1, "Use lh.sphere.reg", (surf + "thickness", "x.mgh"), {"source": surf + "sphere"}),
        (1, "replace the input", (surf + "area", surf + "area"), {}),
        (1, "as --target does", ("{hemi}.coarse.mgh", "x.mgh"), {}),
        (0, "Give --total", (surf + "area", "x.mgh"), {}),
        (0, "medial wall", ("subjects/003/surf/{hemi}.thickness", "x.mgh"), {}),
    ):
        assert resampled(*arguments, **options) == status
        assert message in capsys.readouterr().err


def test_a_base_never_stands_in_for_a_missing_session(tmp_path):
    for name in ("sub-01", "sub-01_ses-1", "sub-02", "sub-02_ses-1", "sub-02_ses-2"):
        (tmp_path / name).mkdir()
    table = pd.DataFrame({"id": ["sub-01", "sub-02"], "session": [2, 2]})
    assert find_subjects(tmp_path, table)[1] == ["sub-01_ses-2", "sub-02_ses-2"]


def test_ids_whose_zeros_a_spreadsheet_dropped_find_their_folders(tmp_path):
    for name in ("sub-001_ses-01", "sub-002_ses-01"):
        (tmp_path / name).mkdir()
    table = pd.DataFrame({"rank": [1, 2], "id": ["2", "1"], "session": 1})
    assert find_subjects(tmp_path, table) == ("id", ["sub-002_ses-01", "sub-001_ses-01"])
