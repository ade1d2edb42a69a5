"""Error rates of amplitude and timing, tested as a family of two.

    python validation/registration_rates.py [STUDIES]

Each study has 16 curves of 31 nodes, with two peaks of random height and timing. Registration never
sees the labels and takes most of the time, so each study is labelled at random 5 times.
"""

import sys
import warnings

import numpy as np

import surfstat as ss

AXIS, N, LABELLINGS = ss.Interval(31, spacing=1 / 30), 16, 5


def curves(rng, paired):
    own = rng.standard_normal((N, 3, 1))
    own = (own + np.repeat(rng.standard_normal((N // 2, 3, 1)), 2, axis=0) * paired).swapaxes(0, 1)
    time = AXIS.positions ** np.exp(0.12 * own[0])
    peaks = [
        np.exp(0.2 * size - ((time - at) / 0.12) ** 2)
        for size, at in zip(own[1:], (0.3, 0.7), strict=True)
    ]
    return sum(peaks) + 0.05 * ss.random_fields(AXIS, N, 0.2, rng=rng)


def rejected(parts, paired, rng):
    """By permutation and by theory: whether amplitude or timing is called significant."""
    labels = np.tile(["a", "b"], (N // 2, 1))
    labels = rng.permuted(labels, axis=1 if paired else None).ravel()
    table, subject = (
        {"condition": labels, "id": np.arange(N) // (1 + paired)},
        "id" if paired else None,
    )
    p = []
    for data in (parts.amplitude, parts.timing):
        cspm = ss.fit_glm(data, AXIS, "condition", table, subject=subject).contrast()
        shuffled = ss.permutation_test(cspm, n_resamples=399, family_size=2, rng=rng, n_jobs=1)
        p.append([shuffled.p_max, ss.rft_test(cspm, family_size=2).p_max])
    return np.min(p, axis=0) <= 0.05


def main(studies=300):
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    for paired in (False, True):
        rng = np.random.default_rng(int(paired))
        every = (ss.register(curves(rng, paired), AXIS) for _ in range(studies))
        found = [rejected(parts, paired, rng) for parts in every for _ in range(LABELLINGS)]
        shuffled, theory = np.mean(found, axis=0)
        design = "paired" if paired else "two groups"
        print(f"{design}: permutation {shuffled:.3f}, theory {theory:.3f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
