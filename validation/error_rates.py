"""The false-positive rates of docs/validation.md, other than those on the Caret paper's sheet.

    python validation/error_rates.py intervals cortex real designs rough --data-dir DATA --out DIR
    python validation/error_rates.py sound broken robust visits --data-dir DATA --simulations 2000

Prints one Markdown table for each part. A rate is starred if its 95% interval lies outside the
target range. `cortex` and `real` need the fsaverage5 surfaces and thickness data. The parts
of the second line check the assumptions too, `--on` a curve, fsaverage5, the real thickness or
the real tracts; `power` adds an effect to the studies of `sound`.
"""

import argparse
import itertools
import warnings
import zlib
from pathlib import Path

import assumptions
import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes, validate

BOTH = ["calibrated", "caret"]


def fsaverage(folder):
    def both(pattern):
        return [folder / pattern.format(side) for side in ("lh", "rh")]

    surface = ss.read_surface(*both("fsaverage5/{}.white"))
    cortex = surface.subset(ss.read_mask(*both("fsaverage5/{}.cortex.label"), domain=surface))
    return (
        cortex,
        ss.read_atlas(*both("fsaverage5/{}.aparc.annot")),
        both("thickness/{}.thickness.mgz"),
    )


def intervals(_):
    nodes = np.arange(101)
    domains = {
        "whole": ss.Interval(101),
        "broken": ss.Interval(101).subset(
            ~((nodes >= 20) & (nodes < 35) | (nodes >= 60) & (nodes < 80))
        ),
        "circular": ss.Interval(101, periodic=True),
    }
    for (name, domain), fwhm in itertools.product(domains.items(), [1, 2, 3, 5, 10, 15, 25, 50]):
        targets = (0.04, 0.06), (0.025 if 3 <= fwhm <= 15 else 0, 0.065)
        options = {"n": 10, "fwhm": fwhm, "forming_p": 0.01, "method": BOTH}
        yield f"{name}, FWHM {fwhm}", domain, options, targets


def cortex(folder):
    whole, atlas, _ = fsaverage(folder)
    groups = {"model": "group", "table": {"group": np.resize(list("abcd"), 24)}}
    for name, domain in {
        "cortex": whole,
        "lh.parsopercularis": whole.subset(atlas.mask("lh.parsopercularis")),
    }.items():
        y = domain.vertices[:, 1]
        uneven = 8 * 3 ** np.clip((y - y[domain.mask].min()) / np.ptp(y[domain.mask]), 0, 1)
        for (width, fwhm), (test, design) in itertools.product(
            {"12 mm": 12, "8 to 24 mm": uneven}.items(),
            {"t(19)": {"n": 20}, "F(3, 20)": groups}.items(),
        ):
            yield (
                f"{name}, {width}, {test}",
                domain,
                {"fwhm": fwhm, "method": BOTH, **design},
                ((0.035, 0.06), (0, 0.065)),
            )


def real(folder):
    domain, _, files = fsaverage(folder)
    options = {
        "data": ss.read_data(*files),
        "model": "age + group",
        "table": ss.read_table(folder / "thickness/participants.csv"),
        "contrast": "group",
        "n": 40,
        "method": BOTH,
        "forming_p": [0.001, 0.01],
    }
    yield "20 against 20", domain, options, ((0, 0.06), (0, 0.065))


def rough(_):
    """Unsmoothed data, and cluster sizes in local resels at low df."""
    sheet, targets = meshes.sheet(50, 50), ((0.04, 0.06), (0, 0.065))
    yield "white noise, t(9)", sheet, {"n": 10, "fwhm": 0}, targets
    uneven = np.interp(sheet.vertices[:, 0], [0, 49], [3, 9])
    for n, (width, fwhm) in itertools.product(
        [10, 30], {"1.5": 1.5, "6": 6, "3 to 9": uneven}.items()
    ):
        yield (
            f"local resels, FWHM {width}, t({n - 1})",
            sheet,
            {"n": n, "fwhm": fwhm, "cluster_size": "resels"},
            targets,
        )


class Noise:
    """Smooth noise with a spread for each row, an effect for each subject, or gaps."""

    def __init__(self, domain, fwhm, *, sd=1, subjects=None, missing=0):
        self.bank = ss.simulate.fields.FieldSampler(domain, fwhm)
        self.sd, self.subjects, self.missing = np.reshape(sd, (-1, 1)), subjects, missing

    def __call__(self, n, generator):
        data = self.sd * self.bank.draw(n, generator)
        if self.subjects is not None:
            data += 2 * self.bank.draw(n, generator)[self.subjects]
        if self.missing:
            data[self.bank.draw(n, generator) > self.missing] = np.nan
        return data


def designs(_):
    group = np.repeat(["a", "b"], [8, 16])
    table = pd.DataFrame(
        {
            "group": group,
            "site": np.resize(list("xyz"), 24),
            "age": np.arange(24) % 7 + 4.0 * (group == "b"),
        }
    )
    table["weight"] = np.resize([1, 4, 9, 1, 2], 24)
    visits = pd.DataFrame(
        itertools.product(range(12), ["t0", "t1", "t2"]), columns=["subject", "time"]
    )
    visits["group"] = np.where(visits["subject"] < 5, "a", "b")
    methods = {"method": ["calibrated", "permutation"], "n_resamples": 99}
    for name, domain, fwhm, p in [
        ("curve", ss.Interval(101), 10, 0.01),
        ("sheet", meshes.sheet(25, 25), 4, 0.001),
    ]:
        plain, unequal = (
            {"table": table, "fwhm": fwhm},
            Noise(domain, fwhm, sd=np.where(group == "a", 3, 1)),
        )
        repeated = {
            "model": "group * time",
            "table": visits,
            "subject": "subject",
            "noise": Noise(domain, fwhm, subjects=visits["subject"].to_numpy()),
        }
        cases = {
            "t, correlated covariate": {"model": "age + group", "contrast": "group", **plain},
            "F, unbalanced interaction": {
                "model": "group * site",
                "contrast": "group:site",
                **plain,
            },
            "within-subject F": {"contrast": "time", "sphericity": True, **repeated},
            "between-subject t": {"contrast": "group", **repeated},
            "mixed interaction F": {"contrast": "group:time", "sphericity": True, **repeated},
            "T², 3 variates": {"model": "group", "n_variates": 3, **plain},
            "weights": {
                "model": "group",
                "table": table,
                "weights": "weight",
                "noise": Noise(domain, fwhm, sd=table["weight"].to_numpy() ** -0.5),
            },
            "10% missing": {
                "model": "group",
                "table": table,
                "min_coverage": 0.7,
                "noise": Noise(domain, fwhm, missing=1.28),
            },
            "Welch t, SD 3:1": {
                "model": "group",
                "table": table,
                "noise": unequal,
                "variance_groups": "group",
                "method": "permutation",
            },
            "Welch F, SD 3:1": {
                "model": "site",
                "table": table,
                "noise": Noise(domain, fwhm, sd=np.resize([3, 1, 1], 24)),
                "variance_groups": "site",
                "method": "permutation",
            },
        }
        for case, options in cases.items():
            yield (
                f"{name}: {case}",
                domain,
                {"forming_p": p, **methods, **options},
                ((0.035, 0.06), (0, 0.065)),
            )


PARTS = {part.__name__: part for part in (intervals, cortex, real, rough, designs)}


def starred(row, level, target):
    miss = row[f"{level}_low"] > target[1] or row[f"{level}_high"] < target[0]
    return f"{row[level]:.3f}{'*' if miss else ''}"


def run(part, options):
    print(
        f"\n{part}\n\n| Setting | Method | Clusters at | FWHM (pooled) | Peak | Cluster | Set "
        "|\n|---|---|---|---|---|---|---|"
    )
    tables = []
    for setting, domain, arguments, (peak, cluster) in PARTS[part](options.data_dir):
        if not any(text in setting for text in options.only or [""]):
            continue
        seed = options.seed + zlib.crc32(setting.encode())
        table = validate(
            domain, n_simulations=options.simulations, rng=seed, n_jobs=options.jobs, **arguments
        ).table
        tables.append(table.assign(setting=setting))
        for row in table.to_dict("records"):
            cells = [
                setting,
                row["method"],
                row["threshold"],
                f"{row['fwhm_pooled']:.2f}",
                starred(row, "peak", peak),
                starred(row, "cluster", cluster),
                f"{row['set']:.3f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
    if options.out:
        ss.write_table(options.out / f"{part}.tsv", pd.concat(tables))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="+", choices=[*PARTS, "sound", "broken", "power", "robust", "visits"]
    )
    grounds = ["curve", "fsaverage5", "thickness", "tracts"]
    parser.add_argument("--on", nargs="+", choices=grounds, default=grounds)
    parser.add_argument("--analyses", nargs="+", help="just these, in the parts that take --on")
    parser.add_argument("--effect", type=float, help="plant one of about this t, in `robust`")
    parser.add_argument("--data-dir", type=Path)
    parser.add_argument("--only", nargs="+", help="just the settings whose names hold such text")
    parser.add_argument("--simulations", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, help="a folder for the full tables")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    for part in options.parts:
        (run if part in PARTS else assumptions.run)(part, options)
