"""`surfstat norm` beside one `surfstat glm`, and a moderated permutation test beside a plain one.

    python benchmarks/small_samples.py

Times are processor seconds on one thread, the best of several turns.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes


def clock():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def compare(name, first, second, turns):
    times = np.empty((turns, 2))
    for turn, which in np.ndindex(times.shape):
        start = clock()
        (first, second)[which]()
        times[turn, which] = clock() - start
    a, b = times.min(axis=0)
    print(f"{name}: {b:.3f} s against {a:.3f} s, {b / a:.2f} times", flush=True)


def main():
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    cortex, rng = meshes.cortex(5).surface, np.random.default_rng(0)
    noise = rng.standard_normal((550, cortex.n_vertices))
    data = np.float32(ss.average_neighbours(noise, cortex, iterations=8, strength=0.7))
    table = pd.DataFrame({"age": rng.uniform(20, 70, 550), "ill": np.arange(550) // 500})
    with tempfile.TemporaryDirectory() as folder:
        ss.write_surface(Path(folder, "cortex.gii"), cortex)
        np.save(Path(folder, "y.npy"), data)
        table.to_csv(Path(folder, "table.csv"), index=False)
        inputs = [f"--surface={x}" for x in sorted(Path(folder).glob("*.gii"))]
        inputs += ["--data=y.npy", "--design=table.csv", "--jobs=1"]

        def command(*words):
            line = [sys.executable, "-m", "surfstat", *words, *inputs]
            return partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)

        glm = command("glm", "--model=age + ill", "--contrast=ill")
        compare("50 people against 500", glm, command("norm", "--model=age", "--controls=ill=0"), 3)
    line = ss.Interval(101)
    for domain, values in ((cortex, data), (line, ss.random_fields(line, 24, 15, 0))):
        for n, model in ((8, None), (24, None), (24, "age")):
            cspm = ss.fit_glm(values[:n], domain, model, table[:n]).contrast()
            test = partial(ss.permutation_test, cspm, rng=0, n_jobs=1)
            name = f"moderated, {domain.n_vertices:,} vertices, {model or 'mean'} of {n}"
            compare(name, test, partial(test, moderate=True), 5)


if __name__ == "__main__":
    main()
