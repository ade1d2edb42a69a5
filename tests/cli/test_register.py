"""--register, on bumps whose delays and heights are planted."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.analysis import registration
from surfstat.cli import main

TIME, LATE = np.linspace(0, 400, 41), 40
RNG, WHO = np.random.default_rng(0), np.tile(np.arange(8), 2)
DELAY = np.repeat([LATE / 2, -LATE / 2], 8) + RNG.uniform(-8, 8, 16)
Y = RNG.uniform(1, 2, (16, 1)) * np.exp(-(((TIME - 200 - DELAY[:, None]) / 60) ** 2))
TABLE = {"shoe": np.repeat(["heavy", "light"], 8), "runner": WHO, "load": DELAY / 10, "w": WHO + 4}
OPTIONS = {"curves": "y.csv", "unit": "ms", "register": True, "permutations": 499, "seed": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    pytest.importorskip("fdasrsf")
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(Y, columns=[f"t{x:g}" for x in TIME]).assign(**TABLE)
    table.assign(third=np.digitize(DELAY, [-15, 15]), side=WHO % 2).to_csv("y.csv", index=False)


def said(result):
    return " ".join(result.table().split())


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all", "ignore:Some observations have the very"
)
@pytest.mark.parametrize(
    ("contrast", "more"),
    [("light - heavy", {}), ("heavy - light", {"subject": "runner"}), ("shoe", {"kind": "f"})],
)
def test_a_delay_is_found_in_timing_alone_and_the_late_group_is_named(contrast, more):
    found = ss.Analysis(**OPTIONS, **more, model="shoe", contrast=contrast, within="180:220").run()
    amplitude, timing = found[f"amplitude: {contrast}"], found[f"timing: {contrast}"]
    assert amplitude.p_max > 0.1 and timing.p_max < 0.05 and timing.family_size == 2
    assert timing.method == "permutation" and "later than light" not in said(amplitude)
    delay = float(re.search(r"heavy is later than light by ([\d.]+) ms", said(timing))[1])
    assert delay == pytest.approx(DELAY[:8].mean() - DELAY[8:].mean(), abs=5)


@pytest.mark.filterwarnings(
    "ignore:.*arrangements the smallest possible p",
    "ignore:.*but the model treats all",
    "ignore:Rows that share a value",
    "ignore:Some observations have the very",
)
def test_slopes_several_groups_and_families():
    found = ss.Analysis(**OPTIONS, model="load", within="180:220").run()
    slope = re.search(r"positive is later, is ([\d.]+) ms", said(found["timing: load"]))
    assert float(slope[1]) == pytest.approx(10, abs=1.5)
    (_, timing) = ss.Analysis(**OPTIONS, model="C(third)").run().values()
    assert "third 2 is latest and third 0 earliest" in said(timing)
    found = ss.Analysis(**OPTIONS, model="shoe", by="side").run()
    assert [x.family_size for x in found.values()] == [4] * 4 and "side 1, timing: shoe" in found


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_groups_coded_by_numbers_are_named_and_equal_warps_are_no_copies():
    table = pd.read_csv("y.csv").assign(code=np.repeat([2, 1], 8))
    table.iloc[1, :41] = 1.01 * table.iloc[0, :41]
    table.to_csv("y.csv", index=False)
    timing = ss.Analysis(**OPTIONS, model="code", within="180:220").run()["timing: code"]
    assert "code 2 is later than code 1 by" in said(timing)
    assert not any("same values" in each for each in timing.warnings)


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all",
    "ignore:Most fits are singular",
    "ignore:Some observations have the very",
)
@pytest.mark.parametrize(
    "more",
    [
        {"model": "shoe + (1 | runner)"},
        {"robust": True, "smooth": 30},
        {"variance_groups": "shoe"},
        {"weights": "w", "significance": "fdr", "select": "runner!=0"},
        {"contrast": ["heavy - light", "shoe[heavy] - shoe[light]"], "conjunction": True},
    ],
    ids=lambda more: next(iter(more)),
)
def test_other_options_find_the_same_delay(more):
    options = OPTIONS | {"model": "shoe", "contrast": "heavy - light", "permutations": 199}
    timing = ss.Analysis(**options | more, within="180:220").run()["timing: heavy - light"]
    delay = float(re.search(r"heavy is later than light by ([\d.]+) ms", said(timing))[1])
    assert delay == pytest.approx(LATE, abs=7)


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all", "ignore:Some observations have the very"
)
def test_the_report_shows_and_says_it_also_when_it_is_written_again():
    ss.Analysis(**OPTIONS, model="shoe", out="out").run()
    ss.write_report("again.html", ss.load_analysis("out/2_timing_shoe/analysis.surfstat"))
    for page in ("out/report.html", "out/2_timing_shoe/report.html", "again.html"):
        text = Path(page).read_text(encoding="utf-8")
        assert "heavy is later than light by" in text
        assert text.count('alt="The curves before and after registration') == 1
    assert "Srivastava" in text
    assert main(["report", "out", "--alpha", "0.01", "--out", "theory.html"]) != 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": None, "curves": "absent.csv"}, "one-sample test of it means nothing"),
        ({"contrast": "heavy"}, "cannot test 'heavy'.*one-sample"),
        ({"model": "1 + (1 | runner)"}, "cannot test 'mean'.*one-sample"),
        ({"curves": "gap.csv"}, "with gaps cannot be registered.*row 3"),
        ({"contrast": "heavy - lite"}, "lite"),
        ({"method": "calibrated"}, "permutation alone"),
        ({"periodic": True}, "--register cannot be used with --periodic"),
        ({"equivalence": 1}, "--register cannot be used with --equivalence"),
    ],
)
def test_refusals_do_not_wait_for_the_registration(options, message, monkeypatch):
    table = pd.read_csv("y.csv")
    table.loc[2, "t100"] = np.nan
    table.to_csv("gap.csv", index=False)
    monkeypatch.delattr(registration, "register")
    with pytest.raises(ss.InputError, match=message):
        ss.Analysis(**OPTIONS | {"model": "shoe"} | options).run()


def test_a_missing_extra_is_told_before_any_file_is_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "fdasrsf", None)
    with pytest.raises(ss.InputError, match=r"pip install .*surfstat\[register\]"):
        ss.Analysis(curves="absent.csv", model="shoe", register=True).run()
