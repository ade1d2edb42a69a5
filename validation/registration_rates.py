"""Error rates of amplitude and timing, tested as a family of two.

    python validation/registration_rates.py [STUDIES]
    python validation/registration_rates.py FILE.csv ...

Each study has 16 curves of 31 nodes, with two peaks of random height and timing. Registration never
sees the labels and takes most of the time, so each study is labelled at random 5 times. Then one
group's second peak is made 60% higher, to see how often that passes for a difference in timing.

A file has a group's number and then a curve in each row, as those of Pataky et al. (2022) do.
"""

import sys
import warnings

import numpy as np

import surfstat as ss

AXIS, N, LABELLINGS = ss.Interval(31, spacing=1 / 30), 16, 5


def curves(rng, paired=False, higher=0):
    own = rng.standard_normal((N, 3, 1))
    own = (own + np.repeat(rng.standard_normal((N // 2, 3, 1)), 2, axis=0) * paired).swapaxes(0, 1)
    time = AXIS.positions ** np.exp(0.12 * own[0])
    first, second = (
        np.exp(0.2 * size - ((time - at) / 0.12) ** 2)
        for size, at in zip(own[1:], (0.3, 0.7), strict=True)
    )
    second[1::2] *= 1 + higher
    return first + second + 0.05 * ss.random_fields(AXIS, N, 0.2, rng=rng)


def rejected(parts, labels, paired, rng):
    """(amplitude and timing, permutation and theory) whether any node is significant."""
    table, p = {"condition": labels, "id": np.arange(N) // (1 + paired)}, []
    for data in (parts.amplitude, parts.timing):
        cspm = ss.fit_glm(data, AXIS, "condition", table, subject="id" if paired else None)
        cspm = cspm.contrast()
        shuffled = ss.permutation_test(cspm, n_resamples=399, family_size=2, rng=rng, n_jobs=1)
        p.append([shuffled.p_max, ss.rft_test(cspm, family_size=2).p_max])
    return np.array(p) <= 0.05


def simulate(studies=200):
    pairs = np.tile(["a", "b"], (N // 2, 1))
    for paired in (False, True):
        rng = np.random.default_rng(int(paired))
        found = [
            rejected(parts, rng.permuted(pairs, axis=1 if paired else None).ravel(), paired, rng)
            for parts in (ss.register(curves(rng, paired), AXIS) for _ in range(studies))
            for _ in range(LABELLINGS)
        ]
        shuffled, theory = np.any(found, axis=1).mean(axis=0)
        design = "paired" if paired else "two groups"
        print(f"{design}: permutation {shuffled:.3f}, theory {theory:.3f}", flush=True)
    every = (ss.register(curves(rng, higher=0.6), AXIS) for _ in range(studies))
    amplitude, timing = np.mean([rejected(x, pairs.ravel(), False, rng)[:, 0] for x in every], 0)
    print(f"a higher peak: found in amplitude {amplitude:.3f}, and in timing {timing:.3f}")


def analyse(file):
    rows = np.loadtxt(file, delimiter=",")
    axis, table = ss.Interval(rows.shape[1] - 1), {"group": rows[:, 0]}
    parts = ss.register(rows[:, 1:], axis)
    for name, data in {"as recorded": rows[:, 1:], **vars(parts)}.items():
        cspm = ss.fit_glm(data, axis, "group", table).contrast()
        p, node = ss.permutation_test(cspm, rng=0).p_max, np.nanargmax(np.abs(cspm.stat))
        print(f"{file}, {name}: p = {p:.3f}, t = {cspm.stat[node]:.2f} at node {node}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    if sys.argv[1:] and not sys.argv[1].isdecimal():
        for file in sys.argv[1:]:
            analyse(file)
    else:
        simulate(*map(int, sys.argv[1:]))
