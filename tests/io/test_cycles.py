"""C3D files, cycles, and the thinning of fast signals."""

import sys

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.io.describe import describe

PHASE, STRIKE = np.linspace(0, 1, 101), "Left Foot Strike"


def write_trial(path, strikes, *, marked=None, first=0, gap=None, size=30, unit="deg", extra=0):
    """A knee that follows a cosine from strike to strike, and EMG of that with a 205 Hz hum."""
    ezc3d = pytest.importorskip("ezc3d")
    c3d, frames = ezc3d.c3d(), round((strikes[-1] + 0.3) * 100) - first
    times, fast = (first + np.arange(frames)) / 100, first / 100 + np.arange(frames * 10) / 1000

    def wave(t):
        return np.cos(2 * np.pi * np.interp(t, strikes, range(len(strikes))))

    points = np.ones((4, extra + 2, frames))
    points[0, -1] = size * wave(times)
    if gap:
        points[:3, -1, np.abs(times - gap) < 0.02] = np.nan
    group = c3d["parameters"]
    group["POINT"]["RATE"]["value"], group["ANALOG"]["RATE"]["value"] = [100], [1000]
    group["POINT"]["LABELS"]["value"] = [*(f"M{i}" for i in range(extra)), "Anna:LKNE", "Anna:Knee"]
    group["ANALOG"]["LABELS"]["value"], group["ANALOG"]["UNITS"]["value"] = ["EMG"], ["mV"]
    c3d.add_parameter("POINT", "ANGLES", ["Anna:Knee"])
    c3d.add_parameter("POINT", "ANGLE_UNITS", [unit])
    c3d["header"]["points"]["first_frame"] = first
    c3d["data"]["points"] = points
    c3d["data"]["analogs"] = (wave(fast) + np.sin(2 * np.pi * 205 * fast))[None, None]
    for time in (strikes if marked is None else marked)[::-1]:
        c3d.add_event(list(divmod(time, 60)), "Left", "Foot Strike")
    for a, b in zip(strikes, strikes[1:] if marked != [] else (), strict=False):
        c3d.add_event(list(divmod(a + (b - a) / 2, 60)), "Left", "Foot Off")
    path.parent.mkdir(parents=True, exist_ok=True)
    c3d.write(str(path))
    return path


def knee(source, cycle=STRIKE, **options):
    return ss.read_curves(source, value="Knee", component="X", cycle=cycle, **options)


def test_angles_in_the_other_unit_are_converted(tmp_path):
    curves = knee(write_trial(tmp_path / "walk.c3d", [0.2, 1.2, 2.2]), angles="radians")
    np.testing.assert_allclose(curves.data[0], np.pi / 6 * np.cos(2 * np.pi * PHASE), atol=1e-3)
    assert curves.unit == "rad"
    with pytest.raises(ss.InputError, match="is in N, so it is no angle"):
        knee(write_trial(tmp_path / "force.c3d", [0.2, 1.2, 2.2], unit="N"), angles="degrees")


@pytest.mark.parametrize(("first", "extra"), [(0, 0), (5900, 0), (10, 300)])
def test_cycles_follow_the_events_wherever_the_file_starts(tmp_path, first, extra):
    strikes = first / 100 + np.array([0.2, 1.2, 2.3, 3.25])
    file = write_trial(tmp_path / "walk.c3d", strikes, first=first, extra=extra)
    curves = knee(file)
    assert curves.table["cycle"].tolist() == [1, 2, 3] and curves.unit == "°"
    np.testing.assert_allclose(curves.data, [30 * np.cos(2 * np.pi * PHASE)] * 3, atol=0.03)
    stance = knee(file, ("left_foot_strike", "Left Foot Off"), n_nodes=51)
    np.testing.assert_allclose(stance.data, [30 * np.cos(np.pi * PHASE[::2])] * 3, atol=0.03)


def test_a_fast_channel_is_not_aliased(tmp_path):
    file = write_trial(tmp_path / "walk.c3d", [0.2, 1.2, 2.2])
    curves = ss.read_curves(file, value=["EMG", "Anna:Knee"], component="X", cycle=STRIKE)
    assert curves.unit == "mV, °"
    np.testing.assert_allclose(curves.data[..., 0], [np.cos(2 * np.pi * PHASE)] * 2, atol=0.01)


@pytest.mark.parametrize("hertz", [55, 103, 200, 449])
def test_normalising_keeps_slow_waves_and_removes_fast_ones(hertz):
    time = np.arange(1001) / 1000
    slow = 3 * time + np.sin(2 * np.pi * 3 * time)
    trial = pd.DataFrame({"time": time, "emg": slow + np.cos(2 * np.pi * hertz * time)})
    error = np.abs(ss.read_curves(trial, value="emg", n_nodes=101).data[0] - slow[::10])
    assert error[10:-10].max() < 0.01 and error.max() < 0.3
    unchanged = ss.read_curves(trial.assign(emg=time**2), value="emg", n_nodes=101)
    np.testing.assert_allclose(unchanged.data[0], PHASE**2, atol=1e-12)


def test_faulty_cycles_are_dropped_with_their_reasons(tmp_path):
    strikes = [0.2, 1.2, 2.2, 3.2, 4.2, 5.2, 6.2, 6.8, 7.8, 8.8]
    file = write_trial(tmp_path / "a.c3d", strikes, marked=np.delete(strikes, 4).tolist(), gap=1.7)
    with pytest.warns(ss.SurfstatWarning, match="Dropped 3 of 8 cycles"):
        curves = knee(file)
    assert curves.table["cycle"].tolist() == [1, 3, 5, 7, 8]
    assert curves.dropped["reason"].tolist() == ["a gap", "a missed event", "an odd duration"]
    np.testing.assert_allclose(curves.dropped["duration"], [1, 2, 0.6], atol=1e-5)


def test_a_slow_walker_is_judged_by_their_own_cycles(tmp_path):
    for name, stride in enumerate([1, 1, 1, 1.9]):
        write_trial(tmp_path / f"{name}.c3d", 0.2 + stride * np.arange(3))
    write_trial(tmp_path / "static.c3d", [0.2, 1], marked=[])
    with pytest.warns(ss.SurfstatWarning, match="Left out .*static.c3d: no whole cycle"):
        assert len(knee(tmp_path / "*.c3d").data) == 8


def test_mistakes_are_told_with_what_the_file_has(tmp_path, monkeypatch):
    file = write_trial(tmp_path / "a.c3d", [0.2, 1.2])
    with pytest.raises(ss.InputError, match=r"no event 'LHS'.*Left Foot Off, Left Foot Strike"):
        knee(file, "LHS")
    with pytest.raises(ss.InputError, match=r"no signal 'Hip'.*LKNE, Knee, EMG"):
        ss.read_curves(file, value="Hip", cycle=STRIKE)
    with pytest.raises(ss.InputError, match="--component X"):
        ss.read_curves(file, value="Knee", cycle=STRIKE)
    with pytest.raises(ss.InputError, match="no whole cycle"):
        knee(file, "Left Foot Off")
    with pytest.raises(ss.InputError, match="differ in their units"):
        knee([file, write_trial(tmp_path / "b.c3d", [0.2, 1.2], unit="rad")])
    facts = dict(describe(str(file)))
    assert facts["angles (°, 100 Hz)"] == "Knee" and facts[f"  {STRIKE}"] == "0.200, 1.200 s"
    for size in (100, 700, file.stat().st_size - 2000):
        (tmp_path / "cut.c3d").write_bytes(file.read_bytes()[:size])
        with pytest.raises(ss.InputError, match=r"Cannot read .*cut.c3d"):
            knee(tmp_path / "cut.c3d")
    monkeypatch.setitem(sys.modules, "ezc3d", None)
    with pytest.raises(ss.InputError, match=r"pip install .*surfstat\[formats\]"):
        knee(file)


def test_a_column_numbers_the_cycles_of_each_person():
    def recording(who, lengths):
        phase = np.concatenate([np.linspace(0, 1, n) for n in lengths])
        stride = np.repeat([np.nan, *range(1, len(lengths))], lengths)
        columns = {"subject": who, "age": 30, "time": np.arange(len(phase)) / 100}
        return pd.DataFrame(columns | {"stride": stride, "force": phase})

    table = pd.concat([recording("a", [9, 90, 99, 95, 40]), recording("b", [9, 180, 170, 175])])
    table = table.reset_index(drop=True).drop(range(400, 410))
    with pytest.warns(ss.SurfstatWarning, match="1 for an odd duration, 1 for a gap"):
        curves = ss.read_curves(table, cycle="stride")
    assert curves.table.to_numpy().tolist() == [
        [who, 30, stride] for who, stride in zip("aaabb", [1, 2, 3, 2, 3], strict=True)
    ]
    np.testing.assert_allclose(curves.data, [PHASE] * 5, atol=1e-9)
    with pytest.raises(ss.InputError, match="no column 'step'; it has subject"):
        ss.read_curves(table, cycle="step")


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_a_study_from_c3d_counts_each_persons_cycles(tmp_path):
    rows = [(f"s{i}", "ab"[i % 2]) for i in range(6)]
    for i, (who, _) in enumerate(rows):
        gap = 1.5 if who == "s3" else None
        write_trial(tmp_path / who / "w.c3d", [0.2, 1.2, 2.2], size=30 + 9 * (i % 2) + i, gap=gap)
    ss.write_table(tmp_path / "people.csv", pd.DataFrame(rows, columns=["subject", "group"]))
    options = {"value": "Knee", "component": "X", "cycle": STRIKE, "model": "group"}
    options |= {"curves": tmp_path / "{subject}/*.c3d", "design": tmp_path / "people.csv"}
    with pytest.warns(ss.SurfstatWarning) as heard:
        result = ss.Analysis(**options).run()["group"]
    assert any("independent" in str(each.message) for each in heard)
    assert "s2: 2 kept; s3: 1 kept, 1 dropped for a gap" in " ".join(str(result).split())
    assert abs(result.cspm.effect[0]) == pytest.approx(10, abs=0.01) and result.domain.unit == "%"
    for who, group in rows:
        (tmp_path / group).mkdir(exist_ok=True)
        (tmp_path / who).rename(tmp_path / group / who)
    options |= {
        "curves": tmp_path / "{group}/{subject}/*.c3d",
        "design": None,
        "subject": "subject",
    }
    with pytest.warns(ss.SurfstatWarning, match="Dropped 1"):
        cspm = ss.Analysis(**options).run()["group"].cspm
    assert cspm.df == 4 and cspm.effect[0] == pytest.approx(10, abs=0.01)


def test_real_trials(data_dir):
    pytest.importorskip("ezc3d")
    vicon, qualisys = (data_dir / "c3d" / f"{name}-gait.c3d" for name in ("vicon", "qualisys"))
    curves = ss.read_curves(vicon, value="LKneeAngles", component="X", cycle=STRIKE)
    known = [[4.900, 14.552, 5.998, 63.640, 5.842], [5.842, 16.260, 8.844, 62.880, 4.831]]
    np.testing.assert_allclose(curves.data[:, [0, 15, 50, 72, 100]], known, atol=6e-4)
    heel = ss.read_curves(qualisys, value="L_FCC", component="all", cycle="LHS")
    whole = ss.read_curves(qualisys, value="L_FCC", component="all")
    np.testing.assert_allclose(heel.data[0, [0, 100]], whole.data[0, [718 - 704, 907 - 704]])


def test_cycles_without_ids_warn_and_only_selected_ones_are_counted(tmp_path):
    names = ["ann", "bo", "cy", "di", "ed", "flo"]
    for i, name in enumerate(names):
        write_trial(tmp_path / f"{name}.c3d", [0.2, 1.2, 2.2], size=30 + i, gap=(i > 3) * 1.5)
    options = {"curves": tmp_path / "*.c3d", "value": "Knee", "component": "X", "cycle": STRIKE}
    with pytest.warns(ss.SurfstatWarning) as heard:
        result = ss.Analysis(**options, select="file!=flo").run()["mean"]
    assert any(
        "as independent" in str(x.message) and "--subject file" in str(x.message) for x in heard
    )
    table = " ".join(str(result).split())
    assert "9 kept, 1 dropped for a gap" in table and "flo:" not in table
    with pytest.warns(ss.SurfstatWarning) as heard:
        ss.Analysis(**options, subject="file").run()
    assert not [str(x.message) for x in heard if "all as independent" in str(x.message)]
    with pytest.warns(ss.SurfstatWarning, match='all as independent.*subject="file"'):
        ss.fit_glm((curves := knee(tmp_path / "[a-d]*.c3d")).data, result.domain, "1", curves.table)
    one = pd.DataFrame({"n": np.repeat(range(6), 20), "y": np.random.default_rng(0).random(120)})
    ss.write_table(tmp_path / "one.csv", one)
    with pytest.warns(ss.SurfstatWarning) as heard:
        ss.Analysis(curves=tmp_path / "one.csv", cycle="n", model="1").run()
    assert any("all as independent" in str(x.message) for x in heard)
