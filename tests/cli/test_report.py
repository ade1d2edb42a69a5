import shlex
from pathlib import Path

import pytest

from surfstat.cli import main

pytestmark = pytest.mark.usefixtures("data")
CURVES = "glm --curves curves0.csv --model group"
SURFACE = "glm --surface lh.surf.gii --data lh.y.mgz --design people.csv --model group"


def run(command):
    return main(shlex.split(command))


@pytest.mark.parametrize(
    ("study", "dropped", "change"),
    [
        (f"{CURVES} --method rft1d --alternative greater", "--permutations 49", "--within 3:20"),
        (f"{CURVES} --within 3:20 --fwhm 4 --threshold 2 --min-size 1", "", "--alpha 0.01"),
        (CURVES, "--method permutation --permutations 49", "--forming-p 0.02"),
        (f"{SURFACE} --atlas lh.atlas.annot --forming-p 0.01", "", "--within temporal"),
    ],
)
def test_a_new_test_equals_a_new_analysis(capsys, study, dropped, change):
    assert run(f"{study} {dropped} --out out") == 0
    original = Path("out/report.html").read_bytes()
    capsys.readouterr()
    assert run(f"report out {change} --out new.html") == 0
    again = capsys.readouterr()
    assert ("not carried over" in again.err) == bool(dropped)
    assert "--coordinates" not in again.err
    assert run(f"{study} {change}") == 0
    assert again.out == capsys.readouterr().out
    assert change in Path("new.html").read_text("utf-8")
    for out in ("", "--out out"):
        assert run(f"report out {change} {out}") == 1
    assert Path("out/report.html").read_bytes() == original


def test_several_contrasts_keep_their_family(capsys):
    study = "glm --curves curves0.csv --model site --contrast 'y - x' --contrast 'z - x'"
    assert run(f"{study} --family --conjunction --out out") == 0
    tables = capsys.readouterr().out
    assert run("report out") == 1
    assert "2_z_x" in capsys.readouterr().err
    for folder in ("2_z_x", "conjunction"):
        assert run(f"report out/{folder} --alpha 0.05 --out new.html") == 0
        assert capsys.readouterr().out in tables
