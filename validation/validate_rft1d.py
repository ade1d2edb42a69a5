"""Check random field theory against simulated 1D fields, as in section 4 of Pataky (2016).

    python validation/validate_rft1d.py --out rft1d-validation

Prints a table, and writes it as validation.tsv beside the figure validation.png.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binomtest

import surfstat.oned as rft1d
from surfstat.io import write_table

NODES, FWHM = 101, 15.0
LEVELS = [0.2, 0.1, 0.05, 0.02, 0.01]
BROKEN = np.ones(NODES, bool)
BROKEN[20:35] = BROKEN[60:80] = False


def null_fields(stat, df, nodes, fwhm, n, rng):
    """(n, NODES) statistic fields, each computed from a new sample of smooth Gaussian noise."""

    def noise(count):
        return rft1d.randn1d(n * count, nodes, fwhm, rng=rng).reshape(n, count, NODES)

    if stat == "Z":
        return noise(1)[:, 0]
    k, v = df
    if stat == "T":
        y = noise(v + 1)
        return y.mean(axis=1) / y.std(axis=1, ddof=1) * np.sqrt(v + 1)
    if stat == "X2":
        return (noise(v) ** 2).sum(axis=1)
    if stat == "F":
        return (noise(k) ** 2).mean(axis=1) / (noise(v) ** 2).mean(axis=1)
    y = rft1d.multirandn1d(n * (v + 1), nodes, k, fwhm, rng=rng).reshape(n, v + 1, NODES, k)
    mean = y.mean(axis=1)
    residuals = (y - mean[:, None]).swapaxes(1, 2)
    covariance = residuals.swapaxes(2, 3) @ residuals / v
    return (v + 1) * (mean * np.linalg.solve(covariance, mean[..., None])[..., 0]).sum(axis=2)


def rate(hits):
    """The share of hits, with its exact 95% interval."""
    test = binomtest(int(np.sum(hits)), len(hits))
    low, high = test.proportion_ci()
    return {"simulated": test.statistic, "low": low, "high": high}


def maxima(n, rng, stat="Z", df=None, nodes=NODES, fwhm=FWHM, conjoined=1):
    tops = []
    for start in range(0, n, 500):
        count = min(500, n - start)
        fields = [null_fields(stat, df, nodes, fwhm, count, rng) for _ in range(conjoined)]
        tops.extend(np.nanmax(np.min(fields, axis=0), axis=1))
    heights = rft1d.prob.RFTCalculator(stat, df, nodes, fwhm, conjoined).isf(LEVELS)
    pairs = zip(heights, LEVELS, strict=True)
    return [{"x": u, "theory": p, **rate(np.array(tops) > u)} for u, p in pairs]


def upcrossing_sets(n, rng, c, u, extents):
    """How often `c` or more upcrossings of `u` reach each extent; c = 1 is the cluster level."""
    metrics = rft1d.geom.ClusterMetricCalculator()
    found = [metrics.cluster_extents(y, u) for y in rft1d.randn1d(n, NODES, FWHM, rng=rng)]
    return [
        {
            "x": k,
            "theory": rft1d.norm.p_set(c, k / FWHM, u, NODES, FWHM),
            **rate([sum(extent >= k for extent in each) >= c for each in found]),
        }
        for k in extents
    ]


def fwhm_recovery(n, rng):
    rows = []
    for fwhm in 5.0, 10.0, 20.0, 35.0, 50.0:
        generator = rft1d.random.Generator1D(10, NODES, fwhm, rng=rng)
        samples = (generator.generate_sample() for _ in range(n))
        estimates = [rft1d.geom.estimate_fwhm(y - y.mean(axis=0)) for y in samples]
        mean, margin = np.mean(estimates), 1.96 * np.std(estimates, ddof=1) / np.sqrt(n)
        bounds = {"low": mean - margin, "high": mean + margin}
        rows.append({"x": fwhm, "theory": fwhm, "simulated": mean, **bounds})
    return rows


def validate(n, rng):
    heights = {
        "Gaussian, FWHM 5": {"fwhm": 5.0},
        "Gaussian": {},
        "Gaussian, FWHM 50": {"fwhm": 50.0},
        "Broken Gaussian": {"nodes": BROKEN},
        "t(8)": {"stat": "T", "df": (1, 8)},
        "Conjunction of two t(8)": {"stat": "T", "df": (1, 8), "conjoined": 2},
        "F(2, 15)": {"stat": "F", "df": (2, 15)},
        "χ²(8)": {"stat": "X2", "df": (1, 8)},
        "T²(2, 15)": {"stat": "T2", "df": (2, 15)},
    }
    checks = {(name, "height"): maxima(n, rng, **field) for name, field in heights.items()}
    checks["One cluster above 2.4", "extent"] = upcrossing_sets(n, rng, 1, 2.4, [2, 5, 8, 11, 14])
    checks["Two clusters above 2.0", "extent"] = upcrossing_sets(n, rng, 2, 2.0, [1, 3, 5, 7, 9])
    checks["FWHM from 10 curves", "true FWHM"] = fwhm_recovery(n // 20, rng)
    return pd.DataFrame(
        {"check": check, "variable": variable, **row}
        for (check, variable), rows in checks.items()
        for row in rows
    )


def draw(table):
    figure = Figure(figsize=(13, 9), layout="constrained")
    panels = table.groupby(["check", "variable"], sort=False)
    for axes, ((check, variable), rows) in zip(figure.subplots(3, 4).flat, panels, strict=True):
        errors = [rows.simulated - rows.low, rows.high - rows.simulated]
        axes.plot(rows.x, rows.theory, label="theory")
        axes.errorbar(
            rows.x, rows.simulated, errors, fmt="o", ms=4, label="simulated, 95% interval"
        )
        ylabel = "mean estimate" if variable == "true FWHM" else "probability"
        axes.set(title=check, xlabel=variable, ylabel=ylabel, ylim=0)
    figure.axes[0].legend()
    figure.suptitle(f"Null fields of {NODES} nodes; the FWHM is {FWHM:g} unless stated")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="200 fields a check, not 10,000")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("rft1d-validation"))
    options = parser.parse_args()
    table = validate(200 if options.quick else 10_000, np.random.default_rng(options.seed))
    print(table.to_string(index=False, float_format="{:.4f}".format))
    write_table(options.out / "validation.tsv", table)
    draw(table).savefig(options.out / "validation.png", dpi=110)


if __name__ == "__main__":
    main()
