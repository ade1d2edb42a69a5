"""False-positive rates of the mixed model on null curves, its warnings, and its power.

    python validation/mixed_rates.py [STUDIES [CELL ...]]

101 nodes with FWHM 15; up to 4 visits at uneven times, with 30% of visits lost to drop-out;
intercept SD 1 and error SD 0.5. Rates are family-wise at 0.05, for `group:years`, with clusters
formed at p = 0.01.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import surfstat as ss


@dataclass
class Cell:
    term: str = " + (1 + years | id)"
    subjects: int = 20
    groups: int = 2
    slope_sd: float = 0.5
    slope_fwhm: float = 15
    drift: float = 0  # the SD of a random walk's step between visits
    effect: float = 0  # the height of a bump in one group's slope


CELLS = {
    "slope": Cell(),
    "intercept": Cell(" + (1 | id)", slope_sd=0),
    "slope omitted": Cell(" + (1 | id)"),
    "small slope omitted": Cell(" + (1 | id)", slope_sd=0.15),
    "needless slope": Cell(slope_sd=0),
    "rough slopes": Cell(subjects=40, slope_fwhm=6),
    "drift": Cell(slope_sd=0.15, drift=0.7),
    "three groups": Cell(subjects=30, groups=3),
    "power, mixed": Cell(subjects=40, effect=0.7),
    "power, marginal": Cell("", subjects=40, effect=0.7),
}


def study(rng, cell):
    visits = rng.permutation(np.resize([4, 4, 3, 2, 1], cell.subjects))
    ids = np.repeat(np.arange(cell.subjects), visits)
    firsts = np.searchsorted(ids, ids)
    years = np.arange(len(ids)) - firsts + rng.uniform(0, 0.5, len(ids))
    group = ids % cell.groups

    def field(n, fwhm=15):
        sigma = fwhm / np.sqrt(8 * np.log(2))
        smoothed = gaussian_filter1d(rng.standard_normal((n, 161)), sigma)[:, 30:-30]
        return smoothed * np.sqrt(2 * np.sqrt(np.pi) * sigma)

    slopes = cell.slope_sd * field(cell.subjects, cell.slope_fwhm)[ids]
    slopes[group == 0] += cell.effect * 0.5 ** ((np.arange(-50, 51) / 10) ** 2)
    walk = cell.drift * field(len(ids)).cumsum(axis=0)
    data = field(cell.subjects)[ids] + slopes * years[:, None] + 0.5 * field(len(ids))
    table = pd.DataFrame({"id": ids, "group": np.array(list("abc"))[group], "years": years})
    return data + walk - walk[firsts], table


def outcomes(rng, cell):
    data, table = study(rng, cell)
    fit = ss.fit_glm(data, ss.Interval(101), f"group * years{cell.term}", table, subject="id")
    cspm = fit.contrast("group:years")
    theory = ss.rft_test(cspm, forming_p=0.01)
    flips = ss.permutation_test(cspm, forming_p=0.01, n_resamples=199, rng=rng)
    found, said = {}, " ".join(theory.warnings)
    for name, result in {"theory": theory, "bootstrap": flips}.items():
        found[f"{name} peak"] = result.p_max <= 0.05
        found[f"{name} cluster"] = (result.clusters["p_cluster"] <= 0.05).any()
    return found | {"warned of a slope": "random slope" in said, "of singular fits": "Most" in said}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies = int(sys.argv[1]) if sys.argv[1:] else 1000
    for name in sys.argv[2:] or CELLS:
        rng = np.random.default_rng(0 if CELLS[name].effect else list(CELLS).index(name))
        rates = pd.DataFrame(outcomes(rng, CELLS[name]) for _ in range(studies)).mean()
        print(f"{name}:", ", ".join(f"{key} {rate:.3f}" for key, rate in rates.items()), flush=True)
