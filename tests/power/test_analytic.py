import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surfstat as ss
from surfstat import power
from surfstat.power.analytic import _upcrossings
from surfstat.rft.statistic import Statistic

LINE = ss.Interval(101)
SIZES = st.sampled_from([6, 25, 400, (5, 9), (6, 6, 7)])


def test_the_values_of_the_power1d_paper():
    one = {"alternative": "greater"}
    assert power.single_point(n=12, effect=0.8, **one) == pytest.approx(0.829, abs=5e-4)
    found = power.noncentral(ss.Interval(201), n=8, effect=0.8, fwhm=40, **one)
    assert found == pytest.approx(0.7311, abs=5e-5)
    for nodes, expected in [(101, 0.485), (201, 0.639)]:
        found = power.inflated_variance(
            ss.Interval(nodes), n=20, sigma=2, fwhm=20, signal_fwhm=10, **one
        )
        assert found == pytest.approx(expected, abs=5e-4)


def test_single_points_agree_with_statsmodels():
    peer = pytest.importorskip("statsmodels.stats.power")
    expected = peer.TTestIndPower().power(0.6, 10, 0.05, ratio=2)
    assert power.single_point(n=(10, 20), effect=0.6) == pytest.approx(expected)
    expected = peer.FTestAnovaPower().power(0.4, 36, 0.01, k_groups=3)
    assert power.single_point(n=[12] * 3, effect=0.4, alpha=0.01) == pytest.approx(expected)


@given(SIZES, st.floats(0.001, 0.2), st.sampled_from(["two-sided", "greater"]))
def test_no_effect_gives_alpha(n, alpha, alternative):
    test = {"n": n, "alpha": alpha, "alternative": alternative}
    assert power.single_point(effect=0, **test) == pytest.approx(alpha)
    assert power.noncentral(LINE, effect=0, fwhm=15, **test) == pytest.approx(alpha)
    if np.size(n) < 3:
        found = power.inflated_variance(LINE, sigma=0, fwhm=15, signal_fwhm=9, **test)
        assert found == pytest.approx(alpha)


@pytest.mark.parametrize("n", [6, 25, 400, (5, 9), (6, 6, 7)])
def test_power_rises_to_one_with_the_effect(n):
    effects = [0, 0.1, 0.3, 0.6, 1, 1.5, 2, 4, 50]
    found = [power.noncentral(LINE, n=n, effect=effect, fwhm=20) for effect in effects]
    assert (np.diff(found) > -1e-3).all()
    assert found[-1] == pytest.approx(1)


def test_sides_and_an_infinitely_smooth_field():
    def of(effect, alternative, fwhm=20):
        return power.noncentral(LINE, n=9, effect=effect, fwhm=fwhm, alternative=alternative)

    assert of(0.7, "greater") == pytest.approx(of(-0.7, "less"))
    assert of(0.7, "less") < 0.05 < of(0.7, "two-sided") < of(0.7, "greater")
    assert of(0.7, "two-sided", np.inf) == pytest.approx(power.single_point(n=9, effect=0.7))


def test_noncentral_f_upcrossings_match_simulated_ones():
    fwhm, u, model = 25, 5.0, power.noise.gaussian(LINE, fwhm=25)
    groups = [power.Sample(model, signal=mean) for mean in (-0.6, 0, 0.6)]
    above = power.anova(*groups, n=6).statistics(4000, rng=0) > u
    counts = (above[:, 1:] & ~above[:, :-1]).sum(axis=1)
    expected = 100 / fwhm * _upcrossings(Statistic("f", 2, 15), u, np.sqrt([12 * 0.36]))[0]
    assert counts.mean() == pytest.approx(expected, abs=4 * counts.std() / np.sqrt(len(counts)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power.inflated_variance(LINE, n=9, sigma=-1, fwhm=9, signal_fwhm=9), "sigma"),
        (lambda: power.noncentral(LINE, n=2, effect=1, fwhm=9), "Raise n"),
        (lambda: power.single_point(n=1, effect=1), "no degrees of freedom"),
        (lambda: power.single_point(n=(4, 4, 4), effect=1, alternative="less"), "no direction"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
