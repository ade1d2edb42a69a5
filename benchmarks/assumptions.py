"""The parts of `error_rates.py` that count warnings beside false positives."""

import zlib
from functools import cache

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
    def both(pattern):
        return [folder / pattern.format(side) for side in ("lh", "rh")]

    surface = ss.read_surface(*both("fsaverage5/{}.white"))
    domain = surface.subset(ss.read_mask(*both("fsaverage5/{}.cortex.label"), domain=surface))
    return domain, both("thickness/{}.thickness.mgz")


@cache
def ground(name, folder):
    """A domain, its cluster-forming p, and `bank(scale)`: maps of noise with a mean of 0."""
    if name == "curve":
        domain, p, fwhm = ss.Interval(101), 0.01, 15
    else:
        (domain, files), p, fwhm = cortex(folder), 0.001, 20
    if name == "thickness":
        data = ss.read_data(*files)
        data = np.float32((data - data.mean(axis=0)) / np.maximum(data.std(axis=0), 1e-9))
        return domain.subset(data.any(axis=0)), p, lambda scale: data
    size = 20_000 if name == "curve" else 2000
    return (
        domain,
        p,
        cache(lambda s: np.float32(np.nan_to_num(ss.random_fields(domain, size, fwhm * s, 0)))),
    )


@limit_threads(1)
def outcomes(study, place, folder, seed, numbers, analyses, effect=0.0):
    """One row for each study and analysis: its smallest p-values, and the checks that failed."""
    import warnings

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
                fits[key] = plans[key[0]].fit(data).contrast(study.contrast, **contrasting)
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
        "warned": bool(result.warnings),
        "df": np.atleast_1d(result.cspm.df)[-1],
        **{f"failed {each.check}": True for each in inner(result).checks if not each.passed},
    }


def rates(study, place, options, effect=0.0):
    seed, count = options.seed + zlib.crc32(study.name.encode()), options.simulations
    analyses = [name for name in study.analyses if name in (options.analyses or study.analyses)]
    parts = Parallel(options.jobs or 1)(
        delayed(outcomes)(study, place, options.data_dir, seed, numbers, analyses, effect)
        for numbers in np.array_split(range(count), options.jobs or 1)
    )
    rows = pd.DataFrame([row for part in parts for row in part]).set_index("analysis")
    return rows.astype(float).fillna(0).groupby("analysis", sort=False).mean()


def run(part, options):
    """`part` is "sound", "broken", "visits" or "power"."""
    print("\n| Ground | Study | Analysis | Peak | Cluster | Warned | df | Checks that failed |")
    print("|---" * 8 + "|")
    for place in options.on:
        for study in getattr(null_studies, "sound" if part == "power" else part)():
            invented = place == "thickness" and any(
                word in study.name for word in ("lognormal σ", "scales")
            )
            if invented or not any(text in study.name for text in options.only or [""]):
                continue
            found = rates(study, place, options, 4.0 * (part == "power"))
            for name, row in found.iterrows():
                failed = row.filter(like="failed").loc[lambda share: share >= 0.005]
                which = ", ".join(f"{key[7:]} {share:.2f}" for key, share in failed.items())
                cells = [place, study.name, name, f"{row['peak']:.3f}", f"{row['cluster']:.3f}"]
                print(
                    f"| {' | '.join(cells)} | {row['warned']:.2f} | {row['df']:.1f} | {which} |",
                    flush=True,
                )
