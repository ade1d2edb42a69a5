"""{hemi}, globs, --select, --posthoc and --reference, each against the long way of saying it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import surfstat as ss
from surfstat.cli import main

pytestmark = pytest.mark.usefixtures("data")
STUDY = {"surface": "{hemi}.surf.gii", "design": "people.csv", "model": "age + group"}


def only(**options):
    (result,) = ss.Analysis(**options).run().values()
    return result


def direct(maps, keep=slice(None)):
    surface, people = ss.read_surface("lh.surf.gii", "rh.surf.gii"), ss.read_table("people.csv")
    return ss.fit_glm(maps[keep], surface, "age + group", people[keep]).contrast("group").stat


@pytest.mark.parametrize("sides", [("lh", "rh"), ("L", "R"), ("left", "right")])
def test_hemi_is_spelt_as_on_disk(data, sides):
    for old, new in zip(("lh", "rh"), sides, strict=True):
        shutil.copy(f"{old}.y.mgz", f"y.{new}.mgz")
    found = only(**STUDY, data="y.{hemi}.mgz", contrast="group")
    np.testing.assert_allclose(found.stat, direct(data))
    Path(f"y.{sides[1]}.mgz").unlink()
    with pytest.raises(ss.InputError, match=f"y.{sides[1]}.mgz does not exist"):
        only(**STUDY, data="y.{hemi}.mgz", contrast="group")


@pytest.mark.parametrize("files", ["s/{hemi}.{subject}.mgh", "s/{hemi}.*.mgh"])
def test_files_meet_their_rows_by_id(data, files):
    found = only(**STUDY | {"design": "reversed.csv"}, data=files, contrast="group")
    np.testing.assert_allclose(found.stat, direct(data), rtol=1e-5)
    assert "by position" not in str(found)


def test_globs_must_match_the_same_people():
    Path("s/rh.20.mgh").rename("s/rh.99.mgh")
    with pytest.raises(ss.InputError, match="20, 99"):
        only(**STUDY, data="s/{hemi}.*.mgh", contrast="group")


def test_a_stack_says_that_it_is_paired_by_position():
    assert "by position" in str(only(**STUDY, data="{hemi}.y.mgz", contrast="group"))


def test_a_design_column_named_hemi_wins():
    ss.read_table("people.csv").assign(hemi="lh").to_csv("sided.csv", index=False)
    options = {"surface": "lh.surf.gii", "design": "sided.csv", "model": "age"}
    found = only(**options, data="s/{hemi}.{subject}.mgh")
    np.testing.assert_allclose(found.stat, only(**options, data="lh.y.mgz").stat)


def test_hemi_in_a_region_and_in_smooth():
    options = STUDY | {"data": "{hemi}.y.mgz", "atlas": "{hemi}.atlas.annot", "contrast": "age"}
    assert str(only(**options, within="{hemi}.temporal")) == str(only(**options, within="temporal"))
    line = ["smooth", "--surface", "{hemi}.surf.gii", "--data", "{hemi}.y.mgz", "--fwhm", "30"]
    assert main([*line, "--out", "a.{hemi}.mgz"]) == main([*line, "--out", "b.mgz"]) == 0
    np.testing.assert_allclose(
        ss.read_data("a.lh.mgz", "a.rh.mgz"), ss.read_data("lh.b.mgz", "rh.b.mgz"), atol=1e-3
    )


@pytest.mark.parametrize("files", ["{hemi}.y.mgz", "s/{hemi}.{subject}.mgh", "s/{hemi}.*.mgh"])
def test_select_compares(data, files):
    people = ss.read_table("people.csv")
    keep = ((people["age"] > 25) & (people["site"] != "x")).to_numpy()
    found = only(**STUDY, data=files, contrast="group", select=["age>25", "site!=x"])
    np.testing.assert_allclose(found.stat, direct(data, keep), rtol=1e-5)


def test_posthoc_is_the_term_and_then_its_pairs_as_a_family():
    study = {"curves": "curves0.csv", "model": "age + site"}
    found = ss.Analysis(**study, contrast="age", posthoc="site").run()
    assert list(found) == ["age", "site", "y - x", "z - x", "z - y"]
    assert [each.family_size for each in found.values()] == [1, 1, 3, 3, 3]
    assert found["site"].p_max == only(**study, contrast="site").p_max
    for name, pair in ss.Analysis(**study, contrast=list(found)[2:], family=True).run().items():
        np.testing.assert_allclose(found[name].p_corrected, pair.p_corrected)


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_posthoc_of_other_terms():
    table = pd.read_csv("curves0.csv")
    table.assign(site=table["site"].map({"x": 1, "y": 2, "z": 10})).to_csv("n.csv", index=False)

    def names(model, term):
        return list(ss.Analysis(curves="n.csv", model=model, posthoc=term).run())

    assert names("C(site)", "site") == ["site", "site: 2 - 1", "site: 10 - 1", "site: 10 - 2"]
    assert names("age + group", "group") == ["group"]
    assert len(names("group * C(site)", "group:site")) == 1 + 15
    with pytest.raises(ss.InputError, match=r"write C\(site\)"):
        names("site", "site")


@pytest.mark.filterwarnings("ignore:.*Its first row or column")
@pytest.mark.parametrize("form", ["number", "row", "column", "bare", "positions"])
def test_a_reference_curve_gives_the_one_sample_t_against_it(form):
    curves = ss.read_curves("curves0.csv").data
    norm = np.full(30, -0.5) if form == "number" else np.sin(np.arange(30) / 5)
    tables = {
        "row": pd.DataFrame([norm]).add_prefix("t"),
        "positions": pd.DataFrame({"percent": range(30), "norm": norm}),
    }
    table = tables.get(form, pd.DataFrame({"norm": norm}))
    table.to_csv("norm.csv", index=False, header=form != "bare")
    found = only(
        curves="curves0.csv", model="1", reference=-0.5 if form == "number" else "norm.csv"
    )
    np.testing.assert_allclose(found.stat, stats.ttest_1samp(curves, norm[None]).statistic)
    assert ("-0.5" if form == "number" else "reference") in found.title


def test_a_reference_map_with_zeros_missing_and_smoothing(data):
    surface = ss.read_surface("lh.surf.gii", "rh.surf.gii")
    ss.write_maps("first.mgz", data[0], surface)  # Its differences of 0 are values, not gaps.
    study = {"surface": "{hemi}.surf.gii", "data": "{hemi}.y.mgz", "reference": "{hemi}.first.mgz"}
    found = only(**study, zeros_missing=True)
    inside = found.domain.mask
    expected = stats.ttest_1samp((data - data[0])[:, inside].astype(float), 0).statistic
    np.testing.assert_allclose(found.stat[inside], expected, rtol=1e-4, atol=1e-5)
    smoothed = ss.fit_glm(ss.smooth(data - data[0], found.domain, 30), found.domain).contrast()
    np.testing.assert_allclose(only(**study, smooth=30).stat, smoothed.stat, rtol=1e-4, atol=1e-5)


def test_a_reference_applies_to_means_only():
    study = {"curves": "curves0.csv", "model": "group", "reference": 1}
    found = ss.Analysis(**study, contrast=["a", "b - a"]).run()
    assert [each.cspm.title for each in found.values()] == ["a - 1", "b - a"]
    for contrast in ("b - a", "a + b"):
        with pytest.raises(ss.InputError, match="is not a mean"):
            only(**study, contrast=contrast)


def test_fsls_files_are_a_design_contrasts_and_blocks(data):
    people = ss.read_table("people.csv")
    matrices = {
        "design.mat": pd.get_dummies(people["group"]).to_numpy(int),
        "design.con": np.array([[-1, 1], [1, -1]]),
        "design.grp": pd.factorize(people["site"])[0][:, None],
    }
    for name, matrix in matrices.items():
        head = f"/NumWaves {matrix.shape[1]}\n/NumPoints {len(matrix)}\n/Matrix"
        np.savetxt(
            name,
            matrix,
            "%d",
            header=head.replace("Points", "Contrasts") if "con" in name else head,
            comments="",
        )
    study = {"surface": "lh.surf.gii", "data": "lh.y.mgz", "permutations": 49, "seed": 1}
    found = ss.Analysis(
        **study, design="design.mat", contrast="design.con", blocks="design.grp", family=True
    ).run()
    named = ss.Analysis(
        **study,
        design="people.csv",
        model="group",
        contrast=["b - a", "a - b"],
        blocks="site",
        family=True,
    ).run()
    for one, other in zip(found.values(), named.values(), strict=True):
        pd.testing.assert_frame_equal(one.clusters, other.clusters)


@pytest.mark.parametrize("names", ["ids", "titles", "unlike orders"])
def test_a_stack_of_named_maps(data, names):
    surface, ids = (
        ss.read_surface("lh.surf.gii", "rh.surf.gii"),
        ss.read_table("people.csv")["subject"],
    )
    maps = dict(
        zip(
            [f"thickness, map {i}" for i in range(18)] if names == "titles" else ids,
            data,
            strict=True,
        )
    )
    ss.write_maps("a.func.gii", maps, surface)
    ss.write_maps("b.func.gii", dict(reversed(maps.items())), surface)
    if names == "unlike orders":
        with pytest.raises(ss.InputError, match="different orders"):
            only(**STUDY, data=["a.L.func.gii", "b.R.func.gii"], contrast="group")
    else:
        found = only(
            **STUDY, data=f"{'b' if names == 'ids' else 'a'}.{{hemi}}.func.gii", contrast="group"
        )
        np.testing.assert_allclose(found.stat, direct(data), rtol=1e-5)
        assert ("by position" in str(found)) == (names == "titles")


def test_a_reference_curve_of_another_length():
    np.savetxt("norm.txt", np.arange(29))
    with pytest.raises(ss.InputError, match=r"holds 29 numbers\. It needs one curve of 30 nodes"):
        only(curves="curves0.csv", model="1", reference="norm.txt")
