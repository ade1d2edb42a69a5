import sys

import numpy as np
import pytest

import surfstat as ss
from surfstat.domain import registration

AXIS = ss.Interval(41, spacing=0.025, unit="s")
LATE, SIZE = np.linspace(-0.08, 0.08, 6), np.array([1, 2, 1.5, 1, 2, 1.5])


def bumps(positions=AXIS.positions):
    return SIZE[:, None] * np.exp(-(((positions - 0.5 - LATE[:, None]) / 0.12) ** 2))


@pytest.fixture
def fdasrsf():
    return pytest.importorskip("fdasrsf")


@pytest.mark.parametrize("bend", [0, 0.04])
def test_planted_delays_and_heights_are_found(fdasrsf, bend):
    positions = AXIS.positions + bend * np.sin(2 * np.pi * AXIS.positions)
    parts = ss.register(bumps(positions), ss.Interval(41, positions=100 + 10 * positions))
    np.testing.assert_allclose(parts.timing[:, 20], 10 * LATE, atol=0.15)
    np.testing.assert_allclose(parts.amplitude[:, 20], SIZE, rtol=0.02)
    assert not parts.timing[:, [0, -1]].any()


def test_it_agrees_with_fdasrsf_in_any_order_and_unit(fdasrsf):
    data = bumps() + 0.05 * ss.random_fields(AXIS, 6, 0.2, rng=0)
    peer = fdasrsf.fdawarp(data.T, AXIS.positions.copy())
    peer.srsf_align(MaxItr=5, verbose=False)
    parts = ss.register(1e-9 * data[::-1], AXIS)
    np.testing.assert_allclose(1e9 * parts.amplitude[::-1], peer.fn.T, atol=1e-6)
    np.testing.assert_allclose(parts.timing[::-1], peer.gam.T - AXIS.positions, atol=1e-6)


def test_processes_give_the_same_warps(fdasrsf, monkeypatch):
    alone = ss.register(bumps(), AXIS, n_jobs=1)
    monkeypatch.setattr(registration, "_WORTH_PROCESSES", 0)
    assert np.array_equal(ss.register(bumps(), AXIS, n_jobs=2).timing, alone.timing)


def test_what_cannot_be_registered_is_refused(monkeypatch):
    holed = np.where(np.arange(6)[:, None] * np.arange(41) == 5, np.nan, bumps())
    with pytest.raises(ss.InputError, match=r"with gaps.*row 2, 6"):
        ss.register(holed, AXIS)
    with pytest.raises(ss.InputError, match="not periodic"):
        ss.register(bumps(), ss.Interval(41, periodic=True))
    with pytest.raises(ss.InputError, match="one variate"):
        ss.register(np.stack([bumps()] * 2, axis=2), AXIS)
    monkeypatch.setitem(sys.modules, "fdasrsf", None)
    with pytest.raises(ss.InputError, match=r"pip install .*surfstat\[register\]"):
        ss.register(bumps(), AXIS)
