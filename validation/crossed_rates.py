"""Null rates with nested and crossed random intercepts: theory and permutation, peaks and clusters.

    python validation/crossed_rates.py [--studies 500] [--cortex] [CASE ...]

The domain is 101 nodes with a FWHM of 15, or a synthetic cortex of 1,284 vertices with 40 mm.
Every tenth study has a new design.
"""

import argparse
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.design.matrix import build_design
from surfstat.simulate import meshes
from surfstat.simulate.fields import FieldSampler

NESTED, CROSSED = "(1 | site) + (1 | family/id)", "(1 | id) + (1 | item)"


def cohort(rng, families=24, sites=4):
    """One to three people a family, and one to three visits each."""
    family = np.repeat(np.arange(families), rng.integers(1, 4, families))
    who = np.repeat(np.arange(len(family)), rng.integers(1, 4, len(family)))
    table = pd.DataFrame({"site": family[who] % sites, "family": family[who], "id": who})
    table["years"] = table.groupby("id").cumcount() + rng.uniform(0, 0.3, len(who))
    income = rng.normal(size=families)
    table["income"] = income[table.family]
    table["risk"] = (0.6 * income + rng.normal(size=families))[table.family]
    table["score"] = (0.5 * income[family] + rng.normal(size=len(family)))[who]
    table["arm"] = np.array(list("ABC"))[rng.permutation(families) % 3][table.family]
    table["rare"] = (table.family < families // 4).astype(float)
    table["age"] = rng.uniform(8, 12, families)[table.family] + table.years
    return table


def experiment(rng, people=12, items=14):
    """Everyone sees every item, but a tenth of the trials are lost."""
    table = pd.DataFrame(np.indices((people, items)).reshape(2, -1).T, columns=["id", "item"])
    table["kind"], table["group"] = table.item % 2, table.id % 2
    table["primed"] = (table.id + table.item // 2) % 2
    table["length"] = (0.5 * (np.arange(items) % 2) + rng.normal(size=items))[table.item]
    return table[rng.random(len(table)) > 0.1].reset_index(drop=True)


FAMILIES, ITEMS = {"site": 0.5, "family": 0.8, "id": 1}, {"id": 1, "item": 0.6}
COHORT, TRIALS = f"risk + income + score + years + {NESTED}", f"kind + group + length + {CROSSED}"
#: The design, the model, the contrast, and each grouping's SD beside an error of 1.
CASES = {
    "items": (experiment, TRIALS, "kind", ITEMS),
    "items, small variance": (experiment, TRIALS, "kind", {"id": 1, "item": 0.35}),
    "items, no variance": (experiment, TRIALS, "kind", {"id": 1}),
    "people, crossed": (experiment, TRIALS, "group", ITEMS),
    "trials": (experiment, f"primed + {CROSSED}", "primed", ITEMS),
    "mean": (experiment, CROSSED, "mean", ITEMS),
    "families": (cohort, COHORT, "risk", FAMILIES),
    "families, F": (cohort, f"arm + years + {NESTED}", "arm", FAMILIES),
    "people": (cohort, COHORT, "score", FAMILIES),
    "visits": (cohort, COHORT, "years", FAMILIES),
    "curved age": (cohort, f"ns(age, 3) + {NESTED}", "age", FAMILIES),
    "visits, rough error": (cohort, COHORT, "years", FAMILIES),
    "families, rough error": (cohort, COHORT, "risk", FAMILIES),
    "slopes left out": (experiment, TRIALS, "kind", ITEMS | {"id:kind": 0.7}),
    "slopes, remedy": (experiment, TRIALS + " + (1 | id:kind)", "kind", ITEMS | {"id:kind": 0.7}),
    "unequal variances": (cohort, f"rare + {NESTED}", "rare", FAMILIES),
    "unequal variances, remedy": (cohort, f"rare + {NESTED}", "rare", FAMILIES),
    "families, at an age": (cohort, f"risk * ns(age, 3) + {NESTED}", "risk", FAMILIES),
}


sampler = lru_cache(FieldSampler)


@lru_cache(1)
def designed(name, number):
    design, model, *_ = CASES[name]
    table = design(np.random.default_rng(number))
    return table, build_design(model, table, None)


def study(name, number, domain, fwhm):
    rng = np.random.default_rng([list(CASES).index(name), number])
    (table, model), (contrast, sds) = designed(name, number // 10), CASES[name][2:]
    data = sampler(domain, fwhm / (1 + ("rough" in name))).draw(len(table), rng)
    for grouping, sd in sds.items():
        codes = table.groupby(grouping.split(":")).ngroup().to_numpy()
        data += sd * sampler(domain, fwhm).draw(codes.max() + 1, rng)[codes]
    if "unequal" in name:
        data *= 1 + table.rare.to_numpy()[:, None]
    at = {"age": 11} if "at an age" in name else None
    cspm = ss.fit_glm(data, domain, model, table).contrast(contrast, at=at)
    forming = {"forming_p": 0.01 if domain.dimension == 1 else 0.001}
    theory = ss.rft_test(cspm, **forming)
    shuffle = "flip" if name == "unequal variances, remedy" else None
    shuffled = ss.permutation_test(cspm, n_resamples=99, rng=rng, shuffle=shuffle, **forming)
    found = {}
    for test, result in {"theory": theory, "shuffles": shuffled}.items():
        found[f"{test}: peak"] = result.p_max <= 0.05
        found[f"{test}: cluster"] = (result.clusters.p_cluster <= 0.05).any()
    # Theory always warns of clusters that are formed as loosely as on these curves.
    return found | {"warned": bool(shuffled.warnings)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--cortex", action="store_true")
    given = parser.parse_args()
    domain, fwhm = (meshes.cortex(3).surface, 40) if given.cortex else (ss.Interval(101), 15)
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    for name in given.cases:
        runs = [study(name, number, domain, fwhm) for number in range(given.studies)]
        rates = pd.DataFrame(runs).mean().items()
        print(f"{name:26}", *(f"{key} {rate:.3f}" for key, rate in rates), sep="  ", flush=True)
