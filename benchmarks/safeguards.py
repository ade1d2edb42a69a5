"""What the assumption checks and `robust=True` add to the time from arrays to a table by theory.

    python benchmarks/safeguards.py

Each run starts from a new domain, so that nothing is remembered. The variants take turns, and the
best time of each counts.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

import surfstat as ss
from surfstat.glm import solve
from surfstat.inference import rft
from surfstat.simulate import meshes

#: Subjects, subdivisions of the cortex (None for a curve), and turns.
STUDIES = [(30, None, 15), (40, 5, 10), (257, 5, 10), (100, 7, 5)]


def without_checks():
    """No check is run, and the fit gathers neither far pairs nor a sample of residuals for them."""
    stack = ExitStack()
    stack.enter_context(patch.object(rft, "run_checks", lambda *_: ()))
    stack.enter_context(patch.object(solve, "far_pairs", lambda _: np.empty((0, 2), np.int32)))
    stack.enter_context(patch.object(solve.Reach, "of", lambda *_: None))
    stack.enter_context(patch.object(solve, "_SAMPLE", 1))
    return stack


def study(n, subdivisions):
    """A function that analyses a made-up study, and its number of vertices."""
    mesh = None if subdivisions is None else meshes.cortex(subdivisions).surface

    def domain():
        return ss.Interval(101) if mesh is None else ss.Surface(mesh.vertices, mesh.faces)

    rng, made = np.random.default_rng(0), domain()
    noise = rng.standard_normal((n, made.n_vertices))
    data = ss.average_neighbours(noise, made, iterations=8, strength=0.7)
    data, table = np.ascontiguousarray(data), {"age": rng.uniform(20, 70, n)}
    table["group"] = np.where(np.arange(n) % 3, "a", "b")

    def job(robust=False):
        fit = ss.fit_glm(data, domain(), "age + group", table, robust=robust)
        ss.rft_test(fit.contrast("group")).table()

    return job, made.n_vertices


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--processor", action="store_true", help="processor time, on a busy machine"
    )
    clock = time.process_time if parser.parse_args().processor else time.perf_counter
    warnings.simplefilter("ignore")
    for n, subdivisions, turns in STUDIES:
        (job, size), times = study(n, subdivisions), np.empty((turns + 1, 3))
        for turn, variant in np.ndindex(times.shape):
            with without_checks() if variant == 0 else ExitStack():
                time.sleep(0.2)  # BLAS threads spin for a while, into the next variant's time.
                start = clock()
                job(robust=variant == 2)
                times[turn, variant] = clock() - start
        bare, usual, robust = times.min(axis=0)
        print(
            f"{n} × {size:,}: {usual * 1e3:.0f} ms; the checks add {usual / bare - 1:.0%}; "
            f"robust=True takes {robust / usual:.2f} times as long",
            flush=True,
        )


if __name__ == "__main__":
    main()
