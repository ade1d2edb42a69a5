"""Curves in each layout and format, against the numbers that were written."""

import gzip
import warnings
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from surfstat import InputError, SurfstatWarning, read_curves, read_table
from surfstat.io.describe import describe

pytestmark = [
    pytest.mark.filterwarnings("error::surfstat.SurfstatWarning"),
    pytest.mark.usefixtures("here"),
]

RNG = np.random.default_rng(0)
PHASE = np.linspace(0, 1, 21)
Y = (np.sin(PHASE * RNG.uniform(2, 6, (6, 1)) + RNG.uniform(0, 6, (6, 1))) + 3).round(4)
IDS = ["007", "012", "031", "044", "101", "102"]


def saved(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def lines(rows, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def tidy(**columns):
    frame = pd.DataFrame({"subject": np.repeat(IDS, 21), "time": np.tile(PHASE, 6), "y": Y.ravel()})
    return frame.assign(**{name: np.repeat(values, 21) for name, values in columns.items()})


def ramp(frames, trial):
    """A straight line, which linear resampling recovers exactly."""
    return trial + (trial + 1) * np.linspace(0, 1, frames)


def visual3d(columns):
    head = [["", *(f"C:\\Study\\{column[0]}.c3d" for column in columns)]]
    head += [["", *(column[1] for column in columns)], ["", *["LINK_MODEL_BASED"] * len(columns)]]
    head += [["", *["ORIGINAL"] * len(columns)], ["ITEM", *(column[2] for column in columns)]]
    body = zip_longest(*(column[3] for column in columns), fillvalue="")
    return lines([*head, *((item, *row) for item, row in enumerate(body, 1))])


def opensim(times, knee):
    head = f"run\nversion=1\nnRows={len(times)}\nnColumns=3\nendheader\ntime\thip\tknee\n"
    return head + lines(zip(times, -knee, knee, strict=True))


@settings(max_examples=20)
@given(st.integers(0, 99))
def test_a_long_table_in_any_order_with_gaps(seed):
    frame = (
        tidy(age=[30.5, 41, 52, 28, 33, 60]).drop(index=[3, 50]).sample(frac=1, random_state=seed)
    )
    curves, expected = read_curves(frame), Y.copy()
    expected.flat[[3, 50]] = np.nan
    order = np.argsort(curves.table.subject.to_numpy())
    assert_array_equal(curves.data[order], expected)
    assert_allclose(curves.positions, PHASE)
    assert curves.table.age.iloc[order].tolist() == [30.5, 41, 52, 28, 33, 60]


@pytest.mark.parametrize("levels", [["slow", "fast"], [1, 2], [1.2, 1.6]])
def test_what_tells_long_curves_apart_is_found_under_any_name(levels):
    frame = tidy(subject=np.repeat(IDS[:3], 2), pace=levels * 3)
    curves = read_curves(frame.assign(contact=(frame.y > 3).astype(int)), value="y")
    assert_array_equal(curves.data, Y)
    assert list(curves.table) == ["subject", "pace"]
    with pytest.raises(InputError, match="time 0 occurs twice for subject 007"):
        read_curves(frame.drop(columns="pace"))


def test_long_measures_are_chosen_and_can_be_variates():
    frame = tidy(tract=list("ab") * 3).assign(z=-Y.ravel(), frame=np.tile(np.arange(21), 6))
    with pytest.raises(InputError, match="2 measures: y, z"):
        read_curves(frame)
    curves = read_curves(frame, value=["y", "z"], where={"tract": "b"})
    assert_array_equal(curves.data, np.dstack([Y, -Y])[1::2])
    with pytest.raises(InputError, match="not a column"):
        read_curves(frame, value="y", where={"bundle": "b"})


def test_real_profiles_melted_read_as_they_do_wide(data_dir):
    wide = pd.read_csv(data_dir / "dti/cca.csv")
    melted = wide.melt(list(wide.columns[:6]), var_name="node", value_name="fa")
    curves, expected = read_curves(melted), read_curves(wide)
    assert_array_equal(curves.data, expected.data)
    assert_array_equal(curves.positions, expected.positions)
    pd.testing.assert_frame_equal(curves.table, expected.table)


def test_long_trials_with_times_of_their_own():
    frame = pd.concat(
        pd.DataFrame({"trial": i, "time": i + np.arange(n) / 97, "y": ramp(n, i)})
        for i, n in enumerate([30, 41, 55])
    )
    with pytest.raises(InputError, match="n_nodes=101"):
        read_curves(frame)
    assert_allclose(read_curves(frame, n_nodes=11).data, [ramp(11, i) for i in range(3)], atol=1e-9)


@pytest.mark.parametrize("marks", [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "na_rep": "NA"}])
def test_a_long_file_reads_as_a_short_one_does(marks, monkeypatch):
    frame = pd.concat(tidy(visit=[visit] * 6, note=["a, b", "c"] * 3) for visit in range(50))
    frame = frame[["subject", "visit", "note", "time", "y"]].reset_index(drop=True)
    frame.loc[5000, "y"] = np.nan
    text = frame.to_csv(index=False, **marks)
    saved("long.csv", text + "\n")
    quick = read_curves("long.csv")
    cut = text.splitlines()
    cut[5200] = cut[5200].rpartition(marks.get("sep", ","))[0]
    with pytest.raises(InputError, match="line 5201 has 4 values"):
        read_curves(saved("cut.csv", "\n".join(cut)))
    monkeypatch.setattr("surfstat.io.tables.read.read_large", lambda *_: None)
    careful = read_curves("long.csv")
    assert_allclose(quick.data, careful.data, rtol=1e-14)
    pd.testing.assert_frame_equal(quick.table, careful.table)
    assert quick.table.subject[:6].tolist() == IDS


@pytest.mark.parametrize("names", [[f"P{i}" for i in range(6)], IDS])
@pytest.mark.parametrize("axis", ["time", "Time (s)", "% stance"])
def test_a_time_that_runs_down_shows_that_curves_are_columns(axis, names):
    curves = read_curves(saved("c.csv", lines([[axis, *names], *zip(PHASE, *Y, strict=True)], ",")))
    assert_array_equal(curves.data, Y)
    assert curves.table.curve.tolist() == names
    assert_allclose(curves.positions, PHASE)


def test_columns_that_may_be_one_persons_measures_draw_a_warning():
    frame = pd.DataFrame({"time": PHASE, "hip": Y[0], "knee": Y[1]})
    with pytest.warns(SurfstatWarning, match="--value hip"):
        assert_array_equal(read_curves(frame).data, Y[:2])
    assert_array_equal(read_curves(frame, layout="columns").data, Y[:2])
    assert_array_equal(read_curves(frame, value="hip").data, Y[:1])


def test_columns_without_a_sign_are_not_read_as_rows_in_silence():
    with pytest.warns(SurfstatWarning, match="--layout columns"):
        assert read_curves(Y.T).data.shape == (21, 6)
    named = pd.DataFrame(Y.T, columns=[f"kv{i}" for i in range(6)])
    with pytest.raises(InputError, match="--layout columns"):
        read_curves(named)
    for source in Y.T, named:
        assert_array_equal(read_curves(source, layout="columns").data, Y)
        assert_array_equal(read_curves(source, layout="rows").data, Y.T)


def test_falling_nodes_and_series_by_their_stem():
    hip = pd.DataFrame(Y, columns=[f"hip_{100 - 5 * i}" for i in range(21)])
    frame = hip.join(-hip.rename(columns=lambda name: name.replace("hip", "knee")))
    curves = read_curves(frame, value=["knee", "hip"])
    assert_array_equal(curves.data, np.dstack([-Y, Y])[:, ::-1])
    assert_array_equal(curves.positions, np.arange(0, 101, 5))


def test_ragged_rows_are_normalised_on_request_and_gaps_stay():
    trials = [ramp(n, i) for i, n in enumerate([11, 21, 31])]
    trials[0][5] = np.nan
    name = saved(
        "r.csv",
        lines(
            [["id", *(f"t{i}" for i in range(31))]] + [[i, *x] for i, x in enumerate(trials)], ","
        ),
    )
    expected = np.array([ramp(11, i) for i in range(3)])
    expected[0, 5] = np.nan
    assert_allclose(read_curves(name, n_nodes=11).data, expected)
    with pytest.warns(SurfstatWarning, match="from 11 to 31 nodes"):
        read_curves(pd.DataFrame(map(pd.Series, trials)).add_prefix("t"), columns="t*")


def test_one_file_a_trial():
    for i, frames in (10, 40), (2, 33), (1, 52):
        saved(f"sub-{i}/walk.mot", opensim(i + np.linspace(0, 1, frames), ramp(frames, i)))
        np.savetxt(f"sub-{i}/knee.txt", ramp(frames, i))
    for curves in (
        read_curves("sub-*/walk.mot", value="knee", n_nodes=5),
        read_curves("sub-*/knee.txt", n_nodes=5),
    ):
        assert_allclose(curves.data, [ramp(5, i) for i in (1, 2, 10)])
        assert curves.table.file.tolist() == ["sub-1", "sub-2", "sub-10"]
    with pytest.raises(InputError, match="2 measures: hip, knee"):
        read_curves("sub-*/walk.mot")
    with pytest.raises(InputError, match=r"differ in length.*--normalise"):
        read_curves("sub-*/walk.mot", value="knee")
    with pytest.raises(InputError, match="more than once"):
        read_curves(["sub-1/knee.txt", "sub-*/knee.txt"])


def test_visual3d_components_cycles_and_lengths():
    trials = ["a", "a", "b"]
    columns = [(t, "KNEE", c, Y[i] * k) for i, t in enumerate(trials) for k, c in enumerate("XYZ")]
    name = saved("v.txt", visual3d([*columns, ("b", "HIP", "X", Y[5])]))
    with pytest.raises(InputError, match="components X, Y, Z"):
        read_curves(name, value="KNEE")
    curves = read_curves(name, value="KNEE", component="y")
    assert_array_equal(curves.data, Y[:3])
    assert curves.table.to_numpy().tolist() == [["a", 1], ["a", 2], ["b", 1]]
    assert_allclose(
        read_curves(name, value="KNEE", component="all").data, Y[:3, :, None] * [0, 1, 2]
    )
    assert_array_equal(read_curves(name, value="HIP").data, Y[5:])
    assert "KNEE_X" in dict(describe(name))["signals"]
    saved(name, visual3d([(i, "KNEE", "X", ramp(n, i)) for i, n in enumerate([20, 21])]))
    with pytest.raises(InputError, match="different lengths"):
        read_curves(name)
    assert_allclose(read_curves(name, n_nodes=7).data, [ramp(7, 0), ramp(7, 1)])


def test_tracula_and_tractseg():
    name = saved("lh.cst.avg16_syn_bbr.FA_Avg.txt", lines([IDS, *Y.T], " "))
    assert_array_equal(read_curves(name).data, Y)
    assert read_curves(name).table.curve.tolist() == IDS
    for i in 0, 1:
        saved(
            f"s{i}/Tractometry.csv",
            lines([["AF_left", "CC_1", "CC_2"], *Y[3 * i : 3 * i + 3].T], ";"),
        )
        rows = lines([[1, 2, 3, x] for x in Y[i]], " ")
        saved(
            f"s{i}/path.txt", f"# subjectname s\n# pathway start\nx y z FA\n{rows}# pathway end\n"
        )
    assert_array_equal(read_curves("s*/Tractometry.csv", value="CC_1").data, Y[[1, 4]])
    assert_array_equal(read_curves("s*/path.txt", value="FA").data, Y[:2])
    with pytest.raises(InputError, match="--value AF_left"):
        read_curves("s0/Tractometry.csv")


def cells(*values):
    array = np.empty(len(values), object)
    for i, value in enumerate(values):
        array[i] = value
    return array


def test_matlab_structs_cells_and_labels():
    afq = {"vals": {"fa": cells(Y, -Y)}, "fgnames": cells("left", "right")}
    savemat("afq.mat", {"afq": afq | {"sub_names": cells(*IDS), "sub_group": [0.0, 1] * 3}})
    curves = read_curves("afq.mat", value="afq.vals.fa", where={"fgnames": "right"})
    assert_array_equal(curves.data, -Y)
    assert curves.table.sub_names.tolist() == IDS and curves.table.sub_group.tolist() == [0, 1] * 3
    assert_array_equal(read_curves("afq.mat", value="afq.vals.fa{1}").data, Y)
    assert dict(describe("afq.mat"))["  afq.vals.fa"] == "2 cells of 6 × 21"
    savemat("s.mat", {"s": [{"knee": ramp(9 + i, i), "id": IDS[i]} for i in range(3)]})
    curves = read_curves("s.mat", n_nodes=4)
    assert_allclose(curves.data, [ramp(4, i) for i in range(3)])
    assert curves.table.id.tolist() == IDS[:3]


def test_a_time_beside_a_matrix_shows_its_layout():
    np.savez("a.npz", Y=Y.T, time=PHASE, cube=np.dstack([Y.T, -Y.T]).transpose(0, 2, 1))
    for value, expected in ("Y", Y), ("cube(:,2,:)", -Y):
        curves = read_curves("a.npz", value=value)
        assert_array_equal(curves.data, expected)
        assert_array_equal(curves.positions, PHASE)
    with pytest.raises(InputError, match="last and shortest axis"):
        read_curves("a.npz", value="cube")


def test_objects_are_never_unpickled():
    np.savez("a.npz", Y=Y, names=np.array(IDS, object))
    with pytest.warns(SurfstatWarning, match="'names' holds Python objects"):
        assert read_curves("a.npz").table is None


def write_mat73(name):
    h5py = pytest.importorskip("h5py")
    with h5py.File(name, "w", userblock_size=512) as file:
        file["study/Y"] = Y.T
        for label in IDS:
            file[f"#refs#/{label}"] = np.array([[ord(x)] for x in label], "u2")
            file[f"#refs#/{label}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["study/id"] = np.array([[file[f"#refs#/{x}"].ref for x in IDS]], h5py.ref_dtype)
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def test_matlab_7_3():
    write_mat73("a.mat")
    curves = read_curves("a.mat", value="study.Y")
    assert_array_equal(curves.data, Y)
    assert curves.table.id.tolist() == IDS


@pytest.mark.parametrize(
    ("source", "options"),
    [(Y, {"value": "y"}), (Y, {"component": "X"}), (tidy(), {"columns": "y", "layout": "long"})],
)
def test_an_option_without_a_use_is_refused(source, options):
    with pytest.raises(InputError, match="does not apply"):
        read_curves(source, **options)


def samples():
    """A small file of each format that is parsed here, with how to read it."""
    savemat("a.mat", {"s": {"Y": Y[:2, :5], "id": cells("a", "b")}, "n": 1.0})
    np.savez("a.npz", Y=Y[:2, :5])
    view = "A::B::KNEE\nFile\tFrame\tX\n" + lines(["a.c3d", i, x] for i, x in enumerate(Y[0, :5]))
    curves = {
        "v.txt": visual3d([(t, "K", "X", Y[0, :5]) for t in "ab"]),
        "view.txt": view,
        "o.mot": opensim(PHASE[:5], Y[0, :5]),
        "Tractometry.csv": lines([["AF_left", "CA"], *Y[:2, :5].T], ";"),
        "a.FA_Avg.txt": lines([["a", "b"], *Y[:2, :5].T], " "),
        "long.csv": tidy()[15:27].assign(time=[0, 1, 2, 3, 4, 5] * 2).to_csv(index=False),
        "down.csv": lines([["time", "a", "b"], *zip(range(5), *Y[:2, :5], strict=True)], ","),
    }
    tables = {
        "d.mat": "/NumWaves 2\n/NumPoints 2\n/Matrix\n1 0\n0 1\n",
        "d.fsgd": "GroupDescriptorFile 1\nClass b\nClass a\nVariables x\nInput s a 1\n",
        "q.dat": "# note\nfsid x\n#s 1\nt 2\nu 3\n",
    }
    values = {"o.mot": "knee", "Tractometry.csv": "CA"}
    found = {
        name: lambda path, name=name: read_curves(path, value=values.get(name))
        for name in ("a.mat", "a.npz", *curves)
    }
    for name, text in (curves | tables).items():
        saved(name, text)
    return found | dict.fromkeys(tables, read_table)


def damaged(content, rng):
    at = rng.integers(len(content))
    junk = [b"", b"\n", b"\t", b"9" * 12, b"\xff\xff\xff\x7f", b"#", b'"', rng.bytes(1), b"\0"]
    pick = junk[rng.integers(len(junk))]
    return [
        content[:at],
        content[:at] + pick + content[at + len(pick) :],
        content[:at] + pick + content[at + rng.integers(9) :],
    ][rng.choice(3, p=[0.1, 0.5, 0.4])]


def test_a_damaged_file_is_read_or_refused():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=SurfstatWarning):
        for name, read in samples().items():
            content = Path(name).read_bytes()
            Path(f"{name}.gz").write_bytes(gzip.compress(content))
            assert repr(read(f"{name}.gz")) == repr(read(name))
            for _ in range(40):
                Path(name).write_bytes(damaged(content, rng))
                try:
                    read(name)
                except InputError as error:
                    assert name in str(error)
