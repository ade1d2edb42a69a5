import numpy as np
import pandas as pd
import pytest
from legible import faults

import surfstat as ss
from surfstat.cli import main
from surfstat.inference.bounds import means_table
from surfstat.report.figures.paper import Paper
from surfstat.report.figures.trajectories import draw_trajectories
from surfstat.report.findings import find

LINE, RNG = ss.Interval(30), np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "id": np.repeat([f"{i:03d}" for i in range(16)], 3),
        "sex": np.repeat(np.tile(["f", "m"], 8), 3),
        "arm": np.repeat(["drug", "sham"], 24),
        "dose": RNG.normal(size=48),
        "years": np.tile([0.0, 1, 2], 16) + RNG.uniform(0, 0.5, 48),
        "phase": np.tile(["pre", r"$\mid{$", "post"], 16),
    }
)
DATA = ss.random_fields(LINE, 48, 6, rng=0) + np.repeat(RNG.normal(0, 2, (16, 1)), 3, axis=0)
DATA[:, 10:20] += (4 * TABLE.years * (TABLE.arm == "drug")).to_numpy()[:, None]


def drawn(model, contrast, rows, width=8):
    fit = ss.fit_glm(DATA[rows], LINE, model, TABLE.iloc[rows], subject="id")
    result = ss.rft_test(fit.contrast(contrast))
    figure = draw_trajectories(find(result), means_table(result), Paper(width, 60))
    return result, figure, [line for line in figure.axes[0].lines if line.get_gid() == "typical"]


def test_each_subject_has_a_line_through_their_own_visits():
    rows = np.random.default_rng(1).permutation(48)[:42]
    result, figure, heavy = drawn("sex + dose + arm * years", "arm:years", rows, 85 / 25.4)
    ax, table = figure.axes[0], TABLE.iloc[rows].assign(y=result.cluster_means().cluster_1.array)
    assert ax.get_xlabel() == "years" and faults(figure) == []
    for lines, line, (_, arm) in zip(ax.collections, heavy, table.groupby("arm"), strict=True):
        for path, (_, own) in zip(lines.get_paths(), arm.groupby("id"), strict=True):
            assert np.allclose(path.vertices, own.sort_values("years")[["years", "y"]])
        with_intercepts = np.column_stack([arm.years, pd.get_dummies(arm.id)])
        run, rise = np.diff(line.get_xydata(), axis=0)[0]
        assert rise / run == pytest.approx(np.linalg.lstsq(with_intercepts, arm.y)[0][0])


def test_conditions_keep_their_order_and_groups_their_colour():
    result, figure, heavy = drawn("arm * phase", "arm", np.arange(48))
    assert [t.get_text() for t in figure.axes[0].get_xticklabels()] == list(TABLE.phase[:3])
    means = result.cluster_means().cluster_1.to_numpy().reshape(2, 8, 3).mean(axis=1)
    assert np.allclose([line.get_ydata() for line in heavy], means) and faults(figure) == []
    curves = result.plot(panels="means").axes[0].lines
    assert [line.get_color() for line in heavy] == [line.get_color() for line in curves]


@pytest.mark.filterwarnings("ignore:.*but the model treats all", "ignore:Rows that share a value")
def test_the_page_keeps_them_when_written_again_and_shows_the_checks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("surfstat.report.page.images.PAGE_DPI", 30)
    pd.concat([TABLE, pd.DataFrame(DATA).add_prefix("n")], axis=1)[1:].to_csv("c.csv", index=False)
    flags = ["--model", "arm * years", "--contrast", "arm:years", "--subject", "id"]
    assert main(["glm", "--curves", "c.csv", *flags, "--out", "out"]) == 0
    assert main(["report", "out", "--out", "again.html"]) == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert 'id="trajectories"' in page and page == (tmp_path / "again.html").read_text("utf-8")
    result = ss.rft_test(ss.fit_glm(DATA, LINE, "arm", TABLE).contrast("arm"))
    ss.write_report("naive.html", result)
    checks = (
        (tmp_path / "naive.html").read_text("utf-8").split('id="checks"')[1].split("</table")[0]
    )
    assert checks.count("Failed.") == (~result.checks.passed).sum() > 0
    assert checks.count("Passed") == result.checks.passed.sum()


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_people_seen_once_are_marked():
    rows = np.flatnonzero((TABLE.arm == "drug") | (TABLE.phase == "pre"))
    result, figure, _ = drawn("arm + years", "years", rows)
    once = [line.get_ydata() for line in figure.axes[0].lines if line.get_gid() == "once"]
    assert not len(once[0]) and np.allclose(once[1], result.cluster_means().cluster_1[24:])
