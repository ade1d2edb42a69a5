"""False-positive rates of MANOVA's peaks, by theory and by permutation.

    python validation/manova_rates.py [STUDIES [CELL ...]]

The variates correlate at 0.5. Rates are family-wise at 0.05, from 99 shuffles a study.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes, validate
from surfstat.simulate.fields import FieldSampler

CURVE, SHEET = ss.Interval(101), meshes.sheet(16, 16)
#: The domain, each variate's FWHM, the groups' sizes and the number of conditions.
CELLS = {
    "curve": (CURVE, (10, 10, 10), (8, 10, 12), 1),
    "curve, small": (CURVE, (10, 10, 10), (4, 4, 5), 1),
    "curve, unlike smoothness": (CURVE, (5, 10, 25), (8, 10, 12), 1),
    "curve, repeated": (CURVE, (10, 10), (6, 8, 10), 3),
    "sheet": (SHEET, (4, 4, 4), (8, 10, 12), 1),
    "sheet, repeated": (SHEET, (4, 4), (6, 8, 10), 3),
}


def rates(seed, studies, domain, widths, sizes, conditions):
    group = np.repeat(["a", "b", "c"], sizes)
    who, time = np.divmod(np.arange(len(group) * conditions), conditions)
    table = pd.DataFrame({"id": who, "group": group[who], "time": [f"t{t}" for t in time]})
    table["age"] = np.random.default_rng(seed).normal(group == "c")[who]
    samplers = [FieldSampler(domain, width) for width in widths]
    mixing = np.linalg.cholesky((np.eye(len(widths)) + 1) / 2)

    def noise(n, rng):
        steps = np.stack([sampler.draw(n, rng) for sampler in samplers], axis=-1) @ mixing.T
        # A random walk over the conditions, which is far from spherical.
        return steps.reshape(len(group), conditions, -1).cumsum(axis=1).reshape(steps.shape)

    design = {"model": "group + age", "contrast": "group"}
    if conditions > 1:
        design = {"model": "group * time", "contrast": "group:time", "subject": "id"}
    found = validate(
        domain,
        table=table,
        **design,
        noise=noise,
        n_simulations=studies,
        forming_p=0.01,
        n_resamples=99,
        rng=seed,
        n_jobs=1,
        progress=False,
    ).table
    return *found["peak"], found["cluster"].iloc[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies = int(sys.argv[1]) if sys.argv[1:] else 2000
    print("cell: peak by theory, peak by permutation, cluster by permutation")
    for name in sys.argv[2:] or CELLS:
        found = rates(list(CELLS).index(name), studies, *CELLS[name])
        print(f"{name}:", ", ".join(f"{rate:.3f}" for rate in found), flush=True)
