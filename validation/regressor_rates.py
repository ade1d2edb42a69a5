"""False-positive rates of shuffle="regressor" beside the default, with correlated covariates.

    python validation/regressor_rates.py [STUDIES [CELL ...]]

101 nodes with FWHM 15. The covariates correlate at 0.5, have effects, and predict half of the
tested column's variance. Rates are family-wise at 0.05, from 99 shuffles.
"""

import sys
import warnings

import numpy as np

import surfstat as ss
from surfstat.simulate.fields import FieldSampler

#: People, covariates, the tested column, and whether errors are lognormal.
CELLS = {
    "slope, 5 in 15": (15, 5, "normal", False),
    "slope, 20 in 60": (60, 20, "normal", False),
    "F, 10 in 40": (40, 10, "two", False),
    "skewed slope and data, 10 in 40": (40, 10, "skewed", True),
    "6 patients, skewed data, 10 in 40": (40, 10, "few", True),
}


def outcomes(rng, axis, sampler, n, p, kind, skewed):
    covariates = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    x = covariates.mean(axis=1, keepdims=True) + rng.standard_normal((n, 1 + (kind == "two")))
    x = {"skewed": np.exp(x / 2**0.5), "few": x >= np.sort(x[:, 0])[-6]}.get(kind, x)
    noise = sampler.draw(n, rng)
    data = (np.exp(noise) if skewed else noise) + covariates.sum(axis=1, keepdims=True)
    design = np.column_stack([x, np.ones(n), covariates])
    cspm = ss.fit_glm(data, axis, design).contrast(np.eye(design.shape[1])[: x.shape[1]])
    found = {}
    for shuffle in ("regressor", "permute"):
        result = ss.permutation_test(
            cspm, shuffle=shuffle, n_resamples=99, forming_p=0.01, rng=rng, n_jobs=1
        )
        found[f"{shuffle} peak"] = result.p_max <= 0.05
        found[f"{shuffle} cluster"] = (result.clusters["p_cluster"] <= 0.05).any()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies, axis = int(sys.argv[1]) if sys.argv[1:] else 2000, ss.Interval(101)
    for name in sys.argv[2:] or CELLS:
        rng, sampler = np.random.default_rng(0), FieldSampler(axis, 15)
        runs = [outcomes(rng, axis, sampler, *CELLS[name]) for _ in range(studies)]
        rates = (f"{key} {np.mean([run[key] for run in runs]):.3f}" for key in runs[0])
        print(f"{name}: {', '.join(rates)}", flush=True)
