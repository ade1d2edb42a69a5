"""The domain of regions, the spellings of their names, and means within an atlas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surfstat as ss
from surfstat.domain.names import match_names, parse_name
from surfstat.simulate import meshes


def test_regions_have_no_neighbours_and_keep_their_numbers_in_a_subset():
    regions = ss.Regions(pd.Index(["knee", "hip", "ankle"]))
    some = regions.subset([True, False, True])
    assert (some.n_vertices, some.size, len(some.edges)) == (3, 2, 0)
    assert some.names == ("knee", "hip", "ankle")
    assert repr(some) == "<Regions: 2 of 3 (knee, ankle)>"


@pytest.mark.parametrize("names", [[], "insula", 68, ["a", "b", "a"]])
def test_bad_names_are_refused(names):
    with pytest.raises(ss.InputError, match=r"list of names|More than one region"):
        ss.Regions(names)


@pytest.mark.parametrize(
    "spellings",
    [
        "L_insula_thickavg lh_insula_thickness ctx-lh-insula ctx_lh_insula lh.insula Left-Insula",
        "R_insula_surfavg rh_insula_area insula_R insula.rh right_insula",
        "lh_G&S_frontomargin_thickness ctx_lh_G_and_S_frontomargin lh_G.S_frontomargin_volume",
        "7Networks_LH_Vis_1 LH_Vis_1 lh_7Networks_LH_Vis_1_thickness",
        "L_V1_ROI lh_L_V1_ROI_thickness V1_L",
        "Lhippo Left-Hippocampus",
    ],
)
def test_the_usual_spellings_mean_the_same(spellings):
    (side, _), *others = {parse_name(name) for name in spellings.split()}
    assert side
    assert not others


def test_different_regions_stay_apart():
    names = [
        "lh.cuneus",
        "lh.precuneus",
        "rh.cuneus",
        "wm-lh-cuneus",
        "LH_Vis_1_1",
        "LH_Vis_11",
        "lingual",
        "L",
        "R",
    ]
    assert len(set(map(parse_name, names))) == len(names)


@given(st.permutations(["L_insula_thickavg", "R_insula_thickavg", "cuneus", "Lthal"]))
def test_matching_follows_names_and_sides_in_any_order(names):
    known, sides = ["insula", "cuneus", "lingual"] * 2, ["left"] * 3 + ["right"] * 3
    found = [names[i] if i >= 0 else None for i in match_names(names, known, sides)]
    assert found == ["L_insula_thickavg", "cuneus", None, "R_insula_thickavg", "cuneus", None]


def test_two_names_for_one_region_match_neither():
    assert match_names(["L_insula_thickavg", "L_insula_surfavg"], ["lh.insula"]).tolist() == [-1]
    assert match_names(["L_insula", "R_insula"], ["insula"]).tolist() == [-1]


def test_regions_are_found_by_any_spelling():
    regions = ss.Regions(["L_insula_thickavg", "R_insula_thickavg", "L_cuneus_thickavg"])
    assert regions.named("insula").tolist() == [True, True, False]
    assert regions.named("rh.insula", "ctx-lh-cuneus").tolist() == [False, True, True]
    with pytest.raises(ss.InputError, match=r"no region 'rh\.cuneus'"):
        regions.named("rh.cuneus")


def test_means_are_weighted_by_size_within_the_mask_and_skip_gaps():
    axis = ss.Interval(6, positions=[0, 1, 2, 6, 7, 8])
    atlas = ss.Atlas([0, 0, 0, 1, 1, -1], ["a", "b"])
    data = pd.DataFrame([[1, 2, 3, 4, 5, 9], [1, np.nan, 3, np.nan, np.nan, 9]], ["s1", "s2"])
    means = atlas.means(data, axis)
    assert (list(means), list(means.index)) == (["a", "b"], ["s1", "s2"])
    np.testing.assert_allclose(means, [[10 / 4, 15 / 3.5], [8 / 3, np.nan]])
    with pytest.warns(ss.SurfstatWarning, match="left out of the regional means: b"):
        assert atlas.means(data.to_numpy()[0], axis.subset(axis.positions < 2)).to_dict("list") == {
            "a": [1.5]
        }


def test_a_label_of_both_hemispheres_gives_two_means_even_from_disk(tmp_path, monkeypatch):
    one = meshes.sphere(1)
    both = ss.Surface.join(
        *(ss.Surface(one.vertices, one.faces, hemisphere=s) for s in ("left", "right"))
    )
    labels = np.tile(one.vertices[:, 2] > 0, 2).astype(int)
    atlas, data = (
        ss.Atlas(labels, ["low", "high"]),
        np.random.default_rng(0).random((5, len(labels))),
    )
    np.save(tmp_path / "data.npy", data)
    monkeypatch.setattr("surfstat.domain.atlas._BATCH", 2 * len(labels))
    means = atlas.means(ss.open_data(tmp_path / "data.npy", domain=both), both)
    assert list(means) == ["lh.low", "lh.high", "rh.low", "rh.high"]
    own = (labels == 1) & (np.arange(len(labels)) >= one.n_vertices)
    np.testing.assert_allclose(means["rh.high"], np.average(data, 1, both.vertex_sizes * own))
    with pytest.raises(ss.InputError, match="must be an Atlas on the domain's"):
        atlas.means(data[:, : one.n_vertices], one)
