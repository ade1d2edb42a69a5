"""Speed of nested and crossed random intercepts.

    python benchmarks/cohort.py peers
    python benchmarks/cohort.py study [--scans 20000] [--scratch DIR]

`peers` gives the processor time a vertex, from the formula to t and its df, beside lmerTest's.
`study` writes two MGH files for each scan (1.7 GB), and times a fresh process from those files to
the table: 20,000 scans of 12,000 people in 10,000 families at 21 sites, on 20,484 vertices.

Targets: 100 times lmerTest's speed; the study in 5 minutes and 4 GB.
"""

import argparse
import io
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes

NESTED, CROSSED = "(1 | site) + (1 | family/id)", "(1 | id) + (1 | item)"
SDS = {"site": 0.4, "family": 0.8, "id": 1, "item": 0.6}
R_SCRIPT = """
suppressMessages(library(lmerTest))
d <- read.csv(file("stdin"))
names <- grep("^y[0-9]", names(d), value = TRUE)
test <- function(name) {
  d$y <- d[[name]]
  m <- suppressMessages(lmer(y ~ %s, d, control = lmerControl("bobyqa")))
  unlist(contest1D(m, c(0, 1, 0))[c("t value", "df")])
}
invisible(test(names[1]))
seconds <- system.time(found <- sapply(names, test))
cat(sum(seconds[1:2]) / length(names), found)
"""


def cohort(n, rng):
    people, families = n * 3 // 5, n // 2
    family = np.append(np.arange(families), rng.integers(0, families, people - families))
    who = np.append(np.arange(people), rng.integers(0, people, n - people))
    table = pd.DataFrame({"id": who, "family": family[who], "item": rng.integers(0, 8, n)})
    table["site"], table["risk"] = table.family % min(21, n // 20), rng.normal(size=people)[who]
    return table.assign(age=rng.uniform(9, 11, people)[who] + 2 * table.groupby("id").cumcount())


def noise(table, model, width, rng):
    values = rng.standard_normal((len(table), width))
    for name in (name for name in SDS if name in model):
        values += SDS[name] * rng.standard_normal((table[name].max() + 1, width))[table[name]]
    return values


def peers():
    rng = np.random.default_rng(0)
    for terms, n, nodes, shared in (
        (CROSSED, 120, 4096, 30),
        (NESTED, 120, 4096, 30),
        (NESTED, 6000, 2048, 5),
    ):
        model = f"risk + age + {terms}"
        table = cohort(n, rng).drop(columns=[name for name in SDS if name not in model])
        data = noise(table, model, nodes, rng)
        for width in (20, nodes):  # The first loads the libraries.
            start = time.process_time()
            cspm = ss.fit_glm(data[:, :width], ss.Interval(width), model, table).contrast("risk")
        ours = (time.process_time() - start) / nodes
        text = table.join(pd.DataFrame(data[:, :shared]).add_prefix("y")).to_csv()
        said = subprocess.check_output(["Rscript", "-e", R_SCRIPT % model], input=text, text=True)
        theirs, *found = np.loadtxt(io.StringIO(said))
        t = np.abs((cspm.effect / cspm.standard_error)[:shared] - found[::2]).max()
        df = np.abs(cspm.df_map[:shared] / found[1::2] - 1).max()
        print(
            f"{terms}, {n} rows: {1e3 * ours:.2f} ms a vertex; lmerTest {1e3 * theirs:.0f} ms, "
            f"{theirs / ours:.0f} times as long. t within {t:.0e}, df within {df:.0e}",
            flush=True,
        )


def write_study(folder, n):
    """Each scan is a mixture of 200 smooth maps, which is quick to make."""
    rng, surface = np.random.default_rng(0), meshes.cortex(5).surface
    table = cohort(n, rng).drop(columns="item")
    maps = ss.smooth(rng.standard_normal((200, surface.n_vertices)), surface, 15).astype("f4") / 20
    header = nib.MGHImage(maps[0].reshape(2, -1, 1, 1)[0], np.eye(4)).to_bytes()[:284]
    weights = noise(table, NESTED, 200, rng).astype(np.float32)
    for start in range(0, n, 500):
        for row, values in enumerate(weights[start : start + 500] @ maps + 2.5, start):
            for side, half in zip(("lh", "rh"), values.reshape(2, -1), strict=True):
                (folder / f"{side}.{row}.mgh").write_bytes(header + half.astype(">f4").tobytes())
    table.to_csv(folder / "scans.csv", index=False)


def analyse(folder):
    start, table = time.perf_counter(), pd.read_csv(folder / "scans.csv")
    files = ([folder / f"{side}.{row}.mgh" for row in table.index] for side in ("lh", "rh"))
    model, surface = f"risk + ns(age, 4) + {NESTED}", meshes.cortex(5).surface
    fit = ss.fit_glm(ss.open_data(*files), surface, model, table, progress=True)
    ss.rft_test(fit.contrast("risk")).table()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{len(table):,} scans: {time.perf_counter() - start:.0f} s, "
        f"{time.process_time():.0f} s of processor time, {peak:.1f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["peers", "study", "analyse"])
    parser.add_argument("--scans", type=int, default=20_000)
    parser.add_argument("--scratch", type=Path)
    given = parser.parse_args()
    if given.what == "peers":
        peers()
    elif given.what == "analyse":
        analyse(given.scratch)
    else:
        with tempfile.TemporaryDirectory(dir=given.scratch) as name:
            write_study(Path(name), given.scans)
            subprocess.run([sys.executable, __file__, "analyse", "--scratch", name], check=True)
