"""The rates and powers of norms and of moderated variances in docs/validation.md.

python validation/small_samples.py leave_out bands moderated --data-dir DATA
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from assumptions import cortex

import surfstat as ss
from surfstat._types import inner
from surfstat.glm.specification import specify

CURVE = ss.Interval(101)


def thickness(folder):
    data, domain = ss.read_data(folder / "thickness/lh.thickness.mgz"), cortex(folder)
    table = ss.read_table(folder / "thickness/participants.csv")
    return data, domain.subset(data.all(axis=0)), table


def bump(domain, width):
    centre = int(np.flatnonzero(domain.mask)[50])
    return np.nan_to_num(0.5 ** ((2 * domain.distances(centre) / width) ** 2))


def found(result):
    """By a peak, and by a cluster's size."""
    return result.p_max <= 0.05, inner(result).clusters["p_cluster"].min(initial=1) <= 0.05


def row(name, outcomes):
    print(f"| {name} | {' | '.join(f'{x:.3f}' for x in np.mean(outcomes, axis=0))} |", flush=True)


def leave_out(folder, count, rng):
    """Each real person against all the others or some of them, as is and with a loss of 5 SD."""
    print("\n| Controls | Peak | Cluster | Power, peak | Power, cluster |\n" + "|---" * 5 + "|")
    data, domain, table = thickness(folder)
    loss = 5 * data.std(axis=0) * bump(domain, 30)
    for size in (len(data) - 1, 20):
        outcomes = []
        for person in range(len(data)):
            controls = rng.permutation(np.delete(np.arange(len(data)), person))[:size]
            model = "ns(age, 3)" if size > 20 else "age"
            norm = ss.fit_norm(data[controls], domain, model, table.iloc[controls])
            both = (norm.test(data[person] - x, table.iloc[person]) for x in (0, loss))
            outcomes.append([each for result in both for each in found(result)])
        row(size, outcomes)


def bands(folder, count, rng):
    """The share of whole new curves that a band holds; each norm meets five."""
    print("\n| Curves, controls | Band | Mean ± 2 SD |\n|---|---|---|")
    noise = ss.random_fields(CURVE, 50_000, 15, rng)
    tracts = pd.read_csv(folder / "dti/cca.csv").dropna().query("case == 1").drop_duplicates("id")
    kinds = {"Gaussian": noise, "lognormal 0.6": np.exp(0.6 * noise)}
    kinds["callosal profiles"] = tracts.filter(regex=r"^n\d+$").to_numpy()
    for name, curves in kinds.items():
        line = ss.Interval(curves.shape[1])
        for size in (19, 39):
            outcomes = []
            for _ in range(count):
                drawn = curves[rng.choice(len(curves), size + 5, replace=False)]
                controls, new = drawn[:size], drawn[size:]
                plain = controls.mean(axis=0) + np.outer([-2, 2], controls.std(axis=0, ddof=1))
                limits = ss.fit_norm(controls, line).band(), plain
                outcomes.append([((a <= new) & (new <= b)).all(axis=1).mean() for a, b in limits])
            row(f"{name}, {size}", outcomes)


def moderated(folder, count, rng):
    """Null rates, with and without an effect elsewhere, and power beside the plain test's."""
    names = ["Peak", "Cluster", "TFCE", "FDR", "Beside an effect", "Power", "Plain power"]
    print(f"\n| Study | {' | '.join(names)} |\n" + "|---" * 8 + "|")
    data, whole, _ = thickness(folder)
    patch = whole.subset(whole.distances(int(np.flatnonzero(whole.mask)[50])) < 45)
    noise, spread = ss.random_fields(CURVE, 50_000, 15, rng), np.linspace(0.4, 1.6, 101)
    grounds = {
        "curve": (CURVE, lambda n: rng.choice(noise, n), 1.8),
        "curve, SD 4:1": (CURVE, lambda n: rng.choice(noise, n) * spread, 1.8),
        "thickness": (patch, lambda n: np.diff(rng.permutation(data)[: 2 * n], axis=0)[::2], 0.5),
    }
    table = {"group": np.resize(["a", "b"], 12), "age": np.arange(12) + np.resize([0, 4], 12)}
    for name, (domain, draw, height) in grounds.items():
        effect = height * bump(domain, 20)
        effect[effect < height / 20] = 0
        for design, n in {"mean of 8": 8, "6 v 6 and a covariate": 12}.items():
            model = ("group + age", table) if n == 12 else ()
            plan = specify(domain, *model or (None, None), n)
            signal = np.outer(np.resize([0, 1.6], n) if model else np.ones(n), effect)

            def test(y, plan=plan, model=model, **options):
                cspm = ss.GLMFit(plan, y).contrast("group" if model else None)
                shuffles = 99 if model else 256
                return ss.permutation_test(cspm, n_resamples=shuffles, rng=rng, n_jobs=1, **options)

            outcomes = []
            for _ in range(count):
                y = draw(n)
                null = test(y, moderate=True, tfce=True)
                rates = [np.nanmin(p) <= 0.05 for p in (null.p_tfce, null.q_fdr)]
                p = test(y + signal, moderate=True).p_corrected <= 0.05
                plain = (test(y + signal).p_corrected <= 0.05)[effect > 0].any()
                outcomes.append(
                    [*found(null), *rates, p[effect == 0].any(), p[effect > 0].any(), plain]
                )
            row(f"{name}, {design}", outcomes)


def main():
    parts = {each.__name__: each for each in (leave_out, bands, moderated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data-dir", type=Path, required=True)
    parser.add_argument("--simulations", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    for name in options.parts:
        parts[name](options.data_dir, options.simulations, np.random.default_rng(0))


if __name__ == "__main__":
    main()
