"""Sandwich estimators, mixed models and sphericity corrections give df that are not whole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import surfstat as ss
from surfstat._types import inner
from surfstat.rft.calibrated import CalibratedField
from surfstat.rft.local_extent import ReselSizes, SizeLaw
from surfstat.rft.regression import EdgeRegression
from surfstat.rft.sampled import SampledGeometry
from surfstat.rft.stationary import stationary_geometry
from surfstat.rft.statistic import L, Statistic
from surfstat.simulate import meshes


@pytest.fixture(scope="module", params=["curve", "sheet"])
def roughness(request):
    domain = ss.Interval(80) if request.param == "curve" else meshes.sheet(16, 16)
    return inner(ss.fit_glm(ss.random_fields(domain, 12, 4, 0), domain)).roughness


def summary(roughness, kind, k, v):
    """Critical height, log p of a cluster and Λ, from every part of the theory that takes df."""
    statistic, domain = Statistic(kind, k, v), roughness.domain
    roughness = replace(roughness, df=v, memo={})
    law = SizeLaw.of(
        ReselSizes.observed(statistic, roughness), statistic, domain, roughness.resels[-1]
    )
    options = {"kind": kind, "df": statistic.df, "resels": roughness.resels}
    fields = [
        CalibratedField(SampledGeometry.observed(roughness), None, law, **options),
        CalibratedField(stationary_geometry(domain, 4, v), None, law, **options),
        ss.RandomField(**options),
    ]
    found = [np.trace(EdgeRegression(domain, roughness.chords[0], v).unbiased())]
    for field in fields:
        p = field.sf(statistic.isf(np.geomspace(0.999, 1e-12, 80)))
        assert (np.diff(p) <= 1e-12).all()
        found += [np.log(field.isf(0.05)), np.log(field.p_cluster(0.4, statistic.isf(0.001)))]
    return np.array(found)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [
        ("t", (1, 3), (1, 4)),
        ("t", (1, 9), (1, 10)),
        ("f", (1, 12), (2, 12)),
        ("f", (2, 3), (3, 4)),
    ],
)
def test_results_run_smoothly_between_whole_df(roughness, kind, low, high):
    first, nearly_first, middle, nearly_last, last = (
        summary(roughness, kind, *(np.array(low) + share * np.subtract(high, low)))
        for share in (0, 1e-6, 0.5, 1 - 1e-6, 1)
    )
    np.testing.assert_allclose([nearly_first, nearly_last], [first, last], rtol=1e-3)
    slack = 0.02 * np.abs(first)
    assert (np.minimum(first, last) - slack <= middle).all()
    assert (middle <= np.maximum(first, last) + slack).all()


@pytest.mark.parametrize(("k", "v"), [(1.3, 3.4), (2.6, 17.2)])
def test_the_f_density_is_rices_rate_of_upcrossings(k, v):
    """Given its two χ² variables, F' is normal with variance 4 L F² (1/top + 1/bottom)."""
    u = 5.0

    def rate(bottom):
        top = u * k * bottom / v
        joint = stats.chi2.pdf(bottom, v) * stats.chi2.pdf(top, k) * k * bottom / v
        return joint * u * np.sqrt(4 * L * (1 / top + 1 / bottom) / (2 * np.pi))

    expected = integrate.quad(rate, 0, np.inf)[0]
    assert Statistic("f", k, v).densities(u, 1)[1] == pytest.approx(expected, rel=1e-6)


def test_a_sandwich_f_is_a_rescaled_t2_field():
    f = ss.RandomField(Statistic("f", 3, 11.5, hotelling=True), None, (1, 9, 40))
    t2, scale = ss.RandomField("t2", (3, 13.5), (1, 9, 40)), 3 * 13.5 / 11.5
    assert f.isf(0.05) * scale == pytest.approx(t2.isf(0.05))
    assert f.p_cluster(0.5, 12) == pytest.approx(t2.p_cluster(0.5, 12 * scale))
