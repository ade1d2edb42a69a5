"""Peak false-positive rates with a covariate map, by theory and by permutation.

    python benchmarks/covariate_rates.py [STUDIES [CELL ...]]

Two groups of 15, with a new map in every study. The curve has 101 nodes and FWHM 15; the surface is
a sphere of 642 vertices whose FWHM is three edges. As nuisance, the map differs between the groups
and has a slope of 1. Rates are two-sided and family-wise at 0.05, with 99 shuffles.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.glm.specification import specify
from surfstat.simulate.fields import FieldSampler
from surfstat.simulate.meshes import sphere

#: The model, the contrast, and what differs from the usual study.
CELLS = {
    "tested": ("group + w", "w", {}),
    "nuisance": ("group + w", "group", {"slope": 1}),
    "rough": ("group + w", "w", {"rougher": 2}),
    "small": ("group + w", "w", {"n": 12}),
    "F": ("group + w + u", "w, u", {}),
    "interaction": ("group * w", "group:w", {"slope": 1}),
    "unequal": ("group + w", "w", {"spread": 0.5}),
    "flipped": ("group + w", "w", {"spread": 0.5, "shuffle": "flip"}),
}


def rates(domain, fwhm, studies, model, contrast, n=30, slope=0, rougher=1, spread=0, shuffle=None):
    """By theory and by permutation, and how often a check fails. `spread` ties the SD to w."""
    errors, covariates = FieldSampler(domain, fwhm), FieldSampler(domain, fwhm / rougher)
    second, rng = np.arange(n) % 2, np.random.default_rng(1)
    table, found = pd.DataFrame({"group": np.where(second, "b", "a")}), []
    names = [name for name in "wu" if f" {name}" in model]
    maps = {name: np.empty((n, domain.n_vertices)) for name in names}
    plan = specify(domain, model, table, n, maps=maps, progress=False)  # parsed once, to save time
    for _ in range(studies):
        for values in maps.values():
            values[:] = covariates.draw(n, rng) + slope * second[:, None]
        data = errors.draw(n, rng) * np.exp(spread * maps["w"]) + slope * maps["w"]
        cspm = plan.fit(data).contrast(contrast)
        theory = ss.rft_test(cspm)
        shuffled = ss.permutation_test(
            cspm, n_resamples=99, rng=rng, shuffle=shuffle, forming_p=1e-3, n_jobs=1, progress=False
        )
        found.append([theory.p_max <= 0.05, shuffled.p_max <= 0.05, bool(theory.warnings)])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    studies, ball = int(sys.argv[1]) if sys.argv[1:] else 2000, sphere(3)
    domains = {"curve": (ss.Interval(101), 15), "surface": (ball, 3 * ball.edge_lengths.mean())}
    print("cell domain theory permutation warned")
    for cell in sys.argv[2:] or CELLS:
        model, contrast, changes = CELLS[cell]
        for name, (domain, fwhm) in domains.items():
            found = rates(domain, fwhm, studies, model, contrast, **changes)
            print(cell, name, *(f"{x:.4f}" for x in found), flush=True)
