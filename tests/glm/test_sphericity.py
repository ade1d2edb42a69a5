import numpy as np
import pytest
from scipy import stats

from surfstat.glm.sphericity import multiplier, sphericity


@pytest.mark.parametrize(("q", "v"), [(4, 14), (9, 7), (2, 5)])
@pytest.mark.parametrize("drift", [0, 1])
def test_the_corrected_df_give_the_true_tail(q, v, drift):
    rng, p = np.random.default_rng(0), 0.002
    values = np.sin(np.arange(1, q + 1) * np.pi / (2 * q + 2)) ** (-2 * drift)  # a random walk's
    scores = rng.normal(size=(v, q, 4000)) * np.sqrt(values)[:, None]
    measured = sphericity(scores.reshape(v * q, -1, 1), np.repeat(range(v), q), q, v * q)
    epsilon = multiplier(measured, q, q, q * v, p)
    f = rng.chisquare(1, (200_000, q)) @ values / (rng.chisquare(v, (200_000, q)) @ values / v)
    rate = np.mean(f > stats.f.isf(p, q * epsilon, q * v * epsilon))
    assert rate == pytest.approx(p, rel=0.2)
