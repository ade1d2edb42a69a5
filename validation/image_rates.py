"""Family-wise error rates on grids, also where the two axes differ in smoothness.

    python validation/image_rates.py [STUDIES [CASE ...]]

Each study has two groups of 10 images. The noise is filtered by SciPy, not by surfstat.
"""

import sys
import warnings

import numpy as np
from scipy.ndimage import gaussian_filter

import surfstat as ss

SHAPE, TABLE = (32, 48), {"group": ["a", "b"] * 10}
# The FWHM down and across in pixels, and the step between rows and between columns.
CASES = [((5, 5), 1), ((3, 12), 1), ((2, 20), 1), ((3, 12), (2, 0.004))]


def p_values(grid, fwhm, rng, shuffled):
    noise = rng.standard_normal((20, SHAPE[0] + 16, SHAPE[1] + 48))
    images = gaussian_filter(noise, np.array([0, *fwhm]) / np.sqrt(8 * np.log(2)), mode="wrap")
    cspm = ss.fit_glm(images[:, : SHAPE[0], : SHAPE[1]], grid, "group", TABLE).contrast()
    tests = [ss.rft_test(cspm)]
    if shuffled:
        tests.append(ss.permutation_test(cspm, n_resamples=99, rng=rng, n_jobs=1))
    return [p for x in tests for p in (x.p_max, min(x.clusters["p_cluster"], default=1))]


def main(studies=2000, *cases):
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    print("FWHM, spacing: peak and cluster by theory, then in one case by permutation")
    for seed in cases or range(len(CASES)):
        fwhm, spacing = CASES[seed]
        grid, rng = ss.Grid(SHAPE, spacing), np.random.default_rng(seed)
        found = np.array([p_values(grid, fwhm, rng, seed == 1) for _ in range(studies)])
        print(f"{fwhm}, {spacing}: {(found <= 0.05).mean(axis=0).round(3)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
