"""Small seeded versions of the runs in docs/validation.md."""

import numpy as np
import pandas as pd
import pytest
from studies import consistent, people, thickness

import surfstat as ss
from surfstat._types import inner
from surfstat.cli import main
from surfstat.simulate import Visits, meshes, validate
from surfstat.simulate.null_studies import from_real_data
from surfstat.simulate.procedure import Model


def rates(domain, n_simulations, **options):
    return validate(
        domain, n_simulations=n_simulations, rng=0, n_jobs=1, **options
    ).table.set_index("method")


@pytest.mark.parametrize("domain", [meshes.sheet(30, 30), ss.Interval(101)], ids=["2D", "1D"])
def test_peaks_hold_their_rate_where_the_continuous_formula_fails(domain):
    fwhm = 1.5 if domain.dimension == 2 else 1
    table = rates(
        domain,
        1000,
        n=10,
        fwhm=fwhm,
        method=["calibrated", "caret"],
        threshold=4.5,
        alternative="greater",
    )
    ours, paper = table.loc["calibrated"], table.loc["caret"]
    assert consistent(round(1000 * ours["peak"]), 1000, 0.05)
    assert not consistent(round(1000 * paper["peak"]), 1000, 0.05)
    assert ours["cluster_low"] <= 0.05
    assert ours["fwhm_pooled"] == pytest.approx(fwhm, rel=0.02 if domain.dimension == 2 else 0.1)
    for name in ("size_above", "n_clusters", "cluster_size"):
        assert ours[name] == pytest.approx(
            ours[f"{name}_expected"], rel=0.1 if domain.dimension == 2 else 0.3
        )


def test_clusters_hold_their_rate_where_smoothness_varies():
    sheet = meshes.sheet(60, 40)
    table = rates(sheet, 600, n=20, fwhm=np.where(sheet.vertices[:, 0] < 30, 2.5, 8))
    assert consistent(round(600 * table["cluster"].item()), 600, 0.05)


@pytest.mark.parametrize(
    "options", [{"fwhm": 0, "threshold": 4.5}, {"fwhm": 4, "cluster_size": "resels"}]
)
def test_clusters_stay_valid_in_white_noise_and_in_local_resels(options):
    assert rates(meshes.sheet(30, 30), 300, n=10, **options)["cluster_low"].item() <= 0.05


def test_independent_conjunctions_on_a_surface():
    sheet, rng = meshes.sheet(20, 20), np.random.default_rng(0)
    fields = ss.random_fields(sheet, 600 * 2 * 12, 4, rng).reshape(600, 2, 12, -1)
    p = [
        ss.rft_test(
            ss.conjunction(*(ss.fit_glm(y, sheet).contrast() for y in pair), independent=True),
            alternative="greater",
        ).p_max
        for pair in fields
    ]
    assert consistent(np.sum(np.array(p) <= 0.05), 600, 0.05)


def test_any_number_of_threads():
    options = {"n": 9, "fwhm": 6, "n_simulations": 35, "rng": 3}
    assert validate(ss.Interval(50), n_jobs=1, **options).table.equals(
        validate(ss.Interval(50), n_jobs=3, **options).table
    )


@pytest.mark.parametrize(
    "options",
    [{"contrast": "group", "n": 16}, {"contrast": "age"}, {"contrast": "mean"}, {"contrast": "a"}],
)
def test_real_data_lose_their_effect(options):
    line, table = ss.Interval(40), people(30)
    data = (
        ss.random_fields(line, 30, 6, 0)
        + (5 + (table["group"] == "a") + table["age"] / 30).to_numpy()[:, None]
    )
    assert (
        ss.rft_test(
            ss.fit_glm(data, line, "age + group", table).contrast(options["contrast"])
        ).p_max
        < 0.05
    )
    assert (
        rates(line, 60, model="age + group", table=table, data=data, **options)["peak_low"].item()
        <= 0.05
    )


def test_real_thickness_with_its_table_and_figure(data_dir):
    real = thickness(data_dir)
    result = validate(
        real.cortex,
        "age + group",
        real.table,
        contrast="group",
        data=real.data,
        n=40,
        n_simulations=20,
        rng=0,
    )
    assert "40 observations, group relabelled" in str(result)
    assert result.table["fwhm_estimated"].item() == pytest.approx(26, rel=0.05)
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 9}, "one source"),
        ({"fwhm": 3}, "Give n"),
        ({"n": 9, "fwhm": 3, "alfa": 1}, "no option alfa"),
        ({"n": 9, "fwhm": 3, "method": "spm"}, "one of"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ss.InputError, match=message):
        validate(ss.Interval(20), **options)


SHORT = ss.Interval(25)


def test_simulated_noise_has_the_variances_that_weights_state():
    table = people(16).assign(w=np.resize([30.0, 1.0, 1.0, 1.0], 16))
    found = rates(SHORT, 300, model="group", table=table, weights="w", fwhm=5)
    assert consistent(round(300 * found["peak"].item()), 300, 0.05)


def test_null_studies_from_weighted_data_lose_the_weighted_mean():
    weights = np.repeat([25.0, 1.0], [8, 16])
    data = 4 + ss.random_fields(SHORT, 24, 5, 1) / np.sqrt(weights)[:, None]
    model = Model.of(SHORT, None, None, 24, None, weights=weights)
    residuals = from_real_data(data, model, None).residuals
    np.testing.assert_allclose(residuals, data - np.average(data, 0, weights))


def test_an_option_reaches_its_test_or_is_refused():
    options = {"n": 8, "fwhm": 5, "n_simulations": 5, "rng": 0}
    table = validate(SHORT, tfce=True, kind="f", **options).table
    assert table["method"].tolist() == ["calibrated", "permutation"]
    assert table["tfce"].notna().tolist() == [False, True]
    with pytest.raises(ss.InputError, match="cluster_size applies only"):
        validate(SHORT, method="permutation", cluster_size="resels", **options)
    with pytest.raises(ss.InputError, match="n_variates is 3"):
        validate(SHORT, data=np.eye(25), n_variates=3)


def test_a_warning_that_is_owed_to_the_design_is_given_once_and_counted():
    with pytest.warns(ss.SurfstatWarning) as caught:
        found = rates(SHORT, 12, n=5, fwhm=5)
    assert sum("4 residual degrees" in str(each.message) for each in caught) == 1
    assert found["warned"].item() == 1


def test_the_command_refuses_flags_that_cannot_act(capsys):
    command = "validate --nodes 20 --n 8 --fwhm 5 --simulations 5 "
    for flags in ("--cluster-size resels --method permutation", "--icc 0.5", "--smooth 3"):
        assert main((command + flags).split()) == 1
        assert flags.split()[0] in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_failed_checks_are_counted_and_the_remedy_is_what_runs():
    table = {"group": np.repeat(["few", "many"], [10, 30])}
    spread = np.repeat([3, 1], [10, 30])[:, None]
    study = {"model": "group", "table": table}
    study["noise"] = lambda n, generator: spread * ss.random_fields(SHORT, n, 5, generator)
    usual, robust = (rates(SHORT, 60, robust=x, **study).iloc[0] for x in (False, True))
    assert usual["peak_low"] > 0.2 and robust["peak_low"] <= 0.05
    assert 0.9 < usual["failed_equal_variances"] <= usual["failed_any_check"] <= usual["warned"]
    assert "failed_equal_variances" not in robust


def visits_table(n):
    who = np.repeat(np.arange(n), 4)
    years = np.tile(np.arange(4), n) + np.random.default_rng(0).uniform(0, 0.4, 4 * n)
    return pd.DataFrame({"id": who, "group": np.array(["a", "b"])[who % 2], "years": years})


@pytest.mark.filterwarnings("ignore::surfstat.SurfstatWarning")
def test_simulated_slopes_break_a_random_intercept_but_not_the_default():
    study = {"table": visits_table(30), "contrast": "group:years", "fwhm": 8}
    study["visits"] = Visits(icc=0.6, slope_sd=0.6, serial=0.3, dropout=0.3)
    assert rates(SHORT, 60, model="group * years", subject="id", **study)["peak_low"].item() <= 0.05
    naive = rates(SHORT, 30, model="group * years + (1 | id)", **study).iloc[0]
    assert naive["peak_low"] > 0.1 and naive["warned"] > 0.9


@pytest.mark.parametrize("contrast", ["group", "group:years", "years", "a:years"])
def test_real_subjects_are_relabelled_or_flipped_whole(contrast):
    table = visits_table(12).iloc[3:]
    data = ss.random_fields(SHORT, len(table), 5, 0)
    model = Model.of(SHORT, "group * years", table, len(table), contrast, subject="id")
    generator, flipping = np.random.default_rng(0), from_real_data(data, model, None)
    signs = (flipping.draw(generator)[0] / flipping.residuals)[:, 0]
    assert set(table.assign(sign=signs).groupby("id")["sign"].mean()) == {-1, 1}
    if "group" not in contrast:
        with pytest.raises(ss.InputError, match="subsample"):
            from_real_data(data, model, 8)
        return
    drawn, again = from_real_data(data, model, 8).draw(generator)
    new = inner(again.specification.design).table
    assert new.groupby("id")["group"].agg(set).map(len).tolist() == [1] * 8
    assert new.groupby("group")["id"].nunique().tolist() == [4, 4]
    np.testing.assert_array_equal(drawn, data[table["years"].isin(new["years"])])


def test_null_studies_from_real_tract_profiles(data_dir):
    curves = ss.read_curves(data_dir / "dti" / "cca.csv")
    options = {"subject": "id", "min_coverage": 0.9, "n": 60, "data": curves.data}
    model = {"model": "sex * days", "table": curves.table, "contrast": "sex:days"}
    assert rates(ss.Interval(93), 20, **model, **options)["peak_low"].item() <= 0.05


@pytest.mark.parametrize("option", ["blocks", "variance_groups"])
@pytest.mark.parametrize("form", [np.asarray, list, lambda column: column.iloc[::-1]])
@pytest.mark.parametrize("n", [None, 20])
def test_labels_for_each_row_follow_their_rows_as_a_column_does(option, form, n):
    rng, axis = np.random.default_rng(2), ss.Interval(20)
    table = pd.DataFrame({"dose": rng.normal(size=30), "ward": rng.permutation(list("ab") * 15)})
    table.loc[[0, 7], "dose"] = np.nan
    options = {"data": ss.random_fields(axis, 30, 6, rng=rng), "n": n, "n_resamples": 19, "rng": 0}
    named, given = (
        validate(
            axis, "dose", table, n_simulations=3, method="permutation", **options, **{option: x}
        )
        for x in ("ward", form(table["ward"]))
    )
    np.testing.assert_array_equal(named._samples, given._samples)
