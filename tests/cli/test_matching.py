"""Rows, folders, nodes and files are matched by what they are, not by chance."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surfstat as ss
from surfstat.analysis.subjects import find_subjects
from surfstat.cli import main
from surfstat.design.ids import match_ids
from surfstat.design.joins import pair, same_rows

IDS = [f"sub-{i:02}" for i in range(1, 13)]
Y, W = np.split(np.array(ss.random_fields(ss.Interval(20), 24, 6, rng=3)), 2)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values, **columns):
    pd.DataFrame(values).add_prefix("t").assign(**columns).to_csv(name, index=False)
    return name


def folders(names, **table):
    for name in names:
        Path(name).mkdir(exist_ok=True)
    return find_subjects(Path(), pd.DataFrame(table))


@given(st.sets(st.integers(0, 999)), st.sampled_from(["{}", "{:04}", "Subject_{}", "{}.0"]))
def test_each_spelling_of_a_number_finds_only_that_number(numbers, form):
    known = [f"sub-{i:03}" for i in range(1000)]
    assert match_ids(map(form.format, numbers), known) == {
        form.format(i): known[i] for i in numbers
    }


def test_an_id_that_fits_two_finds_neither():
    assert match_ids(["1", "2"], ["01", "sub-1", "sub-02"]) == {"2": "sub-02"}


def test_scores_never_choose_folders():
    numbers = {"score": [12, 3, 11, 9], "id": [10, 2, 1, 40]}
    assert folders(IDS, **numbers) == ("id", ["sub-10", "sub-02", "sub-01", "40"])
    with pytest.raises(ss.InputError, match="No subject"):
        folders(IDS, id=list("abcd"), score=numbers["score"])
    with pytest.raises(ss.InputError, match="both name subjects"):
        folders(IDS, score=numbers["score"], nr=numbers["id"])
    with pytest.raises(ss.InputError, match="both name subjects"):
        folders(IDS, id=[*IDS[:3], "sub-40"], matched_control=IDS[4:8])
    with pytest.warns(ss.SurfstatWarning, match="--join nr"):
        assert folders(IDS, nr=range(1, 13))[1] == IDS


@pytest.mark.parametrize("index", ["unnamed_1", "Unnamed: 0", "X"])
def test_saved_row_numbers_neither_join_nor_disagree(index):
    own = pd.DataFrame({index: [0, 1, 2], "id": IDS[:3]})
    design = pd.DataFrame({index: [1, 4, 2], "id": IDS[2::-1], "age": [3, 2, 1]})
    assert pair(own, 3, design).table.age.tolist() == [1, 2, 3]
    assert same_rows(own, design, 3, 3, strict=True)[0].tolist() == [2, 1, 0]
    bare = design.drop(columns="id")
    assert pair(own[[index]], 3, bare.assign(**{index: [1, 2, 3]})).table.age.tolist() == [3, 2, 1]
    assert pair(pd.DataFrame({index: [2, 4, 1]}), 3, bare).table.age.tolist() == [1, 2, 3]


def test_variates_and_covariate_maps_find_ids_in_any_spelling():
    first, second = save("y.csv", Y, id=IDS), save("w.csv", W[::-1], id=range(12, 0, -1))
    line = ss.Interval(20)
    (both,) = ss.Analysis(curves=[first, second]).run().values()
    np.testing.assert_allclose(both.stat, ss.fit_glm(np.dstack([Y, W]), line).contrast().stat)
    found = ss.Analysis(curves=first, covariate_map=f"w={second}", model="w").run()["w"]
    np.testing.assert_allclose(found.stat, ss.fit_glm(Y, line, "w", maps={"w": W}).contrast().stat)


@pytest.mark.parametrize("order", [np.arange(20)[::-1], np.argsort(np.arange(20).astype(str))])
@pytest.mark.parametrize("layout", ["row", "column", "bare"])
def test_a_reference_is_subtracted_at_its_own_positions(order, layout):
    if layout == "row":
        pd.DataFrame(W[:1, order], columns=[f"t{i}" for i in order]).to_csv("norm.csv")
    else:
        norm = pd.DataFrame({"node": order, "norm": W[0, order]})
        norm.to_csv("norm.csv", index=False, header=layout == "column")
    (result,) = ss.Analysis(curves=save("y.csv", Y), reference="norm.csv").run().values()
    np.testing.assert_allclose(result.cspm.effect, Y.mean(axis=0) - W[0])


@pytest.mark.filterwarnings("ignore:.*arrangements the smallest possible p")
def test_files_named_like_a_column_or_a_number_stay_out_of_the_record():
    pd.DataFrame({"id": IDS, "site": list("ab") * 6}).to_csv("people.csv", index=False)
    for name in ("site", "mean", "2"):
        Path(name).write_text("notes\n")
    options = {"contrast": "mean", "blocks": "site", "reference": "2", "whole_blocks": True}
    ss.Analysis(curves=save("y.csv", Y, id=IDS), design="people.csv", out="o", **options).run()
    record = Path("o/analysis.toml").read_text()
    assert all(f'{k} = "{v}"' in record for k, v in options.items() if v is not True)


def test_what_a_killed_run_left_is_removed_but_not_what_another_is_writing():
    for name in ("old", "new"):
        Path(f"o/.staging-{name}").mkdir(parents=True)
    os.utime("o/.staging-old", (0, 0))
    pd.DataFrame({"a": W[:, 0], "b": W[:, 9]}).to_csv("x.csv", index=False)
    line = ["--curves", save("y.csv", Y), "--design", "x.csv", "--model", "a + b", "--out", "o"]
    assert main(["glm", *line, "--contrast", "a", "--contrast", "b"]) == 0
    assert [path.name for path in Path("o").glob(".staging-*")] == [".staging-new"]


def test_a_lone_component_needs_no_number():
    head = "\twalk.c3d\n\tTA\n\tANALOG\n\tORIGINAL\nITEM\t0\n"
    Path("emg.txt").write_text(head + "".join(f"{i}\t{x}\n" for i, x in enumerate(Y[0], 1)))
    for name in ("TA", "TA_0"):
        np.testing.assert_allclose(ss.read_curves("emg.txt", value=name).data, Y[:1])
