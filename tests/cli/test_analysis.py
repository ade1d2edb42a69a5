"""One analysis from flags, from TOML and from Python; its warnings, and its folder."""

import io
import json
import shlex
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfstat as ss
from surfstat.analysis import results
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.toml import as_toml, read_toml
from surfstat.cli import main

CURVES = "glm --curves curves0.csv --model group"
LEFT = "glm --surface lh.surf.gii --data lh.y.mgz"
VALIDATE = "validate --nodes 30 --n 8 --fwhm 5 --simulations 10"


def run(command):
    return main(shlex.split(command))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_toml_repeats_an_unseeded_analysis_from_anywhere(data, tmp_path, monkeypatch, capsys):
    assert run(f"{CURVES} --permutations 99 --within 2:25 --out a/b") == 0
    printed = capsys.readouterr().out
    written = tomllib.loads(Path("a/b/analysis.toml").read_text())
    assert written["curves"] == "../../curves0.csv"
    python = ss.Analysis(
        curves=Path("curves0.csv"),
        model="group",
        permutations=np.int64(99),
        within=["2:25"],
        seed=written["seed"],
    )
    assert f"{python.run()['group']}\n" == printed
    monkeypatch.chdir("s")
    assert run("run ../a/b/analysis.toml --out again") == 0
    assert capsys.readouterr().out == printed
    assert contents("again")["nodes.tsv"] == contents("../a/b")["nodes.tsv"]
    (result,) = ss.Analysis.from_toml("again/analysis.toml", out=None).run().values()
    assert f"{result}\n" == printed


def test_toml_paths_start_from_the_file(data, tmp_path, monkeypatch):
    ss.write_maps(
        "roi.mgh", np.arange(324) % 162 < 100, ss.read_surface(*sorted(Path().glob("*.gii")))
    )
    people = ss.read_table("people.csv")
    people["left"] = [tmp_path / f"s/lh.{name}.mgh" for name in people["subject"]]
    people.to_csv("paths.csv", index=False)
    options = {"surface": "{hemi}.surf.gii", "design": "paths.csv", "model": "age"}
    options |= {
        "data": ["{left}", "s/rh.{subject}.mgh"],
        "within": ["{hemi}.roi.mgh", "disc:150:30"],
    }
    Path("mine.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in options.items()))
    expected = str(ss.Analysis(**options).run()["age"])
    monkeypatch.chdir("s")
    assert str(ss.Analysis.from_toml("../mine.toml").run()["age"]) == expected


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.text(st.characters(codec="utf-8"), min_size=1), st.floats(allow_nan=False))
def test_any_text_and_number_survive_the_toml(tmp_path_factory, text, number):
    options = GlmOptions(model=text, select=[text, "a=1"], smooth=number, tfce=True)
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(as_toml(options, path.parent), encoding="utf-8")
    found = read_toml(path, {"glm": GlmOptions}).given()
    assert found.pop("out").resolve() == path.parent.resolve()
    assert found == options.given()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("permutation = 99", "Did you mean 'permutations'"),
        ("forming-p = 0.01", "Did you mean 'forming_p'"),
        ("tfce = 'no'", "true or false"),
        ("permutations = 1.5", "whole number"),
        ("smooth = true", "a number"),
        ("model = ['a', 'b']", "text"),
        ("model = age", "not TOML"),
        ("command = 'smooth'", "'glm'"),
    ],
)
def test_mistakes_in_a_toml(tmp_path, capsys, text, message):
    (tmp_path / "a.toml").write_text(text)
    assert main(["run", str(tmp_path / "a.toml")]) == 1
    assert message in capsys.readouterr().err


def test_every_warning_reaches_every_record(data, monkeypatch, capsys):
    """One each from the options, the table, the region, the shuffles and the writing."""
    write = results.write_table

    def warning_write(*arguments):
        warnings.warn("Something about writing.", UserWarning, stacklevel=1)
        write(*arguments)

    monkeypatch.setattr(results, "write_table", warning_write)
    line = "glm --curves curves0.csv --variates 3 --within 5:99 --permutations 9 --out out"
    assert run(line) == 0
    lines = capsys.readouterr().err.splitlines()
    shown = {line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")}
    assert len(shown) >= 5
    assert shown == set(json.loads(Path("out/summary.json").read_text())["warnings"])
    assert shown == set(ss.load_analysis("out/analysis.surfstat").warnings)
    page = Path("out/report.html").read_text()
    assert all(word in page for word in ("--variates", "5:99", "--permutations", "about writing"))


def test_python_keeps_warnings_that_are_ignored_and_issues_the_rest(data):
    analysis = ss.Analysis(curves="curves0.csv")
    with pytest.warns(ss.SurfstatWarning, match="--model is not given"):
        issued = analysis.run()["mean"].warnings
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        assert analysis.run()["mean"].warnings == issued != ()
    assert not caught


def test_commands_that_share_a_folder_keep_each_others_files(data):
    assert run(f"{CURVES} --out out") == 0
    of_glm = contents("out")
    for _ in range(2):
        assert run(f"{VALIDATE} --out out") == 0
    both = contents("out")
    assert of_glm.items() < both.items()
    assert json.loads(both["validate.summary.json"])["n_simulations"] == 10
    assert run("run out/validate.analysis.toml") == 0
    assert contents("out")["validation.tsv"] == both["validation.tsv"]
    assert run("run out") == 0
    assert contents("out").keys() == both.keys()


def test_an_input_in_the_output_folder_is_kept(data):
    Path("people.csv").rename("peaks.tsv")
    before = Path("peaks.tsv").read_text()
    assert run(f"{CURVES} --design peaks.tsv --out .") == 0
    assert Path("peaks.tsv").read_text() == before and Path("glm.peaks.tsv").exists()


def test_a_users_own_toml_is_not_overwritten(data):
    text = "# mine\ncurves = 'curves0.csv'\nmodel = 'site'\nvariance_groups = 'site'\nout = '.'\n"
    Path("analysis.toml").write_text(text + "permutations = 49\n")
    assert run("run analysis.toml") == 0  # which also writes Welch's F
    assert Path("analysis.toml").read_text().startswith("# mine")
    assert "seed" in Path("glm.analysis.toml").read_text()
    assert pd.read_csv("nodes.tsv", sep="\t")["stat"].min() >= 0


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (CURVES, "--variates 3"),
        (CURVES, "--seed 1"),
        ("glm --curves curves0.csv --model site", "--alternative greater"),
        (CURVES, "--contrast group --contrast group"),
        (CURVES, "--alpha 0.01 --alpha 0.05"),
        (f"{CURVES} --variance-groups group --permutations 49", "--method calibrated"),
        (f"{CURVES} --method permutation", "--fwhm 5"),
        (CURVES, "--join a=b"),
        (CURVES, "--reference 2"),
        (CURVES, "--mask-column 0"),
        (LEFT, "--sampling element"),
        (LEFT, "--inflated lh.surf.gii"),
        (LEFT, "--encoding cp1252"),
        (LEFT, "--layout rows"),
        (LEFT, "--measure area"),
        ("smooth --curves curves0.csv --iterations 2 --out s.csv", "--spacing 2"),
    ],
)
def test_a_flag_without_effect_is_named(data, capsys, command, flag):
    run(f"{command} {flag}")
    lines = capsys.readouterr().err.splitlines()
    assert any(line.split()[1:2] == flag.split()[:1] for line in lines), lines


def test_a_console_in_an_old_encoding_gets_the_table(data, monkeypatch):
    for encoding in ("cp1252", "iso8859-2"):
        console = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", console)
        assert run(f"{CURVES} --curves curves1.csv --unit °→") == 0
        assert run("glm --help") == 0
        shown = console.buffer.getvalue().decode(encoding)
        assert "\\u2192" in shown and ("T²" if encoding == "cp1252" else "T^2") in shown


def test_help_is_light_and_ctrl_c_during_imports_is_quiet():
    code = """
import sys
from surfstat.cli import main
assert main(["--help"]) == main(["glm", "--help"]) == 0
assert not {"numpy", "pandas"} & set(sys.modules)
class Interrupting:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupting())
sys.exit(main(["glm", "--curves", "a.csv"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False), done.stderr
    assert (
        done.stdout.index("Essential:")
        < done.stdout.index("--model FORMULA")
        < done.stdout.index("--tfce")
    )


def test_every_public_name_is_there():
    assert all(hasattr(ss, name) for name in (*ss.__all__, "io", "rft", "glm", "report"))
    assert set(ss.__all__) <= set(dir(ss))
    assert not hasattr(ss, "fit_gml")
