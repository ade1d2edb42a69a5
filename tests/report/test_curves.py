"""Figures of curves and graphs, and how figures meet pyplot."""

import io
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import surfstat as ss
from surfstat.report import plot_map
from surfstat.report.figures.graphs import layout

LINE = ss.Interval(60, spacing=0.5, unit=r"$\s{$")
TABLE = pd.DataFrame({"g": np.repeat(["_a", r"$\b{$"], 8)})
DATA = ss.random_fields(LINE, 16, 4, rng=0)
DATA[8:] += 4 * np.sin(LINE.positions / 3)


def shaded(ax):
    """The stretches under shaded clusters, cut to what the axes show."""
    spans = [p.get_xy()[:, 0] for p in ax.patches if p.get_gid() == "beyond"]
    return np.clip([(x.min(), x.max()) for x in spans], *ax.get_xlim()).reshape(-1, 2)


@pytest.fixture(scope="module")
def result():
    return ss.rft_test(ss.fit_glm(DATA, LINE, "g", TABLE).contrast("g"))


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@settings(max_examples=20)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from(["node", "element"]))
def test_shading_covers_exactly_the_tables_clusters(seed, periodic, sampling):
    rng = np.random.default_rng(seed)
    axis = np.cumsum(rng.uniform(0.5, 2, 20))
    domain = ss.Interval(20, positions=axis, periodic=periodic, sampling=sampling)
    stat = np.where(rng.random(20) < 0.15, np.nan, rng.normal(0, 3, 20))
    found = ss.rft_test(ss.CSPM.from_map(stat, domain, "z"), fwhm=3, threshold=1.5)
    spans = shaded(found.plot(ax=Figure().subplots()).axes[0])
    assert np.diff(spans).sum() == pytest.approx(found.clusters["size"].sum())
    for end in found.clusters[["start", "end"]].to_numpy().ravel():
        assert np.isclose(spans, end).any()


def test_panels_hold_the_means_the_band_and_the_thresholds(result):
    figure = result.plot()
    means, effect, statistic = figure.axes
    key = [text.get_text() for text in means.get_legend().get_texts()]
    assert key[:2] == [r"$\b{$ (n = 8 curves)", "_a (n = 8 curves)"]
    assert np.allclose(means.lines[1].get_ydata(), DATA[:8].mean(axis=0))
    assert np.allclose(means.lines[1].get_xdata(), LINE.positions)
    band = effect.collections[0].get_paths()[0].vertices[:, 1]
    assert np.isin(np.concatenate(result.confidence_band()), band).all()
    assert {result.critical, -result.critical} <= {line.get_ydata()[0] for line in statistic.lines}
    labels = {t.get_gid(): t.get_text() for t in statistic.texts}
    for row in result.clusters.itertuples():
        relation, printed = labels[f"cluster-{row.cluster}"].split()[-2:]
        assert (relation == "<") == (row.p_cluster < 1e-4) and float(printed) >= 1e-4
        printed = row.p_cluster if relation == "<" else float(printed)
        assert printed == pytest.approx(row.p_cluster, rel=0.05, abs=5e-4 * (printed >= 1e-3))
    assert LINE.unit in statistic.get_xlabel()
    figure.savefig(io.BytesIO(), dpi=30)  # Mathtext would fail on these labels.


def test_both_tests_show_their_thresholds_and_p(result):
    shuffled = ss.permutation_test(result.cspm, threshold=result.threshold, n_resamples=99, rng=0)
    ax = result.with_permutation(shuffled).plot(panels="statistic").axes[0]
    assert {result.critical, shuffled.critical} <= {line.get_ydata()[0] for line in ax.lines}
    assert ax.texts[0].get_text().endswith(f"perm. {shuffled.clusters.p_cluster[0]:.3f}")


def test_gaps_stay_open_and_a_lone_node_shows():
    mask = ~np.isin(np.arange(60), [20, 21, 23])
    dot, line = plot_map(DATA[0], LINE.subset(mask)).axes[0].lines
    assert np.array_equal(np.isfinite(line.get_ydata()), mask)
    assert list(dot.get_xdata()) == [11]


def test_each_variate_has_its_own_axes():
    data = np.stack([DATA, 100 * DATA[::-1, ::-1] ** 3], axis=-1)
    found = ss.rft_test(ss.fit_glm(data, LINE, "g", TABLE).contrast("g"))
    figure = found.plot(panels=["means", "effect", "statistic"])
    assert len(figure.axes) == 5 and figure.axes[-1].get_ylabel() == "T²(2, 14)"
    assert np.allclose(figure.axes[1].lines[1].get_ydata(), data[:8, :, 1].mean(axis=0))
    assert np.allclose(figure.axes[3].lines[1].get_ydata(), found.cspm.effect[:, 1])


def test_given_axes(result):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert result.plot(ax=axes) is figure
    assert [ax.get_ylabel() for ax in axes] == ["Mean", "t(14)"]
    with pytest.raises(ss.InputError, match="one matplotlib Axes"):
        result.plot(ax=axes, panels="effect")
    with pytest.raises(ss.InputError, match="only to surfaces"):
        result.plot(views="lateral")


@pytest.mark.parametrize("n", [1, 2, 30, 500])
def test_a_path_is_laid_out_straight(n):
    distances = pdist(layout(ss.Graph(nx.path_graph(n))))
    assert np.allclose(distances * (n - 1), pdist(np.arange(n)[:, None]), atol=0.03 * n)


def test_a_graphs_number_points_at_its_peak():
    graph = ss.Graph(nx.balanced_tree(2, 3))
    stat = np.where(np.arange(15) == 9, 6.0, 0)
    found = ss.rft_test(ss.CSPM.from_map(stat, graph, "z"), fwhm=2)
    assert pdist(layout(graph)).min() > 0.02
    ax = found.plot(positions=np.column_stack([np.arange(15), np.zeros(15)])).axes[0]
    assert np.allclose(ax.lines[0].get_xydata()[0], ax.collections[1].get_offsets()[9])


def test_pyplot_holds_figures_only_where_it_can_show_them(tmp_path):
    (tmp_path / "screen.py").write_text(
        "from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas"
    )
    script = """
import sys, threading, surfstat as ss, surfstat.report as report
assert not {"matplotlib", "jinja2", "numba"} & set(sys.modules)
import matplotlib.pyplot as plt
draw = lambda: report.plot_map([1, 2, 3], ss.Interval(3))
plt.switch_backend("agg")
draw()
assert not plt.get_fignums()
plt.switch_backend("module://screen")
worker = threading.Thread(target=draw)
worker.start(), worker.join()
cspm = ss.CSPM.from_map([1, 2, 3], ss.Interval(3), "z")
report.write_report("r.html", ss.rft_test(cspm, fwhm=2))
assert not plt.get_fignums()
assert draw() is plt.gcf()
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("panels", [None, "statistic"])
def test_crowded_labels_do_not_cover_each_other(panels):
    line = ss.Interval(300)
    data = ss.random_fields(line, 12, 4, rng=0) + 2.5 * (np.sin(np.arange(300) / 2) > 0)
    theory = ss.rft_test(ss.fit_glm(data, line).contrast())
    shuffled = ss.permutation_test(theory.cspm, threshold=theory.threshold, n_resamples=99, rng=0)
    figure = theory.with_permutation(shuffled).plot(panels=panels)
    figure.draw_without_rendering()
    labels = figure.axes[-1].texts
    assert labels[0].get_gid() == "cluster-1" and 3 < len(labels) < len(theory.clusters)
    boxes = [label.get_window_extent() for label in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
