"""Time `surfstat.oned` against rft1d: `sf` on 10,000 heights, and `isf`.

Run `python benchmarks/oned.py`; it needs rft1d. The targets are 100 and 5 times its speed.
"""

import itertools
import time
from functools import partial

import numpy as np
import rft1d

import surfstat.oned

FIELDS = {"norm": (), "t": (8,), "chi2": (8,), "f": ((2, 15),), "T2": ((2, 15),)}


def best_seconds(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def compare(label, call, ours, theirs, repeats):
    np.testing.assert_allclose(call(ours), call(theirs), rtol=1e-6)
    quick = best_seconds(partial(call, ours), 5 * repeats)
    slow = best_seconds(partial(call, theirs), repeats)
    print(f"{label:32} {quick * 1e3:10.3f} {slow * 1e3:10.2f} {slow / quick:8.1f}x")


def main():
    print(f"{'':32} {'ours, ms':>10} {'rft1d, ms':>10} {'ratio':>9}")
    for name, df in FIELDS.items():
        ours, theirs = getattr(surfstat.oned, name), getattr(rft1d, name)
        heights = np.linspace(*ours.isf([0.5, 1e-4], *df, 101, 10.0), 10_000)
        alphas = np.geomspace(1e-4, 0.5, 100)
        calls = {
            "sf, 10,000 heights": (lambda d, u=heights, df=df: d.sf(u, *df, 101, 10.0), 1),
            "isf, one alpha": (lambda d, df=df: d.isf(0.05, *df, 101, 10.0), 10),
            "isf, 100 alphas": (lambda d, a=alphas, df=df: d.isf(a, *df, 101, 10.0), 1),
        }
        for label, (call, repeats) in calls.items():
            compare(f"{name}.{label}", call, ours, theirs, repeats)

    # Tables are cached for each df, so this is the cost of a first call.
    fresh = itertools.count(100)
    quick = best_seconds(lambda: surfstat.oned.t.isf(0.05, next(fresh), 101, 10.0), 20)
    slow = best_seconds(lambda: rft1d.t.isf(0.05, next(fresh), 101, 10.0), 20)
    print(f"{'t.isf, a new df':32} {quick * 1e3:10.3f} {slow * 1e3:10.2f} {slow / quick:8.1f}x")


if __name__ == "__main__":
    main()
