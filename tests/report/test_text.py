import re

import pytest
from studies import planted

import surfstat as ss
from surfstat.report.text import format_p


@pytest.mark.parametrize(
    ("p", "text"), [(0.0312, "0.031"), (0.0009999, "0.001"), (0.0004, "4.0e-04"), (0, "<1e-300")]
)
def test_small_p_values_are_never_zero(p, text):
    assert format_p(p) == text


def three_clusters(**options):
    cspm = ss.CSPM.from_map([0, 4, 0, 5, 4, 6, 4, 4.5, 0, 9, 9, 0], ss.Interval(12), "t", 20)
    return ss.rft_test(cspm, fwhm=2, threshold=3, **options)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize(
    ("sort_by", "order"), [("size", "123"), ("peak", "213"), ("location", "312")]
)
def test_sort_orders(sort_by, order):
    assert (
        "".join(re.findall(r"^(\d) ", three_clusters().table(sort_by=sort_by), re.MULTILINE))
        == order
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_subpeaks_and_rows_left_out():
    result = three_clusters()
    assert ["4.500" in result.table(subpeaks=n) for n in (1, 2)] == [False, True]
    assert "2 more clusters" in result.table(max_clusters=1)


def test_the_notebook_table_keeps_text_as_text():
    line = ss.Interval(30)
    cspm = ss.fit_glm(planted(line), line, "g", {"g": ["<b>", "a&b"] * 6}).contrast("mean")
    page = ss.rft_test(cspm, atlas=ss.Atlas([0] * 30, ["<script>"]))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<b>" not in page
    assert "<script>" not in page
