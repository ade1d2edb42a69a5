"""The same calls to `surfstat.oned` and to the installed rft1d."""

import inspect
from operator import attrgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import surfstat.oned as ours

theirs = pytest.importorskip("rft1d")

NAMES = {"Z": "norm", "T": "t", "X2": "chi2", "F": "f", "T2": "T2"}
EXPECTATIONS = [
    "number_of_upcrossings",
    "number_of_suprathreshold_nodes",
    "number_of_suprathreshold_resels",
    "nodes_per_upcrossing",
    "resels_per_upcrossing",
]


def agree(name, *args, on=(ours, theirs)):
    # rft1d takes probabilities as 1 - cdf, and so cannot resolve the last 1e-13.
    first, second = (attrgetter(name)(each)(*args) for each in on)
    assert np.shape(first) == np.shape(second)
    assert_allclose(first, second, rtol=1e-6, atol=1e-13, err_msg=f"{name}{args}")


def geometry(rng, stat):
    """df as the calculator takes it, nodes, FWHM, fields in conjunction and withBonf."""
    k, v = int(rng.integers(1, 7)), float(rng.integers(10, 200)) + rng.choice([0, 0.37])
    df = {"Z": None, "T": (1, v - 5), "X2": (1, k), "F": (k, v), "T2": (k, v)}[stat]
    nodes = int(rng.integers(11, 500))
    if rng.random() < 0.4:
        nodes = np.append(True, np.repeat(rng.random(25) < 0.7, rng.integers(1, 12, 25)))
    fwhm = float(np.exp(rng.uniform(-0.5, 5)))
    return df, nodes, fwhm, int(rng.choice([1, 1, 2, 3])), bool(rng.integers(2))


def height(rng, stat, df, n=1):
    p = np.exp(rng.uniform(np.log(1e-6), np.log(0.9)))
    return float(ours.prob.isf(stat, p, df, (1, 0), n)[0])


@pytest.mark.parametrize("stat", NAMES)
def test_probabilities_and_expectations(stat):
    rng = np.random.default_rng(list(stat.encode()))
    for _ in range(400):
        df, nodes, fwhm, n, bonferroni = geometry(rng, stat)
        pair = [m.prob.RFTCalculator(stat, df, nodes, fwhm, n, bonferroni) for m in (ours, theirs)]
        u, k, c = height(rng, stat, df, n), rng.choice([0, rng.random()]), int(rng.integers(4))
        assert_allclose(pair[0].resels, pair[1].resels)
        agree("sf", u, on=pair)
        agree("p.cluster", k, u, on=pair)
        agree("prob.rft", c, k, stat, u, df, pair[1].resels, n, pair[1].Q)
        agree(f"expected.{rng.choice(EXPECTATIONS)}", u, on=pair)


@pytest.mark.parametrize("stat", NAMES)
def test_critical_heights(stat):
    rng = np.random.default_rng(list(stat.encode()))
    for _ in range(25):
        setting = geometry(rng, stat)
        pair = [module.prob.RFTCalculator(stat, *setting) for module in (ours, theirs)]
        agree("isf", np.exp(rng.uniform(np.log(1e-6), np.log(0.5))), on=pair)


@pytest.mark.parametrize("stat", NAMES)
def test_distributions(stat):
    rng, name = np.random.default_rng(1), NAMES[stat]
    for case in range(20):
        pair, nodes, fwhm, _, bonferroni = geometry(rng, stat)
        df = pair[1] if stat in ("T", "X2") else pair
        given = () if stat == "Z" else (df,)
        field, resels = (*given, nodes, fwhm, bonferroni), (df, (2, 100 / fwhm), bonferroni, 102)
        u, k = height(rng, stat, pair), rng.random()
        for suffix, where in ("", field), ("_resels", resels):
            agree(f"{name}.sf{suffix}", [u, u + 1], *where)
            agree(f"{name}.p_cluster{suffix}", k, u, *where)
            agree(f"{name}.p_set{suffix}", 2, k, u, *where)
            if case < 2:
                agree(f"{name}.isf{suffix}", 0.05, *where)
        agree(f"{name}.sf0d", u, *given)
        agree(f"{name}.isf0d", k, *given)
        agree("prob.p_bonferroni", stat, u, pair, 101, 1 + case % 2)
        agree("prob.ec_density", stat, u, pair)
        agree("prob.poisson_cdf", case % 3, k)
        agree(f"{name}.sf", u, *given, 101, np.inf)


def test_smoothness_and_resels():
    rng = np.random.default_rng(2)
    for case in range(60):
        mask = np.repeat(rng.random(20) < (0.7 if case % 2 else 2), 5)
        fwhm, element_based = rng.uniform(1, 40), case % 3 == 0
        residuals = ours.randn1d(8, mask, fwhm, rng=rng) * np.linspace(1, 3, 100)
        agree("geom.estimate_fwhm", residuals)
        agree("geom.resel_counts", residuals, fwhm, element_based)
        agree("geom.resel_counts", ~mask, fwhm, element_based)
        resels = (2, rng.uniform(1, 9))
        agree("geom.resels2fwhm", resels, 100, element_based)
        agree("geom.resels2fwhm_masked", resels, ~mask, element_based)
        agree("geom.resels2fieldsize", resels, fwhm, element_based)
        agree("geom.resels2nelements", resels, fwhm)
        agree("geom.resels2nnodes", resels, fwhm)


@pytest.mark.parametrize("interp", [True, False])
@pytest.mark.parametrize("wrap", [True, False])
def test_upcrossing_metrics(interp, wrap):
    rng = np.random.default_rng(3)
    pair = [module.geom.ClusterMetricCalculator() for module in (ours, theirs)]
    for y in ours.randn1d(150, 61, 6.0, rng=rng):
        u = rng.uniform(0, 2.5)
        for name in "cluster_extents", "max_cluster_extent", "mean_cluster_extent":
            agree(name, y, u, interp, wrap, on=pair)
        for name in "nUpcrossings", "nMaxima", "nSuprathresholdNodes":
            agree(name, y, u, on=pair)
        for name in "cluster_minima", "total_excursion_set_extent":
            agree(name, y, u, interp, on=pair)
        agree("nSuprathresholdResels", y, u, 6.0, interp, on=pair)
        agree("nUpcrossingsByExtent", y, u, 2, interp, wrap, on=pair)
        np.testing.assert_equal(ours.geom.bwlabel(y > u, wrap), theirs.geom.bwlabel(y > u, wrap))
        both = [
            m.geom.ClusterMetricCalculatorInitialized(y, u, interp, wrap) for m in (ours, theirs)
        ]
        agree("cluster_extents", on=both)
        agree("cluster_minima", on=both)
        if not wrap:
            agree("cluster_centroids", on=both)
        if not wrap and not interp:
            agree("cluster_extents_locations", y, u, interp, on=pair)


def test_nodes_exactly_at_the_threshold():
    y = np.array([0, 1, 0, 2, 0, 1, 1, 0.0])
    pair = [module.geom.ClusterMetricCalculator() for module in (ours, theirs)]
    for name in "cluster_extents", "cluster_minima", "nUpcrossings", "nSuprathresholdNodes":
        agree(name, y, 1.0, on=pair)


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name[0] != "_"]


@pytest.mark.parametrize("module", ["distributions", "geom", "prob", "random"])
def test_methods_and_keywords_have_the_same_names(module):
    for name in getattr(ours, module).__all__:
        mine, peer = (getattr(getattr(each, module), name) for each in (ours, theirs))
        if callable(peer):
            assert parameters(mine) == parameters(peer), name
        for method in (method for method in dir(peer) if method[0] != "_"):
            assert parameters(getattr(mine, method)) == parameters(getattr(peer, method)), method


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("stat", NAMES)
@pytest.mark.parametrize("resels", [(1, 0.01), (1, 8), (0, 2), (-4, 1)])
def test_spare_df_negative_resels_and_the_formula_without_its_floor(stat, resels):
    for c, k, nodes in [(1, 0, None), (1, 0, 6), (1, 0.4, None), (2, 0.4, 6)]:
        for floor in (True, False):
            if resels[0] >= 0 or nodes is None:
                arguments = (c, k, stat, 1.2, (3, 11), resels, 1, nodes, False, "spm12", floor)
                agree("prob.rft", *arguments)
