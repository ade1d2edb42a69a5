"""What must hold on curves and surfaces, by theory and by permutation alike."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from studies import DOMAINS, people, planted, rft, shuffled

import surfstat as ss
from surfstat.inference.decision import decide
from surfstat.simulate import meshes

P_VALUES = ["p_uncorrected", "p_peak", "p_cluster", "q_peak", "q_cluster"]
FIXED = [
    "cluster",
    "sign",
    "n_vertices",
    "size",
    "peak_vertex",
    "peak_stat",
    "p_uncorrected",
    "p_peak",
    "p_cluster",
]


@pytest.fixture(params=[rft, shuffled])
def test(request):
    return request.param


@pytest.fixture(params=DOMAINS)
def domain(request):
    return DOMAINS[request.param]()


@pytest.fixture
def run(test):
    def analyse(data, domain, **options):
        return test(ss.fit_glm(data, domain).contrast(), **{"threshold": 3, **options})

    return analyse


def same_p(first, second, rtol=1e-6):
    assert len(first.clusters)
    np.testing.assert_allclose(first.clusters[P_VALUES], second.clusters[P_VALUES], rtol=rtol)
    assert (first.p_max, first.p_set, first.critical) == pytest.approx(
        (second.p_max, second.p_set, second.critical), rel=rtol
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_the_planted_effects_are_found(run, domain):
    result = run(planted(domain, 16, 2.5), domain)
    found = result.clusters.query("p_cluster < 0.05 and p_peak < 0.05")
    assert list(result.clusters.columns[:9]) == FIXED
    assert sorted(found["sign"]) == [-1, 1]
    assert (np.sign(found["peak_stat"]) == found["sign"]).all()
    np.testing.assert_allclose(
        result.p_corrected[result.peaks["peak_vertex"]], result.peaks["p_peak"]
    )
    np.testing.assert_allclose(result.p_uncorrected, 2 * stats.t.sf(np.abs(result.stat), 15))
    assert np.array_equal(result.p_corrected <= 0.05, np.abs(result.stat) > result.critical)
    assert [(result.cluster_map == n).sum() for n in result.clusters["cluster"]] == list(
        result.clusters["n_vertices"]
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_negated_data_swap_signs_only(run, domain):
    data = planted(domain)
    first, second = run(data, domain), run(-data, domain)
    same_p(first, second)
    assert (first.clusters["sign"] == -second.clusters["sign"]).all()
    same_p(
        run(data, domain, alternative="greater"),
        run(-data, domain, alternative="less", threshold=-3),
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("junk", [1e9, np.nan, np.inf])
def test_nothing_outside_the_mask_matters(run, domain, junk):
    region, data = (
        domain.subset(np.arange(domain.n_vertices) < 0.6 * domain.n_vertices),
        planted(domain),
    )
    spoiled = np.where(region.mask, data, junk)
    same_p(run(data, region), run(spoiled, region), 0)
    assert np.array_equal(np.isnan(run(spoiled, region).p_corrected), ~region.mask)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_constant_vertex_barely_matters(run, domain):
    data = planted(domain)
    before = run(data, domain)
    data[:, 0] = 0
    after = run(data, domain)
    assert after.cspm.excluded == {"no variance": 1}
    assert (after.fwhm, after.critical) == pytest.approx((before.fwhm, before.critical), rel=0.03)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_region_ignores_the_outside_and_keeps_the_fwhm(run, domain):
    data, region = planted(domain), domain.disc(domain.n_vertices // 4, 4)
    huge = data + 100 * ~region
    small = run(huge, domain, within=region)
    same_p(small, run(data, domain.subset(region)))
    assert small.fwhm == pytest.approx(run(data, domain).fwhm)
    assert small.critical < run(data, domain).critical


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_scaled_rotated_renumbered_mesh(run):
    sheet = meshes.sheet_with_hole(20, 20)
    data, order = planted(sheet), np.random.default_rng(0).permutation(sheet.n_vertices)
    moved = ss.Surface(
        10 * Rotation.from_rotvec([1, 2, 3]).apply(sheet.vertices.copy())[order],
        np.argsort(order)[sheet.faces].astype("i4"),
    )
    first, second = run(data, sheet), run(data[:, order], moved)
    same_p(first, second)
    assert second.fwhm == pytest.approx(10 * first.fwhm)
    np.testing.assert_allclose(second.clusters["size"], 100 * first.clusters["size"])


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("offset", [13, 45, 59])
def test_a_loop_can_be_rolled(run, offset):
    loop = ss.Interval(60, periodic=True)
    first, second = run(planted(loop), loop), run(np.roll(planted(loop), offset, axis=1), loop)
    same_p(first, second)
    ends = second.clusters[["start", "end"]].to_numpy()
    np.testing.assert_allclose(ends, (first.clusters[["start", "end"]] + offset) % 60)
    np.testing.assert_allclose((ends[:, 1] - ends[:, 0]) % 60, second.clusters["size"])


@pytest.mark.parametrize("options", [{}, {"method": "rft1d"}, {"method": "caret"}, None])
def test_an_interval_is_a_path_graph(options):
    line = ss.Interval(40, positions=np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40)))
    data, order = planted(line), np.random.default_rng(1).permutation(40)
    renamed = nx.Graph()
    renamed.add_nodes_from(f"n{node}" for node in order)
    renamed.add_edges_from(
        (f"n{a}", f"n{b}", length) for a, b, length in line.to_networkx().edges(data=True)
    )
    first, *others = (
        shuffled(cspm) if options is None else rft(cspm, **options)
        for cspm in (
            ss.fit_glm(*pair).contrast()
            for pair in [
                (data, line),
                (data, ss.Graph(line.to_networkx())),
                (data[:, order], ss.Graph(renamed)),
            ]
        )
    )
    for other in others:
        same_p(first, other)
    assert list(others[1].clusters["peak_node"]) == [f"n{v}" for v in first.clusters["peak_vertex"]]


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_noise_gives_an_empty_table_with_its_columns(run, domain):
    empty = run(planted(domain, effect=0), domain, threshold=20)
    assert list(empty.clusters.columns) == list(run(planted(domain), domain).clusters.columns)
    assert (len(empty.clusters), len(empty.peaks), empty.p_set, empty.cluster_means().shape) == (
        0,
        0,
        1,
        (12, 0),
    )
    assert empty.p_max == np.nanmin(empty.p_corrected)
    assert "No cluster" in str(empty)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_min_size_lists_fewer_clusters_with_the_same_p(run, domain):
    every = run(planted(domain), domain, threshold=1.5)
    fewer = run(planted(domain), domain, threshold=1.5, min_size=every.clusters["size"][1])
    assert len(every.clusters) > 2
    pd.testing.assert_frame_equal(fewer.clusters, every.clusters[:2])
    assert np.nanmax(fewer.cluster_map) == 2


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_bands_exclude_zero_only_where_p_is_significant(test, domain, alternative):
    data = planted(domain, 20, 2)
    data[:5, ::3] = np.nan
    result = test(ss.fit_glm(data, domain, min_coverage=0.5).contrast(), alternative=alternative)
    low, high = result.confidence_band()
    # A band is never narrower than theory's.
    theory = rft(result.cspm, alternative=alternative)
    significant = np.maximum(result.p_corrected, theory.p_corrected) <= 0.05
    assert significant.any()
    assert np.array_equal((low > 0) | (high < 0), significant)


def test_f_with_one_row_is_the_two_sided_t(test, domain):
    fit = ss.fit_glm(planted(domain), domain)
    t, f = test(fit.contrast()), test(fit.contrast(kind="f"))
    assert f.critical == pytest.approx(t.critical**2, rel=0.003)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_family_raises_every_p(run, domain):
    one, three = (run(planted(domain), domain, family_size=n) for n in (1, 3))
    ratio = three.clusters[["p_peak", "p_cluster"]] / one.clusters[["p_peak", "p_cluster"]]
    assert ((ratio >= 1) & (ratio <= 3 + 1e-9)).all(axis=None)
    assert three.p_max == pytest.approx(3 * one.p_max, rel=0.05)


def test_a_conjunction_is_as_weak_as_its_weakest_part(test, domain):
    table = people(30)
    data = planted(domain, 30, 0) + np.outer(
        table["site"] != "x", planted(domain, 1, 4, fwhm=30)[0]
    )
    fit = ss.fit_glm(data, domain, "site", table)
    parts = [fit.contrast("y - x"), fit.contrast("z - x")]
    both, *each = (test(cspm, alternative="greater") for cspm in (ss.conjunction(*parts), *parts))
    assert both.p_max <= 0.05
    assert (both.p_corrected >= np.maximum(*(r.p_corrected for r in each)) * (1 - 1e-6))[
        both.stat > 0
    ].all()
    with pytest.raises(ss.InputError, match="share observations"):
        ss.conjunction(*parts, independent=True)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_false_discovery_rates_and_cluster_means(run, domain):
    data = planted(domain)
    result = run(data, domain)
    np.testing.assert_allclose(result.q_fdr, stats.false_discovery_control(result.p_uncorrected))
    inside = result.cluster_map == 1
    np.testing.assert_allclose(
        result.cluster_means()["cluster_1"],
        np.average(data[:, inside], 1, domain.vertex_sizes[inside]),
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_results_are_frozen(run, domain):
    result = run(planted(domain), domain)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.p_max = 0
    table = result.clusters
    table.loc[0, "size"] = -1
    assert result.clusters["size"][0] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forming_p": 0.01}, "not both"),
        ({"threshold": "high"}, "'critical'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alternative": "both"}, "'two-sided'"),
        ({"within": np.zeros(60, bool)}, "region is empty"),
        ({"within": "insula"}, "needs atlas"),
        ({"atlas": ss.Atlas([0], ["a"])}, "60 vertices"),
    ],
)
def test_bad_input(run, options, message):
    with pytest.raises(ss.InputError, match=message):
        run(planted(ss.Interval(60)), ss.Interval(60), **options)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize("test", [rft, shuffled])
def test_a_family_multiplies_the_false_discovery_rates(test):
    line = ss.Interval(60)
    cspm = ss.fit_glm(planted(line), line).contrast()
    one, three = (test(cspm, threshold=2.5, family_size=n).clusters for n in (1, 3))
    for name in ("q_peak", "q_cluster"):
        np.testing.assert_allclose(three[name], np.minimum(3 * one[name], 1))


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_cluster_needs_both_tests_to_be_significant():
    line = ss.Interval(60)
    cspm = ss.fit_glm(planted(line), line).contrast()
    theory, other = rft(cspm, threshold=2.5), shuffled(cspm, threshold=2.5)
    p = decide(theory.with_permutation(other)).p[theory.clusters["peak_vertex"]]
    np.testing.assert_array_equal(
        p, np.maximum(*(x.clusters["p_cluster"] for x in (theory, other)))
    )
