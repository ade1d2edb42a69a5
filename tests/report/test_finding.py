"""The sentence that says the finding. The noise has no part in the model, so effects are exact."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat._provenance import Provenance
from surfstat._types import inner
from surfstat.analysis.labels import labels_of
from surfstat.analysis.options.glm import GlmOptions
from surfstat.cli import main
from surfstat.report.page.methods import methods_paragraph
from surfstat.simulate import meshes

LINE, N = ss.Interval(41, spacing=2.5, unit="%"), 36
TABLE = pd.DataFrame(
    {
        "g": np.tile(["control", "patient"], N // 2),
        "site": np.repeat(["x", "y", "z"], N // 3),
        "age": np.random.default_rng(0).uniform(20, 70, N),
    }
)
PATIENT, AGE = (TABLE.g == "patient").to_numpy(float), TABLE.age.to_numpy()
COLUMNS = np.c_[
    pd.get_dummies(TABLE.g + TABLE.site), AGE, AGE * PATIENT, AGE**2, np.log(AGE)
].astype(float)
PATCH = np.isin(np.arange(41), range(20, 29))  # 50% to 70%


def noise(n_vertices, sd=1.0):
    """With one SD everywhere, so that t is largest where the effect is."""
    values = np.random.default_rng(1).normal(size=(N, n_vertices))
    values -= COLUMNS @ np.linalg.lstsq(COLUMNS, values)[0]
    return sd * values / np.linalg.norm(values, axis=0) * np.sqrt(N - 2)


def result_of(data, model, contrast, domain=LINE, at=None, label="Knee flexion (°)", **options):
    fit = ss.fit_glm(data, domain, model, TABLE, label=label)
    return ss.rft_test(fit.contrast(contrast, at=at), **options)


SHAPE = PATCH * 0.9 + 0.1 * (np.arange(41) == 24)
LESS, STEEP, AT_Y = -7 * PATIENT, 0.5 * AGE * PATIENT, 9 * (TABLE.site == "y")
WHERE = "from 50% to 70%, most clearly at 60%"


@pytest.mark.parametrize(
    ("rows", "model", "contrast", "at", "claim", "size"),
    [
        (LESS, "g", "g", None, "Knee flexion is lower in patient than in", "-7°, d = -7.00"),
        (LESS, "g", "-patient + control", None, "is higher in control than in", "(7°, d = 7.00"),
        (LESS, "g", "2*patient - 2*control", None, "shows a negative effect of", "-14°"),
        (LESS, "g", [0, 1], None, "shows a negative effect of", "-7°"),
        (LESS, "g", "patient", None, "in patient is below zero", "-7°"),
        (np.full(N, 5), None, None, None, "Knee flexion is above zero", "(5°"),
        (-AGE / 4, "age + g", "age", None, "falls with age", "-0.25° per unit of age, r = -0.9"),
        (9 * np.log(AGE), "log(age)", "log(age)", None, "rises", "(9° per unit of log(age)"),
        (AGE**2 / 100, "poly(age, 2)", "age", {"age": 50}, "at age 50, rises", "(1° per unit of"),
        (STEEP, "g * age", "g:age", None, "flexion on age is higher in patient", "(0.5° per unit"),
        (STEEP, "g * age", "patient:age", None, "in patient rises with age", "(0.5° per unit"),
        (STEEP, "g * age", "g", {"age": 30}, "at age 30, is higher in patient", "(15°"),
        (-AGE / 4, "age", "-age", None, "positive effect of “minus", "(0.25° per unit of -age"),
        (-AGE / 4, "age", "10*age", None, "negative effect of", "(-2.5° per unit of age/10"),
        (-AGE / 4, "age", [0, 1], None, "negative effect of", "(-0.25° per unit of age,"),
        (AGE, "g + g:age", "g:age", None, "significant effect of “age within g”", "partial η²"),
        (AT_Y, "site", "site", None, "varies with site", "partial η² = 0.95"),
        (AT_Y * PATIENT, "site * g", "site:g", None, "interaction of site × g", "partial η²"),
    ],
)
def test_what_where_which_way_and_how_much(rows, model, contrast, at, claim, size):
    result = result_of(np.outer(rows, SHAPE) + noise(41), model, contrast, at=at)
    said = result.finding()
    assert claim in said and f" {WHERE} (" in said and size in said.partition(WHERE)[2]
    assert said.endswith("corrected p < 0.0001).") and said in " ".join(result.table().split())


def test_an_f_says_which_levels_are_furthest_apart(tmp_path):
    rows = AT_Y - 4 * (TABLE.site == "z")
    result = result_of(np.outer(rows, SHAPE) + noise(41), "site + age", "site")
    assert "at 60% (highest in y and lowest in z, 13° apart, partial" in result.finding()
    ss.save_analysis(tmp_path / "f.surfstat", result)
    assert ss.load_analysis(tmp_path / "f.surfstat").finding() == result.finding()


def test_both_directions_on_a_cortex_with_their_shares_and_regions():
    brain = meshes.cortex(3)
    cortex = brain.surface.subset(brain.mask)
    down = brain.atlas.mask("lh.frontal", "lh.parietal") & cortex.mask
    up = brain.atlas.mask("rh.temporal") & cortex.mask
    effect = 0.4 * up - 0.5 * down
    effect[np.flatnonzero(brain.atlas.mask("lh.parietal") & down)[0]] = -0.6
    data = np.outer(PATIENT, effect) + noise(cortex.n_vertices, 0.1)
    result = result_of(data, "g", "g", cortex, label="thickness [mm]", atlas=brain.atlas)
    first, second = result.finding("peak").split("). ")
    shares = [100 * cortex.vertex_sizes[x].sum() / cortex.size for x in (down, up)]
    told = [float(re.search(r"over ([\d.]+)% of the cortex", x)[1]) for x in (first, second)]
    assert told == pytest.approx(shares, rel=0.04)
    assert first.startswith("Thickness is lower") and "left frontal" in first
    assert "most clearly in the left parietal (-0.6 mm, d = -6.00" in first
    assert "is higher" in second and "in the right temporal (0.4 mm, d = 4.00" in second
    assert "effect (mm)" in result.table()
    small = ss.rft_test(result.cspm, atlas=brain.atlas, within="rh.temporal")
    assert "over 100% of the search region" in small.finding("peak")
    assert "region of interest, rh.temporal, of" in methods_paragraph(small, Provenance.now())


def test_the_p_is_the_one_that_decides():
    regions, effect = ss.Regions(["a", "b", "c", "d"]), np.array([0, 1.1, 0, 0])
    data = np.outer(PATIENT, effect) + noise(4)
    result, p = result_of(data, "g", "g", regions), stats.ttest_ind(data[1::2, 1], data[::2, 1])[1]
    assert f"control in b (1.1°, d = 1.10, corrected p = {4 * p:.3f})." in result.finding()
    assert f"FDR q = {4 * p:.3f})." in result.finding("fdr")
    grid = ss.Grid((2, 3), axes={"Hz": [4, 8], "s": [0, 0.5, 1]})
    data = np.outer(PATIENT, [0, 0, 0, 0, 5, 0]) + noise(6)
    assert "at Hz = 8, s = 0.5 (5°" in result_of(data, "g", "g", grid).finding("peak")


def test_a_null_result_says_what_is_ruled_out():
    sd = np.array([1, 1, 1, 3])
    result = result_of(0.2 * PATIENT[:, None] + noise(4, sd), "g", "g", ss.Regions(list("abcd")))
    reach = 0.2 + stats.t.isf(0.025 / 4, N - 2) * sd * np.sqrt(4 / N)
    said = result.finding()
    assert "does not differ significantly between patient and control" in said
    widest, half = map(float, re.findall(r"±([\d.]+)°", said))
    assert reach[3] <= widest < reach[3] + 0.1 and reach[0] <= half < reach[0] + 0.1
    assert result.equivalent(widest).all() and "95% confidence" in said
    assert "rules out no size" in result_of(noise(41), "site", "site").finding()
    hidden = result_of(np.outer(PATIENT, SHAPE) * -7 + noise(41), "g", "g", alternative="greater")
    assert "one-sided test of a positive effect" in hidden.finding()
    assert float(re.search(r"±([\d.]+)°", hidden.finding())[1]) > 7


@pytest.mark.filterwarnings("ignore:.*controls the smallest possible p")
def test_conjunctions_norms_and_variates():
    data = np.outer(5 * PATIENT + 0.3 * AGE, SHAPE) + noise(41)
    fit = ss.fit_glm(data, LINE, "g + age", TABLE)
    both = ss.rft_test(ss.conjunction(fit.contrast("g"), fit.contrast("age")))
    assert "positive effect of each of" in both.finding() and WHERE in both.finding()
    told = methods_paragraph(both, Provenance.now())
    assert "(g + age) was fitted to 36 observations" in told and "signs agreed" in told
    with pytest.warns(ss.SurfstatWarning, match="signs differ"):
        opposed = ss.rft_test(ss.conjunction(fit.contrast("g"), fit.contrast("-age")))
    assert re.search("no significant conjunction of .* in one direction", opposed.finding())
    controls = noise(41)
    person = ss.fit_norm(controls, LINE).test(-9 * SHAPE).finding()
    assert f"is below the norm {WHERE} (effect -9," in person and f"p = {1 / 37:.3f}" in person
    assert "Nothing could" in ss.fit_norm(controls[:9], LINE).test(-9 * SHAPE).finding()
    two = np.dstack([controls[::-1], np.outer(PATIENT, SHAPE) * 9 + controls])
    said = result_of(two, "g", "g", label=["Hip (°)", "Knee (°)"]).finding()
    assert said.startswith("The combination of Hip and Knee differs") and "Knee alone" in said
    null = result_of(np.dstack([controls, 9 * controls[:, ::-1]]), "g", "g", label=["A (N)", "B"])
    a, b = map(float, re.search(r"±(\S+) N in A, or ±(\S+) in B", null.finding()).groups())
    assert [a, b / 9] == pytest.approx([np.sqrt(null.critical * 4 / N)] * 2, rel=0.08)
    with pytest.raises(ss.InputError, match="3 names"):
        result_of(two, "g", "g", label=["a", "b", "c"])


def test_the_command_saves_the_label_and_writes_the_significant_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("surfstat.report.page.images.PAGE_DPI", 30)
    curves = pd.DataFrame(np.outer(PATIENT, SHAPE) * -7 + noise(41)).add_prefix("n")
    table = TABLE.assign(code=np.tile([1, 2, 3], N // 3))
    pd.concat([table, curves], axis=1).to_csv("c.csv", index=False)
    flags = ["--model", "g + code", "--contrast", "g", "--label", "Force (N)", "--within", "10:35"]
    assert main(["glm", "--curves", "c.csv", *flags, "--select", "age>21", "--out", "out"]) == 0
    printed, saved = (
        " ".join(capsys.readouterr().out.split()),
        ss.load_analysis("out/analysis.surfstat"),
    )
    assert inner(saved.cspm).info.label == "Force (N)" and saved.finding() in printed
    assert "write C(code)" in printed and not re.search("vert|Euler|Expected|Set level", printed)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert saved.finding().replace("<", "&lt;") in page and 'id="residuals"' in page
    assert "interest, 10:35, of" in page and "Only observations with age&gt;21" in page
    nodes = pd.read_csv("out/nodes.tsv", sep="\t")[10:36]
    assert np.array_equal(nodes.significant, np.where(PATCH[10:36], nodes.stat, 0))


@pytest.mark.parametrize(
    ("options", "unit", "labels"),
    [
        ({"freesurfer": "s"}, "", ("Thickness (mm)",)),
        ({"freesurfer": "s", "measure": ["area", "mine"]}, "", ("Area (mm²)", "mine")),
        ({"data": "{id}/{hemi}.thickness.fwhm10.fsaverage.mgh"}, "", ("Thickness (mm)",)),
        ({"data": "lh.thickness.zscored.mgh"}, "", ()),
        ({"curves": "a.c3d", "value": "LKnee", "component": "X"}, "°", ("LKnee X (°)",)),
        ({"curves": "a.c3d", "value": ["A", "B"]}, "°, N", ("A (°)", "B (N)")),
        ({"curves": "a.mat", "value": ["old", "young"], "file_groups": True}, "", ()),
    ],
)
def test_the_input_names_the_measure_only_where_it_knows(options, unit, labels):
    assert labels_of(GlmOptions(**options), unit, len(labels) or 1) == labels


def test_the_short_help_fits_one_screen(capsys):
    assert main(["glm", "-h"]) == 0
    short = capsys.readouterr().out
    assert len(short.splitlines()) <= 24 and "--contrast" in short and "--tfce" not in short
    assert main(["glm", "--help"]) == 0 and "--tfce" in capsys.readouterr().out
