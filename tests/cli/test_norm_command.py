"""`surfstat norm`, `--moderate`, and the warnings that send one person's data to a norm."""

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

LINE = ss.Interval(30)
WHO = np.repeat(range(23), 2)


@pytest.fixture
def gait(tmp_path, monkeypatch):
    """Two trials each of 20 controls and 3 patients, of whom the last deviates."""
    monkeypatch.chdir(tmp_path)
    curves = ss.random_fields(LINE, 23, 8, 0)[WHO] + 0.3 * ss.random_fields(LINE, 46, 8, 1)
    curves[WHO == 22] -= 9 * LINE.disc(20, 3)
    table = pd.DataFrame({"id": [f"P{i:02d}" for i in WHO], "age": 20.0 + WHO * 7 % 23})
    table["group"] = np.where(WHO < 20, "control", "patient")
    table.join(pd.DataFrame(curves).add_prefix("t")).to_csv("gait.csv", index=False)
    return table, curves


def run(capsys, words, status=0):
    assert main(words.split()) == status
    out, err = capsys.readouterr()
    return " ".join(out.split()), " ".join(err.split())


NORM = "norm --curves gait.csv --controls group=control"


def test_everyone_is_listed_and_drawn_against_the_band(gait, capsys, tmp_path):
    table, curves = gait
    out, _ = run(capsys, f"{NORM} --subject id --model age --out r")
    assert "3 people against 20 controls" in out and "trials are averaged" in out
    norm = ss.fit_norm(curves[:40], LINE, "age", table[:40], subject="id")
    own = [norm.test(curves[i == WHO], table[i == WHO]) for i in (20, 21, 22)]
    people = pd.read_csv("r/people.tsv", sep="\t")
    assert people["person"].tolist() == ["P20", "P21", "P22"]
    assert people["p_peak"].tolist() == pytest.approx([each.p_max for each in own])
    assert people["deviates"].tolist() == [False, False, True]
    assert people["peak_z"][2] == pytest.approx(own[2].cspm.z.min())
    nodes = pd.read_csv("r/3_P22/nodes.tsv", sep="\t")
    assert "q_fdr" not in nodes
    assert nodes["value"].to_numpy() == pytest.approx(curves[-2:].mean(axis=0))
    assert np.allclose(nodes[["norm_low", "norm_high"]].T, norm.band(table.iloc[-1]))
    page = (tmp_path / "r/report.html").read_text("utf-8")
    assert "3 people against controls" in page and page.count("<img") == 3
    toml = tmp_path / "r/analysis.toml"
    toml.write_text(toml.read_text("utf-8").replace('out = "."', ""), "utf-8")
    assert run(capsys, "run r")[0] == out
    assert "rank among the controls" in run(capsys, "report r --alpha 0.1 --out a.html", 1)[1]


def test_a_surface_gives_each_person_a_z_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sheet = meshes.sheet(10, 10)
    data = ss.random_fields(sheet, 21, 4, 0)
    ss.write_surface("sheet.gii", sheet)
    np.save("y.npy", data)
    pd.DataFrame({"ill": np.arange(21) // 20}).to_csv("d.csv", index=False)
    words = "--surface sheet.gii --data y.npy --design d.csv --controls ill=0 --format npy --out r"
    run(capsys, f"norm {words} --tfce")
    z = ss.fit_norm(data[:20], sheet).z(data[20:])
    assert np.load("r/z.npy").ravel() == pytest.approx(z[0], abs=1e-5)
    assert "not drawn on" not in run(capsys, "report r --out a.png --dpi 30")[1]


def test_one_persons_missing_covariate_spares_the_others(gait, capsys):
    table = pd.read_csv("gait.csv")
    table.assign(age=table["age"].mask(WHO == 21)).to_csv("gait.csv", index=False)
    out, err = run(capsys, f"{NORM} --subject id --model age")
    assert "P21 was not tested" in err and "P21 2 n/a" in out and "1 of 2 deviate" in out


def test_too_few_controls_clear_no_one(gait, capsys):
    out, err = run(capsys, f"{NORM} --subject id --select id!=P00,P01")
    assert "needs 19 controls" in err and "No one can be judged" in out
    assert "P22 2 n/a" in out


def test_regions_name_each_persons_extreme(gait, capsys):
    words = "norm --regions gait.csv --region-columns t18:t22 --controls group=control --subject id"
    last = run(capsys, words)[0].partition("P22")[2].split()
    assert last[1] == "yes" and last[6] in [f"t{i}" for i in range(18, 23)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("norm --curves gait.csv", "--controls is missing"),
        ("norm --curves gait.csv --controls group=contrl", "--controls: no row has"),
        ("norm --curves gait.csv --controls age>0", "no one is left"),
        (f"{NORM} --model age+(1|id)", "no random effects"),
        (f"{NORM} --significance tfce", "--tfce"),
        (f"{NORM} --subject age --controls id!=P00 --curves gait.csv", "one variate"),
    ],
)
def test_mistakes_get_one_message(gait, capsys, words, message):
    assert message in run(capsys, words, 1)[1]


def test_no_one_is_their_own_control(gait, capsys):
    pd.read_csv("gait.csv").assign(visit=[1, 2] * 23).to_csv("gait.csv", index=False)
    words = "norm --curves gait.csv --controls visit=1 --subject id"
    assert "both a control and tested" in run(capsys, words, 1)[1]
    assert "give --subject" in run(capsys, NORM)[1]


def test_a_reference_with_one_persons_trials_names_the_norm(gait, capsys):
    words = "glm --curves gait.csv --model 1 --reference 0.5"
    assert "surfstat norm" in run(capsys, f"{words} --select id=P03 --fwhm 8")[1]
    assert "surfstat norm" not in "".join(run(capsys, f"{words} --subject id"))


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_moderate_is_by_permutation_alone(gait, capsys):
    table, curves = gait
    words = "glm --curves gait.csv --model group --subject id --moderate --permutations 99 --seed 1"
    cspm = ss.fit_glm(curves, LINE, "group", table, subject="id").contrast("group")
    own = ss.permutation_test(cspm, moderate=True, n_resamples=99, rng=1)
    out, _ = run(capsys, words)
    assert "moderated variances" in out and f"|t| = {own.critical:.3f}" in out
    assert "--moderate" in run(capsys, f"{words} --robust".replace("gait.csv", "none.csv"), 1)[1]
