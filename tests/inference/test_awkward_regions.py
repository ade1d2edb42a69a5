"""Regions whose Euler characteristic is not their number of clusters, against shuffled data."""

import networkx as nx
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import surfstat as ss
from surfstat.simulate import meshes

SHEET = meshes.sheet(70, 70)


def both(data, domain, **options):
    cspm = ss.fit_glm(data, domain).contrast()
    result = ss.rft_test(cspm, **options)
    return result, ss.permutation_test(cspm, threshold=result.threshold, rng=0)


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
def test_scattered_missing_values_leave_the_correction_in_place(share):
    rates = []
    for seed in range(6):  # One study's shuffles give a rate that is good to 0.006 only.
        data = ss.random_fields(SHEET, 20, 20, seed)
        data[0, np.random.default_rng(1).random(SHEET.n_vertices) < share] = np.nan
        holed, shuffled = both(data, SHEET)
        rates.append((shuffled.null.max_stat > holed.critical).mean())
    assert holed.resels[0] < -30
    assert 0.035 <= np.mean(rates) <= 0.06  # the target for peaks on surfaces
    with pytest.warns(ss.SurfstatWarning, match="Small holes"):
        ss.rft_test(holed.cspm, method="caret")


def test_islands_do_not_make_a_cluster_look_rare():
    patch = SHEET.disc(2400, 20)
    data = ss.random_fields(SHEET, 20, 6, 0) + 1.2 * SHEET.disc(2400, 4)
    islands = ss.random_fields(SHEET, 1, 3, 1)[0] > 0.8
    cspm = ss.fit_glm(data, SHEET).contrast()
    alone, among = (
        ss.rft_test(cspm, within=region).clusters.iloc[0] for region in (patch, patch | islands)
    )
    assert among["size"] == pytest.approx(alone["size"])
    assert among["p_cluster"] > alone["p_cluster"]


def test_a_graph_full_of_cycles_stays_valid():
    data = gaussian_filter(np.random.default_rng(0).standard_normal((20, 20, 20)), (0, 2, 2))
    with pytest.warns(ss.SurfstatWarning, match="too many cycles"):
        result, shuffled = both(data.reshape(20, -1), ss.Graph(nx.grid_2d_graph(20, 20)))
    assert result.critical > shuffled.critical


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_cluster_that_fills_a_short_piece():
    line = ss.Interval(101)
    data = ss.random_fields(line, 20, 20, 0) + 1.5
    result, shuffled = both(
        data,
        line.subset(np.isin(line.positions, [10, 30, 50, 51, 52, 53, 54, 70, 90])),
        forming_p=0.01,
    )
    assert result.clusters["size"][0] == 4
    assert result.clusters["p_cluster"][0] == pytest.approx(
        shuffled.clusters["p_cluster"][0], rel=0.5
    )


@pytest.mark.parametrize("domain", [SHEET, ss.Interval(300)], ids=["2D", "1D"])
@pytest.mark.parametrize("cluster_size", ["extent", "resels"])
def test_no_cluster_is_called_impossible(domain, cluster_size):
    data = ss.random_fields(domain, 10, 4, 0) + 4 * domain.disc(domain.n_vertices // 2, 15)
    result = ss.rft_test(
        ss.fit_glm(data, domain).contrast(), threshold=4.5, cluster_size=cluster_size
    )
    assert 1e-30 < result.clusters["p_cluster"][0] < 0.05
