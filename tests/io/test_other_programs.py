"""Curves, tables and maps as other programs write them."""

import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import surfstat as ss

pytestmark = pytest.mark.usefixtures("here")
WAVES = np.sin(np.arange(20) / 4 + np.arange(8)[:, None]).round(4)
TIME = np.arange(20) / 100


def saved(name, rows, mark=","):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(mark.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return name


def motion(name, header, columns, times=TIME):
    rows = zip(times, *columns.values(), strict=True)
    return saved(name, [[header], ["endheader"], ["time", *columns], *rows], "\t")


@pytest.mark.parametrize("tracts", [("CST", "UF"), (3, 4)])
def test_a_selection_holds_in_files_of_one_curve(tracts):
    for person, held in enumerate([(0, 1), (0,), (1,), (0, 1)]):
        rows = [(tracts[k], n, x) for k in held for n, x in enumerate(WAVES[2 * person + k])]
        saved(f"p{person}.csv", [("tractID", "nodeID", "fa"), *rows])
    curves = ss.read_curves("p*.csv", value="fa", where={"tractID": tracts[1]})
    assert_allclose(curves.data, WAVES[[1, 5, 7]])
    saved("p1.csv", [("nodeID", "fa"), *enumerate(WAVES[2])])
    with pytest.raises(ss.InputError, match=r"p1\.csv has no column 'tractID'"):
        ss.read_curves("p*.csv", value="fa", where={"tractID": tracts[1]})


def test_only_a_whole_bundle_of_zeros_is_missing():
    rows = zip([0, *WAVES[0, 1:]], [0.0] * 20, strict=True)
    file = saved("Tractometry.csv", [("AF_left", "UF_right"), *rows], ";")
    assert ss.read_curves(file, value="AF_left").data[0, 0] == 0
    with pytest.warns(ss.SurfstatWarning, match="UF_right is all zeros"):
        assert np.isnan(ss.read_curves(file, value="UF_right").data).all()


def test_tracula_paths_that_end_early_stay_aligned():
    values = np.where(np.arange(20) < 20 - 3 * np.arange(4)[:, None], WAVES[:4], np.nan)
    rows = ([f"{x:g}".replace("nan", "NaN") for x in row] for row in values.T)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        curves = ss.read_curves(saved("rh.unc.FA_Avg.txt", ["abcd", *rows], " "))
    assert_allclose(curves.data, values)


def test_opensim_signals_of_one_name_are_numbered():
    rows = [["endheader"], ["time", "force", "force"], *zip(TIME, *WAVES[:2], strict=True)]
    assert_allclose(ss.read_curves(saved("a.mot", rows, "\t"), value="force#2").data[0], WAVES[1])


def test_opensim_angles_are_converted_when_asked_and_lengths_never():
    files = [
        motion("a.mot", "inDegrees=yes", {"hip_flexion_l": 40 * WAVES[0], "pelvis_ty": WAVES[1]}),
        motion(
            "b.sto",
            "inDegrees=no",
            {"hip_flexion_l": np.radians(40 * WAVES[0]), "pelvis_ty": WAVES[1]},
        ),
    ]
    with pytest.raises(ss.InputError, match=r"radians in b\.sto.*--angles degrees"):
        ss.read_curves(files, value="hip_flexion_l")
    curves = ss.read_curves(files, value="hip_flexion_l", angles="degrees")
    assert_allclose(curves.data, [40 * WAVES[0]] * 2, atol=1e-9)
    assert curves.unit == "°"
    assert_allclose(ss.read_curves(files, value="pelvis_ty").data, [WAVES[1]] * 2)


def test_opensim_vectors_and_repeated_steps():
    cells = [",".join(map(str, point)) for point in WAVES[:3].T]
    file = motion("a.sto", "DataType=Vec3", {"toe": [cells[0], *cells]}, [0, *TIME])
    assert_allclose(ss.read_curves(file, value="toe", component="all").data[0], WAVES[:3].T)


def test_vicon_sections_keep_their_own_rates_and_share_the_events():
    frames = np.arange(101, 141)
    angle = [(f, 0, f - 101, 0, 7) for f in frames]
    force = [(f, sub, 2 * (f - 101) + sub) for f in frames for sub in (0, 1)]
    strikes = [("Ann", "Left", "Foot Strike", time, "") for time in (1.05, 1.15, 1.25)]
    file = saved(
        "walk.csv",
        [
            *(["Events"], [100], ["Subject", "Context", "Name", "Time (s)", "Description"]),
            *(*strikes, []),
            *(["Devices"], [200], ["", "", "Plate - Force"], ["Frame", "Sub Frame", "Fz"]),
            *(["", "", "N"], *force, []),
            *(["Model Outputs"], [100], ["", "", "Ann:LKneeAngles", "", ""]),
            *(["Frame", "Sub Frame", *"XYZ"], ["", "", "deg", "deg", "deg"], *angle),
        ],
    )
    cut = {"cycle": "Left Foot Strike", "n_nodes": 11}
    knee = ss.read_curves(file, value="LKneeAngles", component="X", **cut)
    assert_allclose(knee.data, [np.arange(5, 16), np.arange(15, 26)], atol=1e-6)
    plate = ss.read_curves(file, value="Fz")
    assert_array_equal(plate.data[0], np.arange(80))
    assert (knee.unit, plate.unit, plate.positions[1]) == ("°", "N", 0.005)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_trial_of_many_values_gives_only_those_asked_for(compressed):
    for i in range(2):
        notes = {f"n{k}": 10.0 * k + i for k in range(40)}
        data = {"knee": {"line": WAVES[i]}, "shoe": "AB"[i], "clock": {"time": TIME}, "x": notes}
        savemat(f"t{i}.mat", {"data": data | {"empty": []}}, do_compression=compressed)
    curves = ss.read_curves("t*.mat", value="data.knee.line")
    assert_allclose(curves.data, WAVES[:2])
    assert_allclose(curves.positions, TIME)
    assert curves.table.to_dict("list") == {"file": ["t0", "t1"]}
    asked = ss.read_curves("t*.mat", value="data.knee.line", keep=["n3"], where={"n1": 11})
    assert asked.table["n3"].tolist() == [31]
    with pytest.raises(ss.InputError, match="'n99'"):
        ss.read_curves("t*.mat", value="data.knee.line", keep=["n99"])
    with pytest.raises(ss.InputError, match=r"Did you mean 'data\.knee\.line'"):
        ss.read_curves("t*.mat", value="data.knee.lin")


def test_as_many_people_as_tracts():
    cells = np.empty((1, 4), object)
    cells[0] = [WAVES[:4] + tract for tract in range(4)]
    labels = {"sub_group": [0, 0, 1, 1], "fgnames": np.array(list("abcd"), object), "z": range(4)}
    savemat("afq.mat", {"afq": {"fa": cells, **labels}})
    with pytest.warns(ss.SurfstatWarning, match=r"afq\.z could label either"):
        curves = ss.read_curves("afq.mat", value="afq.fa", where={"fgnames": "c"})
    assert_allclose(curves.data, WAVES[:4] + 2)
    assert curves.table["sub_group"].tolist() == [0, 0, 1, 1]
    assert list(ss.read_curves("afq.mat", value="afq.fa{3}").table) == ["sub_group", "z"]


def test_a_pattern_spells_columns():
    for i, name in enumerate(["old/007/2/a", "old/007/10/a", "young/s_1/2/a", "young/s_1/2/b"]):
        motion(f"data/{name}.mot", "", {"knee": WAVES[i]})
    curves = ss.read_curves("data/{group}/{subject}/{speed}/*.mot", where={"speed": 2})
    assert_allclose(curves.data, WAVES[[0, 2, 3]])
    assert curves.table[["group", "subject", "speed"]].to_numpy().tolist() == [
        ["old", "007", 2],
        *[["young", "s_1", 2]] * 2,
    ]


def test_a_pattern_that_fits_in_two_ways_says_so():
    motion("sub-01_left_walk.mot", "", {"knee": WAVES[0]})
    with pytest.raises(ss.InputError, match="a could be 'sub-01' or 'sub-01_left'"):
        ss.read_curves("{a}_{b}.mot")
    with pytest.warns(ss.SurfstatWarning, match="The shorter is taken"):
        assert ss.read_curves("{a}_*.mot").table["a"][0] == "sub-01"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ss.read_curves("sub-{subject}_*.mot").table["subject"][0] == "01"


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
def test_hemispheres_with_ids_meet_by_them(mark, both, maps):
    header = ["id", *(f"V{i}" for i in range(42))]
    for side, order, own in (("lh", [0, 1, 2], maps[:, :42]), ("rh", [2, 0, 1], maps[:, 42:])):
        saved(f"{side}.csv", [header, *([f"0{i}", *own[i]] for i in order)], mark)
    assert_allclose(ss.read_data("lh.csv", "rh.csv", domain=both), maps, rtol=1e-6)


def test_hemispheres_with_different_ids_are_refused(both, maps):
    for side, ids in (("lh", "abc"), ("rh", "abd")):
        saved(f"{side}.csv", ([name, *row[:42]] for name, row in zip(ids, maps, strict=True)))
    with pytest.raises(ss.InputError, match="has c, d"):
        ss.read_data("lh.csv", "rh.csv", domain=both)


def test_stata_labels_may_repeat_and_its_floats_are_as_shown():
    table = pd.DataFrame({"dose": np.float32([0.7, 0.1, 0.3]), "arm": np.int8([2, 1, 3])})
    labels = {"arm": {1: "sham", 2: "drug", 3: "drug"}}
    table.to_stata("a.dta", write_index=False, value_labels=labels)
    found = ss.read_table("a.dta").to_dict("list")
    assert found == {"dose": [0.7, 0.1, 0.3], "arm": ["drug", "sham", "drug"]}


def test_what_r_saves(left):
    pytest.importorskip("rdata")
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    Path("save.R").write_text(
        """
        d <- data.frame(id=c("01", "2", "c"), n=c(1L, NA, 3L), ok=c(TRUE, NA, FALSE),
                        arm=factor(c("b", NA, "a"), c("z", "b", "a")), day=as.Date("2020-01-02"))
        for (how in c("gzip", "bzip2", "xz")) saveRDS(d, paste0(how, ".rds"), compress=how)
        class(d) <- c("tbl_df", "tbl", "data.frame"); saveRDS(d, "tibble.rds")
        save(d, file="d.RData")
        m <- matrix(1:126, 3, byrow=TRUE); m[2, 2] <- NA; saveRDS(m, "bare.rds")
        rownames(m) <- c("x", "y", "z"); saveRDS(m, "named.rds"); saveRDS(t(m), "turned.rds")
        write.csv(m, "named.csv"); write.table(m, "named.txt")
        saveRDS(list(left=m, right=m), "two.rds")
        """
    )
    subprocess.run(["Rscript", "save.R"], check=True)
    for name in ("gzip.rds", "bzip2.rds", "xz.rds", "tibble.rds", "d.RData"):
        table = ss.read_table(name)
        assert table["id"].tolist() == ["01", "2", "c"]
        assert table.isna().sum().tolist() == [0, 1, 1, 1, 0]
        assert list(table["arm"].cat.categories)[-2:] == ["b", "a"]
    expected = np.arange(1.0, 127).reshape(3, 42)
    expected[1, 1] = np.nan
    for name in ("bare.rds", "named.rds", "turned.rds", "named.csv", "named.txt"):
        assert_array_equal(ss.read_data(name, domain=left), expected)
    assert_array_equal(ss.read_data("named.rds", columns="z"), expected[2:])
    curves = ss.read_curves("named.rds", layout="rows", columns="V1:V42")
    assert_array_equal(curves.data, expected)
    assert curves.table["id"].tolist() == ["x", "y", "z"]
    with pytest.raises(ss.InputError, match="saveRDS"):
        ss.read_data("two.rds")


def test_a_few_single_values_label_a_matlab_trial_at_any_depth():
    for i in range(2):
        savemat(f"t{i}.mat", {"knee": WAVES[i], "speed": 1.5 + i, "info": {"shoe": "AB"[i]}})
    table = ss.read_curves("t*.mat", value="knee").table
    assert table.to_dict("list") == {"speed": [1.5, 2.5], "shoe": ["A", "B"], "file": ["t0", "t1"]}
    assert_allclose(ss.read_curves("t1.mat", value="knee").data, WAVES[1:2])


def test_vectors_may_be_spaced_and_hold_the_nan_of_windows():
    rows = "0   1,2,3  4,-nan(ind),6\n0.1   2,3,4  5,6,7\n0.2   2,3,4  5,8,7\n"
    Path("v.sto").write_text(f"DataType=Vec3\nendheader\ntime  hip  toe\n{rows}")
    assert_array_equal(ss.read_curves("v.sto", value="toe", component="Y").data, [[np.nan, 6, 8]])


def test_a_list_of_patterns_gives_their_columns():
    for i, name in enumerate(["old_a", "new_b"]):
        np.savetxt(f"{name}.txt", WAVES[i])
    curves = ss.read_curves(["old_{subject}.txt", "new_{subject}.txt"])
    assert curves.table["subject"].tolist() == ["a", "b"]
    assert_allclose(curves.data, WAVES[:2])
