import io
import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import people, planted, shuffled

import surfstat as ss
from surfstat._types import inner
from surfstat.simulate import meshes

FIXTURES = Path(__file__).parent / "fixtures"


def average_surface():
    sheet = meshes.sheet(12, 12)
    mean = ss.Surface.average([sheet, ss.Surface(sheet.vertices * [1.4, -1, 1], sheet.faces)])
    return ss.Surface.join(mean, meshes.sphere(1, 3)).subset(np.arange(sheet.n_vertices + 42) > 20)


DOMAINS = {
    "surface": average_surface,
    "own areas": lambda: meshes.sphere(2, 5).with_vertex_areas(np.linspace(1, 2, 162)),
    "loop": lambda: ss.Interval(50, spacing=0.5, periodic=True, sampling="element", unit="s"),
    "graph": lambda: ss.Graph(nx.grid_2d_graph(3, 15)),
}


@pytest.mark.filterwarnings("ignore:Clusters are formed at p", "ignore:This graph has too many")
@pytest.mark.parametrize("spec", ["mean", "site"])
@pytest.mark.parametrize("name", DOMAINS)
def test_everything_comes_back_and_can_be_tested_again(tmp_path, name, spec):
    domain = DOMAINS[name]()
    data, atlas = planted(domain, 18), ss.Atlas(np.arange(domain.n_vertices) % 2, ["even", "odd"])
    data[0, 30:33] = data[:, 40] = np.nan
    cspm = ss.fit_glm(data, domain, "age + site", people(18), min_coverage=0.9).contrast(spec)
    options = {"forming_p": 0.05, "atlas": atlas, "within": np.arange(domain.n_vertices) > 5}
    result = ss.rft_test(cspm, **options).with_permutation(
        shuffled(cspm, tfce=True, uncorrected=True, **options)
    )
    ss.save_analysis(tmp_path / "a.surfstat", result)
    loaded = ss.load_analysis(tmp_path / "a.surfstat")
    assert str(loaded) == str(result)
    for ours, theirs in ((loaded, result), (loaded.permutation, result.permutation)):
        pd.testing.assert_frame_equal(ours.peaks, theirs.peaks)
        pd.testing.assert_frame_equal(ours.clusters, theirs.clusters)
        for each in ("p_corrected", "p_uncorrected", "cluster_map", "q_fdr"):
            np.testing.assert_array_equal(getattr(ours, each), getattr(theirs, each))
    np.testing.assert_array_equal(loaded.confidence_band(), result.confidence_band())
    np.testing.assert_array_equal(loaded.cspm.design.matrix, cspm.design.matrix)
    again = {"threshold": 2.5, "within": domain.disc(3 * domain.n_vertices // 4, 6)}
    assert str(ss.rft_test(loaded.cspm, **again)) == str(ss.rft_test(cspm, **again))
    with pytest.raises(ss.InputError, match="needs the observations"):
        ss.permutation_test(loaded.cspm)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("name", ["surface", "curves"])
def test_version_1_files_still_open(name):
    """The tables beside the files were written with them. Never regenerate either."""
    loaded = ss.load_analysis(FIXTURES / f"version-1-{name}.surfstat")
    then = pd.read_csv(FIXTURES / f"version-1-{name}.tsv", sep="\t", keep_default_na=False)
    pd.testing.assert_frame_equal(loaded.clusters[then.columns], then, check_dtype=False)
    assert loaded.permutation.null.n_arrangements == 200
    again = ss.rft_test(loaded.cspm, threshold=loaded.threshold)
    np.testing.assert_allclose(again.clusters["size"], then["size"])
    assert again.resels == pytest.approx(loaded.resels)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("name", ["surface", "curves", "conjunction"])
def test_version_2_files_still_open(name):
    """An F without sphericity, a mixed model, and robust Fs. Never regenerate these either."""
    loaded = ss.load_analysis(FIXTURES / f"version-2-{name}.surfstat")
    then = pd.read_csv(FIXTURES / f"version-2-{name}.tsv", sep="\t", keep_default_na=False)
    pd.testing.assert_frame_equal(loaded.clusters[then.columns], then, check_dtype=False)
    assert len(then) and "Fitted as" in str(loaded)
    assert ("slope_variance" in loaded.cspm.variance_components) == (name == "curves")
    again = ss.rft_test(loaded.cspm, threshold=loaded.threshold, within=loaded.domain)
    np.testing.assert_allclose(again.clusters[["size", "p_peak"]], then[["size", "p_peak"]], 1e-4)
    assert name == "surface" or (len(loaded.checks) and len(again.checks))


@pytest.mark.parametrize("name", ["surface", "curves", "regions"])
@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_version_3_files_still_open(name):
    """A robust slope, crossed intercepts, and two groups. Never regenerate these either."""
    loaded = ss.load_analysis(FIXTURES / f"version-3-{name}.surfstat")
    then = pd.read_csv(FIXTURES / f"version-3-{name}.tsv", sep="\t")
    settings = {} if name == "regions" else {"threshold": loaded.threshold}
    for result in (loaded, ss.rft_test(loaded.cspm, **settings)):
        now = result.regions() if name == "regions" else result.clusters
        pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, rtol=1e-4)
    info = inner(loaded.cspm).info
    assert len(then) and info.formula == loaded.cspm.design.formula and info.contrast
    assert (info.method.variances == "any") == (name == "surface")
    assert info.label == ("" if name == "regions" else "Thickness (mm)")


def edited(folder, change=lambda index: None, **members):
    path = folder / "edited.surfstat"
    with (
        zipfile.ZipFile(FIXTURES / "version-1-surface.surfstat") as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        index = json.loads(old.read("analysis.json"))
        change(index)
        for name, content in (
            {name: old.read(name) for name in old.namelist()}
            | {"analysis.json": json.dumps(index)}
            | members
        ).items():
            new.writestr(name, content)
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(ss.InputError, match=r"version 4.*Upgrade"):
        ss.load_analysis(edited(tmp_path, lambda index: index.update(version=4)))


def test_a_formula_is_only_text(tmp_path):
    formula = f"I(open({str(tmp_path / 'ran')!r}, 'w'))"
    loaded = ss.load_analysis(
        edited(tmp_path, lambda index: index["design"].update(formula=formula))
    )
    assert ss.rft_test(loaded.cspm).cspm.design.formula == formula
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "members",
    [
        {"cspm/stat.npy": npy(np.array([{}], object))},
        {"cspm/stat.npy": npy(np.zeros(3))},
        {"cspm/stat.npy": npy(np.zeros(100)).replace(b"(100,), }         ", b"(100000000000,), }")},
        {"domain/edges.npy": npy(np.array([[0, 10**6]]))},
    ],
)
def test_false_arrays_are_refused(tmp_path, members):
    with pytest.raises(
        ss.InputError, match=r"edited\.surfstat is not a saved analysis, or is damaged"
    ):
        ss.load_analysis(edited(tmp_path, **members))


@given(st.floats(0, 0.999), st.booleans())
def test_a_damaged_copy_is_refused_or_whole(tmp_path_factory, where, cut):
    source, path = FIXTURES / "version-1-curves.surfstat", tmp_path_factory.mktemp("saved") / "copy"
    content = bytearray(source.read_bytes())
    at = int(where * len(content))
    content[at] ^= 0xFF
    path.write_bytes(content[:at] if cut else content)
    try:
        outcome = str(ss.load_analysis(path))
    except ss.InputError as error:
        outcome = str(error)
    assert str(path) in outcome or outcome == str(ss.load_analysis(source))


def test_a_version_2_mixed_model_is_judged_as_one():
    loaded = ss.load_analysis(FIXTURES / "version-2-curves.surfstat")
    assert any("can be far too large" in note for note in loaded.cspm.notes)
    remedies = " ".join(ss.rft_test(loaded.cspm).checks["remedy"])
    assert "bootstrap" not in remedies and 'subject="subject"' not in remedies
