"""Compare two groups of year-long curves, as in section 5 of Pataky (2016).

    python examples/weather_style.py --out weather
    python examples/weather_style.py --curves temperature.csv --out weather

The year is tested as a straight line and as a loop, by random field theory and by permutation.
Without --curves the stations are simulated. A table needs a row for each station, a column of
groups and a numbered column for each day. Writes clusters.tsv and weather.png.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

import surfstat as ss
from surfstat.io import write_table


def simulated_stations(rng):
    """15 coastal stations, and 12 inland ones with colder winters and the same summers."""
    year, inland = ss.Interval(365, periodic=True), np.arange(27) >= 15
    winter = (1 + np.cos(2 * np.pi * (np.arange(365) - 15) / 365)) / 2
    climate = 17 - 25 * winter - 9 * np.outer(inland, winter**2)
    noise = 4 * ss.random_fields(year, 27, 130, rng) + ss.random_fields(year, 27, 3, rng)
    return climate + noise, np.where(inland, "Continental", "Atlantic")


def stations_from(path, column, compared):
    curves = ss.read_curves(path, text=[column])
    groups = curves.table[column]
    for name in compared:
        if not (groups == name).any():
            raise ss.InputError(f"No row has {name!r} as its {column}; choose with --compare.")
    keep = groups.isin(compared).to_numpy()
    return curves.data[keep], groups[keep].to_numpy()


def analyse(data, groups, compared, method, n_resamples, seed):
    """The result for each shape of year and kind of test. One-sided, as in the paper."""
    design = np.column_stack([groups == name for name in compared]).astype(float)
    results = {}
    for shape in "straight", "circular":
        days = np.arange(data.shape[1]) + 1
        year = ss.Interval(len(days), positions=days, periodic=shape == "circular", unit="days")
        cspm = ss.fit_glm(data, year, design).contrast([1, -1])
        results[shape, "RFT"] = ss.rft_test(cspm, alternative="greater", method=method)
        results[shape, "permutation"] = ss.permutation_test(
            cspm, alternative="greater", n_resamples=n_resamples, rng=seed
        )
    return results


def draw(data, groups, compared, results):
    figure = Figure(figsize=(10, 9), layout="constrained")
    top, *panels = figure.subplot_mosaic("aa;bc;de").values()
    days = np.arange(data.shape[1]) + 1
    for name, colour in zip(compared, ("C0", "C1"), strict=True):
        top.plot(days, data[groups == name].T, colour, lw=0.8)[0].set_label(name)
    top.set(xlabel="day", ylabel="temperature")
    top.legend()
    for axes, ((shape, test), result) in zip(panels, results.items(), strict=True):
        axes.plot(days, result.stat, "k")
        axes.axhline(result.critical, color="C3", ls="--", label=f"t* = {result.critical:.3f}")
        for row in result.clusters.itertuples():
            inside, label = result.cluster_map == row.cluster, f"p = {row.p_cluster:.2g}"
            axes.fill_between(days, result.critical, result.stat, inside, alpha=0.4, label=label)
        axes.set(title=f"{shape.capitalize()} year, {test}", xlabel="day", ylabel="t")
        axes.legend()
    return figure


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--curves", type=Path, help="a table of stations")
    parser.add_argument("--group", default="region", help="its column of groups")
    parser.add_argument("--compare", nargs=2, default=["Atlantic", "Continental"], metavar="GROUP")
    parser.add_argument("--sigma", type=float, default=8, help="smoothing in days; 0 for none")
    parser.add_argument("--method", choices=["rft1d", "calibrated"], default="rft1d")
    parser.add_argument("--quick", action="store_true", help="199 permutations, not 9,999")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("weather"))
    options = parser.parse_args()
    if not options.curves and options.compare != parser.get_default("compare"):
        parser.error("--compare needs --curves")
    return options


def main():
    options = parse_options()
    if options.curves:
        data, groups = stations_from(options.curves, options.group, options.compare)
    else:
        data, groups = simulated_stations(np.random.default_rng(options.seed))
    if options.sigma:
        data = gaussian_filter1d(data, options.sigma, mode="wrap")
    n_resamples = 199 if options.quick else 9999
    results = analyse(data, groups, options.compare, options.method, n_resamples, options.seed)
    columns = ["start", "end", "size", "peak_stat", "p_cluster"]
    clusters = {
        key: result.clusters[columns].assign(critical=result.critical)
        for key, result in results.items()
    }
    table = pd.concat(clusters, names=["year", "test", None]).reset_index(["year", "test"])
    print(f"{' > '.join(options.compare)}; FWHM {results['straight', 'RFT'].fwhm:.1f} days")
    print(table.to_string(index=False, float_format="{:.4g}".format))
    write_table(options.out / "clusters.tsv", table)
    draw(data, groups, options.compare, results).savefig(options.out / "weather.png", dpi=110)


if __name__ == "__main__":
    try:
        main()
    except ss.InputError as error:
        raise SystemExit(str(error)) from None
