"""Error rates on real thickness: of the tests on regions, and of `compare_map`.

    python validation/region_rates.py FOLDER [STUDIES]

FOLDER is the one that SURFSTAT_TEST_DATA names. Each study draws 60 of its 257 people and deals
them into two groups, so the groups differ only by what is planted. The model is `group + age`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss


def load(folder):
    surface = ss.read_surface(folder / "fsaverage5/lh.white")
    cortex = surface.subset(ss.read_mask(folder / "fsaverage5/lh.cortex.label", domain=surface))
    data = ss.read_data(folder / "thickness/lh.thickness.mgz").astype(float)
    people = ss.read_table(folder / "thickness/participants.csv")
    age = people[next(name for name in people if name.lower().startswith("age"))].to_numpy(float)
    cortex = cortex.subset(cortex.mask & (data.std(axis=0) > 0))
    atlas = ss.read_atlas(folder / "fsaverage5/lh.aparc.annot")
    return cortex, data, age, atlas, ss.read_data(folder / "fsaverage5/lh.sulc")[0]


def contrast(data, domain, age, effect, rng):
    rows, second = rng.choice(len(data), 60, replace=False), np.arange(60) % 2
    table = pd.DataFrame({"group": np.where(second, "b", "a"), "age": age[rows]})
    fit = ss.fit_glm(data[rows] + np.outer(second, effect), domain, "group + age", table)
    return fit.contrast("b - a")


def on_regions(means, age, effect, rng):
    """Whether each rule finds a region without an effect; and the false share of the FDR's."""
    cspm, null = contrast(means.to_numpy(), ss.Regions(means), age, effect, rng), effect == 0
    holm, stepped = ss.rft_test(cspm), ss.permutation_test(cspm, n_resamples=199, rng=rng)
    found = holm.q_fdr <= 0.05
    errors = [(test.p_corrected[null] <= 0.05).any() for test in (holm, stepped)]
    return [*errors, found[null].sum() / max(found.sum(), 1)]


def main(folder, studies=1000):
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    cortex, data, age, atlas, sulc = load(Path(folder))
    means, rng, studies = atlas.means(data, cortex), np.random.default_rng(0), int(studies)
    print(f"{means.shape[1]} regions: family-wise rates by Holm and step-down, and the FDR")
    for title, size in (("no effect", 0), ("0.3 mm in every second region", 0.3)):
        effect = size * (np.arange(means.shape[1]) % 2)
        rates = np.mean([on_regions(means, age, effect, rng) for _ in range(studies)], axis=0)
        print(f"  {title}: {rates.round(3)}", flush=True)

    def standard(values):
        centred = values - np.average(values, weights=cortex.vertex_sizes)
        return centred / np.sqrt(np.average(centred**2, weights=cortex.vertex_sizes))

    gradient, across = (standard(cortex.vertices[:, axis]) for axis in (1, 2))
    unrelated = standard(
        across - np.average(across * gradient, weights=cortex.vertex_sizes) * gradient
    )
    print(
        "compare_map: the share with p ≤ 0.05, the mean r, and the share of intervals that hold it"
    )
    for title, reference, effect in (
        ("sulcal depth, no effect", sulc, 0 * gradient),
        ("back to front, no effect", gradient, 0 * gradient),
        ("back to front, an unrelated effect", gradient, 0.2 * unrelated),
        ("back to front, 0.05 mm for each SD of it", gradient, 0.05 * gradient),
    ):
        maps = (contrast(data, cortex, age, effect, rng) for _ in range(studies))
        each = (ss.compare_map(cspm, reference, n_resamples=199, rng=rng) for cspm in maps)
        p, r, low, high = np.transpose([(x.p, x.r, *x.interval) for x in each])
        rates = np.mean([p <= 0.05, r, (low <= r.mean()) & (r.mean() <= high)], axis=1)
        print(f"  {title}: {rates.round(3)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
