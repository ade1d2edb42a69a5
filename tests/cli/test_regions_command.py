"""--regions, --parcellate, --significance fdr and --compare."""

import base64
import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat.cli import main
from surfstat.simulate import meshes

BRAIN = meshes.cortex(2)
PARTS = ["bankssts", "cuneus", "fusiform", "insula", "lingual", "precuneus"]
MAPS = {"surface": "{hemi}.surf.gii", "data": "{hemi}.y.mgz", "design": "people.csv"}
TESTED = {"model": "group", "contrast": "b - a"}

pytestmark = pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")


@pytest.fixture
def enigma(tmp_path, monkeypatch):
    """The patients' left insula is thinner. The covariates are in another order."""
    monkeypatch.chdir(tmp_path)
    rng, names = np.random.default_rng(0), [f"{s}_{x}_thickavg" for s in "LR" for x in PARTS]
    table = pd.DataFrame(rng.normal(2.5, 0.1, (40, 12)), columns=names)
    table.insert(0, "SubjID", [f"s{i}" for i in range(40)])
    table = table.assign(LThickness=rng.normal(2.5, 0.1, 40), ICV=rng.normal(1.5e6, 1e5, 40))
    table.loc[1::2, "L_insula_thickavg"] -= 0.3
    table.to_csv("thick.csv", index=False)
    table[["SubjID"]].assign(group=["a", "b"] * 20)[::-1].to_csv("people.csv", index=False)
    return table.assign(group=["a", "b"] * 20)


def run(command):
    return main(shlex.split(command))


def tsv(path):
    return pd.read_csv(path, sep="\t")


def one(**options):
    (result,) = ss.Analysis(**options).run().values()
    return result


def test_an_enigma_table_with_a_whole_brain_covariate(enigma, capsys):
    command = "glm --regions thick.csv --design people.csv --model 'group + ICV' --contrast 'b - a'"
    assert run(f"{command} --permutations 99 --seed 0 --equivalence 0.2 --out out") == 0
    assert "can be covariates: LThickness, ICV" in " ".join(capsys.readouterr().out.split())
    found = tsv("out/regions.tsv").set_index("region")
    x = np.column_stack([enigma["group"] == "b", enigma["ICV"] / 1e6, np.ones(40)])
    true = np.linalg.lstsq(x, enigma.filter(like="thickavg"))[0][0]
    np.testing.assert_allclose(found["effect"], true, atol=1e-9)
    assert found.index[found["significant"]].tolist() == ["L_insula_thickavg"]
    assert not Path("out/clusters.tsv").exists() and Path("out/equivalence.png").exists()
    page = Path("out/report.html").read_text("utf-8")
    assert "Holm’s (1979) rule" in page and "step-down" in page and "Each region" in page
    assert run("report out --within insula --out again.html") == 0
    assert "1 of 2 regions" in Path("again.html").read_text("utf-8")


def test_regions_take_a_reference_a_covariate_table_and_by(enigma):
    thickness = enigma.filter(like="thickavg")
    names = [f"ctx-{side}h-{part}" for side in "lr" for part in PARTS]
    pd.DataFrame({"name": names, "norm": np.arange(12)})[::-1].to_csv("norm.csv", index=False)
    result = one(regions="thick.csv", model="1", reference="norm.csv")
    np.testing.assert_allclose(result.cspm.effect, thickness.mean() - np.arange(12))
    result = one(regions="thick.csv", design="people.csv", **TESTED, compare="norm.csv", seed=0)
    assert result.comparisons[0].r == pytest.approx(
        np.corrcoef(result.cspm.effect, range(12))[0, 1]
    )
    area = (thickness + np.random.default_rng(1).normal(0, 0.1, (40, 12))).iloc[:, ::-1]
    area.columns = area.columns.str.replace("thickavg", "surfavg")
    area.assign(SubjID=enigma["SubjID"])[::-1].to_csv("area.csv", index=False)
    result = one(regions="thick.csv", covariate_map="area=area.csv", model="area")
    slope = stats.linregress(area["L_cuneus_surfavg"], thickness["L_cuneus_thickavg"]).slope
    assert result.cspm.effect[1] == pytest.approx(slope)
    results = ss.Analysis(regions="thick.csv", design="people.csv", by="group", model="1").run()
    np.testing.assert_allclose(results["a: mean"].cspm.effect, thickness[::2].mean())


@pytest.mark.parametrize(
    "option",
    ["smooth 3", "tfce", "forming-p 0.01", "significance cluster", "periodic", "mask m", "atlas a"],
)
def test_what_does_not_apply_is_refused_before_any_file_is_read(option, capsys):
    assert run(f"glm --regions missing.csv --{option}") != 0
    message = capsys.readouterr().err
    assert f"--{option.split()[0]}" in message and "missing.csv" not in message


@pytest.mark.parametrize("columns", ["", "--curve-columns '*thickavg'"])
def test_a_table_of_regions_is_no_curve(enigma, columns, capsys):
    assert run(f"glm --curves thick.csv {columns}") != 0
    assert "--regions" in capsys.readouterr().err


def test_validate_and_power_take_a_table(enigma, capsys):
    study = "--regions thick.csv --design people.csv --model group --seed 0"
    (0.2 * (enigma.filter(like="thickavg")[:1] * 0 + np.eye(12)[1])).to_csv(
        "effect.csv", index=False
    )
    assert run(f"validate {study} --simulations 20 --out rates") == 0
    assert tsv("rates/validation.tsv")["method"].tolist() == ["holm"]
    assert run(f"power {study} --effect-map effect.csv --n 20 --simulations 200 --out n") == 0
    local = tsv("n/local_power.tsv").set_index("region")["point_power"]
    assert local.idxmax() == "L_cuneus_thickavg" and local.max() > 0.7


@pytest.mark.parametrize("memory", ["1GB", "30kB"])
def test_parcellate_tests_the_means_within_the_atlas(data, memory):
    result = one(**MAPS, **TESTED, atlas="{hemi}.atlas.annot", parcellate=True, memory=memory)
    surface = ss.read_surface("lh.surf.gii", "rh.surf.gii")
    means = ss.read_atlas("lh.atlas.annot", "rh.atlas.annot").means(data, surface)
    assert result.domain.names == tuple(means)
    true = stats.ttest_ind(means[1::2], means[::2]).statistic
    np.testing.assert_allclose(result.stat, true, rtol=1e-5)


def test_regions_are_painted_by_name_and_the_rest_listed(data):
    surface = ss.read_surface("lh.surf.gii", "rh.surf.gii")
    atlas = ss.read_atlas("lh.atlas.annot", "rh.atlas.annot")
    means = atlas.means(data, surface)
    spelt = [f"{name[0].upper()}_{name[3:]}_thickavg" for name in means]
    table = means.set_axis(spelt, axis=1).iloc[:, ::-1].assign(L_elsewhere_thickavg=range(18))
    table.assign(group=["a", "b"] * 9).to_csv("thick.csv", index=False)
    painted = "--surface {hemi}.surf.gii --atlas {hemi}.atlas.annot"
    assert run(f"glm --regions thick.csv --model group {painted} --out out") == 0
    page = Path("out/report.html").read_text("utf-8")
    assert "match no one parcel: L_elsewhere_thickavg" in page
    mesh = json.loads(page.partition('id="mesh">')[2].partition("</script>")[0])
    shown = np.frombuffer(base64.b64decode(mesh["arrays"]["stat"][1]), "<f4")
    result = ss.load_analysis("out/analysis.surfstat")
    for name, own in zip(means, spelt, strict=True):
        true = result.stat[result.domain.names.index(own)]
        np.testing.assert_allclose(shown[atlas.mask(name)], true, rtol=1e-6)
    assert run("report out --out figure.png --view dorsal --dpi 60") == 0


def test_fdr_decides_the_table_the_files_and_the_page(data, capsys):
    command = "glm --curves curves0.csv --model 1 --alpha 0.2"
    assert run(f"{command} --significance fdr --permutations 99 --seed 0 --out out") == 0
    printed, nodes, clusters = (
        capsys.readouterr().out,
        tsv("out/nodes.tsv"),
        tsv("out/clusters.tsv"),
    )
    p = stats.ttest_1samp(pd.read_csv("curves0.csv").filter(regex=r"t\d"), 0).pvalue
    passed = stats.false_discovery_control(p) <= 0.2
    assert passed.sum() > (nodes["p_corrected"] <= 0.2).sum()
    np.testing.assert_array_equal(nodes["cluster"] > 0, passed)
    assert clusters["n_vertices"].sum() == passed.sum() and clusters["p_cluster"].isna().all()
    assert f"{passed.sum()} nodes with q ≤ 0.2" in printed and "p(cluster)" not in printed
    assert f"{passed.sum()} nodes with FDR q ≤ 0.2" in Path("out/report.html").read_text("utf-8")
    saved = ss.load_analysis("out/analysis.surfstat")
    np.testing.assert_array_equal(saved.cluster_map > 0, passed)
    plain = one(curves="curves0.csv", model="1", alpha=0.2, permutations=99, seed=0)
    assert saved.table(significance="cluster") == str(plain)
    assert plain.table(significance="fdr") == str(saved)


def test_fdr_on_a_surface_and_by_shuffles_alone(data):
    options = MAPS | TESTED | {"significance": "fdr", "atlas": "{hemi}.atlas.annot", "seed": 0}
    for more in ({}, {"method": "permutation", "permutations": 999}):
        result = one(**options, **more)
        passed = result.q_fdr <= 0.05
        assert passed.any() and np.array_equal(result.cluster_map > 0, passed)
        shares = result.regions()
        assert (shares["significant_share"] @ shares["size"]) == pytest.approx(
            result.domain.vertex_sizes[passed & (result.atlas.labels >= 0)].sum()
        )
    assert np.nanmin(result.p_uncorrected) == 1 / 1000


def test_compare_reads_a_map_and_names_resample(data, capsys):
    ss.write_maps("ref.mgh", BRAIN.surface.disc(20, 30).astype(float), BRAIN.surface)
    result = one(**MAPS, **TESTED, compare="{hemi}.ref.mgh", out="out")
    found = json.loads(Path("out/summary.json").read_text())["comparison"]
    again = ss.compare_map(result.cspm, BRAIN.surface.disc(20, 30), rng=found["seed"])
    assert (found["r"], found["p"]) == (again.r, again.p) and found["p"] < 0.01
    assert Path("out/comparison.png").exists()
    parcels = {"atlas": "{hemi}.atlas.annot", "parcellate": True}
    assert one(**MAPS, **TESTED, **parcels, compare="{hemi}.ref.mgh", seed=0).comparisons[0].r > 0.5
    finer = meshes.cortex(3).surface
    ss.write_maps("finer.mgh", finer.vertices[:, 0], finer)
    with pytest.raises(ss.InputError, match="resample"):
        one(**MAPS, **TESTED, compare="{hemi}.finer.mgh")
    results = ss.Analysis(**MAPS, model="site", posthoc="site", compare="{hemi}.ref.mgh").run()
    assert [[x.family_size for x in r.comparisons] for r in results.values()] == [[], [3], [3], [3]]


def test_the_fdr_is_spared_the_check_of_clusters(tmp_path):
    sheet = meshes.sheet(60, 60)
    noise = [ss.random_fields(sheet, 20, fwhm, rng=fwhm) for fwhm in (2, 12)]
    ss.write_surface(tmp_path / "sheet.surf.gii", sheet)
    np.save(tmp_path / "noise.npy", 0.4 * noise[0] + noise[1])
    files = {"surface": tmp_path / "sheet.surf.gii", "data": tmp_path / "noise.npy"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = one(**files, significance="fdr")
    assert not result.warnings and result.checks["passed"].all()
    ss.save_analysis(tmp_path / "saved.surfstat", result)
    again = ss.load_analysis(tmp_path / "saved.surfstat").table(significance="cluster")
    assert "reach of correlation FAILED" in " ".join(again.split()) and "Warning: " in again
    with pytest.warns(ss.SurfstatWarning, match="stay correlated"):
        one(**files)
