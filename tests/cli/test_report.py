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
    pages = {path: path.read_bytes() for path in Path("out").rglob("report.html")}
    for path in pages:
        path.unlink()
    assert run("report out") == 0 and capsys.readouterr().out.strip() == "out/report.html"
    assert all(path.read_bytes() == page for path, page in pages.items())
    assert run("report out --out f.svg") == 0 and "f_2_z_x.svg" in capsys.readouterr().out
    for folder in ("2_z_x", "conjunction"):
        assert run(f"report out/{folder} --alpha 0.05 --out new.html") == 0
        assert capsys.readouterr().out in tables


def test_a_figure_has_the_width_and_dpi_asked_for(capsys):
    from PIL import Image

    assert run(f"{CURVES} --out out") == 0
    assert run("report out --out f.png --width 85 --dpi 254 --panel effect") == 0
    assert Image.open("f.png").width == 850
    assert run("report out --out f.svg --width 180 --title 'Knee <a>' --label Angle") == 0
    svg = Path("f.svg").read_text("utf-8")
    assert 'width="510.23' in svg and "Knee &lt;a&gt;</text>" in svg and "Angle</text>" in svg
    assert run("report out --significance peak --out p.html") == 0
    assert "height (peak p)" in Path("p.html").read_text("utf-8")
    capsys.readouterr()
    for flags, said in {
        "--width 85": "--width",
        "--out a.html --title x": "--title",
        "--out a.pdf --view lateral": "--view",
        "--out a.pdf --sulc lh.y.mgz": "--sulc",
        "--out a.pdf --width 3.5": "in mm",
        "--out a.pdf --dpi 0": "dpi",
        "--inflated-topo x": "--inflated",
        "--significance peak": "--out",
        "--significance tfce --out a.html": "--tfce",
        "--forming-p 0.01 --threshold 3 --out a.html": "--forming-p",
        "--out a.jpg": ".pdf",
    }.items():
        assert run(f"report out {flags}") == 1
        assert said in capsys.readouterr().err
    assert not list(Path().glob("a.*"))


def test_the_runs_surface_and_choice_of_p_are_kept(capsys):
    import surfstat as ss

    mesh = ss.read_surface("lh.surf.gii")
    ss.write_surface("tall.gii", ss.Surface(mesh.vertices * (1, 1, 2), mesh.faces))
    assert run(f"{SURFACE} --inflated tall.gii --significance peak --out out") == 0
    for flags in ("--out a.svg", "--out b.svg --inflated tall.gii"):
        assert run(f"report out --dpi 30 {flags}") == 0
    Path("tall.gii").unlink()
    capsys.readouterr()
    assert run("report out --dpi 30 --out c.svg") == 0 and "tall.gii" in capsys.readouterr().err
    a, b, c = (Path(f"{name}.svg").read_text("utf-8") for name in "abc")
    pictures = [svg.split("base64")[1].split('"')[0] for svg in (a, b, c)]
    assert pictures[0] == pictures[1] != pictures[2] and "with peak p" in a
