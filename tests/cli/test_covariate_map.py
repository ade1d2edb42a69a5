"""--covariate-map meets the data's rows, however either is stored."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

BRAIN = meshes.cortex(2)
CURVES = {"curves": "curves0.csv", "curve_columns": "t*", "model": "group + w", "contrast": "w"}


@pytest.fixture
def other(data):
    values = (ss.random_fields(BRAIN.surface, 18, 50, 5) * BRAIN.mask).astype(np.float32)
    ss.write_maps("w.mgz", values, BRAIN.surface)
    for name, row in zip(pd.read_csv("people.csv", dtype=str)["subject"], values, strict=True):
        ss.write_maps(f"w/{name}.mgh", row, BRAIN.surface)
    return values


def stat(**options):
    return ss.Analysis(**options).run()["w"].stat


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
@pytest.mark.parametrize(
    ("given", "files", "design"),
    [
        ("{hemi}.y.mgz", ["w={hemi}.w.mgz"], "people.csv"),
        ("{hemi}.y.mgz", ["w=lh.w.mgz", "w=rh.w.mgz"], "people.csv"),
        ("{hemi}.y.mgz", ["w=w/{hemi}.{subject}.mgh"], "people.csv"),
        ("s/{hemi}.{subject}.mgh", ["w={hemi}.w.mgz"], "people.csv"),
        ("s/{hemi}.{subject}.mgh", ["w=w/{hemi}.*.mgh"], "reversed.csv"),
        ("s/{hemi}.*.mgh", ["w=w/{hemi}.{subject}.mgh"], "reversed.csv"),
    ],
)
def test_maps_on_surfaces(data, other, given, files, design):
    table = pd.read_csv("people.csv")
    kept = (table["age"] < (limit := table["age"].max())).to_numpy()
    true = ss.fit_glm(data[kept], BRAIN.surface, "group + w", table[kept], maps={"w": other[kept]})
    found = stat(
        surface="{hemi}.surf.gii",
        data=given,
        design=design,
        covariate_map=files,
        model="group + w",
        contrast="w",
        select=f"age<{limit - 1e-6}",
    )
    np.testing.assert_allclose(found, true.contrast("w").stat, atol=1e-8)


def test_curves_are_matched_by_id_and_smoothed_as_the_data_are(data):
    table, other = (pd.read_csv(f"curves{i}.csv", dtype={"subject": str}) for i in (0, 1))
    line, (y, w) = ss.Interval(30), (x.filter(regex=r"^t\d").to_numpy() for x in (table, other))
    other[::-1].filter(regex=r"^(t\d|subject)").to_csv("w.csv", index=False)
    kept = table["age"] > table["age"].min()
    y, w = (ss.smooth(x[kept], line, 3) for x in (y, w))
    true = ss.fit_glm(y, line, "group + w", table[kept], maps={"w": w}).contrast("w")
    select = f"age>{table['age'].min() + 1e-6}"
    found = stat(**CURVES, covariate_map="w=w.csv", smooth=3, select=select)
    np.testing.assert_allclose(found, true.stat)
    other[1:].to_csv("w.csv", index=False)
    with pytest.raises(ss.InputError, match=r"--covariate-map w.*nothing for the subject 007"):
        stat(**CURVES, covariate_map="w=w.csv")
    with pytest.raises(ss.InputError, match="NAME=FILE"):
        stat(**CURVES, covariate_map="w.csv")


def test_two_measures_of_one_long_table(data):
    y, w = np.split(ss.random_fields(line := ss.Interval(30), 36, 8, 0), 2)
    rows = {"id": np.repeat(np.arange(18), 30), "node": np.tile(np.arange(30), 18)}
    pd.DataFrame(rows | {"fa": y.ravel(), "w": w.ravel()}).to_csv("long.csv", index=False)
    found = stat(curves="long.csv", value="fa", covariate_map="w=long.csv", model="w")
    np.testing.assert_allclose(found, ss.fit_glm(y, line, "w", maps={"w": w}).contrast().stat)


def test_the_folder_shows_the_map_and_runs_again(data, monkeypatch):
    options = CURVES | {"covariate_map": "w=curves1.csv", "forming_p": 0.2}
    result = ss.Analysis(**options, out="out").run()["w"]
    means = pd.read_csv("out/cluster_means.tsv", sep="\t")
    w = pd.read_csv("curves1.csv").filter(regex=r"^t\d").to_numpy()
    weights = result.domain.vertex_sizes * (result.cluster_map == 1)
    np.testing.assert_allclose(means["cluster_1_w"], w @ weights / weights.sum(), atol=1e-5)
    assert "w" not in means
    np.testing.assert_allclose(result.cspm.design.matrix[:, -1], w.mean(axis=1))
    page = Path("out/report.html").read_text("utf-8")
    assert 'id="against-maps"' in page and "own values of w." in page
    study = ["--curves", "curves0.csv", "--covariate-map", "w=curves1.csv", "--model", "w"]
    assert main(["validate", *study, "--simulations", "2", "--jobs", "1"]) == 0
    monkeypatch.chdir("s")
    again = ss.Analysis.from_toml("../out/analysis.toml", out=None).run()["w"]
    np.testing.assert_array_equal(again.stat, result.stat)


@pytest.mark.parametrize(
    "files", [["hip_old", "hip_young"], ["hip_young", "hip_old"], ["hip_*"], ["all"]]
)
def test_a_file_for_each_group(data, files):
    y, w = np.split(ss.random_fields(line := ss.Interval(30), 32, 8, 0), 2)
    parts = {"knee_old": y[:8], "knee_young": y[8:], "hip_old": w[:8], "hip_young": w[8:], "all": w}
    for name, values in parts.items():
        pd.DataFrame(values).add_prefix("t").to_csv(f"{name}.csv", index=False)
    true = ss.fit_glm(y, line, "group + w", {"group": np.repeat(["a", "b"], 8)}, maps={"w": w})
    options = CURVES | {"curves": ["knee_old.csv", "knee_young.csv"], "file_groups": True}
    found = stat(**options, covariate_map=[f"w={name}.csv" for name in files])
    np.testing.assert_allclose(found, true.contrast("w").stat)


def test_refusals_come_before_any_shuffle(data):
    options = CURVES | {"covariate_map": "w=curves1.csv", "permutations": 10**9}
    with pytest.raises(ss.InputError, match="--equivalence cannot apply"):
        stat(**options, equivalence=1, kind="f")
    Path("blocks.txt").write_text("1\n2\n" * 9)
    with pytest.raises(ss.InputError, match="each row of --design, and none is given"):
        stat(**options, blocks="blocks.txt")
