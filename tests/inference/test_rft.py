import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components
from studies import planted, thickness, weather

import surfstat as ss
from surfstat.simulate import meshes


def of_map(values, domain=None, **options):
    cspm = ss.CSPM.from_map(values, domain or ss.Interval(len(values)), "t", 20)
    return ss.rft_test(cspm, **{"fwhm": 3, "threshold": 3, **options})


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_opposite_signs_do_not_join():
    table = of_map([0, 5, 5, -5, -5, 0]).clusters
    np.testing.assert_allclose(
        table[["sign", "start", "end", "size"]], [[1, 0.6, 2.2, 1.6], [-1, 2.8, 4.4, 1.6]]
    )
    np.testing.assert_allclose(table["mass"], 2.6)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@pytest.mark.parametrize(("values", "peaks"), [([0, 4, 4, 0], [1]), ([4, 4, 5, 4, 6, 6], [4, 2])])
def test_a_plateau_is_one_peak_and_a_shoulder_none(values, peaks):
    result = of_map(values)
    assert (len(result.clusters), list(result.peaks["peak_vertex"])) == (1, peaks)


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_labels_at_the_first_and_last_vertex():
    atlas = ss.Atlas([1, 0, -1, 0, 2], ["middle", "first", "last"])
    table = of_map([5, 0, 5, 0, 5], atlas=atlas).clusters.sort_values("peak_vertex")
    assert list(table["label"]) == ["first", "", "last"]
    assert list(of_map([5, 0, 5, 0, 5], atlas=atlas, within="last").clusters["peak_vertex"]) == [4]


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_gaps_and_elements_bound_a_cluster():
    values = [6, 6, np.nan, 6, 0]
    assert of_map(values).clusters[["start", "end"]].to_numpy().tolist() == [[0, 1], [3, 3.5]]
    cells = of_map(values, ss.Interval(5, sampling="element")).clusters
    assert cells[["start", "end", "size"]].to_numpy().tolist() == [[-0.5, 1.5, 2], [2.5, 3.5, 1]]
    assert of_map([6] * 5, ss.Interval(5, periodic=True)).clusters[
        ["start", "end", "size"]
    ].to_numpy().tolist() == [[0, 5, 5]]


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
@given(st.integers(0, 1000))
def test_clusters_equal_scipys_components(seed):
    sheet = meshes.sheet(12, 12)
    values = 3 * np.random.default_rng(seed).standard_normal(sheet.n_vertices)
    above = np.flatnonzero(values > 1)
    labels = connected_components(sheet.adjacency[above][:, above])[1]
    sizes = of_map(values, sheet, threshold=1, alternative="greater", method="caret").clusters[
        "size"
    ]
    np.testing.assert_allclose(sizes, np.sort(np.bincount(labels, sheet.vertex_sizes[above]))[::-1])


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_the_caret_method_end_to_end_on_a_map_like_the_papers():
    """Section 8.2's area, smoothness and one of its clusters, on a sphere."""
    ball = meshes.sphere(5)
    values, areas = (
        np.zeros(ball.n_vertices),
        np.full(ball.n_vertices, (100582 - 28.02) / (ball.n_vertices - 2)),
    )
    pair = ball.edges[0]
    values[pair], areas[pair] = (-5.911, -4), 14.01
    cspm = ss.CSPM.from_map(values, ball.with_vertex_areas(areas), "t", 12)
    result = ss.rft_test(
        cspm, method="caret", fwhm=6.19633, threshold=3.61, min_size=17, alternative="less"
    )
    assert tuple(result.clusters.loc[0, ["size", "p_peak", "p_cluster"]]) == pytest.approx(
        (28.02, 0.771, 0.284), abs=0.001
    )
    for printed in (
        "p = 0.002 (1.000",
        "17 mm², p = 0.067 (0.854",
        "6.298 mm²",
        "1.92\n",
        "180.02 mm²",
        "2619.69",
    ):
        assert printed in str(result)


def test_real_thickness(data_dir):
    real = thickness(data_dir)
    fit = ss.fit_glm(real.data, real.cortex, "age + group", real.table)
    age = ss.rft_test(fit.contrast("age"), atlas=real.atlas)
    negative = age.clusters.query("sign < 0")
    assert sorted(negative["n_vertices"]) == [8079, 8297]
    top = age.peaks.loc[age.peaks["peak_stat"].idxmin()]
    assert (top["peak_vertex"], top["file_vertex"], top["hemisphere"]) == (19601, 9359, "right")
    assert age.threshold == pytest.approx(3.12263, abs=1e-5)
    group = ss.rft_test(fit.contrast("Group2 - Group1")).clusters
    assert tuple(group.loc[0, ["peak_vertex", "n_vertices"]]) == (15271, 16)


def test_real_weather(data_dir):
    data, table = weather(data_dir)
    straight, loop = (
        ss.rft_test(
            ss.fit_glm(data, ss.Interval(365, periodic=periodic), "region", table).contrast(
                "Atlantic - Continental"
            ),
            method="rft1d",
            alternative="greater",
        )
        for periodic in (False, True)
    )
    assert (straight.critical, straight.p_set) == pytest.approx((2.5664, 8.23e-5), rel=1e-3)
    np.testing.assert_allclose(
        straight.clusters["size"] / straight.fwhm, [1.0681, 0.6895], atol=1e-4
    )
    np.testing.assert_allclose(straight.clusters["p_cluster"], [0.00186, 0.01280], atol=1e-5)
    np.testing.assert_allclose(loop.clusters["size"] / loop.fwhm, [1.7575], atol=1e-4)
    true_loop = ss.rft_test(loop.cspm, method="caret", fwhm=loop.fwhm, alternative="greater")
    assert (true_loop.critical, true_loop.clusters["size"][0] / loop.fwhm) == pytest.approx(
        (2.476, 1.846), abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_topological_false_discovery_rates():
    sheet = meshes.sheet(40, 40)
    result = ss.rft_test(
        ss.fit_glm(planted(sheet, 20), sheet).contrast(),
        method="caret",
        threshold=2.5,
        alternative="greater",
    )
    field = ss.RandomField("t", 19, result.resels, extent_law="caret")
    among_peaks = field.expected_ec(result.peaks["peak_stat"]) / field.expected_ec(2.5)
    among_clusters = field.p_size(result.clusters["size"] / result.fwhm**2, 2.5)
    assert len(result.clusters) > 2
    np.testing.assert_allclose(result.peaks["q_peak"], stats.false_discovery_control(among_peaks))
    np.testing.assert_allclose(
        result.clusters["q_cluster"], stats.false_discovery_control(among_clusters)
    )


def test_a_given_fwhm_agrees_with_the_estimate():
    sheet = meshes.sheet(60, 60)
    cspm = ss.fit_glm(planted(sheet, 30, 1), sheet).contrast()
    estimated, known = ss.rft_test(cspm), ss.rft_test(cspm, fwhm=4)
    assert known.critical == pytest.approx(estimated.critical, rel=0.003)
    np.testing.assert_allclose(
        np.log(known.clusters["p_cluster"]),
        np.log(estimated.clusters["p_cluster"]),
        rtol=0.15,
        atol=0.05,
    )


@pytest.mark.filterwarnings(
    "ignore:.*residual degrees of freedom", "ignore:Clusters are formed at p"
)
@pytest.mark.parametrize("n", [4, 5, 8, 400])
@pytest.mark.parametrize("fwhm", [0, 3, 300])
@pytest.mark.parametrize("cluster_size", ["extent", "resels"])
@pytest.mark.parametrize("domain", [meshes.sheet(9, 9), ss.Interval(30)], ids=["2D", "1D"])
def test_extreme_settings_give_ordered_probabilities(domain, cluster_size, fwhm, n):
    cspm = ss.fit_glm(planted(domain, n, 6, fwhm=fwhm), domain).contrast()
    for threshold in (0, 2, 50, "critical"):
        result = ss.rft_test(cspm, threshold=threshold, cluster_size=cluster_size)
        p = result.clusters.filter(regex="^[pq]_").to_numpy()
        assert ((p > 0) & (p <= 1)).all()
    assert (np.diff(result.p_corrected[np.argsort(np.abs(cspm.stat))]) <= 1e-12).all()


def test_a_large_mesh_gives_the_same_result_on_threads(monkeypatch):
    ball = meshes.sphere(6)
    data = np.random.default_rng(0).standard_normal((8, ball.n_vertices))
    data = ss.average_neighbours(data, ball, iterations=3)
    threaded = ss.rft_test(ss.fit_glm(data, ball).contrast())
    monkeypatch.setattr("surfstat.inference.methods._SIDE_BY_SIDE", np.inf)
    assert str(ss.rft_test(ss.fit_glm(data, ball).contrast())) == str(threaded)


def test_warnings_point_to_permutation():
    line = ss.Interval(60)
    with pytest.warns(ss.SurfstatWarning, match="looser than 0.001.*permutation"):
        ss.rft_test(ss.fit_glm(planted(line), line).contrast(), forming_p=0.01)
    with pytest.warns(ss.SurfstatWarning, match="4 residual degrees.*permutation"):
        assert ss.rft_test(ss.fit_glm(planted(line, 5), line).contrast()).warnings


def test_bad_input():
    line, sheet = ss.Interval(9), meshes.sheet(5, 5)
    with pytest.raises(ss.InputError, match="Give fwhm"):
        of_map([0, 1, 2], fwhm=None)
    with pytest.raises(ss.InputError, match="Too few observations"):
        ss.rft_test(ss.fit_glm(planted(line, 3), line).contrast())
    with pytest.raises(ss.InputError, match="for curves"):
        ss.rft_test(ss.fit_glm(planted(sheet), sheet).contrast(), method="rft1d")
    with pytest.raises(ss.InputError, match="needs a CSPM"):
        ss.rft_test(ss.fit_glm(planted(line), line))


@pytest.mark.filterwarnings("ignore:Clusters are formed at p")
def test_a_set_level_p_is_marked_as_unreliable_unless_it_comes_from_shuffles():
    image = ss.Grid((12, 12))
    cspm = ss.fit_glm(ss.random_fields(image, 12, 4, 0), image).contrast()
    theory = ss.rft_test(cspm, threshold=2)
    both = theory.with_permutation(ss.permutation_test(cspm, threshold=2, n_resamples=99, rng=0))
    for result, count in ((theory, 1), (both, 1), (both.permutation, 0)):
        assert " ".join(result.table().split()).count("unreliable by theory") == count
