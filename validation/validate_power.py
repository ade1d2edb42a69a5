"""The three validations of Pataky (2017): power from formulas beside simulated power.

Writes power_validation.tsv and power_validation.png, after the paper's Figures 14 to 16.
"""

import argparse
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import surfstat as ss
from surfstat import power

CURVE, POINT = ss.Interval(101), ss.Interval(1)
SIZES = (5, 10, 25)
ONE_SIDE = {"alternative": "greater"}


def simulate(domain, n, fwhm, signal, run):
    sample = power.Sample(power.noise.gaussian(domain, fwhm=fwhm), signal=signal)
    return power.simulate(power.one_sample(sample, n=n), **ONE_SIDE, **run)


def single_point(n, effect, fwhm, run):
    formula = power.single_point(n=n, effect=effect, **ONE_SIDE)
    return formula, simulate(POINT, n, fwhm, effect, run).power


def inflated_variance(n, sigma, fwhm, run):
    """The signal is a second, random field: that lowers the threshold and smooths the noise."""
    formula = power.inflated_variance(
        CURVE, n=n, sigma=sigma, fwhm=fwhm, signal_fwhm=fwhm / 2, **ONE_SIDE
    )
    gain = 1 + sigma**2
    joint = fwhm * np.sqrt(gain / (1 + sigma**2 / (1 + 0.5**2)))
    critical = ss.RandomField("t", n - 1, (1, CURVE.length / fwhm)).isf(0.05)
    return formula, simulate(CURVE, n, joint, 0, run).sf(critical / np.sqrt(gain))


def noncentral(n, effect, fwhm, run):
    formula = power.noncentral(CURVE, n=n, effect=effect, fwhm=fwhm, **ONE_SIDE)
    return formula, simulate(CURVE, n, fwhm, effect, run).power


# Each validation's values of FWHM and range of effects.
VALIDATIONS = {
    single_point: ((0,), (0.1, 1.0)),
    inflated_variance: ((10, 20, 50), (0.5, 2.0)),
    noncentral: ((10, 20, 50), (0.1, 0.7)),
}


def draw(table):
    layout = [["single_point 0", ".", "."]]
    layout += [
        [f"{name} {w}" for w in (10, 20, 50)] for name in ("inflated_variance", "noncentral")
    ]
    figure, panels = plt.subplot_mosaic(layout, figsize=(11, 9), layout="constrained")
    for (method, fwhm, n), rows in table.groupby(["method", "fwhm", "n"]):
        axes, colour = panels[f"{method} {fwhm}"], f"C{SIZES.index(n)}"
        axes.plot(rows["effect"], rows["formula"], color=colour, label=f"n = {n}, formula")
        axes.plot(rows["effect"], rows["simulated"], "o", color=colour, label="simulated")
        title = method.replace("_", " ") + (f", FWHM {fwhm}" if fwhm else "")
        axes.set(title=title, xlabel="effect size", ylabel="power", ylim=(0, 1.02))
    figure.legend(*axes.get_legend_handles_labels(), loc=(0.42, 0.76), frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few simulations and effects")
    parser.add_argument("--out", type=Path, default=Path())
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    steps, simulations = (2, 300) if options.quick else (7, 10_000)
    run = {"n_simulations": simulations, "rng": np.random.default_rng(options.seed)}
    rows = [
        (check.__name__, fwhm, n, effect, *check(n, effect, fwhm, run))
        for check, (widths, effects) in VALIDATIONS.items()
        for fwhm, n, effect in product(widths, SIZES, np.linspace(*effects, steps))
    ]
    table = pd.DataFrame(rows, columns=["method", "fwhm", "n", "effect", "formula", "simulated"])
    ss.write_table(options.out / "power_validation.tsv", table)
    draw(table).savefig(options.out / "power_validation.png", dpi=110)
    error = (table["simulated"] - table["formula"]).groupby(table["method"], sort=False)
    print("Simulated power minus the formula's:")
    print(error.agg(["min", "median", "max"]).round(3))


if __name__ == "__main__":
    main()
