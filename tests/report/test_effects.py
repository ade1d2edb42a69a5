"""`plot_effects`, against textbook fits of the same means."""

import numpy as np
import pandas as pd
import pytest
from legible import faults
from scipy import stats

import surfstat as ss
from surfstat._types import inner
from surfstat.inference.bounds import means_table
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.trajectories import draw_trajectories
from surfstat.report.findings import find

LINE, RNG, N = ss.Interval(24), np.random.default_rng(0), 96
TABLE = pd.DataFrame(
    {
        "id": np.repeat([f"s{i}" for i in range(24)], 4),
        "g": np.repeat(np.tile(["a", "b"], 12), 4),
        "arm": np.repeat(["low", "mid", "top"], 32),
        "phase": np.tile(["p1", "p2", "p3", "p4"], 24),
        "age": RNG.uniform(20, 70, N),
        "score": RNG.normal(size=N),
        "w": RNG.uniform(1, 3, N),
    }
)
AGE, B, SCORE = TABLE.age.to_numpy(), (TABLE.g == "b").to_numpy(float), TABLE.score.to_numpy()
NOISE, PATCH = ss.random_fields(LINE, N, 5, rng=0), np.abs(np.arange(24) - 12) < 4
OWN = np.repeat(ss.random_fields(LINE, 24, 5, rng=1), 4, axis=0) + np.tile(NOISE[:4], (24, 1))


def fitted(rows, model, contrast, noise=NOISE, at=None, table=TABLE, **options):
    data = (np.outer(rows, PATCH) + noise)[table.index]
    return ss.rft_test(ss.fit_glm(data, LINE, model, table, **options).contrast(contrast, at=at))


def marks(ax, name):
    return [x for x in (*ax.lines, *ax.collections) if x.get_gid() == name]


def half_widths(band, x):
    points = band.get_paths()[0].vertices
    return np.array([np.ptp(points[points[:, 0] == each, 1]) / 2 for each in x])


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all", "ignore:The variances are unequal across"
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_dots_line_and_band_are_those_of_a_regression(weights):
    result = fitted(0.2 * AGE + 3 * SCORE, "age + score", "age", weights=weights, label="F (N)")
    figure = result.plot_effects(width=85)
    (ax,), y = figure.axes, result.cluster_means().cluster_1.to_numpy()
    x, w = np.c_[np.ones(N), AGE, SCORE - SCORE.mean()], TABLE.w.to_numpy() ** bool(weights)
    inverse = np.linalg.inv(x.T * w @ x)
    b = inverse @ (x.T * w) @ y
    assert np.allclose(marks(ax, "dots")[0].get_offsets(), np.c_[AGE, y - b[2] * x[:, 2]])
    grid, line = marks(ax, "fit")[0].get_data()
    rows = np.c_[np.ones(len(grid)), grid, 0 * grid]
    variances = (rows @ inverse * rows).sum(axis=1) * (w @ (y - x @ b) ** 2) / (N - 3)
    assert np.allclose(line, rows @ b)
    half = stats.t.isf(0.025, N - 3) * np.sqrt(variances)
    assert np.allclose(half_widths(marks(ax, "band")[0], grid), half)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "F (N)") and faults(figure) == []
    assert "overstates" in " ".join(figure.get_supxlabel().split())


@pytest.mark.filterwarnings("ignore:.*but the model treats all", "ignore:The data show a random")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("g * age", {"robust": True}),
        ("g * age", {"subject": "id"}),
        ("g * age + (1 | id)", {}),
        ("g * age + (1 | id) + (1 | phase)", {}),
        ("g * age + thick", {"maps": {"thick": NOISE[::-1]}}),
    ],
)
def test_on_one_region_the_lines_differ_by_the_estimators_own_effect(model, options):
    regions, data = ss.Regions([f"r{i}" for i in range(24)]), np.outer(AGE * B, PATCH) + NOISE + OWN
    fit = ss.fit_glm(data, regions, model, TABLE, **options)
    result = ss.rft_test(fit.contrast("g:age"))
    (ax,) = result.plot_effects("r12").axes
    a, b = (np.polyfit(*line.get_data(), 1)[0] for line in marks(ax, "fit"))
    assert b - a == pytest.approx(result.cspm.effect[12], rel=1e-3)
    x = marks(ax, "fit")[1].get_xdata()[50]
    mean = fit.contrast("b", at={"age": x})
    df = mean.df if mean.df_map is None else mean.df_map[12]
    half = stats.t.isf(0.025, df) * mean.standard_error[12]
    assert half_widths(marks(ax, "band")[1], [x]) == pytest.approx(half, rel=0.06)
    people = " of 12 people" * ("subject" in options or model.endswith("id)"))
    assert ax.get_legend().get_texts()[0].get_text() == f"a (n = 48 observations{people})"


@pytest.mark.filterwarnings("ignore:The variances are unequal across")
def test_a_spline_is_drawn_as_its_curve_here_and_among_trajectories():
    def truth(age):
        return 30 * np.sin(age / 15)

    result = fitted(truth(AGE), "ns(age, 5) + (1 | id)", "age", 0.05 * (NOISE + OWN))
    inside = inner(result).labels == 1
    share = LINE.vertex_sizes[inside & PATCH].sum() / LINE.vertex_sizes[inside].sum()
    course = draw_trajectories(find(result), means_table(result), Paper(8, 40)).axes[0]
    for line in (marks(result.plot_effects().axes[0], "fit")[0], marks(course, "typical")[0]):
        assert np.allclose(line.get_ydata(), share * truth(line.get_xdata()), atol=1)


def test_a_three_by_four_interaction_has_its_cell_means():
    rows = 6.0 * (TABLE.arm == "top") * (TABLE.phase == "p3")
    result = fitted(rows, "arm * phase", "arm:phase", NOISE + OWN, subject="id")
    figure, y = result.plot_effects(1), result.cluster_means().cluster_1.to_numpy()
    cells = [each.get_offsets()[:, 1] for each in marks(figure.axes[0], "fit")]
    assert np.allclose(cells, y.reshape(3, 8, 4).mean(axis=1)) and faults(figure) == []
    assert [x.get_text() for x in figure.axes[0].get_xticklabels()] == ["p1", "p2", "p3", "p4"]


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_welchs_test_gives_each_group_its_own_spread():
    cspm = fitted(9 * B, "g", "g", NOISE * (1 + 4 * B[:, None])).cspm
    result = ss.permutation_test(cspm, variance_groups="g", n_resamples=39, rng=0)
    y = result.cluster_means().cluster_1.to_numpy()
    bars = marks(result.plot_effects(1).axes[0], "band")[0].get_segments()
    halves = [stats.t.isf(0.025, 47) * stats.sem(y[each == B]) for each in (0, 1)]
    assert [np.ptp(bar[:, 1]) / 2 for bar in bars] == pytest.approx(halves, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_design_matrices_means_variates_and_conjunctions():
    data = np.outer(0.2 * AGE + 5 * B, PATCH) + NOISE
    regions = ss.Regions([f"r{i}" for i in range(24)])
    given = ss.rft_test(ss.fit_glm(data, regions, np.c_[np.ones(N), AGE, B]).contrast([0, 1, 0]))
    line = marks(given.plot_effects("r12").axes[0], "fit")[0]
    assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(given.cspm.effect[12])
    mean = ss.rft_test(ss.fit_glm(data, regions).contrast()).plot_effects("r12").axes[0]
    assert marks(mean, "fit")[0].get_offsets()[0, 1] == pytest.approx(data[:, 12].mean())
    fit = ss.fit_glm(np.dstack([data, NOISE[::-1]]), LINE, "g + age", TABLE, label=["X", "Y"])
    assert [ax.get_ylabel() for ax in ss.rft_test(fit.contrast("g")).plot_effects(1).axes] == [
        *"XY"
    ]
    fit = ss.fit_glm(data, LINE, "g + age", TABLE)
    assert (
        len(
            ss.rft_test(ss.fit_glm(data, regions).contrast())
            .plot_effects(["r9", "r10", "r11"])
            .axes
        )
        == 3
    )
    both = ss.rft_test(ss.conjunction(fit.contrast("g"), fit.contrast("age")))
    assert [ax.get_xlabel() for ax in both.plot_effects(1).axes] == ["g", "age"]


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_saved_result_keeps_them_and_a_null_one_has_trajectories(tmp_path, monkeypatch):
    monkeypatch.setattr("surfstat.report.page.images.PAGE_DPI", 30)
    result = fitted(0 * AGE, "g + age", "age", subject="id")
    assert not len(result.clusters)
    ss.write_report(tmp_path / "a.html", result)
    assert 'id="trajectories"' in (tmp_path / "a.html").read_text("utf-8")
    ss.save_analysis(tmp_path / "a.surfstat", result)
    saved = ss.load_analysis(tmp_path / "a.surfstat")
    old, new = (each.plot_effects().axes[0] for each in (result, saved))
    assert "not significant" in new.get_title()
    assert np.array_equal(*(marks(ax, "dots")[0].get_offsets() for ax in (old, new)))
    with pytest.raises(ss.InputError, match="fresh"):
        ss.rft_test(saved.cspm, threshold=0.2).plot_effects()


@pytest.mark.filterwarnings(
    "ignore:.*but the model treats all", "ignore:The variances are unequal across"
)
def test_residual_curves_are_the_data_less_their_fit():
    result = fitted(0.2 * AGE, "age", "age", weights="w")
    data, w = np.outer(0.2 * AGE, PATCH) + NOISE, TABLE.w.to_numpy()
    slope, level = np.polyfit(AGE, data, 1, w=np.sqrt(w))
    left = data - level - np.outer(AGE, slope)
    assert np.allclose(inner(result.cspm).residuals[..., 0], left, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_a_person_stands_beside_the_controls_at_their_own_age():
    data = np.outer(0.2 * AGE, np.ones(24)) + NOISE
    result = ss.fit_norm(data, LINE, "age", TABLE).test(6 + 9.0 * PATCH, {"age": 30}, name="P")
    (ax,) = result.plot_effects().axes
    y, x = data[:, PATCH].mean(axis=1), np.c_[np.ones(N), AGE - 30]
    b, (squares,) = np.linalg.lstsq(x, y)[:2]
    assert np.allclose(marks(ax, "dots")[0].get_offsets()[:, 1], [*(y - b[1] * x[:, 1]), 15])
    sd = np.sqrt(squares / (N - 2) * (1 + np.linalg.inv(x.T @ x)[0, 0]))
    bar = marks(ax, "band")[0].get_segments()[0][:, 1]
    assert np.allclose(bar, stats.t.interval(0.95, N - 2, b[0], sd))


@pytest.mark.filterwarnings("ignore:.*but the model treats all")
def test_a_step_is_no_curve_and_a_person_without_values_is_no_dot():
    result = fitted(9.0 * (AGE > 40), "I(age > 40)", None)
    dots = marks(result.plot_effects(1).axes[0], "dots")[0].get_offsets()
    assert np.allclose(dots[:, 1], result.cluster_means().cluster_1)
    gaps = np.where((np.arange(N) == 5)[:, None] & (np.arange(24) > 2), np.nan, NOISE)
    result = fitted(9 * B, "g", "g", gaps, min_coverage=0.8)
    (ax,), means = result.plot_effects(1).axes, result.cluster_means().cluster_1
    assert len(marks(ax, "dots")[0].get_offsets()) == N - 1
    assert np.allclose(marks(ax, "fit")[0].get_offsets()[:, 1], means.groupby(B).mean())


def test_a_slope_taken_at_another_number_is_drawn_there():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(20, 70, 40), "dose": rng.uniform(0, 3, 40)})
    data = (table.age * table.dose).to_numpy()[:, None] + rng.normal(size=(40, 2))
    fit = ss.fit_glm(data, ss.Regions(["a", "b"]), "age * dose", table)
    result = ss.rft_test(fit.contrast("age", at={"dose": 2}))
    ax = result.plot_effects("a").axes[0]
    (line,) = (each for each in ax.lines if each.get_gid() == "fit")
    assert ax.get_xlabel() == "age"
    assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(result.cspm.effect[0])
