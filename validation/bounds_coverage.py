"""How often the bounds hold in studies with real effects, by theory / by permutation.

    python validation/bounds_coverage.py [STUDIES [CELL ...]]

The effect is 0 in the middle of the domain, and rises to a plateau of each sign at the two ends.
There are 24 observations of unit noise, and 199 shuffles.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.inference.sets import sets_of
from surfstat.simulate import meshes

N = 24
TABLE = pd.DataFrame({"group": np.where(np.arange(N) < 9, "b", "a"), "age": np.arange(N) % 7})
TABLE["site"] = np.resize(list("xyz"), N)
#: The domain, the design, the plateaus' height, and the share of the domain without an effect.
CELLS = {
    "curve, mean, effect 1": ("curve", "mean", 1, 0.7),
    "curve, mean, effect 4": ("curve", "mean", 4, 0.2),
    "sheet, groups, effect 2": ("sheet", "groups", 2, 0.7),
    "sheet, mean, effect 4": ("sheet", "mean", 4, 0.2),
    "curve, robust groups, effect 4": ("curve", "robust", 4, 0.7),
    "curve, F of three groups, effect 2": ("curve", "F", 2, 0.7),
}
#: The model, the tested term, and each observation's share of the effect and SD.
DESIGNS = {
    "mean": ("1", None, np.ones(N), np.ones(N)),
    "groups": ("group + age", "b - a", TABLE["group"] == "b", np.ones(N)),
    "robust": ("group + age", "b - a", TABLE["group"] == "b", 1 + (TABLE["group"] == "b")),
    "F": ("site + age", "site", TABLE["site"] == "x", np.ones(N)),
}


def outcomes(result, truth, height):
    """No region's bound is too high exactly if that of the inactive vertices is 0."""
    found = {
        "true discoveries": result.true_discoveries(truth == 0) == 0,
        "share shown active": result.true_discoveries(truth != 0) / np.count_nonzero(truth),
    }
    if result.cspm.kind == "t":
        sets = sets_of(result, "equivalence", height)
        found["sets, all levels"] = ((sets.low <= truth) & (truth <= sets.high)).all()
        found["equivalence"] = not (sets.masks[0] & (np.abs(truth) >= height)).any()
    return found


def cell(name, studies):
    shape, design, height, empty = CELLS[name]
    domain, fwhm = (ss.Interval(101), 10) if shape == "curve" else (meshes.sheet(16, 16), 4)
    x = domain.positions if shape == "curve" else domain.vertices[:, 0]
    x = np.interp(x, (x.min(), x.max()), (-1, 1))
    truth = height * np.sign(x) * np.clip((np.abs(x) - empty) / 0.1, 0, 1)
    model, term, share, sd = DESIGNS[design]
    rng, rows = np.random.default_rng(list(CELLS).index(name)), ([], [])
    for noise in ss.random_fields(domain, studies * N, fwhm, rng).reshape(studies, N, -1):
        data = noise * np.asarray(sd)[:, None] + np.outer(share, truth)
        cspm = ss.fit_glm(data, domain, model, TABLE, robust=design == "robust").contrast(term)
        shuffled = ss.permutation_test(cspm, n_resamples=199, rng=rng, threshold=1e3, n_jobs=1)
        for own, result in zip(rows, (ss.rft_test(cspm, threshold=1e3), shuffled), strict=True):
            own.append(outcomes(result, truth, height))
    theory, shuffles = (pd.DataFrame(own).mean() for own in rows)
    return ", ".join(f"{key} {theory[key]:.3f} / {shuffles[key]:.3f}" for key in theory.index)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    for name in sys.argv[2:] or CELLS:
        print(f"{name}: {cell(name, int(sys.argv[1]) if sys.argv[1:] else 2000)}", flush=True)
