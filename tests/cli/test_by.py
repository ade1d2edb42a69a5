"""--by: one analysis for each level, corrected as one family."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss

AXIS, TRACTS = ss.Interval(30), ["CST", "<ILF>", "UF"]


@pytest.fixture
def tracts(tmp_path, monkeypatch):
    """Three tracts of 18 people. Only the first differs between groups."""
    monkeypatch.chdir(tmp_path)
    people = pd.DataFrame({"id": [f"s{i}" for i in range(18)], "group": list("abc") * 6})
    table = pd.concat([people.assign(tract=name) for name in TRACTS], ignore_index=True)
    curves = ss.random_fields(AXIS, 54, 8, rng=0)
    curves[(table["tract"] == "CST") & (table["group"] == "b"), 10:20] += 4
    table = table.join(pd.DataFrame(curves).add_prefix("t"))
    table.to_csv("tracts.csv", index=False)
    return table


def analysis(**options):
    return ss.Analysis(curves="tracts.csv", model="group", **{"by": "tract"} | options).run()


def test_each_level_is_its_own_analysis_corrected_for_all(tracts):
    results = analysis(contrast="b - a", permutations=199, seed=1)
    assert list(results) == [f"{name}: b - a" for name in TRACTS]
    for name, result in zip(TRACTS, results.values(), strict=True):
        own = tracts[tracts["tract"] == name]
        cspm = ss.fit_glm(own.filter(regex=r"t\d"), AXIS, "group", own).contrast("b - a")
        alone, shuffled = ss.rft_test(cspm), ss.permutation_test(cspm, n_resamples=199, rng=1)
        np.testing.assert_allclose(result.stat, cspm.stat)
        assert result.p_max == pytest.approx(1 - (1 - alone.p_max) ** 3)
        assert result.permutation.p_max == pytest.approx(min(3 * shuffled.p_max, 1))
        assert (result.p_max < 0.05) == (name == "CST")
        assert str(result).startswith(f"{name} · group: b minus a")


def test_a_family_of_pairs_spans_the_levels(tracts):
    results = analysis(posthoc="group", select="tract!=UF")
    assert [result.family_size for result in results.values()] == [2, 6, 6, 6] * 2


def test_one_report_has_a_panel_for_each(tracts):
    analysis(contrast="b - a", select="tract!=UF", out="out")
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<img") == 2 and "&lt;ILF&gt; · group" in page
    assert list(json.loads(Path("out/summary.json").read_text())["contrasts"]) == [
        "1_CST_b_a",
        "2_ILF_b_a",
    ]
    assert str(ss.load_analysis("out/2_ILF_b_a/analysis.surfstat")).startswith("<ILF> · ")


def test_mistakes_name_the_level_or_column(tracts):
    with pytest.raises(ss.InputError, match=r"--by.*trakt"):
        analysis(by="trakt")
    tracts[(tracts["tract"] != "UF") | (tracts["group"] != "b")].to_csv("tracts.csv", index=False)
    with pytest.raises(ss.InputError, match=r"For UF: .*b"):
        analysis(contrast="b - a")


@pytest.mark.parametrize("level", ["CST,<ILF>", 'UF, "left"', "=UF"])
def test_a_level_is_taken_as_it_is_written(tracts, level):
    plain = analysis(contrast="b - a")["UF: b - a"]
    tracts.replace("UF", level).to_csv("tracts.csv", index=False)
    np.testing.assert_array_equal(analysis(contrast="b - a")[f"{level}: b - a"].stat, plain.stat)
