"""Redo the Monte Carlo study of Diedrichsen (2005, section 6): its Figure 3 and Table 1.

    python validation/validate_caret.py --simulations 4000 --out caret-validation

One-sample t tests of Gaussian noise on the paper's sheet, one-sided, with the smoothness estimated
from each sample, by the paper's method and by the default.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes, validate


class ExactNoise:
    """Fields with exactly Gaussian covariance, made without surfstat's own generator.

    That covariance is a product of one factor for x and one for y, and the sheet's vertices lie on
    a rectangular grid of half steps.
    """

    def __init__(self, sheet, fwhm):
        self.roots, self.places = [], []
        for axis in sheet.vertices[:, :2].T:
            grid, place = np.unique(axis.round(9), return_inverse=True)
            values, vectors = np.linalg.eigh(
                np.exp(-2 * np.log(2) * ((grid - grid[:, None]) / fwhm) ** 2)
            )
            self.roots.append(vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10]))
            self.places.append(place)

    def __call__(self, n, generator):
        x, y = self.roots
        return (x @ generator.standard_normal((n, x.shape[1], y.shape[1])) @ y.T)[:, *self.places]


def simulate(options):
    sheet, tables = meshes.sheet(*(30, 30) if options.quick else ()), []
    forming = {"threshold": [3.5, 4.5, 5.5]} if options.n == 10 else {"forming_p": 0.001}
    for index, fwhm in enumerate([3, 9] if options.quick else [1.5, 3, 6, 9, 12, 15]):
        result = validate(
            sheet,
            n=options.n,
            noise=ExactNoise(sheet, fwhm),
            n_simulations=20 if options.quick else options.simulations,
            method=["calibrated", "caret"],
            alternative="greater",
            rng=options.seed + index,
            n_jobs=options.jobs,
            **forming,
        )
        tables.append(result.table.assign(fwhm_true=fwhm))
    return pd.concat(tables, ignore_index=True)


def table_1(results):
    """False-positive rates at 0.05, one row for each method and smoothness."""
    index = ["method", "fwhm_true"]
    clusters = results.pivot(index=index, columns="threshold", values="cluster").add_prefix(
        "cluster "
    )
    return results.groupby(index)[["fwhm_estimated", "peak"]].first().join(clusters)


def figure_3(results):
    thresholds = list(dict.fromkeys(results["threshold"].unique()[[0, -1]]))
    figure, axes = plt.subplots(4, 2, figsize=(8, 10), sharex=True, layout="constrained")
    titles = {"size_above": "N (mm²)", "n_clusters": "m", "cluster_size": "n (mm²)"}
    for method, rows in results.groupby("method"):
        first = rows[rows["threshold"] == thresholds[0]]
        axes[0, 0].plot(first["fwhm_true"], first["fwhm_estimated"], "o-", label=method)
        axes[0, 1].plot(first["fwhm_true"], first["fwhm_estimated"] - first["fwhm_true"], "o-")
        for column, threshold in enumerate(thresholds):
            some = rows[rows["threshold"] == threshold]
            for ax, (name, title) in zip(axes[1:, column], titles.items(), strict=True):
                ax.plot(some["fwhm_true"], some[f"{name}_expected"], label=f"expected, {method}")
                if method == "caret":
                    ax.plot(some["fwhm_true"], some[name], "ko", label="observed")
                ax.set(ylabel=title, title=f"threshold {threshold}")
                ax.set_ylim(
                    0,
                    1.15
                    * results.loc[
                        results["threshold"] == threshold, [name, f"{name}_expected"]
                    ].max(axis=None),
                )
    for ax in axes[1:, len(thresholds) :].flat:
        ax.remove()
    axes[0, 0].set(ylabel="estimated FWHM (mm)")
    axes[0, 1].set(ylabel="error of the estimate (mm)")
    axes[0, 0].legend()
    axes[2, 0].legend()
    figure.supxlabel("true FWHM (mm)")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--n",
        type=int,
        default=10,
        help="maps in a study; other than 10, clusters form at p = 0.001",
    )
    parser.add_argument("--simulations", type=int, default=250, help="studies at each smoothness")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--out", type=Path, default=Path("caret-validation"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.SurfstatWarning)  # the paper's thresholds are loose
    results = simulate(options)
    ss.write_table(options.out / "results.tsv", results)
    figure_3(results).savefig(options.out / "figure3.png", dpi=120)
    print(table_1(results).round(4).to_string())
