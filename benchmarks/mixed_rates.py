"""False-positive rates of the mixed model on null curves, and how often it warns of a slope.

    python benchmarks/mixed_rates.py [STUDIES [CELL ...]]

101 nodes with FWHM 15; two groups; up to 4 visits at uneven times, with 30% of visits lost to
drop-out; intercept SD 1 and error SD 0.5. Rates are family-wise at 0.05, for `group:years`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import surfstat as ss

#: Subjects, the fitted term, and the true slopes' SD and FWHM.
CELLS = {
    "slope": (20, "(1 + years | id)", 0.5, 15),
    "intercept": (20, "(1 | id)", 0, 15),
    "slope omitted": (20, "(1 | id)", 0.5, 15),
    "small slope omitted": (20, "(1 | id)", 0.15, 15),
    "needless slope": (20, "(1 + years | id)", 0, 15),
    "rough slopes": (40, "(1 + years | id)", 0.5, 6),
}


def null_study(rng, subjects, slope_sd, slope_fwhm):
    visits = rng.permutation(np.resize([4, 4, 3, 2, 1], subjects))
    ids = np.repeat(np.arange(subjects), visits)
    years = np.arange(len(ids)) - np.searchsorted(ids, ids) + rng.uniform(0, 0.5, len(ids))

    def field(n, fwhm=15):
        sigma = fwhm / np.sqrt(8 * np.log(2))
        smoothed = gaussian_filter1d(rng.standard_normal((n, 161)), sigma)[:, 30:-30]
        return smoothed * np.sqrt(2 * np.sqrt(np.pi) * sigma)

    slopes = slope_sd * field(subjects, slope_fwhm)[ids] * years[:, None]
    table = pd.DataFrame({"id": ids, "group": np.where(ids % 2, "b", "a"), "years": years})
    return field(subjects)[ids] + slopes + 0.5 * field(len(ids)), table


def outcomes(rng, subjects, term, *slopes):
    data, table = null_study(rng, subjects, *slopes)
    fit = ss.fit_glm(data, ss.Interval(101), f"group * years + {term}", table)
    cspm = fit.contrast("group:years")
    theory, flips = ss.rft_test(cspm), ss.permutation_test(cspm, n_resamples=199, rng=rng)
    said = " ".join(theory.warnings)
    return {
        "theory": theory.p_max <= 0.05,
        "permutation": flips.p_max <= 0.05,
        "warned of a slope": "random slope" in said,
        "warned of singular fits": "Most fits" in said,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies = int(sys.argv[1]) if sys.argv[1:] else 1000
    for name in sys.argv[2:] or CELLS:
        rng = np.random.default_rng(list(CELLS).index(name))
        rates = pd.DataFrame(outcomes(rng, *CELLS[name]) for _ in range(studies)).mean()
        print(f"{name}:", ", ".join(f"{key} {rate:.3f}" for key, rate in rates.items()), flush=True)
