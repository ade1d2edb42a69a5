"""Studies from their files to a t map, which SciPy gives too."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import surfstat as ss
from surfstat.cli import main

Y = np.array(ss.random_fields(ss.Interval(15), 10, 5, rng=0)).round(4)
PEOPLE = pd.DataFrame({"id": [f"sub-{i:02}" for i in range(10)], "group": list("aaaabbbbbb")})
T = stats.ttest_ind(Y[4:], Y[:4]).statistic


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PEOPLE.sample(frac=1, random_state=0).to_csv("people.csv", index=False)


def stat(**options):
    (result,) = ss.Analysis(**options).run().values()
    return result.cspm.stat


def wide(name, data, **columns):
    pd.DataFrame(columns).join(pd.DataFrame(data).add_prefix("t"), how="right").to_csv(
        name, index=False
    )
    return name


@pytest.mark.parametrize("curves", ["*/walk*.csv", "{id}/walk*.csv"])
def test_several_files_a_person(curves):
    for name, values in zip(PEOPLE.id, Y, strict=True):
        Path(name).mkdir()
        for trial in 1, -1:
            pd.DataFrame({"hip": 0.5, "knee": values + trial}).to_csv(
                f"{name}/walk{trial}.csv", index=False
            )
    assert_allclose(
        stat(curves=curves, value="knee", design="people.csv", model="group", subject="id"), T
    )


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_a_long_table_is_cut_by_its_own_columns_and_the_designs():
    rows = [
        (f"{i:02}", tract, j, Y[i, j] * k)
        for k, tract in enumerate("xy")
        for i in range(10)
        for j in range(15)
    ]
    pd.DataFrame(rows, columns=["subjectID", "tractID", "nodeID", "fa"]).to_csv("n.csv")
    options = {"curves": "n.csv", "design": "people.csv"}
    assert_allclose(stat(**options, model="group", select="tractID=y"), T)
    expected = stats.ttest_1samp(Y[4:], 0).statistic
    assert_allclose(stat(**options, model="1", select=["tractID!=x", "group=b"]), expected)
    with pytest.warns(ss.SurfstatWarning, match="differ in tractID"):
        stat(**options, model="group", subject="id")


def test_files_or_variables_as_groups():
    np.savez("both.npz", a=Y[:4], b=Y[4:])
    for options in (
        {"curves": [wide("a.csv", Y[:4]), wide("b.csv", Y[4:])]},
        {"curves": "both.npz", "value": ["a", "b"]},
    ):
        assert_allclose(stat(**options, file_groups=True, model="group", contrast="b - a"), T)
        with pytest.raises(ss.InputError, match="--file-groups"):
            stat(**options)


def test_numbers_that_restart_in_each_file():
    files = [
        wide(f"{x}.csv", y, subject=np.arange(len(y)) + 1) for x, y in (("a", Y[:4]), ("b", Y[4:]))
    ]
    assert_allclose(stat(curves=files, file_groups=True, model="group", subject="group:subject"), T)


def test_variates_meet_by_id():
    other = Y[::-1, ::-1] ** 2
    wide("x.csv", Y, id=PEOPLE.id)
    wide("y.csv", other[::-1], id=PEOPLE.id[::-1].tolist())
    expected = ss.fit_glm(np.dstack([Y, other]), ss.Interval(15)).contrast().stat
    assert_allclose(stat(curves=["x.csv", "y.csv"]), expected)


def test_fsl_design_and_contrasts():
    Path("d.mat").write_text("/NumWaves 2\n/NumPoints 10\n/Matrix\n" + "1 0\n" * 4 + "0 1\n" * 6)
    Path("d.con").write_text(
        "/ContrastName1 b > a\n/NumWaves 2\n/NumContrasts 2\n/Matrix\n-1 1\n1 0\n"
    )
    Path("d.fts").write_text("/NumWaves 2\n/NumContrasts 1\n/Matrix\n1 1\n")
    results = ss.Analysis(
        curves=wide("y.csv", Y), design="d.mat", contrast=["d.con", "d.fts"]
    ).run()
    cspms = [result.cspm for result in results.values()]
    assert [(x.title, x.kind) for x in cspms] == [("b > a", "t"), ("C2", "t"), ("F1", "f")]
    assert_allclose(cspms[0].stat, T)


def test_curves_in_columns_beside_the_index_that_pandas_writes():
    pd.DataFrame(Y.T, columns=PEOPLE.id.tolist()).to_csv("down.csv")
    assert_allclose(stat(curves="down.csv", design="people.csv", model="group"), T)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_the_heading_says_what_was_selected():
    options = {"design": "people.csv", "model": "1", "select": "group!=a"}
    assert "Selected: group!=a." in str(
        ss.Analysis(curves=wide("w.csv", Y, id=PEOPLE.id), **options).run()["mean"]
    )


def test_a_file_that_is_in_the_way_is_kept():
    Path("clusters.tsv").write_text("mine")
    stat(curves=wide("w.csv", Y), out=".")
    assert Path("earlier.clusters.tsv").read_text() == "mine"
    assert Path("clusters.tsv").read_text().startswith("cluster")


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("a.csv b.csv", "in quotes"),
        (".", "as in './*.csv'"),
        ("one.csv --value Knee", "Did you mean 'knee'"),
        ("two.csv", "as in --value hip.\n"),
    ],
)
def test_advice_for_the_commonest_slips(capsys, words, advice):
    rows = {"id": list("aaabbb"), "time": [0, 1, 2] * 2, "hip": Y[0, :6], "knee": Y[1, :6]}
    pd.DataFrame(rows).to_csv("two.csv", index=False)
    pd.DataFrame(rows)[["hip", "knee"]].to_csv("one.csv", index=False)
    assert main(["glm", "--curves", *words.split()]) and advice in capsys.readouterr().err


def test_a_spreadsheets_mean_and_sd_are_no_observations():
    more, names = np.vstack([Y, Y.mean(0), Y.std(0)]), [*PEOPLE.id, "Mean", "SD"]
    with pytest.raises(ss.InputError, match="'Mean' looks like a summary"):
        ss.read_curves(wide("rows.csv", more, id=names))
    with pytest.warns(UserWarning, match="'Mean' looks like a summary"):
        ss.read_curves(wide("rows.csv", more[::-1], id=names[::-1]))
    pd.DataFrame(more.T, columns=names).rename_axis("time").to_csv("down.csv")
    with pytest.raises(ss.InputError, match="--curve-columns sub-00:sub-09"):
        ss.read_curves("down.csv", layout="columns")
    assert_allclose(ss.read_curves("down.csv", layout="columns", columns="sub-00:sub-09").data, Y)
    with pytest.warns(UserWarning, match="more smoothly down the columns"):
        ss.read_curves("down.csv", columns="sub-00:sub-09")
