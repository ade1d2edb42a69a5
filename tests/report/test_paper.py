"""Every kind of figure at a journal's widths."""

import io
import shutil
import subprocess
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from legible import faults
from matplotlib.figure import Figure

import surfstat as ss
from surfstat import simulate
from surfstat.report.figures.paper import Paper
from surfstat.simulate import meshes

NAMES = ["healthy control participants", "mild cognitive impairment", "Alzheimer's disease"]
LONG = "Internal knee abduction moment, normalised to body mass and height (N m / kg m)"
LINE = ss.Interval(200, spacing=500, unit="microseconds after the heel strikes the ground")
TABLE = pd.DataFrame({"diagnosis": np.repeat(NAMES, 6), "site": np.tile(range(9), 2)})
CURVES = ss.random_fields(LINE, 18, 2500, rng=0)
CURVES[6:12] += 5 * np.sin(np.arange(200) / 4)
PAIR = f"{NAMES[1]} - {NAMES[0]}"


def both(cspm, tfce=False, **options):
    theory = ss.rft_test(cspm, **options)
    options = {"threshold": theory.threshold, "within": options.get("within"), "tfce": tfce}
    return theory.with_permutation(ss.permutation_test(cspm, n_resamples=39, rng=0, **options))


@cache
def curves(contrast=PAIR, scale=1.0, shift=0.0, model="diagnosis", tfce=False):
    cspm = ss.fit_glm(CURVES * scale + shift, LINE, model, TABLE).contrast(contrast)
    return both(cspm, tfce, forming_p=0.01, within=np.arange(200) > 9)


@cache
def variates():
    data = np.stack([CURVES, 1e4 * CURVES[::-1, ::-1] ** 3, -CURVES[:, ::-1] / 50], axis=-1)
    return ss.rft_test(ss.fit_glm(data, LINE, "diagnosis", TABLE).contrast(PAIR))


@cache
def spotted(kind):
    """Many clusters, some of them side by side."""
    brain = meshes.cortex(3)
    domain, fwhm = {
        "brain": (brain.surface.subset(brain.mask), 14),
        "flat": (meshes.sheet(30, 30), 2),
        "ball": (meshes.sphere(3), 20),
        "graph": (ss.Graph(nx.balanced_tree(3, 4)), 1.5),
    }[kind]
    data = ss.random_fields(domain, 18, fwhm, rng=0)
    data[6:12] += 2 * ss.random_fields(domain, 1, fwhm, rng=1)
    return both(ss.fit_glm(data, domain, "diagnosis", TABLE).contrast(PAIR), forming_p=0.01)


@cache
def validation():
    options = {"fwhm": 6, "n_simulations": 12, "rng": 0, "n_jobs": 1}
    return simulate.validate(ss.Interval(30), "diagnosis", TABLE, contrast=PAIR, **options)


def rod():
    ball = meshes.sphere(2)
    return ss.Surface(ball.vertices * (1, 30, 1), ball.faces)


ANGLES = ["dorsal", "anterior", (200, 30), "lateral"]
FIGURES = {
    "curves": lambda **size: curves().plot(label=LONG, **size),
    "tiny values": lambda **size: curves(scale=1e-9, tfce=True).plot(**size),
    "large offset": lambda **size: curves("diagnosis", shift=1e6).plot(
        panels=["means", "effect", "statistic"], **size
    ),
    "nine groups": lambda **size: curves("site", model="C(site)").plot(**size),
    "variates": lambda **size: variates().plot(label="Force (N)", **size),
    "curve map": lambda **size: ss.plot_map(CURVES[0], LINE, label=LONG, title=LONG, **size),
    "graph": lambda **size: spotted("graph").plot(**size),
    "brain": lambda **size: spotted("brain").plot(**size),
    "angles": lambda **size: spotted("brain").plot(views=ANGLES, label=LONG, **size),
    "ball": lambda **size: spotted("ball").plot(subthreshold=True, **size),
    "flat": lambda **size: spotted("flat").plot(limits=(-2.8, 400), **size),
    "rod": lambda **size: ss.plot_map(1e6 + np.arange(162.0), rod(), title=LONG * 2, **size),
    "validation": lambda **size: validation().plot(**size),
}


@pytest.mark.filterwarnings(
    "ignore:Clusters are formed at p", "ignore:The variances are unequal across"
)
@pytest.mark.parametrize("width", [85, 180])
@pytest.mark.parametrize("name", FIGURES)
def test_no_text_overlaps_is_clipped_or_falls_below_7_pt(name, width):
    figure = FIGURES[name](width=width, dpi=100)
    assert figure.get_figwidth() * 25.4 == pytest.approx(width)
    assert faults(figure) == []


def test_the_judge_sees_each_fault():
    figure = Paper(2).figure(1)
    for x, text, size in [(0.1, "one", 9), (0.15, "two", 9), (0.95, "edge", 9), (0.5, "wee", 6)]:
        figure.text(x, 0.5, text, size=size)
    assert faults(figure) == ["small: wee", "clipped: edge", "overlap: one | two"]


@given(st.text("aW .-\n", max_size=80), st.floats(0.3, 3))
def test_wrapping_fits_and_loses_no_letter(text, room):
    lines = Paper().wrap(text, 10, room, limit=99)
    assert Paper().inches(lines, 10) <= room
    assert "".join(lines.split()) == "".join(text.split())


def test_text_stays_text_and_the_picture_keeps_its_resolution(tmp_path):
    figure = spotted("flat").plot(width=85, dpi=600, title="Thinning")
    figure.savefig(buffer := io.StringIO(), format="svg")
    assert "Thinning</text>" in buffer.getvalue()
    figure.savefig(tmp_path / "f.pdf")
    assert b"/Type3" not in (tmp_path / "f.pdf").read_bytes()
    if shutil.which("pdfimages"):
        listed = subprocess.check_output(["pdfimages", "-list", tmp_path / "f.pdf"], text=True)
        assert 600 <= int(listed.splitlines()[2].split()[12]) < 620


@pytest.mark.parametrize("model", ["diagnosis", "diagnosis * half"])
def test_a_group_keeps_its_colour_whichever_are_compared(model):
    fit = ss.fit_glm(CURVES, LINE, model, TABLE.assign(half=np.tile(["x", "y"], 9)))
    a, b, c = (name + ":y" * ("*" in model) for name in NAMES)
    colours = set()
    for contrast in (f"{a} - {b}", f"{c} - {b}", f"{a} - {c}", model.replace(" * ", ":")):
        ax = ss.rft_test(fit.contrast(contrast)).plot(panels="means").axes[0]
        key = ax.get_legend().get_texts()
        colours |= {
            (t.get_text(), line.get_color()) for t, line in zip(key, ax.lines, strict=False)
        }
    assert len(colours) == len(dict(colours)) == len({colour for _, colour in colours})


def test_a_size_for_ones_own_axes_is_refused():
    with pytest.raises(ss.InputError, match="leave them out with ax"):
        curves().plot(ax=Figure().subplots(), width=85)
