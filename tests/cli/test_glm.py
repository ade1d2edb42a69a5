import json
import re
import shlex
import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

BRAIN = meshes.cortex(2)
SURFACES = "--surface lh.surf.gii --surface rh.surf.gii"
STUDY = f"glm {SURFACES} --data lh.y.mgz --data rh.y.mgz --design people.csv --model 'age + group'"


def run(command):
    return main(shlex.split(command))


def unpaired(text):
    """Without the line that says how data and design were paired."""
    return re.sub(r"  Data and design were .*\n", "", text)


def table(path):
    return pd.read_csv(path, sep="\t")


def test_the_files_hold_what_python_gives(data, tmp_path, capsys):
    assert run(f"{STUDY} --contrast group --permutations 99 --tfce --seed 3 --out out") == 0
    surface = ss.read_surface("lh.surf.gii", "rh.surf.gii")
    cspm = ss.fit_glm(data, surface, "age + group", ss.read_table("people.csv")).contrast("group")
    result = ss.rft_test(cspm).with_permutation(
        ss.permutation_test(cspm, n_resamples=99, tfce=True, rng=3)
    )
    assert unpaired(capsys.readouterr().out) == f"{result}\n"
    pd.testing.assert_frame_equal(table("out/clusters.tsv"), result.clusters, check_dtype=False)
    np.testing.assert_allclose(
        nibabel.load("out/rh.stat.mgz").get_fdata().ravel(), result.stat[162:], rtol=1e-6
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["p_max"], summary["permutation"]["shuffling"]["seed"]) == (result.p_max, 3)
    assert sorted([*summary["files"], "summary.json"]) == sorted(
        path.name for path in (tmp_path / "out").iterdir()
    )
    assert ss.load_analysis("out/analysis.surfstat").p_max == result.p_max


@pytest.mark.parametrize("extra", ["", "--smooth 30"])
def test_a_pattern_meets_rows_by_exact_id_in_memory_or_streamed(data, capsys, extra):
    files = "--data s/lh.{subject}.mgh --data s/rh.{subject}.mgh --design reversed.csv"
    pattern = f"glm {SURFACES} {files} --model 'age + group'"
    tables = []
    for command in (STUDY, pattern, f"{pattern} --memory 20kB"):
        assert run(f"{command} --contrast group {extra}") == 0
        tables.append(unpaired(capsys.readouterr().out))
    assert tables[0] == tables[1] == tables[2]
    assert f"{BRAIN.surface.subset(BRAIN.mask).mask.sum()} vertices" in tables[0]


def test_regions(data, capsys):
    ss.write_maps("roi.mgh", BRAIN.atlas.mask("temporal"), BRAIN.surface)
    tables = []
    for within in (
        "temporal",
        "lh.temporal --within rh.temporal",
        "lh.roi.mgh --within rh.roi.mgh",
        "disc:182:40",
        "disc:rh:20:40",
    ):
        assert (
            run(
                f"{STUDY} --contrast group --atlas lh.atlas.annot --atlas rh.atlas.annot --within "
                f"{within}"
            )
            == 0
        )
        tables.append(capsys.readouterr().out)
    assert tables[0] == tables[1] == tables[2] != tables[3] == tables[4]


def test_several_contrasts_then_one_in_the_same_folder(data, tmp_path):
    curves = "glm --curves curves0.csv --model site --out out"
    assert run(f"{curves} --contrast 'y - x' --contrast 'z - x' --family --conjunction") == 0
    assert json.loads((tmp_path / "out/2_z_x/summary.json").read_text())["family_size"] == 2
    assert (tmp_path / "out/conjunction/report.html").exists()
    (tmp_path / "out/mine.txt").write_text("notes")
    assert run(f"{curves} --contrast mean --within 3:12") == 0
    assert not [path for path in (tmp_path / "out").iterdir() if path.is_dir()]
    assert (tmp_path / "out/mine.txt").exists()
    assert table("out/nodes.tsv").dropna(subset="stat")["position"].tolist() == list(range(3, 13))


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("glm --curves curves0.csv --curves curves1.csv --model group", "T² test"),
        (f"{STUDY} --contrast group --smooth 20 --zeros-missing --min-coverage 0.5", "t test"),
        (
            "glm --curves curves0.csv --model group --variance-groups group --permutations 50",
            "Welch",
        ),
        ("glm --curves curves0.csv --model group --blocks site", "within 3 blocks"),
        (
            "glm --curves curves0.csv --model site --select site=x,z --weights age",
            "12 observations",
        ),
        (
            "glm --curves curves0.csv --design reversed.csv --model age --periodic",
            ", periodic",
        ),
        (
            "glm --curves curves0.csv --method permutation --permutations 99",
            "t test by permutation",
        ),
        (
            "validate --nodes 30 --n 8 --fwhm 5 --simulations 20 --method rft1d --permutations 49 "
            "--out check",
            "permutation, clusters",
        ),
        (f"validate{STUDY[3:]} --contrast group --simulations 10", "group relabelled"),
    ],
)
def test_options(data, capsys, command, shown):
    assert run(command) == 0
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{STUDY} --contrast grp", "Did you mean 'group'"),
        (f"{STUDY} --contrast 'c - a'", "names 'c'"),
        (f"{STUDY} --contrast age --within insula", "also give --atlas"),
        (f"{STUDY} --contrast age --forming-p 0.01 --threshold 3", "not both"),
        (f"{STUDY} --contrast age --format xyz", "format"),
        (f"{STUDY} --contrast age --periodic", "does not apply to surfaces"),
        (f"{STUDY} --contrast age --select site=w", "no row has site = 'w'"),
        (f"glm {SURFACES} --data lh.y.mgz", "Repeat the option"),
        (f"glm {SURFACES}", "--data is missing"),
        (
            f"glm {SURFACES} --data s/lh.{{site}}.mgh --data rh.y.mgz --design people.csv",
            "More than one row",
        ),
        (f"{STUDY} --model age", "--model is given more than once"),
        (f"{STUDY} --contrast age --select age", "COLUMN=A,B"),
        (f"{STUDY} --contrast age --permutations 0", "--permutations is 0"),
        (f"{STUDY} --contrast age --smooth -1", "--smooth is -1"),
        (f"{STUDY} --contrast age --whole-blocks", "--whole-blocks needs --blocks, the"),
        (f"glm {SURFACES} --data '*_lh.mgh'", "'{subject}_lh.mgh'"),
        ("glm --curves curves0.csv --within 25:3", "--periodic"),
        ("glm --curves curves0.csv --within 40:50", "holds no node"),
        ("glm --curves nowhere.csv", "nowhere.csv"),
        ("glm --model age", "--curves"),
    ],
)
def test_a_mistake_is_one_message_and_keeps_earlier_results(
    data, tmp_path, capsys, command, message
):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/clusters.tsv").write_text("earlier")
    assert run(f"{command} --out out") == 1
    out, err = capsys.readouterr()
    assert (out, err.count("Error:")) == ("", 1)
    assert message in err
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_a_failure_while_writing_keeps_earlier_results(data, tmp_path, monkeypatch):
    assert run("glm --curves curves0.csv --out out") == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("surfstat.analysis.results.write_folder", full_disk)
    assert run("glm --curves curves1.csv --out out") == 1
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(("flag", "signs"), [("", [-1, 1]), ("--curves", [-1])])
def test_the_demo_finds_what_it_planted(tmp_path, capsys, flag, signs):
    assert run(f"demo {flag} --out '{tmp_path}/my demo'") == 0
    printed = capsys.readouterr().out
    assert "simulated" in printed
    assert list(table(tmp_path / "my demo/results/clusters.tsv")["sign"][: len(signs)]) == signs
    shown = printed[printed.index("surfstat glm") :].split("\n\n")[0].replace("\\\n", "")
    assert shlex.split(shown) == shlex.split(
        json.loads((tmp_path / "my demo/results/summary.json").read_text())["command"]
    )


def test_real_thickness(data_dir, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(data_dir)
    sides = " ".join(
        f"--surface fsaverage5/{h}.white --data thickness/{h}.thickness.mgz --mask "
        f"fsaverage5/{h}.cortex.label --atlas fsaverage5/{h}.aparc.annot"
        for h in ("lh", "rh")
    )
    assert (
        run(
            f"glm {sides} --design thickness/participants.csv --model 'age + group' --contrast age "
            f"--out {tmp_path}"
        )
        == 0
    )
    printed = capsys.readouterr().out
    for value in (
        "8297",
        "8079",
        "-14.076",
        "-0.01698",
        "254",
        "12.69467",
        "152.462",
        "18,715",
        "120,106.4",
        "668.75",
        "precuneus",
    ):
        assert value in printed


def test_real_plantar_arch(data_dir, capsys):
    common = f"glm --curves {data_dir}/plantar_arch_angle.csv --select block=1,2"
    common += " --model C(block) --method rft1d"
    for extra, values in (
        ("", ["20.6", "3.295", "93.275", "0.031"]),
        ("--subject index", ["20.37", "3.939", "95.566", "0.037"]),
    ):
        assert run(f"{common} {extra}") == 0
        printed = capsys.readouterr()
        assert "t000 to t100" in printed.err
        assert all(value in printed.out for value in values)


def test_importing_and_help_load_nothing_heavy():
    code = "import sys, surfstat.cli as cli; cli.main(['glm', '--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {
        "numba",
        "matplotlib",
        "trimesh",
        "networkx",
        "formulaic",
        "nibabel",
        "scipy.stats",
    } & set(loaded)
