"""Permutation tests beside MNE, nilearn, tfce and spm1d, on real thickness and weather data.

    python benchmarks/permutation.py --data-dir DATA

Our times cover the whole job, from the data array through the fit to the result. Every tool
may use all cores, as may the bare product.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import surfstat as ss
from surfstat.simulate import meshes

COLD = """
import time, numpy as np, surfstat as ss
from surfstat.simulate import meshes
surface = meshes.cortex(5).surface
data = np.random.default_rng(0).standard_normal((40, surface.n_vertices))
start = time.perf_counter()
ss.permutation_test(ss.fit_glm(data, surface).contrast(), n_resamples=5000, rng=0)
print(time.perf_counter() - start)
"""


def seconds(call, repeats=7):
    """The median of several runs, after one that warms up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def once(test, count):
    """A peer's 5,000 permutations, after a few that start its workers."""
    test(**{count: 100})
    start = time.perf_counter()
    test(**{count: 5000})
    return time.perf_counter() - start


def ours(data, domain, design=None, contrast=None, **options):
    def job():
        cspm = ss.fit_glm(data, domain, design).contrast(contrast)
        ss.permutation_test(cspm, rng=0, progress=False, **{"n_resamples": 5000, **options})

    return seconds(job, 7 if domain.n_vertices < 50_000 else 2)


def report(job, mine, peer, theirs):
    print(
        f"{job}: {mine * 1e3:.3g} ms; {peer} {theirs * 1e3:.4g} ms; {theirs / mine:.1f}x",
        flush=True,
    )


def against_peers(folder):
    import mne
    import spm1d
    import tfce
    from nilearn.mass_univariate import permuted_ols
    from scipy import sparse, stats

    cortex = ss.read_surface(folder / "fsaverage5/lh.white", folder / "fsaverage5/rh.white")
    everyone = ss.read_data(*(folder / f"thickness/{side}.thickness.mgz" for side in ("lh", "rh")))
    data = (everyone[:40] - everyone.mean(axis=0)).astype(float)
    # The medial wall is constant; a little noise there makes every tool test all 20,484 vertices.
    wall = np.ptp(data, axis=0) == 0
    data[:, wall] = np.random.default_rng(0).standard_normal((40, wall.sum()))

    clusters = ours(data, cortex)
    options = {
        "threshold": stats.t.isf(0.001, 39),
        "adjacency": sparse.coo_matrix(cortex.adjacency),
        "verbose": "error",
    }
    test = partial(mne.stats.permutation_cluster_1samp_test, data, n_jobs=-1, **options)
    report("Clusters, 5,000 sign flips", clusters, "MNE", once(test, "n_permutations"))
    signs, single, out = (
        np.ones((5000, 40), np.float32),
        data.astype(np.float32),
        np.empty((5000, 20484), np.float32),
    )
    product = seconds(lambda: np.matmul(signs, single, out=out))
    print(f"  {clusters / product:.1f} times the bare float32 product ({product * 1e3:.0f} ms)")

    # One pass gives the maximum as well as the clusters, so our time is the same.
    test = partial(permuted_ols, np.ones((40, 1)), data, model_intercept=False, n_jobs=-1)
    report("Maximum t, 5,000", clusters, "nilearn", once(test, "n_perm"))

    flips = np.random.default_rng(1).choice([-1, 1], (100, 40))
    maps = np.array(
        [stats.ttest_1samp(data * flip[:, None], 0).statistic for flip in flips], np.float32
    ).T
    adjacency = tfce.adjacency_from_faces(cortex.faces + 1, cortex.n_vertices)
    mine = ours(data, cortex, tfce=True, n_resamples=1000) / 1000
    transform = partial(tfce.tfce, maps, adjacency=adjacency, E=1, H=2, n_jobs=os.cpu_count())
    report("TFCE, per permutation", mine, "tfce's transform alone", seconds(transform, 3) / 100)

    weather = ss.read_curves(folder / "weather/temperature.csv")
    curves = gaussian_filter1d(weather.data, 8, axis=1, mode="wrap")
    a, b = (curves[weather.table["region"] == name] for name in ("Atlantic", "Continental"))
    design = np.repeat(np.eye(2), (len(a), len(b)), axis=0)
    mine = ours(np.vstack([a, b]), ss.Interval(365), design, [1, -1], n_resamples=10_000)
    theirs = seconds(
        lambda: spm1d.stats.nonparam.ttest2(a, b).inference(
            0.05, two_tailed=True, iterations=10_000
        ),
        1,
    )
    report("Weather, 10,000", mine, "spm1d", theirs)
    return data, cortex


def scaling(data, cortex):
    rng, times = np.random.default_rng(0), []
    for n_covariates in (0, 1, 2, 5):
        design = np.column_stack(
            [np.ones(40), np.arange(40) % 2, rng.standard_normal((40, n_covariates))]
        )
        times.append(ours(data, cortex, design, np.eye(design.shape[1])[1]))
        print(f"{n_covariates} covariates: {times[-1]:.2f} s, {times[-1] / times[0]:.1f}x none")
    for subdivisions in (5, 6, 7):
        surface = meshes.cortex(subdivisions).surface
        mine = ours(ss.smooth(rng.standard_normal((40, surface.n_vertices)), surface, 10), surface)
        print(
            f"{surface.n_vertices:,} vertices: {mine:.2f} s, {mine / surface.n_vertices * 1e6:.1f} "
            "µs a vertex"
        )
    with tempfile.TemporaryDirectory() as cache:
        for when in ("ever, which compiles", "in a later process"):
            done = subprocess.run(
                [sys.executable, "-c", COLD],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
                capture_output=True,
            )
            print(f"First call {when}: {float(done.stdout):.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, required=True)
    warnings.simplefilter("ignore")
    scaling(*against_peers(parser.parse_args().data_dir))
