"""Time a table of 400 regions and 5,000 people, with 5,000 permutations, beyond the imports.

python benchmarks/regions.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss


def timed(title, call):
    """The least of three runs."""
    times = []
    for _ in range(3):
        start = time.perf_counter(), time.process_time()
        found = call()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    wall, processor = np.min(times, axis=0)
    print(f"{title:44} {wall:5.2f} s, processor {processor:5.2f} s")
    return found


def main(n=5000, n_regions=400):
    rng = np.random.default_rng(0)
    names = [f"7Networks_{'LR'[i % 2]}H_Vis_{i // 2 + 1}" for i in range(n_regions)]
    values = pd.DataFrame(rng.normal(2.5, 0.2, (n, n_regions)).round(3), columns=names)
    people = {"group": rng.choice(["a", "b"], n), "sex": rng.choice(["f", "m"], n)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "thickness.csv"
        values.assign(**people, age=rng.uniform(20, 80, n)).to_csv(path, index=False)
        found = timed("reading the table", lambda: ss.read_regions(path))
        for model in ("group", "group + age + sex"):

            def both(model=model):
                cspm = ss.fit_glm(found.data, found.domain, model, found.table).contrast("group")
                shuffled = ss.permutation_test(cspm, n_resamples=5000, rng=0)
                return ss.rft_test(cspm).with_permutation(shuffled).regions()

            timed(f"fit and both tests: {model}", both)
        options = {"model": model, "contrast": "group", "permutations": 5000}
        timed("from the file, as the command does", ss.Analysis(regions=path, **options).run)


if __name__ == "__main__":
    main()
