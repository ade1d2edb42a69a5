"""Time `read_curves` on a long table of a million rows, against `pandas.read_csv` alone.

python benchmarks/long_table.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss


def afq_nodes(subjects=500, tracts=20, nodes=100):
    rng = np.random.default_rng(0)
    keys = [[f"sub-{i:04}" for i in range(subjects)], [f"Tract {i}" for i in range(tracts)]]
    index = pd.MultiIndex.from_product(
        [*keys, range(nodes)], names=["subjectID", "tractID", "nodeID"]
    )
    return pd.DataFrame(rng.random((len(index), 3)), index, ["fa", "md", "rd"]).reset_index()


def seconds(call):
    """The least CPU time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def compare(title, frame, path, marks, **options):
    frame.to_csv(path, index=False, **marks)
    theirs = seconds(lambda: pd.read_csv(path, **marks))
    ours = seconds(lambda: ss.read_curves(path, value="fa", **options))
    print(f"{title:34} {ours:5.2f} s, pandas {theirs:5.2f} s, ratio {ours / theirs:.2f}")


def main():
    frame = afq_nodes()
    short = frame.drop(columns=["md", "rd"]).round(4)
    gaps = short.assign(fa=short.fa.mask(short.fa < 0.01))
    named = short.rename(columns={"tractID": "bundle"}).assign(group="A", age=31.5)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "nodes.csv"
        compare("three measures, one tract", frame, path, {}, where={"tractID": "Tract 3"})
        compare("three measures, all tracts", frame, path, {})
        compare("one short measure with gaps", gaps, path, {})
        compare("shuffled, with covariates", named.sample(frac=1, random_state=0), path, {})
        compare("semicolons and decimal commas", short, path, {"sep": ";", "decimal": ","})
        compare("resampled to 51 nodes", short, path, {}, n_nodes=51)


if __name__ == "__main__":
    main()
