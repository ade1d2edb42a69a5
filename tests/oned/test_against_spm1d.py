"""`method="rft1d"` gives spm1d's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import surfstat as ss

GROUPS = np.repeat(np.eye(2), 10, axis=0)


def test_plantar_arch(data_dir):
    curves, axis = ss.read_curves(data_dir / "plantar_arch_angle.csv"), ss.Interval(101)
    first, second = (curves.data[curves.table.block == block] for block in (1, 2))
    unpaired = ss.fit_glm(np.vstack([first, second]), axis, GROUPS).contrast([1, -1])
    paired = ss.fit_glm(first - second, axis).contrast()
    # FWHM, threshold, start, end and p from spm1d 0.4.55.
    for cspm, expected in [
        (unpaired, [20.5956, 3.29469, 93.275, 100, 0.031225]),
        (paired, [20.3720, 3.93947, 95.566, 100, 0.037295]),
    ]:
        result = ss.rft_test(cspm, method="rft1d")
        (cluster,) = result.clusters[["start", "end", "p_cluster"]].to_numpy()
        assert_allclose([result.fwhm, result.critical, *cluster], expected, rtol=2e-5)


@pytest.mark.parametrize("case", ["plain", "one side", "region", "circular"])
def test_two_samples(case):
    spm1d = pytest.importorskip("spm1d")
    axis = ss.Interval(101, periodic=case == "circular")
    y = ss.random_fields(axis, 20, 15, rng=0)
    y[:10] += 3 * np.cos(np.arange(101) * 4 * np.pi / 101) ** 3
    roi = (np.arange(101) % 60 < 35) if case == "region" else None
    # On this loop spm1d 0.4.55 raises an error with two tails.
    two_sided = case in ("plain", "region")
    peer = spm1d.stats.ttest2(y[:10], y[10:], equal_var=True, roi=roi).inference(
        0.05, two_tailed=two_sided, circular=case == "circular"
    )
    result = ss.rft_test(
        ss.fit_glm(y, axis, GROUPS).contrast([1, -1]),
        alternative="two-sided" if two_sided else "greater",
        within=roi,
        method="rft1d",
    )
    assert len(result.clusters) > 1
    assert_allclose([result.fwhm, result.critical], [peer.fwhm, peer.zstar], rtol=1e-6)
    assert_allclose(
        sorted(result.clusters.p_cluster), sorted(c.P for c in peer.clusters), rtol=1e-6, atol=1e-13
    )
