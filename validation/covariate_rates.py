"""Peak false-positive rates with a covariate map, by theory and by permutation.

    python validation/covariate_rates.py [STUDIES [CELL ...]]

Two groups of 15, with a new map in every study. The curve has 101 nodes and FWHM 15; the surface is
a sphere of 642 vertices whose FWHM is three edges. As nuisance, the map differs between the groups
and has a slope of 1. Rates are two-sided and family-wise at 0.05, with 99 shuffles. Every
twentieth study also goes through the public tests, which must agree, and gives the share warned.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.glm.specification import specify
from surfstat.inference.methods import calibrated_model
from surfstat.inference.search import Search
from surfstat.permutation.engine import Plan, Resampler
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
    table, found, warned = pd.DataFrame({"group": np.where(second, "b", "a")}), [], []
    names = [name for name in "wu" if f" {name}" in model]
    maps = {name: np.empty((n, domain.n_vertices)) for name in names}
    plan = specify(domain, model, table, n, maps=maps, progress=False)  # parsed once, to save time
    for seed in range(studies):
        for values in maps.values():
            values[:] = covariates.draw(n, rng) + slope * second[:, None]
        data = errors.draw(n, rng) * np.exp(spread * maps["w"]) + slope * maps["w"]
        cspm = ss.GLMFit(plan, data).contrast(contrast)
        found.append(peak_p(cspm, seed, shuffle))
        if seed % 20 == 0:
            theory = ss.rft_test(cspm)
            shuffled = ss.permutation_test(
                cspm, n_resamples=99, rng=seed, shuffle=shuffle, n_jobs=1, progress=False
            )
            np.testing.assert_allclose(found[-1], [theory.p_max, shuffled.p_max])
            warned.append(not theory.checks["passed"].all())
    return *np.mean(np.array(found) <= 0.05, axis=0), np.mean(warned)


def peak_p(cspm, seed, shuffle):
    """The `p_max` of both tests without their tables and checks, which take most of the time."""
    side = "two-sided" if cspm.kind == "t" else "greater"
    search = Search(cspm, cspm.domain, side, 0.05, None, 0, 1, None, None)
    plan = Plan(99, seed, None, False, shuffle, None, 1, 1e9, None, None, False)
    run = Resampler(cspm, cspm.domain, 1, plan)
    maxima = np.abs(run.refit.maps(run.scheme.draw(seed, 0, 100))).max(axis=1)
    field = calibrated_model(search, None, False).field
    return float(field.sf(search.heights.max())), np.mean(maxima >= maxima[0])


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
