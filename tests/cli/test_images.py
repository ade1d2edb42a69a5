"""--images and `Grid`, against a planted difference and SciPy's t."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

import surfstat as ss
from surfstat.cli import main

GROUP, SHAPE, PEAK = np.repeat(["a", "b"], 6), (9, 14), (3, 10)
Y = 20 + gaussian_filter(np.random.default_rng(0).normal(size=(12, *SHAPE)), (0, 1, 1))
Y[6:, 2:5, 9:12] += 2
Y[6:, *PEAK] += 9
T = stats.ttest_ind(Y[6:], Y[:6]).statistic
Y[:, :, 0], T[:, 0] = 0, np.nan  # as around a footprint


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", Y)
    np.save("last.npy", np.moveaxis(Y, 0, 2))
    people = pd.DataFrame({"subject": [f"s{i}" for i in range(12)], "group": GROUP})
    people.to_csv("ordered.csv", index=False)
    people[::-1].to_csv("people.csv", index=False)
    for i, image in enumerate(Y):
        np.savetxt(f"s{i}.txt", image, delimiter="\t")
        np.save(f"{GROUP[i]}_s{i}.npy", image)
    stack, cells = np.moveaxis(Y, 0, 2), np.empty(12, object)
    cells[:] = list(Y)
    savemat("y.mat", {"P": stack, "group": GROUP.astype(object), "hz": np.geomspace(4, 64, 9)})
    savemat("cells.mat", {"P": cells, "group": GROUP.astype(object)})
    savemat("two.mat", {"a": stack[..., :6], "b": stack[..., 6:]})


def run(**options):
    return ss.Analysis(**{"model": "group", "contrast": "b - a"} | options).run()["b - a"]


@pytest.mark.parametrize(
    "options",
    [
        {"images": "y.npy", "design": "ordered.csv"},
        {"images": "last.npy", "design": "ordered.csv"},
        {"images": "y.mat"},
        {"images": "cells.mat"},
        {"images": "two.mat", "value": ["a", "b"], "file_groups": True, "stack": "last"},
        {"images": "{group}_{subject}.npy"},
        {"images": "s*.txt", "design": "people.csv"},
        {"images": "{subject}.txt", "design": "people.csv"},
    ],
)
def test_every_layout_gives_the_same_map(options):
    result = run(**options)
    np.testing.assert_allclose(result.stat.reshape(SHAPE), T, rtol=1e-7)
    assert tuple(result.clusters.loc[0, ["row", "column"]]) == PEAK
    assert result.domain.mask.sum() == 9 * 13


@pytest.mark.filterwarnings("ignore:.*controls the smallest possible p")
def test_python_takes_images_or_pixels_and_saves_the_grid():
    grid = ss.Grid(SHAPE, (2, 5), unit="mm")
    for data in (Y, Y.reshape(12, -1)):
        result = ss.rft_test(ss.fit_glm(data, grid, "group", {"group": GROUP}).contrast("b - a"))
        np.testing.assert_allclose(result.stat.reshape(SHAPE), T, rtol=1e-7)
    ss.save_analysis("a.surfstat", result)
    again = ss.rft_test(ss.load_analysis("a.surfstat").cspm)
    assert again.domain.shape == SHAPE and again.table() == result.table()
    assert tuple(again.clusters.loc[0, ["y", "x"]]) == (6, 50) and "x (mm)" in again.table()
    given = ss.rft_test(ss.CSPM.from_map(T, grid, "t", 10), fwhm=8)
    assert tuple(given.clusters.loc[0, ["row", "column"]]) == PEAK
    own = ss.fit_norm(Y[:6], grid).test(Y[6]).stat.reshape(SHAPE)
    assert np.nanargmax(own) == np.ravel_multi_index(PEAK, SHAPE)
    with pytest.raises(ss.InputError, match=r"needs \(n, 9, 14\)"):
        ss.fit_glm(Y.swapaxes(1, 2), grid)


def test_axes_place_the_peaks_in_the_tables_and_the_report(capsys):
    axes = ["--axis", "Frequency (Hz)=hz", "--axis", "Time (s)=-0.3:1"]
    command = ["glm", "--images", "y.mat", "--model", "group", *axes, "--within", "5:40,0.2:1"]
    assert main([*command, "--out", "out"]) == 0
    assert "Frequency (Hz)" in capsys.readouterr().out
    peak = pd.read_csv("out/clusters.tsv", sep="\t").iloc[0]
    assert (peak["y"], peak["x"]) == pytest.approx((4 * 2**1.5, 0.7), rel=1e-5)
    searched = np.full(SHAPE, np.nan)
    searched[1:7, 5:] = T[1:7, 5:]
    pixels = pd.read_csv("out/pixels.tsv", sep="\t")
    np.testing.assert_allclose(pixels.pivot(index="row", columns="column")["stat"], searched, 1e-5)
    assert main(["report", "out", "--within", "4:64,0.6:0.8", "--out", "again.png"]) == 0
    repeated = ss.Analysis.from_toml("out", out=None).run()["group"]
    np.testing.assert_allclose(repeated.stat.reshape(SHAPE), searched, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_masks_references_selections_and_variates():
    mask = np.zeros(SHAPE)
    mask[1:6, 7:13] = 1
    np.savetxt("mask.csv", mask, delimiter=",")
    for option in ("mask", "within"):
        found = run(images="y.mat", **{option: "mask.csv"})
        assert np.array_equal(found.domain.mask.reshape(SHAPE), mask)
    np.save("norm.npy", Y[0])
    mean = ss.Analysis(images="y.mat", model="1", select="group=b", reference="norm.npy").run()
    effect = mean["mean"].cspm.effect.reshape(SHAPE)
    np.testing.assert_allclose(effect[:, 1:], (Y[6:].mean(axis=0) - Y[0])[:, 1:])
    other = np.random.default_rng(1).normal(size=Y.shape)
    np.savez("both.npz", p=Y, q=other, group=GROUP)
    fit = ss.fit_glm(np.stack([Y, other], axis=3), ss.Grid(SHAPE), "group", {"group": GROUP})
    np.testing.assert_allclose(run(images="both.npz", value=["p", "q"]).stat, fit.contrast().stat)


def test_atlases_and_covariate_maps():
    labels = np.zeros(SHAPE)
    labels[:, 1:7], labels[2:5, 9:12] = 1, 7
    np.save("parts.npy", labels)
    found = run(images="y.mat", atlas="parts.npy", within="7")
    assert found.clusters.loc[0, "label"] == "7" and found.domain.mask.sum() == 9
    means = Y[:, labels == 7].mean(axis=1)
    found = run(images="y.mat", atlas="parts.npy", parcellate=True)
    assert found.stat[1] == pytest.approx(stats.ttest_ind(means[6:], means[:6]).statistic)
    other = np.random.default_rng(1).normal(size=Y.shape)
    np.savez("q.npz", q=other[::-1], subject=[f"s{i}" for i in range(12)][::-1])
    found = run(images="s*.txt", design="people.csv", model="group + q", covariate_map="q=q.npz")
    x = np.column_stack([np.ones(12), GROUP == "b", other[:, *PEAK]])
    effect = np.linalg.lstsq(x, Y[:, *PEAK], rcond=None)[0][1]
    assert found.cspm.effect.reshape(SHAPE)[PEAK] == pytest.approx(effect)


def test_a_norm_says_that_the_rim_of_a_footprint_spoils_its_peaks():
    feet = 20 + np.random.default_rng(0).normal(size=(21, *SHAPE))
    feet[:, :, 0], feet[20, *PEAK] = np.eye(21, 9), 40
    with pytest.warns(ss.SurfstatWarning, match="rim of a footprint.*zeros_missing=True"):
        assert ss.fit_norm(feet[:20], ss.Grid(SHAPE)).test(feet[20]).p_max > 0.4
    mended = ss.fit_norm(feet[:20], ss.Grid(SHAPE), zeros_missing=True).test(feet[20])
    assert mended.p_max == pytest.approx(1 / 21)


def test_smoothing_keeps_out_the_zeros_around_a_footprint():
    cspm = ss.Analysis(images="y.npy", smooth=3).run()["mean"].cspm
    assert np.nanmin(cspm.effect) > 19.5 and cspm.domain.mask.sum() == 9 * 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"images": "two.mat"}, r"a \(9 × 14 × 6\).*--value"),
        ({"images": "two.mat", "value": "a"}, "--stack first if it holds 9 .* last if it holds 6"),
        ({"images": "s*.txt", "stack": "last"}, "each file holds one image"),
        ({"axis": "Time=0:1"}, "--axis twice"),
        ({"axis": ["f=hertz", "t=0:1"]}, "vectors: group, hz"),
        ({"within": "20:30,0:5"}, r"row \(0 to 8\)"),
        ({"mask": "y.npy"}, "needs one image of 9 × 14"),
        ({"periodic": True}, "--periodic does not apply"),
        ({"atlas": "s0.txt"}, "holds fractions"),
        ({"register": True}, "--register needs --curves"),
    ],
)
def test_what_is_in_doubt_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        run(**{"images": "y.mat"} | options)


def test_text_that_is_not_one_matrix_of_the_same_size_is_refused():
    frame = pd.DataFrame(Y[3])
    for message, table, header in [
        ("differ in size", frame.T, False),
        ("first row counts up", frame, True),
        ("without names", frame.add_prefix("V"), True),
        ("line 1 has an empty cell", frame.replace(0, np.nan), False),
    ]:
        table.to_csv("s3.txt", index=False, header=header)
        with pytest.raises(ss.InputError, match=message):
            run(images="s*.txt", design="people.csv")
