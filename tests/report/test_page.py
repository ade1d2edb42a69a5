"""report.html, as a file and in a browser."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import surfstat as ss
from surfstat._provenance import Provenance
from surfstat.cli import main
from surfstat.inference.bounds import regions
from surfstat.inference.result import with_provenance
from surfstat.report import write_report
from surfstat.report.page import viewer
from surfstat.simulate import meshes

MARKUP = "</script><u>&amp;"
COMMAND = f"surfstat glm --model '{MARKUP}' {{{{ 1 + 1 }}}}"
CORTEX = meshes.cortex(3)
COLOURS = """() => {
  const canvas = document.querySelector("canvas");
  const rgba = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  const sums = { warm: [0, 0], cool: [0, 0] };
  for (let i = 0; i < rgba.length; i += 4) {
    if (i / 4 % canvas.width > 0.88 * canvas.width) continue;  // The compass's text has fringes.
    const lean = rgba[i] - rgba[i + 2], sum = lean > 90 ? sums.warm : lean < -75 ? sums.cool : null;
    if (sum) { sum[0]++; sum[1] += i / 4 % canvas.width / canvas.width; }
  }
  return Object.values(sums).map(([count, x]) => [count, x / count]);
}"""


@contextmanager
def draft():
    """Small figures, which are much quicker to draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("surfstat.report.page.images.PAGE_DPI", 40)
        yield


@pytest.fixture(scope="module")
def result():
    """A positive cluster on top of the left hemisphere, and a negative one on the right's."""
    surface, (x, _, z) = CORTEX.surface, CORTEX.surface.vertices.T
    left, right = (int(np.argmax(z + 0.5 * side * x)) for side in (-1, 1))
    effect = 3.0 * surface.disc(left, 30) - 3.0 * surface.disc(right, 22)
    table = pd.DataFrame({"subject": [f"{MARKUP}{i}" for i in range(20)], "age": np.arange(20.0)})
    table["g"], table.loc[3, "age"] = np.tile(["a", f"b{MARKUP}"], 10), np.nan
    data = ss.random_fields(surface, 20, 20, rng=0) + np.outer(np.arange(20) % 2, effect)
    cspm = ss.fit_glm(data, surface.subset(CORTEX.mask), "g + age", table).contrast("g")
    atlas = ss.Atlas(CORTEX.atlas.labels, [name + MARKUP for name in CORTEX.atlas.names])
    options = {"forming_p": 0.01, "atlas": atlas}
    found = ss.rft_test(cspm, **options).with_permutation(
        ss.permutation_test(cspm, n_resamples=99, rng=0, **options)
    )
    return with_provenance(found, Provenance.now(COMMAND, 8))


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with draft():
        write_report(path, result)
    return path


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("no chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test on any console message, error or request."""
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url[:80]))

    def go(path):
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield go
    page.context.close()
    assert trouble == []


def settled(page):
    page.wait_for_selector("#viewer[data-state=still]")
    return page.evaluate(COLOURS)


@pytest.mark.filterwarnings(
    "ignore:.*row with a missing covariate", "ignore:Clusters are formed at p"
)
def test_it_holds_everything_and_users_text_stays_text(visit, report, result):
    page = visit(report)
    assert page.locator("u").count() == 0
    assert MARKUP in page.inner_text("h1") and MARKUP in page.inner_text("#clusters")
    assert f"{MARKUP}3 (no age)" in page.inner_text("#data")
    assert page.inner_text("#command") == COMMAND
    assert np.__version__ in page.inner_text("#versions")
    assert "FWHM 8 mm" in page.inner_text("#paragraph")
    assert result.warnings[0] in page.inner_text(".warning")
    assert page.locator("#design img, #smoothness img, #null img").count() == 3
    assert page.locator("#peaks tbody tr").count() == len(result.peaks)


def test_tables_sort_by_exact_value_both_ways(visit, report, result):
    page, table = visit(report), result.clusters
    assert len(table) > 5
    for title, column in (("peak t", "peak_stat"), ("p(unc)", "p_uncorrected"), ("x", "x")):
        for ascending in (True, False):
            page.locator("#clusters").get_by_text(title, exact=True).click()
            order = list(map(int, page.locator("#clusters .badge").all_inner_texts()))
            assert order == list(table.sort_values(column, ascending=ascending).cluster)


def test_a_click_on_a_row_shows_that_cluster(visit, report, result):
    page = visit(report)
    page.locator("#clusters").get_by_text("peak t").click()  # Rows keep their link when sorted.
    for row in result.clusters[:2].itertuples():
        page.click(f"#clusters tr[data-cluster='{row.cluster}']")
        (warm, _), (cool, _) = settled(page)
        own, other = (warm, cool)[:: row.sign]
        assert own > 2000 and other == 0
        assert f"Cluster {row.cluster}, {row.hemisphere} hemisphere" in page.inner_text("#status")
        assert f"{row.peak_stat:.2f}" in page.inner_text("#status")


@draft()
def test_a_click_on_a_row_shows_that_region(visit, tmp_path):
    brain = meshes.cortex(2)
    regions = ss.Regions(["L_temporal_thickavg", "R_frontal_thickavg", MARKUP])
    data = np.random.default_rng(0).normal([3, -3, 0], size=(10, 3))
    result = ss.rft_test(ss.fit_glm(data, regions).contrast())
    with pytest.warns(ss.SurfstatWarning, match="Not painted"):
        write_report(tmp_path / "report.html", result, surface=brain.inflated, atlas=brain.atlas)
    page = visit(tmp_path / "report.html")
    assert page.locator("u").count() == 0 and MARKUP in page.inner_text("#regions")
    for number, side in enumerate(("left", "right")):
        page.locator("#regions").get_by_text(regions.names[number]).click()
        (warm, _), (cool, _) = settled(page)
        assert (warm, cool)[number] > 2000 and (cool, warm)[number] == 0
        status = f"{regions.names[number]}, {side} hemisphere: t(9) = {result.stat[number]:.2f}"
        assert status in page.inner_text("#status")


def test_left_is_left_and_dragging_turns_it(visit, report):
    page = visit(report)
    page.get_by_role("button", name="Dorsal").click()
    (_, left), (_, right) = settled(page)
    assert left < 0.5 < right
    page.locator("canvas").hover()
    box = page.locator("canvas").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 + 360, box["y"] + box["height"] / 2)
    page.mouse.up()
    (_, left), (_, right) = settled(page)
    assert right < 0.5 < left


@pytest.mark.parametrize(
    ("domain", "threshold"),
    [(ss.Interval(30), 1), (ss.Graph(nx.balanced_tree(2, 3)), 1), (meshes.sheet(8, 8), 50)],
    ids=["curve", "graph", "flat and empty"],
)
@draft()
def test_other_domains(visit, tmp_path, domain, threshold):
    cspm = ss.fit_glm(ss.random_fields(domain, 8, 3, rng=0) + 1, domain).contrast()
    found = ss.permutation_test(cspm, threshold=threshold, n_resamples=39, tfce=True, rng=0)
    write_report(tmp_path / "report.html", found)
    page = visit(tmp_path / "report.html")
    assert page.locator("#clusters tbody tr").count() == len(found.clusters)
    if domain.dimension == 2:
        settled(page)
        assert "No cluster" in page.inner_text("#tables")


@draft()
def test_the_command_writes_the_same_file_from_a_saved_analysis(result, report, tmp_path, capsys):
    ss.save_analysis(tmp_path / "a.surfstat", result)
    assert main(["report", str(tmp_path / "a.surfstat")]) == 0
    assert capsys.readouterr().out.strip() == str(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_bytes() == report.read_bytes()


@draft()
def test_the_widest_table_fits_a_window_of_1200_pixels(visit, tmp_path):
    brain = meshes.cortex(2)
    data = ss.random_fields(brain.surface, 12, 50, rng=0) - 3 * brain.surface.disc(200, 50)
    atlas = ss.Atlas(np.zeros(brain.surface.n_vertices, int), ["rostralanteriorcingulate"])
    theory = ss.rft_test(ss.fit_glm(data, brain.surface).contrast(), atlas=atlas)
    shuffled = ss.permutation_test(theory.cspm, n_resamples=99, tfce=True, rng=0)
    write_report(tmp_path / "wide.html", theory.with_permutation(shuffled))
    page = visit(tmp_path / "wide.html")
    page.set_viewport_size({"width": 1200, "height": 800})
    assert page.locator("#clusters tbody tr").count()
    assert page.locator(".scroll").first.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_mistakes_end_in_one_message_and_harm_no_file(result, tmp_path, capsys):
    saved, small = str(tmp_path / "a.surfstat"), tmp_path / "ball.gii"
    ss.save_analysis(saved, result)
    ss.write_surface(small, meshes.sphere(1))
    (tmp_path / "report.html").write_text("earlier")
    for arguments in ([saved, "--inflated", str(small)], [saved, "--out", saved], [str(small)]):
        assert main(["report", *arguments]) == 1
        assert capsys.readouterr().err.startswith("Error: ")
    assert (tmp_path / "report.html").read_text() == "earlier"
    assert ss.load_analysis(saved).title == result.title


def test_coarsening_keeps_peaks_shape_and_a_closed_surface(monkeypatch):
    monkeypatch.setattr(viewer, "MAX_VERTICES", 4000)
    ball, rng = meshes.sphere(5), np.random.default_rng(0)
    order, peaks = rng.permutation(ball.n_vertices), rng.choice(ball.n_vertices, 50)
    points, faces = ball.vertices[order], np.argsort(order).astype(np.int32)[ball.faces]
    coarse = viewer.coarsened(faces, len(points), peaks)
    assert len(np.unique(coarse)) <= 4000 and np.isin(peaks, coarse).all()
    edges = np.stack([coarse.ravel(), np.roll(coarse, 1, axis=1).ravel()], axis=1).tolist()
    assert sorted(edges) == sorted(edge[::-1] for edge in edges)
    assert np.linalg.det(points[coarse]).sum() / 6 == pytest.approx(4e6 * np.pi / 3, rel=0.01)


def test_real_thickness_stays_under_ten_megabytes(data_dir, tmp_path):
    def both(name):
        return [str(data_dir / name.format(side)) for side in ("lh", "rh")]

    cortex = ss.read_surface(*both("fsaverage5/{}.white"))
    cortex = cortex.subset(ss.read_mask(*both("fsaverage5/{}.cortex.label"), domain=cortex))
    people = ss.read_table(data_dir / "thickness/participants.csv")
    fit = ss.fit_glm(ss.read_data(*both("thickness/{}.thickness.mgz")), cortex, "age", people)
    ss.save_analysis(tmp_path / "a.surfstat", ss.rft_test(fit.contrast()))
    options = [f"--{n}={file}" for n in ("inflated", "sulc") for file in both("fsaverage5/{}." + n)]
    assert main(["report", str(tmp_path / "a.surfstat"), *options]) == 0
    assert (tmp_path / "report.html").stat().st_size < 10e6


@draft()
def test_one_page_leads_to_each_contrast(visit, tmp_path):
    line, table = ss.Interval(30), pd.DataFrame({"g": np.tile(["a", "b", MARKUP], 5)})
    data = ss.random_fields(line, 15, 6, rng=0) + 5 * np.outer(table.g == "b", np.arange(30) < 9)
    fit = ss.fit_glm(data, line, "g", table)
    first = ss.rft_test(fit.contrast("b - a"), within=np.arange(30) < 20, family_size=2)
    second = replace(ss.rft_test(fit.contrast("g")), warnings=("Mind the gap.",))
    write_report(tmp_path / "all #1.html", {"x": first, "y": second}, significance="peak")
    page = visit(tmp_path / "all #1.html")
    one, two = page.locator("#contrasts tbody tr").all_inner_texts()
    assert "small-volume" in one and "2 contrasts" in one and "small-volume" not in two
    assert f"{int((first.p_corrected <= 0.05).sum())} nodes with peak p" in one
    assert "Mind the gap. (g: any effect)" in page.inner_text("header")
    assert "height (peak p), by random field theory" in page.inner_text(".rule")
    assert first.finding("peak") in one
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.locator("#contrasts a").first.click()
    assert page.inner_text("h1") == "g: b minus a" and "small-volume" in page.inner_text(".lead")
    assert "height (peak p)" in page.inner_text("#paragraph")
    page.get_by_text("All contrasts").click()
    assert page.inner_text("h1") == "2 contrasts"


def test_the_page_fills_a_wide_window_and_fits_a_narrow_one(visit, report, result):
    page = visit(report)
    assert page.locator("#regions tbody tr").count() == len(regions(result))
    for width in (2400, 420):
        page.set_viewport_size({"width": width, "height": 900})
        figure, tables = (page.locator(name).first.bounding_box() for name in ("img", "#tables"))
        assert (figure["x"] + figure["width"] <= tables["x"]) == (width > 2000)
        assert tables["x"] + tables["width"] > 0.9 * width
        assert page.evaluate("document.documentElement.scrollWidth") <= width


IN_SIGHT = """(row) => {
  const box = row.cells[0].getBoundingClientRect();
  return row.contains(document.elementFromPoint(box.x + 2, box.y + box.height / 2));
}"""


@pytest.mark.parametrize("width", [1280, 390])
def test_a_chosen_row_and_its_place_are_in_sight_together(visit, report, result, width):
    page = visit(report)
    page.set_viewport_size({"width": width, "height": 800})
    finding = page.locator("#finding")
    assert finding.inner_text() == result.finding() and finding.bounding_box()["y"] < 300
    assert page.locator("#effects img").count() == 1 and "t(" in page.inner_text("#bar")
    for name in ("peaks", "regions"):
        row = page.locator(f"#{name} tbody tr").last
        row.evaluate("(row) => row.click()")
        settled(page)
        canvas = page.locator("canvas").bounding_box()
        assert row.evaluate(IN_SIGHT) and 0 < canvas["y"] < 800 - canvas["height"]
    assert row.locator("td.text").last.inner_text() in page.inner_text("#status")
    if width < 400:
        boxes = [button.bounding_box() for button in page.locator("#viewer button").all()]
        assert max(box["y"] + box["height"] for box in boxes) <= canvas["y"]


def test_hovering_and_tapping_name_the_region(browser, report, result):
    page = browser.new_context(has_touch=True).new_page()
    page.goto(report.as_uri())
    page.get_by_role("button", name="From right").click()
    for act in (page.locator("canvas").tap, page.locator("canvas").hover):
        settled(page)
        act()
        name = page.inner_text("#probe").partition(",")[0]
        assert name.removeprefix("right ") in result.atlas.names
    page.context.close()


@pytest.mark.filterwarnings(
    "ignore:.*row with a missing covariate", "ignore:Clusters are formed at p"
)
def test_a_table_is_one_tab_stop_and_can_be_taken_away(visit, report, result, tmp_path):
    page = visit(report)
    page.get_by_role("link", name="clusters.tsv").focus()
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert page.get_attribute("#viewer", "data-cluster") == "2"
    for key in ("ArrowUp", "ArrowUp", "Enter", "Enter", "Tab"):
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.dataset.copy") == "peaks"
    page.click("[data-copy=clusters]")
    page.evaluate("document.body.prepend(document.createElement('textarea'))")
    page.locator("textarea").press("Control+V")
    head, *rows = (line.split("\t") for line in page.input_value("textarea").splitlines())
    stats = [float(row[head.index("peak t")]) for row in rows]
    assert stats == pytest.approx(list(result.clusters.peak_stat[::-1]), abs=1e-3)
    with page.expect_download() as download:
        page.get_by_role("link", name="clusters.tsv").click()
    ss.write_table(tmp_path / "own.tsv", result.clusters)
    assert download.value.path().read_bytes() == (tmp_path / "own.tsv").read_bytes()


@draft()
def test_print_repeats_the_headings_and_keeps_the_margins(visit, report, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("no poppler")
    regions = ss.Regions([f"parcel{i}" for i in range(200)])
    fit = ss.fit_glm(np.random.default_rng(0).normal(size=(9, 200)), regions)
    write_report(tmp_path / "long.html", ss.rft_test(fit.contrast()))

    def printed(path, *flags):
        visit(path).pdf(path=tmp_path / "a.pdf", format="A4")
        command = ["pdftotext", *flags, tmp_path / "a.pdf", "-"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    sheets = [x for x in printed(tmp_path / "long.html").split("\f") if "parcel" in x]
    assert len(sheets) > 2 and all("p(Holm)" in sheet for sheet in sheets[1:])
    words = printed(report, "-bbox")
    assert not re.search("Click|Drag|Copy", words) and ">vertex<" in words
    assert max(map(float, re.findall(r'xMax="([\d.]+)"', words))) < 595 - 38
    page = visit(report)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 900})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
