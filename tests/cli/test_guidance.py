"""Warnings, choices of columns and surfaces, and what reaches the terminal."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat._errors import check_count
from surfstat._wording import Interface, Remedy, spoken_to
from surfstat.cli import main
from surfstat.glm.rules import PERMUTATION

pytestmark = pytest.mark.usefixtures("data")
LEFT = "glm --surface lh.surf.gii --data lh.y.mgz"


def run(command):
    return main(shlex.split(command))


@pytest.mark.parametrize(
    ("command", "warning", "expected"),
    [
        ("glm --curves curves0.csv", "--model is not given", True),
        ("glm --curves curves0.csv --model 1", "--model", False),
        (
            "glm --surface lh.surf.gii --data s/lh.{subject}.mgh --design people.csv",
            "--model",
            True,
        ),
        ("glm --surface lh.surf.gii --data s/lh.{scan}.mgh --design ids.csv", "--model", False),
        ("glm --curves curves0.csv --subject subject", "--model is not given", True),
        ("glm --curves curves0.csv --within 10:90", "reaches beyond the axis", True),
        ("glm --curves curves0.csv --within 0:29", "beyond", False),
        ("glm --curves curves0.csv --within 25:3 --periodic", "beyond", False),
        ("glm --surface lh.inflated --data lh.y.mgz", "areas", True),
        (LEFT, "areas", False),
    ],
)
def test_warnings(capsys, command, warning, expected):
    shutil.copy("lh.surf.gii", "lh.inflated")
    Path("ids.csv").write_text("subject,scan\n" + "".join(f"s{n},{n}\n" for n in range(20, 30)))
    assert run(command) == 0
    assert (warning in capsys.readouterr().err) == expected


def test_format_needs_out(capsys):
    assert run(f"{LEFT} --format gifti") == 1
    assert "--out" in capsys.readouterr().err


def test_columns_of_data_mask_and_atlas(capsys):
    left = ss.read_surface("lh.surf.gii")
    front = left.vertices[:, 1] > 0
    ss.write_maps("m.func.gii", {"back": ~front, "front": front}, left)
    ss.write_labels("a.label.gii", np.outer([1, 2], front), left, names={1: "one", 2: "two"})
    assert run(f"{LEFT} --mask m.func.gii") == 1
    assert "--mask-column" in capsys.readouterr().err
    assert run(f"{LEFT} --atlas a.label.gii") == 0
    assert "--atlas-column" in capsys.readouterr().err
    assert run(f"{LEFT} --columns 0-5,9 --mask m.func.gii --mask-column front") == 0
    maps = ss.read_data("lh.y.mgz")[[0, 1, 2, 3, 4, 5, 9]]
    result = ss.rft_test(ss.fit_glm(maps, left.subset(front)).contrast())
    assert capsys.readouterr().out == f"{result}\n"
    assert run(f"{LEFT} --atlas a.label.gii --atlas-column 1 --within two") == 0


def test_a_flat_map_needs_its_own_triangles(capsys):
    left = ss.read_surface("lh.surf.gii")
    kept = left.vertices[:, 0] < np.median(left.vertices[:, 0])
    flat = left.vertices[:, [1, 2, 0]] * [1, 1, 0] * kept[:, None]
    ss.write_surface("round.coord", left)
    with pytest.warns(ss.SurfstatWarning):
        ss.write_surface("flat.coord", ss.Surface(flat, left.faces[kept[left.faces].all(axis=1)]))
    Path("flat.topo").rename("cut.topo")
    Path("round.topo").rename("closed.topo")
    glm = "glm --surface round.coord --topo closed.topo --data lh.y.mgz --out out"
    assert run(f"{glm} --inflated flat.coord --inflated-topo cut.topo") == 0
    assert run("report out --inflated round.coord") == 0
    for command in (glm, "report out"):
        capsys.readouterr()
        assert run(f"{command} --inflated flat.coord") == 1
        assert "--inflated-topo" in capsys.readouterr().err


def test_cluster_means_name_the_condition():
    curves = pd.read_csv("curves0.csv").drop(columns=["group", "site"])
    curves = curves.assign(subject=np.repeat(list("abcdefghi"), 2), visit=["pre", "post"] * 9)
    curves[::-1].to_csv("paired.csv", index=False)
    assert run("glm --curves paired.csv --model visit --subject subject --out out") == 0
    means = pd.read_csv("out/cluster_means.tsv", sep="\t")
    assert (
        means.iloc[:, :2].to_numpy().tolist()
        == curves[["subject", "visit"]][::-1].to_numpy().tolist()
    )


def test_results_are_written_when_nobody_reads_the_table():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "surfstat", "glm", "--curves", "curves0.csv", "--out", "out"]
    status = subprocess.run(command, stdout=writer, stderr=writer, check=False).returncode
    os.close(writer)
    assert status == 0 and Path("out/report.html").exists()


def test_a_group_seen_once_is_named_as_the_reason(capsys):
    scans = pd.DataFrame({"id": [*range(6), *np.repeat(range(6, 12), 2)]})
    scans["group"] = np.where(scans["id"] < 6, "control", "patient")
    scans["years"] = scans.groupby("id").cumcount() * (1 + scans["id"] / 10)
    curves = ss.random_fields(ss.Interval(20), len(scans), 5, rng=0)
    scans.join(pd.DataFrame(curves).add_prefix("t")).to_csv("scans.csv", index=False)
    assert (
        run("glm --curves scans.csv --model group*years --subject id --contrast group:years") == 1
    )
    assert "No subject with group = control" in capsys.readouterr().err


def test_messages_name_options_as_the_user_spells_them():
    def messages():
        with pytest.raises(ss.InputError) as error:
            check_count("n_resamples", 0)
        remedy = Remedy(
            "Give {subject} and {sphericity}.", {"subject": "my id", "sphericity": True}
        )
        return str(error.value).split()[0], remedy.words()

    assert messages() == ("n_resamples", 'Give subject="my id" and sphericity=True.')
    with spoken_to(Interface("flags", options=["permutations"])):
        assert messages() == ("--permutations", "Give --subject 'my id' and --assume-sphericity.")
    with spoken_to(Interface("toml", options=["permutations"])):
        assert messages() == (
            "permutations",
            'Give subject = "my id" and assume_sphericity = true.',
        )
    with spoken_to(Interface("flags", "")):
        assert PERMUTATION.words() == "Go by the permutation test."
