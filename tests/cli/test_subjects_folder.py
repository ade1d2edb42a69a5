"""One command on a subjects folder made of the real data gives the direct analysis."""

import shutil
from pathlib import Path

import nibabel.freesurfer as fs
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from studies import thickness

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

N = 12
MODEL = {"design": "people.csv", "model": "age + site", "posthoc": "site", "smooth": 10}


def write_label(path, mask):
    rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in np.flatnonzero(mask))
    path.write_text(f"#!ascii label\n{mask.sum()}\n{rows}")


def renumbered(sphere, white, values, cortex, seed):
    order = np.random.default_rng(seed).permutation(len(values))
    faces = np.argsort(order)[sphere.faces]
    return faces, sphere.vertices[order], white[order], values[order], cortex[order]


def finer(sphere, white, values, cortex, seed):
    """Four times the vertices, turned at random, with values by inverse distance."""
    ball = meshes.sphere(6, 100.0)
    points = Rotation.random(random_state=seed).apply(np.array(ball.vertices))
    distances, near = cKDTree(sphere.vertices).query(points, 3)
    weights = 1 / (distances + 0.1) ** 2
    inside = weights * cortex[near]
    values = (inside * values[near]).sum(axis=1) / np.maximum(inside.sum(axis=1), 1e-30)
    white = np.einsum("vk,vkx->vx", weights / weights.sum(axis=1, keepdims=True), white[near])
    return ball.faces, points, white, values * cortex[near[:, 0]], cortex[near[:, 0]]


def build(data_dir, remesh, sides=("lh", "rh")):
    """Write subjects/, people.csv and the same people's stacks on the template."""
    study, template = thickness(data_dir), Path("subjects/fsaverage")
    people = study.table[:N].assign(site=np.resize(["x", "y", "z"], N))
    people.to_csv("people.csv", index=False)
    ss.write_maps("stack.mgz", study.data[:N], study.surface)
    for name in ("fsaverage", *people["subject"]):
        for part in ("surf", "label"):
            Path("subjects", name, part).mkdir(parents=True)
    for file in (data_dir / "fsaverage5").iterdir():
        shutil.copy(file, template / ("label" if file.suffix in (".label", ".annot") else "surf"))
    for side, part in zip(sides, study.surface.parts, strict=False):
        (file,) = (data_dir / "resampling/spheres").glob(f"fsaverage5_std*.{side[0].upper()}.*")
        sphere, span = ss.read_surface(file), slice(part.start, part.stop)
        fs.write_geometry(template / f"surf/{side}.sphere.reg", sphere.vertices, sphere.faces)
        for row, name in enumerate(people["subject"]):
            own = study.surface.vertices[span], study.data[row, span], study.cortex.mask[span]
            faces, points, white, values, cortex = remesh(sphere, *own, row)
            home = Path("subjects", name)
            fs.write_geometry(home / f"surf/{side}.sphere.reg", points, faces)
            fs.write_geometry(home / f"surf/{side}.white", white, faces)
            fs.write_morph_data(home / f"surf/{side}.thickness", values)
            write_label(home / f"label/{side}.cortex.label", cortex)


def direct(side="{hemi}", **options):
    home = "subjects/fsaverage"
    return ss.Analysis(
        surface=f"{home}/surf/{side}.white",
        mask=f"{home}/label/{side}.cortex.label",
        atlas=f"{home}/label/{side}.aparc.annot",
        data=f"{side}.stack.mgz",
        **options,
    ).run()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.filterwarnings(
    "ignore:Clusters are formed at p", "ignore:The residuals stay correlated further"
)
def test_renumbered_meshes_give_the_direct_table(data_dir, capsys):
    build(data_dir, renumbered)
    options = MODEL | {"contrast": "age", "forming_p": 0.01}
    found, expected = ss.Analysis(freesurfer="subjects", **options).run(), direct(**options)
    assert list(found) == ["age", "site", "y - x", "z - x", "z - y"]
    assert len(found["age"].clusters)
    for name, result in found.items():
        pd.testing.assert_frame_equal(result.clusters, expected[name].clusters, rtol=1e-4)
    line = ["glm", "--freesurfer", "subjects", "--design", "people.csv", "--model", "age"]
    assert main([*line, "--out", "subjects/sub-001/stats"]) == 1
    assert "subject's folder" in capsys.readouterr().err
    assert main([*line, "--data", "lh.stack.mgz"]) == 1
    assert "--freesurfer" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_finer_meshes_of_their_own_give_nearly_the_same_map(data_dir):
    build(data_dir, finer, ["lh"])
    options = MODEL | {"posthoc": None, "contrast": "age", "select": "site!=z"}
    left = "subjects/fsaverage/surf/lh.white"
    found = ss.Analysis(freesurfer="subjects", surface=left, **options).run()["age"]
    maps = pd.DataFrame({"a": found.stat, "b": direct("lh", **options)["age"].stat})
    assert maps.corr().iloc[0, 1] > 0.98
    assert maps["a"].count() > 0.98 * maps["b"].count()
