"""The parts of `error_rates.py` that count warnings beside false positives."""

import warnings
import zlib
from functools import cache, partial

import null_studies
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import surfstat as ss
from surfstat._blocks import limit_threads
from surfstat._types import inner
from surfstat.glm.specification import specify

SHUFFLES = 99


def cortex(folder):
    surface = ss.read_surface(folder / "fsaverage5/lh.white")
    return surface.subset(ss.read_mask(folder / "fsaverage5/lh.cortex.label", domain=surface))


@cache
def ground(name, folder):
    """A domain, its cluster-forming p, and `bank(scale)`: maps of noise with a mean of 0."""
    if name == "curve":
        domain, p, fwhm = ss.Interval(101), 0.01, 15
    else:
        domain, p, fwhm = cortex(folder), 0.001, 20
    if name == "thickness":
        data = ss.read_data(folder / "thickness/lh.thickness.mgz")
        data = np.float32((data - data.mean(axis=0)) / np.maximum(data.std(axis=0), 1e-9))
        return domain.subset(data.any(axis=0)), p, lambda scale: data
    size = 20_000 if name == "curve" else 2000
    return (
        domain,
        p,
        cache(lambda s: np.float32(np.nan_to_num(ss.random_fields(domain, size, fwhm * s, 0)))),
    )


@limit_threads(1)
def outcomes(study, place, folder, analyses, effect, seed, numbers):
    """One row for each study and analysis: its smallest p-values, and the checks that failed."""
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    domain, p, bank = ground(place, folder)
    plans, rows = {}, []
    centre = int(np.flatnonzero(domain.mask)[50])
    bump = effect and np.exp(-((domain.distances(centre) / 12) ** 2))
    for number in numbers:
        rng = np.random.default_rng([seed, number])

        def fields(n, scale=1, rng=rng):
            maps = bank(scale)
            if place == "thickness":  # With replacement, a mean is exactly 0; without, none twice.
                return maps[rng.choice(len(maps), n, replace=study.contrast is None)]
            return maps[rng.choice(len(maps), n, replace=False)] * rng.choice(
                np.float32([-1, 1]), (n, 1)
            )

        data, fits = study.draw(fields, rng), {}
        if effect:
            n = len(study.table.drop_duplicates("id") if "id" in study.table else study.table)
            data = data + np.outer(study.effect, bump) * effect / n**0.5
        for name in analyses:
            fitting, contrasting, shuffling = null_studies.ANALYSES[name]
            key = (str(fitting), str(contrasting))
            if key[0] not in plans:
                options = {"model": None, **study.options, **fitting}
                plans[key[0]] = specify(domain, options.pop("model"), study.table, None, **options)
            if key not in fits:
                fits[key] = ss.GLMFit(plans[key[0]], data).contrast(study.contrast, **contrasting)
            rows.append({"analysis": name, **measured(fits[key], p, shuffling, rng)})
    return rows


def measured(cspm, p, shuffling, rng):
    if shuffling is None:
        result = ss.rft_test(cspm, forming_p=p)
    else:
        result = ss.permutation_test(
            cspm, forming_p=p, n_resamples=SHUFFLES, rng=rng, n_jobs=1, **shuffling
        )
    return {
        "peak": result.p_max <= 0.05,
        "cluster": inner(result).clusters["p_cluster"].min(initial=1) <= 0.05,
        "warned": any("looser than" not in warning for warning in result.warnings),
        "df": inner(result.cspm).statistic.v,
        **{f"failed {each.check}": True for each in inner(result).checks if not each.passed},
    }


@limit_threads(1)
def splits(size, contrast, folder, seed, numbers):
    """The same for `size` patients of the real tract profiles, put in two groups at random."""
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    table = pd.read_csv(folder / "dti/cca.csv").dropna().query("case == 1")
    data, rows = table.filter(regex=r"^n\d+$"), []
    table = table[["id", "sex"]].assign(years=table["days"] / 365.25)
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        drawn = rng.choice(table["id"].unique(), size, replace=False)
        kept = table[table["id"].isin(drawn)]
        kept = kept.assign(group=np.where(kept["id"].isin(drawn[::2]), "p", "q"))
        curves, line = data.loc[kept.index].to_numpy(), ss.Interval(data.shape[1])
        cspm = ss.fit_glm(curves, line, "group * years", kept, subject="id").contrast(contrast)
        for name, shuffling in [("theory", None), ("permutation", {})]:
            rows.append({"analysis": name, **measured(cspm, 0.01, shuffling, rng)})
    return rows


def cells(part, options):
    """Each cell's ground, name, and a function from a seed and study numbers to rows."""
    for place in options.on:
        for study in getattr(null_studies, "sound" if part == "power" else part)():
            if place in study.grounds:
                names = [a for a in study.analyses if a in (options.analyses or study.analyses)]
                job = partial(
                    outcomes,
                    study,
                    place,
                    options.data_dir,
                    names,
                    options.effect or 4 * (part == "power"),
                )
                yield place, study.name, job
        if (part, place) == ("visits", "tracts"):
            for size, contrast in [(20, "group:years"), (100, "group:years"), (100, "group")]:
                job = partial(splits, size, contrast, options.data_dir)
                yield place, f"{size} subjects, {contrast}", job


def rates(job, seed, options):
    shares = np.array_split(range(options.simulations), options.jobs or 1)
    parts = Parallel(len(shares))(delayed(job)(seed, numbers) for numbers in shares)
    rows = pd.DataFrame([row for part in parts for row in part]).set_index("analysis")
    return rows.astype(float).fillna(0).groupby("analysis", sort=False).mean()


def run(part, options):
    """`part` is "sound", "broken", "robust", "visits" or "power"."""
    print("\n| Ground | Study | Analysis | Peak | Cluster | Warned | df | Checks that failed |")
    print("|---" * 8 + "|")
    for place, study, job in cells(part, options):
        if not any(text in study for text in options.only or [""]):
            continue
        for name, row in rates(job, options.seed + zlib.crc32(study.encode()), options).iterrows():
            failed = row.filter(like="failed").loc[lambda share: share >= 0.005]
            which = ", ".join(f"{key[7:]} {share:.2f}" for key, share in failed.items())
            found = f"{row['peak']:.3f} | {row['cluster']:.3f} | {row['warned']:.2f}"
            print(
                f"| {place} | {study} | {name} | {found} | {row['df']:.1f} | {which} |", flush=True
            )
