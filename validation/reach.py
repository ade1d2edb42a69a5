"""How often the check of the correlation's reach fires, beside theory's cluster error rate.

Each cell is a kind of null noise. Its error rate is the share of sign flips whose largest cluster
theory calls significant, which needs far fewer studies than counting rejections does.

    python validation/reach.py [--cells 120] [--studies 8] [--data FOLDER]
"""

import argparse
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat._types import inner
from surfstat.rft.reach import reach_check
from surfstat.simulate import meshes

FORMING = (0.001, 0.005, 0.02)
WIDTHS = np.array([0, 1.5, 2.5, 4, 7, 12, 24])  # in edges


@cache
def pool(domain, width):
    """600 fields to draw from. A width of None rises from 2 to 10 edges across the domain."""
    step = np.median(domain.edge_lengths)
    if width is None:
        axis = domain.positions if domain.dimension == 1 else domain.vertices[:, 1]
        width = 2 * 5 ** ((axis - axis.min()) / np.ptp(axis))
    seed = int(100 * min(np.mean(width), 99))
    return np.nan_to_num(ss.random_fields(domain, 600, width * step, seed))


def draw(domain, shares, n, rng):
    return sum(
        np.sqrt(share) * rng.choice([-1, 1], (n, 1)) * pool(domain, w)[rng.choice(600, n, False)]
        for w, share in shares.items()
    )


def fires(cspm):
    statistic, roughness = inner(cspm).statistic, inner(cspm).roughness
    found = [reach_check(roughness, statistic, float(statistic.isf(p))) for p in FORMING]
    return [each is not None and each[0] > each[1] for each in found]


def fitted(data, domain):
    return ss.fit_glm(data, domain).contrast()


def error_rate(cspm, p, rng):
    sizes = ss.permutation_test(cspm, forming_p=p, n_resamples=150, rng=rng).null.max_size
    # Bisect for the smallest of these sizes that theory calls significant.
    known = np.unique(sizes[sizes > 0])
    low, high = 0, len(known)
    while low < high:
        middle = (low + high) // 2
        if ss.rft_test(cspm, forming_p=p, min_size=known[middle]).expected.p_cluster <= 0.05:
            high = middle
        else:
            low = middle + 1
    return np.mean(sizes >= known[low]) if low < len(known) else 0.0


def gaussian_shapes(domains, count, rng):
    rows = []
    for name, domain in domains.items():
        for width in (*WIDTHS, None):
            for n in (6, 10, 20, 100):
                for offset in (0, 0.4):
                    shares = {width: 1 - offset, np.inf: offset}
                    studies = (draw(domain, shares, n, rng) for _ in range(count))
                    fired = np.mean([fires(fitted(data, domain)) for data in studies], axis=0)
                    rows.append((offset, name, n, *fired))
    table = pd.DataFrame(rows, columns=["offset", "domain", "n", *FORMING])
    print("Gaussian correlation: share of studies that fail the check, by forming p")
    for key in ("domain", "n"):
        print(table.groupby(["offset", key])[list(FORMING)].mean().round(3))


def two_scales(domains, cells, count, rng):
    rows = []
    for cell in range(cells):
        domain = list(domains.values())[cell % len(domains)]
        narrow, wide = np.sort(rng.choice(WIDTHS, 2, replace=False))
        share, offset = rng.uniform(0.05, 0.95), rng.choice([0, 0, 0.15, 0.4])
        shares = {narrow: (1 - share) * (1 - offset), wide: share * (1 - offset), np.inf: offset}
        n = rng.choice([6, 10, 20, 40, 100])
        cspms = [fitted(draw(domain, shares, n, rng), domain) for _ in range(count)]
        for p, fired in zip(FORMING, np.mean([fires(each) for each in cspms], axis=0), strict=True):
            rows.append((p, np.mean([error_rate(each, p, rng) for each in cspms]), fired))
    table = pd.DataFrame(rows, columns=["forming p", "rate", "fired"])
    table["rate"] = pd.cut(table["rate"], [-1, 0.055, 0.07, 0.1, 0.15, 1])
    print("Two scales: share of studies that fail the check, by theory's cluster error rate")
    for keys in (["rate"], ["forming p", "rate"]):
        print(table.groupby(keys, observed=True)["fired"].agg(["mean", "min", "size"]).round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=120)
    parser.add_argument("--studies", type=int, default=8)
    parser.add_argument("--data", type=Path, help="the folder of real test data")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore")
    domains = {"curve": ss.Interval(101), "long curve": ss.Interval(600)}
    domains |= {"sheet": meshes.sheet(40, 40), "cortex": meshes.cortex(4).surface}
    if options.data:
        domains["thalamus"] = ss.read_surface(options.data / "formats/thalamus.vtk")
    gaussian_shapes(domains, options.studies, rng)
    two_scales(domains, options.cells, options.studies, rng)


if __name__ == "__main__":
    main()
