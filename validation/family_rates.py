"""False-positive rates with correlated relatives, in nested blocks and ignoring the families.

    python validation/family_rates.py [STUDIES [CELL ...]]

101 nodes with FWHM 15; 88 people in 40 families of 1 to 4. MZ twins correlate at 0.8, DZ twins at
0.5 and other siblings at 0.4, in the data and in each covariate. Rates are family-wise at 0.05,
from 99 shuffles.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate.fields import FieldSampler

#: How many families have these members: M and D are twins, s is a sibling.
FAMILIES = {"MM": 7, "DD": 5, "MMs": 6, "DDs": 5, "MMss": 2, "ss": 4, "Ms": 3, "Dss": 1, "s": 7}
#: The model and its tested term.
CELLS = {
    "slope": ("score", "score"),
    "slope with a covariate": ("score + age", "score"),
    "mean": ("1", None),
}


def relatives():
    """The table, and the root of its rows' covariance."""
    members = [text for text, count in FAMILIES.items() for _ in range(count)]
    family = np.repeat(np.arange(len(members)), [len(text) for text in members])
    kind = np.array(list("".join(members)))
    twins = (kind[:, None] == kind) * (0.4 * (kind == "M") + 0.1 * (kind == "D"))
    covariance = np.where(np.eye(len(kind)), 1, (family[:, None] == family) * (0.4 + twins))
    table = pd.DataFrame({"family": family, "zygosity": kind})
    table["zygosity"] = table["zygosity"].map({"M": "MZ", "D": "DZ", "s": "NotTwin"})
    return table, np.linalg.cholesky(covariance)


def outcomes(rng, table, root, axis, sampler, model, term):
    age, own = rng.standard_normal((2, len(table))) @ root.T
    table = table.assign(age=age, score=0.6 * age + 0.8 * own)
    cspm = ss.fit_glm(root @ sampler.draw(len(table), rng), axis, model, table).contrast(term)
    found = {}
    for name, blocks in {"nested": ["family", "zygosity"], "ignored": None}.items():
        result = ss.permutation_test(
            cspm, blocks=blocks, n_resamples=99, forming_p=0.01, rng=rng, n_jobs=1
        )
        found[f"{name} peak"] = result.p_max <= 0.05
        found[f"{name} cluster"] = (result.clusters["p_cluster"] <= 0.05).any()
        found[f"{name} warned"] = bool(result.warnings)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies, axis = int(sys.argv[1]) if sys.argv[1:] else 2000, ss.Interval(101)
    study = (*relatives(), axis, FieldSampler(axis, 15))
    for name in sys.argv[2:] or CELLS:
        rng = np.random.default_rng(list(CELLS).index(name))
        rates = pd.DataFrame(outcomes(rng, *study, *CELLS[name]) for _ in range(studies)).mean()
        print(f"{name}:", ", ".join(f"{key} {rate:.3f}" for key, rate in rates.items()), flush=True)
