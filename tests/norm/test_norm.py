"""One person against controls, checked by refitting everyone from scratch."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats
from studies import DOMAINS, consistent, people, thickness

import surfstat as ss
from surfstat.simulate import meshes

LINE = ss.Interval(40)


def study(domain=LINE, n=40, seed=0):
    """The last person has a bump."""
    table = people(n, seed)
    data = ss.random_fields(domain, n, 4, seed) + 0.03 * table[["age"]].to_numpy()
    data[-1] += 4 * np.exp(-((domain.distances(domain.n_vertices // 3) / 3) ** 2))
    return data, table


def each_against_the_rest(data, x):
    """Crawford and Garthwaite's t."""
    found = []
    for i in range(len(x)):
        rest, y = np.delete(x, i, 0), np.delete(data, i, 0)
        betas, rss, *_ = np.linalg.lstsq(rest, y)
        spread = 1 + x[i] @ np.linalg.solve(rest.T @ rest, x[i])
        found.append((data[i] - x[i] @ betas) / np.sqrt(spread * rss / (len(y) - x.shape[1])))
    return np.array(found)


def columns(table):
    return np.column_stack([np.ones(len(table)), table["age"], table["group"] == "b"])


def compared(data, table, domain=LINE, fitting=None, **options):
    norm = ss.fit_norm(data[:-1], domain, "age + group", table[:-1], **fitting or {})
    return norm.test(data[-1], table.iloc[-1], **options)


@pytest.mark.parametrize("kind", DOMAINS)
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_peaks_and_tfce_are_ranks_among_everyones_own_t(kind, alternative):
    domain = DOMAINS[kind]()
    data, table = study(domain)
    t = each_against_the_rest(data, columns(table))
    result = compared(data, table, domain, alternative=alternative, tfce=True)
    assert result.stat == pytest.approx(t[-1])
    assert result.cspm.z == pytest.approx(stats.norm.isf(stats.t.sf(t[-1], 36)))
    heights = {"two-sided": abs(t), "greater": t, "less": -t}[alternative]
    counts = 1 + (heights[:-1].max(axis=1)[:, None] >= heights[-1]).sum(axis=0)
    assert result.p_corrected == pytest.approx(counts / 40)
    signed = t if alternative == "two-sided" else np.maximum(heights, 0)
    enhanced = np.array([abs(ss.tfce(each, domain)).max() for each in signed])
    assert np.nanmin(result.p_tfce) == pytest.approx(np.mean(enhanced >= enhanced[-1]))


def test_clusters_are_ranked_by_size_within_the_region():
    domain = ss.Interval(40, sampling="element")
    data, table = study(domain)
    region = np.arange(40) < 30
    t = each_against_the_rest(data, columns(table))[:, region]
    result = compared(data, table, domain, threshold=1.5, within=region, alternative="greater")
    counts = [np.bincount(ndimage.label(each > 1.5)[0])[1:].max(initial=0) for each in t]
    assert np.abs(result.null.max_size - np.roll(counts, 1)).max() <= 1
    largest = result.clusters.iloc[0]
    assert largest["p_cluster"] == np.mean(result.null.max_size >= largest["size"])


def test_a_large_surface_is_ranked_alike_in_single_precision_and_when_streamed():
    sheet = meshes.sheet(48, 48)
    data, table = study(sheet, 25)
    expected = np.roll(abs(each_against_the_rest(data, columns(table))).max(axis=1), 1)
    for memory in ("1GB", "300KB"):
        result = compared(data, table, sheet, {"memory": memory})
        assert result.null.max_stat == pytest.approx(expected, 1e-5)


@pytest.mark.filterwarnings("ignore:.*outside the controls' range")
def test_leaving_out_each_person_flags_exactly_alpha_of_skewed_data():
    table, data = people(40), np.exp(ss.random_fields(LINE, 40, 8, 3))
    orders = (np.roll(np.arange(40), i) for i in range(40))
    p = [compared(data[order], table.iloc[order]).p_max for order in orders]
    assert sorted(p) == pytest.approx(np.arange(1, 41) / 40)


def test_a_band_is_the_prediction_times_the_ranked_extreme():
    data, table = study(n=39)
    x, row = columns(table), np.array([1, 50, 1])
    k = np.sort(abs(each_against_the_rest(data, x)).max(axis=1))[37]
    betas, rss, *_ = np.linalg.lstsq(x, data)
    sd = np.sqrt(rss / 36 * (1 + row @ np.linalg.solve(x.T @ x, row)))
    norm, own = ss.fit_norm(data, LINE, "age + group", table), {"age": 50, "group": "b"}
    low, high = norm.band(own)
    assert np.array([low, high]) == pytest.approx(row @ betas + np.outer([-k, k], sd))
    # However far off a person is, the figure's band is the controls' own.
    result = norm.test(data[0] + 30, own)
    assert result.confidence_band()[0] == pytest.approx(data[0] + 30 - high)


def test_bands_hold_whole_skewed_curves():
    curves = np.exp(0.6 * ss.random_fields(LINE, 150 * 20, 8, 0)).reshape(150, 20, -1)
    bands = [ss.fit_norm(each[1:], LINE).band() for each in curves]
    held = [
        ((low < x) & (x < high)).all() for (low, high), x in zip(bands, curves[:, 0], strict=True)
    ]
    assert consistent(sum(held), 150, 0.95)


def test_a_spline_takes_out_a_curved_trend():
    table = people(80).sort_values("age")
    noise, others = ss.random_fields(LINE, 80, 8, 0), np.arange(80) % 8 == 4
    data = noise + (table[["age"]].to_numpy() - 45) ** 2 / 60

    def z(y, model):
        return ss.fit_norm(y[~others], LINE, model, table[~others]).z(y[others], table[others])

    truth = z(noise, "ns(age, 4)")
    errors = [np.std(z(data, model) - truth) for model in ("ns(age, 4)", "age")]
    assert errors[0] < 0.2 and errors[1] > 1


def test_trials_are_averaged_and_the_heading_says_so():
    data = ss.random_fields(LINE, 63, 8, 0)
    table, means = pd.DataFrame({"id": np.repeat(range(21), 3)}), data.reshape(21, 3, -1).mean(1)
    norm = ss.fit_norm(data[:60], LINE, table=table[:60], subject="id")
    result, plain = norm.test(data[60:]), ss.fit_norm(means[:20], LINE).test(means[20])
    assert (norm.n_controls, result.p_max) == (20, plain.p_max)
    assert result.stat == pytest.approx(plain.stat)
    assert norm.z(data[60:], table[60:]) == pytest.approx(plain.cspm.z[None])
    assert "3 trials are averaged" in " ".join(result.table().split())
    with pytest.warns(ss.SurfstatWarning, match="only 1 trial, where controls have about 3"):
        norm.test(data[60])
    with pytest.raises(ss.InputError, match=r"2 people \(19, 20\)"):
        norm.test(data[57:], table[57:])
    assert norm.z(data[60:], {"id": 20}) == pytest.approx(plain.cspm.z[None])


def test_too_few_controls_are_told_how_many_are_needed():
    data = ss.random_fields(LINE, 20, 8, 0)
    few = ss.fit_norm(data[:18], LINE)
    with pytest.warns(ss.SurfstatWarning, match="needs 19 controls"):
        assert few.test(data[19] + 50).p_max == pytest.approx(1 / 19)
    with pytest.raises(ss.InputError, match="needs 19 controls"):
        few.band()
    enough = ss.fit_norm(data[:19], LINE)
    assert enough.test(data[19] + 50).p_max == 0.05
    with pytest.warns(ss.SurfstatWarning, match="needs 199 controls"):
        enough.test(data[19], alpha=0.01, family_size=2)


def test_covariates_that_the_controls_do_not_cover():
    data, table = study()
    norm = ss.fit_norm(data, LINE, "age + group", table)
    with pytest.warns(ss.SurfstatWarning, match="age = 90 is outside the controls' range"):
        assert norm.test(data[0], {"age": 90, "group": "a"}).warnings
    for row, message in [
        (None, "depends on group, age"),
        ({"age": 30, "group": "c"}, "group = 'c'"),
        ({"age": np.nan, "group": "a"}, "age needs a finite number"),
        (table[:2], "2 rows, for 1 observation"),
    ]:
        with pytest.raises(ss.InputError, match=message):
            norm.test(data[0], row)
    cells = {"a": np.resize(list("pqq"), 40), "b": np.resize(list("xxy"), 40)}
    with pytest.warns(ss.SurfstatWarning):
        sparse = ss.fit_norm(data, LINE, "a * b", cells)
    with pytest.raises(ss.InputError, match="No control has this combination"):
        sparse.test(data[0], {"a": "p", "b": "y"})


def test_a_control_who_is_entered_twice_draws_a_warning():
    data, _ = study()
    with pytest.warns(ss.SurfstatWarning, match="very same values"):
        ss.fit_norm(data[[0, *range(30)]], LINE)


def test_a_design_matrix_gives_what_its_formula_does():
    data, table = study()
    x = columns(table)
    result = ss.fit_norm(data[:-1], LINE, x[:-1]).test(list(data[-1]), x[-1])
    assert result.p_corrected == pytest.approx(compared(data, table).p_corrected)


def test_missing_values_leave_the_search_region():
    data, table = study()
    whole = compared(data, table, within=np.arange(40) >= 5)
    data[3, :2] = data[-1, 2:5] = np.nan
    result = compared(data, table)
    assert result.cspm.excluded == {"missing values": 5}
    assert result.p_corrected == pytest.approx(whole.p_corrected, nan_ok=True)


def test_regions_are_ranked_by_step_down():
    data, table = study()
    t = abs(each_against_the_rest(data, columns(table)))
    order = np.argsort(-t[-1])
    steps = [np.mean(t[:, order[i:]].max(axis=1) >= t[-1, order[i]]) for i in range(40)]
    result = compared(data, table, ss.Regions(f"r{i}" for i in range(40)))
    assert result.p_corrected[order] == pytest.approx(np.maximum.accumulate(steps))
    with pytest.raises(ss.InputError, match="too many healthy people"):
        result.regions("fdr")
    assert "rank among the controls" in result.table()
    assert "q_fdr" not in result.regions() and "discovery" not in result.table()


def test_an_image_is_ranked_as_its_pixels_are():
    grid = ss.Grid((6, 8))
    data, table = study(grid, 25)
    result = compared(data.reshape(25, 6, 8), table, grid)
    expected = abs(each_against_the_rest(data, columns(table))).max(axis=1)
    assert result.null.max_stat == pytest.approx(np.roll(expected, 1))


def test_a_result_is_saved_whole_and_never_goes_to_theory(tmp_path):
    result = compared(*study())
    ss.save_analysis(tmp_path / "p.surfstat", result)
    saved = ss.load_analysis(tmp_path / "p.surfstat")
    assert saved.table() == result.table()
    assert np.array_equal(saved.confidence_band(), result.confidence_band())
    for test in (ss.rft_test, ss.permutation_test, lambda x: ss.conjunction(x, x)):
        with pytest.raises(ss.InputError, match="rank among the controls"):
            test(saved.cspm)


@pytest.mark.parametrize("trials", [1, 3])
@pytest.mark.parametrize("test", [ss.rft_test, ss.permutation_test])
def test_a_group_of_one_is_sent_to_the_norm(test, trials):
    who = np.repeat(range(21), trials)
    table = {"id": who, "group": np.where(who, "control", "patient"), "age": who % 7}
    data = ss.random_fields(LINE, len(who), 8, 0)
    fit = ss.fit_glm(data, LINE, "group + age", table, subject="id" if trials > 1 else None)
    with pytest.warns(ss.SurfstatWarning, match=r"one person \(0\).*surfstat norm"):
        test(fit.contrast("group"))
    assert "group size" not in set(test(fit.contrast("age")).checks["check"])


def test_real_people_are_ranked_as_if_each_were_refitted(data_dir):
    real = thickness(data_dir)
    data, table = real.data[:60].astype(float), real.table[:60]
    norm = ss.fit_norm(data[1:], real.cortex, "age", table[1:])
    x = np.column_stack([np.ones(60), table["age"]])
    t = each_against_the_rest(data[:, norm.domain.mask], x)
    assert norm.test(data[0], table.iloc[0]).null.max_stat == pytest.approx(abs(t).max(1), 1e-5)
