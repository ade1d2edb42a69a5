"""Studies as FSL, PALM, FreeSurfer and R lay them out give the direct analysis."""

import errno
import io
import struct
import warnings
from pathlib import Path

import nibabel.freesurfer as fs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import surfstat as ss
from surfstat.analysis.subjects import find_subjects
from surfstat.cli import main
from surfstat.simulate.meshes import sphere

AXIS, BALL = ss.Interval(25), sphere(2)
CURVES = 5 + ss.random_fields(AXIS, 12, 8, rng=0)
MAPS = ss.random_fields(BALL, 12, 60, rng=1).astype(np.float32)
PEOPLE = pd.DataFrame(
    {
        "subject": [f"p{i}" for i in range(12)],
        "group": ["well", "ill", "mild"] * 4,
        "age": [23.0, 61, 35, 48, 52, 29, 44, 70, 31, 57, 39, 66],
        "iq": [99.0, 104, 87, 120, 111, 95, 102, 93, 108, 115, 90, 101],
    }
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    np.save("y.npy", CURVES)
    ss.write_surface("ball.surf.gii", BALL)
    PEOPLE.to_csv("people.csv", index=False)


def run(**options):
    return list(ss.Analysis(**options).run().values())


def least_squares(design, weights, data=CURVES):
    """t for one row of weights, F for several."""
    weights, (betas, squares, rank, _) = np.atleast_2d(weights), np.linalg.lstsq(design, data)
    effect, scale = weights @ betas, weights @ np.linalg.inv(design.T @ design) @ weights.T
    f = (effect * np.linalg.solve(scale, effect)).sum(axis=0) / len(weights)
    f /= squares / (len(design) - rank)
    return f if len(weights) > 1 else np.sign(effect[0]) * np.sqrt(f)


@pytest.mark.filterwarnings("ignore:All columns of")
@pytest.mark.parametrize("contrast", ["c.csv", "[0 1]", "EV2"])
def test_a_centred_design_gets_an_intercept(contrast):
    centred = (PEOPLE[["age", "iq"]] - PEOPLE[["age", "iq"]].mean()).round(2).to_numpy()
    np.savetxt("x.csv", centred, delimiter=",")
    Path("c.csv").write_text("0,1\n")
    (result,) = run(curves="y.npy", design="x.csv", contrast=contrast)
    assert_allclose(result.stat, least_squares(np.c_[np.ones(12), centred], [0, 0, 1]))
    assert "--model '0 + EV1 + EV2'" in result.warnings[0]
    (result,) = run(curves="y.npy", design="x.csv", contrast=contrast, model="0 + EV1 + EV2")
    assert_allclose(result.stat, least_squares(centred, [0, 1]))


def test_palms_files_give_each_t_and_the_f(capsys):
    design, weights = np.tile(np.eye(3), (4, 1)), [[1, -1, 0], [0, 1, -1]]
    for name, rows in {"x": design, "t": weights, "f": [[1, 1]]}.items():
        np.savetxt(f"{name}.csv", rows, "%d", ",")
    results = run(curves="y.npy", design="x.csv", contrast=["t.csv", "f.csv"], out="out")
    again = ss.Analysis.from_toml("out/analysis.toml", out=None).run().values()
    for first, second, own in zip(results, again, [*weights, weights], strict=True):
        assert_allclose([first.stat, second.stat], [least_squares(design, own)] * 2)
    with pytest.raises(ss.InputError, match="looks like data"):
        run(curves="y.npy", design="x.csv")


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
@pytest.mark.parametrize(("demean", "width", "rows"), [(0, 9, 1), (1, 9, 2), (0, 5, 1)])
def test_freesurfers_weights_count_its_own_columns(demean, width, rows):
    classes = ["well", "ill", "mild"]
    Path("a.fsgd").write_text(
        f"GroupDescriptorFile 1\nDeMeanFlag {demean}\nVariables iq age\n"
        + "".join(f"Class {name}\n" for name in classes)
        + "".join(f"Input {x.subject} {x.group} {x.iq} {x.age}\n" for x in PEOPLE.itertuples())
    )
    member, values = PEOPLE[["group"]].to_numpy() == classes, PEOPLE[["iq", "age"]].to_numpy()
    values = values - demean * values.mean(axis=0)
    slopes = values if width == 5 else np.c_[member * values[:, :1], member * values[:, 1:]]
    weights = np.random.default_rng(0).normal(size=(rows, width))
    np.savetxt("c.mtx", weights, "%+.17f")
    (result,) = run(curves="y.npy", design="a.fsgd", contrast="c.mtx")
    assert_allclose(result.stat, least_squares(np.c_[member, slopes], weights), rtol=1e-6)
    Path("c.mtx").write_text("1 -1\n")
    with pytest.raises(ss.InputError, match=r"are 5 .* or 9 "):
        run(curves="y.npy", design="a.fsgd", contrast="c.mtx")


def test_weights_with_spaces_do_not_take_the_place_of_numbered_levels():
    fit = ss.fit_glm(CURVES, AXIS, "0 + group", PEOPLE)
    for typed, weights in {
        "[+1 -.5  -.5]": [1, -0.5, -0.5],
        "0 1 -1": [0, 1, -1],
        "any: [1 -1 0; 0 1 -1]": [[1, -1, 0], [0, 1, -1]],
    }.items():
        assert_allclose(fit.contrast(typed).stat, fit.contrast(weights).stat)
    fit = ss.fit_glm(CURVES, AXIS, "0 + C(visit)", {"visit": [1, 2] * 6})
    assert_allclose(fit.contrast("2 -1").stat, fit.contrast([-1, 1]).stat)


def test_a_matrix_of_maps_is_joined_by_its_ids():
    order = np.random.default_rng(0).permutation(12)
    pd.DataFrame(MAPS, PEOPLE["subject"].tolist()).iloc[order].to_csv("maps.csv")
    options = {"surface": "ball.surf.gii", "data": "maps.csv", "design": "people.csv"}
    expected = least_squares(np.c_[np.ones(12), PEOPLE["age"]], [0, 1], MAPS)
    assert_allclose(run(**options, model="age")[0].stat, expected, atol=1e-4)
    # Row numbers are no ids, but may be.
    pd.DataFrame(MAPS).to_csv("maps.csv")
    assert_allclose(run(**options, model="age")[0].stat, expected, atol=1e-4)
    PEOPLE.assign(subject=order).to_csv("people.csv", index=False)
    with pytest.raises(ss.InputError, match="--join map=subject"):
        run(**options, model="age")
    expected = least_squares(np.c_[np.ones(12), PEOPLE["age"]], [0, 1], MAPS[order])
    assert_allclose(run(**options, model="age", join="map=subject")[0].stat, expected, atol=1e-4)


@pytest.mark.parametrize("design", [None, "ages.csv"])
def test_folders_supply_the_columns_that_the_design_lacks(design):
    PEOPLE.drop(columns="group")[::-1].to_csv("ages.csv", index=False)
    for row in PEOPLE.itertuples():
        Path(home := f"d/{row.group}/{row.subject}").mkdir(parents=True)
        np.savetxt(f"{home}/walk.txt", CURVES[row.Index])
        ss.write_maps(f"{home}/map.mgh", MAPS[row.Index], BALL)
    model = "group + age" if design else "group"
    for data, domain, files in [
        (CURVES, AXIS, {"curves": "d/{group}/{subject}/*.txt"}),
        (MAPS, BALL, {"data": "d/{group}/{subject}/map.mgh", "surface": "ball.surf.gii"}),
    ]:
        (result,) = run(**files, design=design, model=model, contrast="ill - well")
        expected = ss.fit_glm(data, domain, model, PEOPLE).contrast("ill - well").stat
        assert_allclose(result.stat, expected, atol=1e-4)
        assert "From the files' names: group (" in str(result)


def recon(name, values=None, **spheres):
    home = Path("subjects", name, "surf")
    home.mkdir(parents=True, exist_ok=True)
    for side in ("lh", "rh"):
        for file, points in {
            "sphere.reg": BALL.vertices,
            "white": BALL.vertices,
            **spheres,
        }.items():
            fs.write_geometry(home / f"{side}.{file}", points, BALL.faces)
        if values is not None:
            fs.write_morph_data(home / f"{side}.thickness", values)


def mean_of(table, **options):
    pd.DataFrame(table).to_csv("scans.csv", index=False)
    (result,) = run(freesurfer="subjects", design="scans.csv", model="1", fwhm=30, **options)
    return result.cspm.effect[:162]


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_a_templates_own_registration_is_used_for_all_or_none():
    recon("infants")
    height, ids = BALL.vertices[:, 2] / 100, {"id": list("abcd")}
    for row, name in enumerate("abc"):
        recon(
            name,
            3 + height + MAPS[row] / 1000,
            **{"infants.sphere.reg": BALL.vertices * [1, -1, -1]},
        )
    recon("d", 3 + height)
    with pytest.raises(ss.InputError, match=r"lh\.infants\.sphere\.reg: d"):
        mean_of(ids, template="infants")
    assert_allclose(mean_of({"id": list("abc")}, template="infants"), 3 - height, atol=0.05)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom", "ignore:b are the bases of")
def test_bases_and_other_visits_are_no_scans():
    recon("fsaverage")
    for row, name in enumerate(["a", "b", "c", "a_2", "b_2", "a_3"]):
        recon(name, 3 + MAPS[row] / 10)
    assert_allclose(mean_of({"id": list("abc"), "visit": 1}), 3 + MAPS[:3].mean(0) / 10, 1e-5)
    for visit, absent in [(2, "c_ses-2"), (3, "b_ses-3")]:
        with pytest.raises(ss.InputError, match=f"no folder: .*{absent}"):
            mean_of({"id": list("abc"), "visit": visit})
    Path("subjects/b/base-tps").write_text("b_2\n")
    with pytest.raises(ss.InputError, match=r"^b are the bases.*--join id"):
        mean_of({"id": list("abc")})
    assert_allclose(mean_of({"id": list("abc")}, join="id"), 3 + MAPS[:3].mean(0) / 10, 1e-5)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_rates_of_area_lie_in_the_bases_and_keep_their_total():
    recon("fsaverage")
    fine = sphere(3)
    for row, name in enumerate("abc"):
        Path(home := f"subjects/{name}/surf").mkdir(parents=True)
        Path(home, "../base-tps").touch()
        for side in ("lh", "rh"):
            fs.write_geometry(f"{home}/{side}.sphere.reg", fine.vertices, fine.faces)
            for kind in ("rate", "spc"):
                ss.write_maps(f"{home}/{side}.long.area-{kind}.mgh", np.full(642, row + 1.0), fine)
    assert mean_of({"id": list("abc")}, measure="long.area-rate").sum() == pytest.approx(2 * 642)
    assert_allclose(mean_of({"id": list("abc")}, measure="long.area-spc"), 2)


@pytest.mark.filterwarnings("ignore:.*is all zeros", "ignore:.*residual degrees of freedom")
def test_a_bundle_that_was_not_tracked_can_be_left_out():
    for name, curve in zip("abcde", CURVES * (np.arange(12) != 1)[:, None], strict=False):
        Path(name).mkdir()
        pd.DataFrame({"CA": 1, "UF_left": curve}).to_csv(f"{name}/Tractometry.csv", index=False)
    options = {"curves": "{subject}/Tractometry.csv", "value": "UF_left"}
    with pytest.raises(ss.InputError, match="No value inside the search region for b"):
        run(**options)
    (result,) = run(**options, select="subject!=b")
    assert_allclose(result.cspm.effect, CURVES[[0, 2, 3, 4]].mean(axis=0))


def test_a_product_with_a_group_is_no_group():
    table = pd.DataFrame({"id": np.repeat(list("abcdef"), 2), "time": [1, 2] * 6})
    table["group"] = np.repeat([0, 1], 6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table["time_group"] = table["time"] * table["group"] + table["time"]
        ss.fit_glm(CURVES, AXIS, "time * group", table, subject="id")


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_qcache_maps_are_used_as_they_are():
    recon("fsaverage")
    for row, name in enumerate("abc"):
        Path(home := f"subjects/{name}/surf").mkdir(parents=True)
        for side in ("lh", "rh"):
            ss.write_maps(f"{home}/{side}.area.fwhm5.fsaverage.mgh", MAPS[row], BALL)
    found = mean_of({"id": list("abc")}, measure="area.fwhm5.fsaverage")
    assert_allclose(found, MAPS[:3].mean(axis=0), atol=1e-6)


def test_the_heading_says_how_freesurfers_sizes_differ():
    fs.write_geometry("lh.white", BALL.vertices, BALL.faces)
    np.save("maps.npy", MAPS)
    (plain,) = run(surface="lh.white", data="maps.npy")
    with Path("lh.white").open("ab") as file:
        file.write(struct.pack(">iqf", 32, 4, 1.44 * BALL.area))
    (result,) = run(surface="lh.white", data="maps.npy")
    assert result.domain.size == plain.domain.size and "FreeSurfer" not in str(plain)
    assert "1.44 times these, and its FWHMs 1.20 times" in " ".join(str(result).split())


@pytest.mark.filterwarnings("ignore:The right hemisphere")
def test_the_maps_tell_the_sides_of_one_template():
    ss.write_maps("rh.y.mgh", MAPS, BALL)
    ss.write_maps("lh.y.mgh", MAPS[::-1], BALL)
    (result,) = run(surface=["ball.surf.gii"] * 2, data=["rh.y.mgh", "lh.y.mgh"])
    assert [part.hemisphere for part in result.domain.parts] == ["right", "left"]


@pytest.mark.filterwarnings(
    "ignore:.*left and right maps are", "ignore:.*residual degrees of freedom"
)
@pytest.mark.parametrize("alike", [True, False])
def test_left_and_right_maps_on_one_surface(alike):
    rows = pd.DataFrame({"subject": np.repeat(list("abcdef"), 2), "hemi": ["lh", "rh"] * 6})
    rows.to_csv("sides.csv", index=False)
    for row in rows.itertuples():
        anatomy = BALL.vertices[:, int(row.hemi == "rh" and not alike)] / 10
        ss.write_maps(f"{row.subject}.{row.hemi}.mgh", MAPS[row.Index] + anatomy, BALL)
    ss.write_surface("lh.white", BALL)
    files = {"surface": "lh.white", "data": "{subject}.{hemi}.mgh", "design": "sides.csv"}
    (result,) = run(**files, model="hemi", subject="subject")
    said = [each for each in result.warnings if "left" in each]
    assert ["fsaverage_sym" in each and "fs_LR" in each for each in said] == [True] * (not alike)


@pytest.mark.parametrize("options", [{}, {"memory": 1e4}, {"subject": "pair"}, {"weights": "iq"}])
def test_a_curve_that_is_entered_twice_is_named(options):
    data, table = CURVES.copy(), PEOPLE.assign(pair=np.repeat(range(6), 2))
    data[9], table.loc[0, "age"] = data[2].astype(np.float32), np.nan
    with pytest.warns(ss.SurfstatWarning) as said:
        ss.fit_glm(
            ss.open_data(data) if "memory" in options else data, AXIS, "age", table, **options
        )
    (message,) = (str(x.message) for x in said if "entered twice" in str(x.message))
    assert "subject" in options or "p2 and p9" in message


def test_a_repeat_is_found_in_a_complete_design_of_repeated_measures():
    table = {"id": np.repeat(list("abcdef"), 2), "visit": ["pre", "post"] * 6}
    with pytest.warns(ss.SurfstatWarning, match="entered twice"):
        ss.fit_glm(CURVES[[0, 0, *range(2, 12)]], AXIS, "visit", table, subject="id").contrast()


def test_one_copied_hemisphere_is_found_and_equal_masks_are_not():
    both, data = ss.Surface.join(BALL, BALL), np.c_[MAPS, MAPS[::-1]]
    data[3, 162:] = data[4, 162:]
    with pytest.warns(ss.SurfstatWarning, match="in a hemisphere: p3 and p4"):
        ss.fit_glm(data, both, "age", PEOPLE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ss.fit_glm(np.tile(MAPS > 0, (2, 1)), BALL)


def test_a_pipe_that_windows_has_closed_does_not_stop_the_run(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("sys.stdout", Closed())
    assert not main(["glm", "--curves", "y.npy", "--out", "out"])
    assert Path("out/summary.json").is_file()


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all",
    "ignore:.*residual degrees of freedom",
    "ignore:Some observations have the very",
    "ignore:The pilot has",
)
@pytest.mark.parametrize("options", [{}, {"subject": "id"}])
def test_a_repeat_is_told_in_every_result_and_in_simulations(options):
    data = CURVES[[0, 0, *range(2, 12)]]
    table = {"id": np.repeat(list("abcdef"), 2), "visit": ["pre", "post"] * 6}
    fit = ss.fit_glm(data, AXIS, "visit", table, **options)
    for _ in range(2):
        assert sum("entered twice" in x for x in ss.rft_test(fit.contrast()).warnings) == 1
    with pytest.warns(ss.SurfstatWarning, match="entered twice"):
        ss.simulate.validate(AXIS, "visit", table, data=data, n_simulations=2, rng=0, **options)
    with pytest.warns(ss.SurfstatWarning, match="entered twice"):
        ss.power.noise.from_pilot(data, AXIS, "visit", table, **options)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
def test_a_model_of_hemi_takes_the_sides_from_the_pattern():
    for i, values in enumerate(MAPS):
        ss.write_maps(f"p{i // 2}.{'lr'[i % 2]}h.mgh", values, BALL)
    files = {"surface": "ball.surf.gii", "data": "{subject}.{hemi}.mgh"}
    (result,) = run(**files, model="hemi", subject="subject")
    expected = least_squares(np.ones((6, 1)), [1], MAPS[1::2] - MAPS[::2])
    assert_allclose(result.stat, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*residual degrees of freedom")
@pytest.mark.parametrize("times", [("pre", "post"), ("Pre", "Post"), (2, 1)])
def test_the_names_of_a_persons_files_outrank_their_order(times):
    table = pd.DataFrame({"id": np.repeat(list("abcdef"), 2), "when": times * 6})
    table.assign(later=[0, 1] * 6).to_csv("visits.csv", index=False)
    for (who, when), curve in zip(table.to_numpy(), CURVES, strict=True):
        np.savetxt(f"{who}_{when}.txt".lower(), curve)
    options = {"curves": "*.txt", "design": "visits.csv", "model": "later", "subject": "id"}
    if times[0] == "pre":
        assert_allclose(run(**options)[0].cspm.effect, (CURVES[1::2] - CURVES[::2]).mean(axis=0))
    else:
        with pytest.raises(ss.InputError, match="name the files by a pattern"):
            run(**options)


def test_a_file_of_another_visit_is_named():
    PEOPLE.assign(session_id="ses-1").to_csv("first.csv", index=False)
    for i, curve in enumerate(CURVES):
        np.savetxt(f"sub-p{i}_ses-{1 + (i == 4)}.txt", curve)
    with pytest.warns(ss.SurfstatWarning, match=r"their rows: sub-p4_ses-2 \(session_id ses-1\)\."):
        run(curves="*.txt", design="first.csv", model="age")


def test_letters_that_tell_groups_apart_are_not_passed_over():
    curves = pd.DataFrame(CURVES[:4]).add_prefix("t").assign(id=["C1", "C2", "P3", "P4"])
    curves.to_csv("y.csv", index=False)
    Path("ids.csv").write_text("id\nP1\nC2\nP3\nP4\n")
    with pytest.raises(ss.InputError, match="no row for the id C1"):
        run(curves="y.csv", design="ids.csv", join="id")


@pytest.mark.parametrize(
    ("suffix", "visits"),
    [("_tp2", [2, 2, 2]), ("-2", [2, 2, 2]), ("_2", [1, 1, 2]), ("_post", ["pre", "pre", "post"])],
)
def test_a_later_visit_in_a_folder_without_one_is_doubted(suffix, visits):
    for name in ("a", "b", "c", f"a{suffix}", f"b{suffix}"):
        Path("fs", name).mkdir(parents=True)
    with pytest.warns(ss.SurfstatWarning, match=r"c \(visit \w+\) may hold another visit"):
        find_subjects(Path("fs"), pd.DataFrame({"id": list("abc"), "visit": visits}))
    own = {"folder": ["a", "b", f"a{suffix}"], "visit": [1, 1, visits[2]]}
    with warnings.catch_warnings(action="error"):
        assert find_subjects(Path("fs"), pd.DataFrame(own))[1] == own["folder"]


@pytest.mark.parametrize("numbered_rows", [False, True])
def test_maps_as_pandas_saves_them_are_joined_by_id(numbered_rows):
    maps = pd.DataFrame(MAPS, pd.Index(PEOPLE["subject"], name="name"))[::-1]
    (maps.reset_index() if numbered_rows else maps).to_csv("maps.csv")
    (result,) = run(surface="ball.surf.gii", data="maps.csv", design="people.csv", model="age")
    expected = least_squares(np.c_[np.ones(12), PEOPLE["age"]], [0, 1], MAPS)
    assert_allclose(result.stat, expected, atol=1e-4)


@pytest.mark.parametrize("contrast", ["c.mtx", "0 0 1"])
def test_weights_for_a_group_descriptor_need_no_model(contrast):
    inputs = "".join(f"Input p{i} {'ab'[i % 2]} {age}\n" for i, age in enumerate(PEOPLE["age"]))
    Path("s.fsgd").write_text(f"GroupDescriptorFile 1\nClass a\nClass b\nVariables age\n{inputs}")
    Path("c.mtx").write_text("+0.00000\t0  +1.00000 ")
    (result,) = run(curves="y.npy", design="s.fsgd", contrast=contrast)
    design = np.c_[np.tile(np.eye(2), (6, 1)), PEOPLE["age"]]
    assert_allclose(result.stat, least_squares(design, [0, 0, 1]))


def test_the_command_finds_the_id_among_a_trials_many_values():
    for i, curve in enumerate(CURVES):
        notes = {f"n{k}": k for k in range(20)} | {"id": f"p{i}"}
        savemat(f"walk{11 - i}.mat", {"knee": curve, "notes": notes})
    (result,) = run(curves="walk*.mat", value="knee", design="people.csv", model="age")
    assert_allclose(result.stat, least_squares(np.c_[np.ones(12), PEOPLE["age"]], [0, 1]))


def test_by_describes_only_the_curves_that_it_analyses(capsys):
    pd.DataFrame(CURVES).add_prefix("t").assign(tract=["a", "b"] * 6).to_csv("y.csv", index=False)
    assert not main(["glm", "--curves", "y.csv", "--by", "tract"])
    assert "101 nodes" not in capsys.readouterr().err
