"""What 20 covariates add to a permutation test, in processor time on one thread.

python benchmarks/covariates.py
"""

import time
import warnings

import numpy as np

import surfstat as ss
from surfstat.simulate import meshes

warnings.simplefilter("ignore", ss.SurfstatWarning)
surface = meshes.cortex(5).surface
data = ss.random_fields(surface, 200, 20, rng=0)
design = np.column_stack([np.ones(200), np.random.default_rng(0).normal(size=(200, 21))])

for covariates, shuffle in (0, "permute"), (20, "regressor"), (20, "permute"):
    fit = ss.fit_glm(data, surface, design[:, : covariates + 2])
    cspm, times = fit.contrast(np.eye(covariates + 2)[1]), []
    for _ in range(4):
        start = time.process_time()
        ss.permutation_test(cspm, shuffle=shuffle, rng=0, n_jobs=1)
        times.append(time.process_time() - start)
    print(f"{covariates} covariates, {shuffle}: {min(times):.2f} s")
