"""Smoothing on real meshes, and from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import surfstat as ss
from surfstat import io
from surfstat.cli import main
from surfstat.domain.smoothing import FWHM_PER_SIGMA, average_neighbours, smooth

EXAMPLES = Path(__file__).parents[2] / "example_surfaces"


@pytest.mark.filterwarnings("ignore:The mesh has")
@pytest.mark.parametrize(
    ("file", "topo", "fwhm"),
    [
        ("fsaverage5/lh.white", None, 10),
        ("fsaverage5/lh.white", None, 20),
        ("formats/fs_LR.32k.L.midthickness.surf.gii", None, 6),
        ("caret/colin.fiducial.coord", "caret/colin.closed.topo", 8),
        ("caret/macaque.fiducial.coord", "caret/macaque.closed.topo", 4),
    ],
)
def test_the_width_reached_on_real_meshes(data_dir, file, topo, fwhm):
    surface = io.read_surface(data_dir / file, topo=topo and data_dir / topo)
    rng = np.random.default_rng(0)
    noise = smooth(rng.normal(size=(32, surface.n_vertices)), surface, fwhm)
    assert ss.estimate_smoothness(ss.fit_glm(noise, surface)).fwhm == pytest.approx(fwhm, rel=0.05)

    centres = rng.choice(np.flatnonzero(surface.mask), 4)
    kernels = smooth(np.arange(surface.n_vertices) == centres[:, None], surface, fwhm)
    heat = np.nan_to_num(kernels) * surface.vertex_sizes
    far = np.minimum([surface.distances(v, limit=3 * fwhm) for v in centres], 3 * fwhm)
    widths = np.sqrt((heat * far**2).sum(axis=1) / heat.sum(axis=1) / 2) * FWHM_PER_SIGMA
    assert widths.mean() == pytest.approx(fwhm, rel=0.05)


def both(flag, pattern, folder=EXAMPLES):
    return [part for side in "LR" for part in (flag, str(folder / pattern.format(side)))]


def test_maps_from_the_command_line_keep_their_names(tmp_path, capsys):
    surface = io.read_surface(*both("", "cortex.{}.surf.gii")[1::2])
    mask = io.read_mask(*both("", "mask.{}.shape.gii")[1::2], domain=surface)
    data = np.random.default_rng(0).normal(size=(2, surface.n_vertices)).astype("f4") * mask
    io.write_maps(tmp_path / "raw.func.gii", {"early": data[0], "late": data[1]}, surface)
    command = ["smooth", *both("--surface", "cortex.{}.surf.gii")]
    command += [*both("--data", "raw.{}.func.gii", tmp_path), "--out", str(tmp_path / "s.func.gii")]
    for options, expected in [
        (["--fwhm", "15"], smooth(data, surface.subset(mask), 15)),
        (["--iterations", "3"], average_neighbours(data, surface.subset(mask), iterations=3)),
    ]:
        assert main([*command, *both("--mask", "mask.{}.shape.gii"), *options]) == 0
        found = io.read_data(*capsys.readouterr().out.splitlines(), columns="late")
        np.testing.assert_allclose(found[0], expected[1], atol=1e-6)
    assert main([*command, "--fwhm", "15"]) == 0
    assert "medial wall" in capsys.readouterr().err
    assert main([*command, "--fwhm", "15", "--iterations", "2"]) == 1
    assert "either --fwhm" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["smooth.csv", "smooth.tsv"])
def test_curves_from_the_command_line_keep_their_other_columns(tmp_path, name):
    data = np.random.default_rng(0).normal(size=(3, 60))
    frame = pd.DataFrame(data, columns=[f"t{2 * node}" for node in range(60)])
    frame.insert(0, "subject", ["007", "008", "009"])
    frame.to_csv(tmp_path / "raw.csv", index=False)
    files = ["--curves", str(tmp_path / "raw.csv"), "--out", str(tmp_path / name)]
    assert main(["smooth", *files, "--periodic", "--fwhm", "20"]) == 0
    found = io.read_curves(tmp_path / name)
    assert list(found.table["subject"]) == ["007", "008", "009"]
    expected = ndimage.gaussian_filter1d(data, 10 / FWHM_PER_SIGMA, mode="wrap")
    np.testing.assert_allclose(found.data, expected, atol=1e-3)
