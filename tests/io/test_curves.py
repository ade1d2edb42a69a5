import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from surfstat import InputError, SurfstatWarning
from surfstat.io.curves import read_curves

DATA = np.random.default_rng(0).normal(size=(6, 12)).round(4)
NODES = [f"t{i}" for i in range(12)]
PEOPLE = pd.DataFrame({"subject": [f"00{i}" for i in range(6)], "age": [31, 25, 47, 52, 29, 38]})


def wide(nodes=NODES, **extra):
    return pd.concat([PEOPLE, pd.DataFrame(DATA, columns=nodes)], axis=1).assign(**extra)


@pytest.fixture
def read(tmp_path):
    def read(frame, *, header=True, **options):
        pd.DataFrame(frame).to_csv(tmp_path / "c.csv", index=False, header=header)
        return read_curves(tmp_path / "c.csv", **options)

    return read


@pytest.mark.parametrize(
    ("name", "first", "others"),
    [
        ("weather/temperature.csv", 1, ["station", "region"]),
        ("plantar_arch_angle.csv", 0, ["block", "index"]),
    ],
)
def test_real_files_need_no_flag(data_dir, name, first, others):
    curves = read_curves(data_dir / name)
    expected = pd.read_csv(data_dir / name, dtype=str).iloc[:, 2:].map(float)
    assert_array_equal(curves.data, expected)
    assert_array_equal(curves.positions, first + np.arange(expected.shape[1]))
    assert list(curves.table) == others


@pytest.mark.parametrize(
    ("pattern", "positions"),
    [
        ("d{:03d}", np.arange(1, 13)),
        ("{}", np.arange(12) / 2),
        ("{}%", np.arange(12) * 10),
        ("t{} ms", np.arange(-4, 8) * 50),
        ("node-{}", np.arange(12)),
        ("L5_{}", np.arange(12) ** 2),
    ],
)
def test_positions_come_from_the_names(read, pattern, positions):
    nodes = [pattern.format(position) for position in positions]
    for curves in read(wide(nodes)), read_curves(wide(nodes)):
        assert_array_equal(curves.data, DATA)
        assert_array_equal(curves.positions, positions)
        assert curves.columns == tuple(nodes)
        pd.testing.assert_frame_equal(curves.table, PEOPLE)


@pytest.mark.parametrize("columns", ["t2:t4", "t[234]", "t2, t3,t4", ["t2", "t3", "t4"]])
def test_ways_to_name_columns(read, columns):
    assert_array_equal(read(wide(), columns=columns).data, DATA[:, 2:5])


def test_bare_matrices(tmp_path):
    np.save(tmp_path / "m.npy", DATA.astype(">f8"))
    np.savetxt(tmp_path / "m.txt", DATA)
    pd.DataFrame(DATA).to_excel(tmp_path / "m.xlsx", header=False, index=False)
    pd.DataFrame(DATA).to_csv(tmp_path / "m.csv", header=False, index=False, sep=";", decimal=",")
    for source in *tmp_path.iterdir(), DATA:
        curves = read_curves(source)
        assert_array_equal(curves.data, DATA)
        assert curves.table is None and curves.positions is None


def test_empty_cells_are_gaps_even_in_most_of_the_first_curve(read):
    data = DATA.copy()
    data[0, :8] = data[3, -1] = np.nan
    assert_array_equal(read(data, header=False).data, data)


def test_a_row_of_rising_numbers_is_not_guessed(read):
    with pytest.raises(InputError, match=r"header give --curve-columns 0:11.*c1:c12"):
        read(DATA)
    assert_array_equal(read(DATA, columns="0:11").data, DATA)
    growth = np.sort(DATA)
    assert_array_equal(read(growth, header=False, columns="c1:c12").data, growth)


@pytest.mark.parametrize("covariate", [PEOPLE.age, PEOPLE.age + 0.5, [0, 1] * 3])
def test_a_covariate_in_a_bare_matrix_is_refused(read, covariate):
    with pytest.raises(InputError, match="--curve-columns c1:c12"):
        read(np.column_stack([DATA, covariate]), header=False)
    matrix = np.column_stack([covariate, DATA])
    with pytest.raises(InputError, match="--curve-columns c2:c13"):
        read(matrix, header=False)
    curves = read(matrix, header=False, columns="c2:c13")
    assert_array_equal(curves.data, DATA)
    assert_array_equal(curves.table.c1, covariate)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (wide(list("abcdefghijkl")), {}, "cannot be told from covariates"),
        (wide(q1=1, q2=2, q3=3), {}, "t0 to t11 or q1 to q3"),
        (wide()[["t0", "t1", "age", "t2"]], {}, "stands age"),
        (wide(sorted(NODES)), {}, "t2 follows t11"),
        (wide([f"sub{i}" for i in range(12)]), {}, "must be a row"),
        (wide(time=np.arange(6) / 10), {}, "'time' runs down the rows"),
        (wide(trial=1), {"columns": "t*"}, "matches trial besides t0 to t11"),
        (wide(), {"columns": "t0:t12"}, "no column 't12'"),
        (wide(), {"columns": "t5:t1"}, "comes after"),
        (wide(), {"columns": "t5"}, "at least 2 nodes"),
        (wide(), {"header": False}, "c1|c2"),
        (wide(t3=["1", "2", "lost", "4", "5", "6"]), {}, "line 4: 'lost' in column 't3'"),
        (wide(t3=np.inf), {}, "infinite in column 't3'"),
    ],
)
def test_doubt_is_refused(read, frame, options, message):
    with pytest.raises(InputError, match=message):
        read(frame, **options)


def test_nodes_out_of_order_on_request_get_a_warning(read):
    with pytest.warns(SurfstatWarning, match="not in numerical order"):
        assert read(wide(sorted(NODES)), columns="t*").positions is None


def test_bad_npy_files(tmp_path):
    path = tmp_path / "m.npy"
    for array in DATA[0], DATA.astype(object), DATA + 1j:
        np.save(path, array)
        with pytest.raises(InputError, match=r"m\.npy"):
            read_curves(path)
    np.save(path, DATA)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="not a whole"):
        read_curves(path)


@given(st.integers(0, 999), st.sampled_from([",.", ";,", "\t.", "\t,"]), st.integers(-9, 9))
def test_round_trip(tmp_path_factory, seed, marks, exponent):
    rng = np.random.default_rng(seed)
    data = np.where(rng.random((6, 12)) < 0.1, np.nan, rng.normal(size=(6, 12)) * 10.0**exponent)
    path = tmp_path_factory.mktemp("curves") / "c.csv"
    frame = pd.concat([PEOPLE, pd.DataFrame(data, columns=NODES)], axis=1)
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert_array_equal(read_curves(path).data, data)
