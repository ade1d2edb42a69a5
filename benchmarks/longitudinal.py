"""Speed of the longitudinal models, beside lmerTest and statsmodels.

    python benchmarks/longitudinal.py [peers] [study]

`peers` gives the CPU time a vertex of a random-slope fit with its t test, for 150 subjects with 3
visits. `study` gives the time and peak memory of the same design on 20,484 vertices, from arrays to
a table with 5,000 bootstraps, each model in a fresh process. A peer that is missing is skipped.

Targets: 100 times lmerTest's speed and 300 times statsmodels'; the study in a minute and 2 GB.
"""

import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss
from surfstat.simulate import meshes

MODELS = {"mixed": "group * years + (1 + years | id)", "marginal": "group * years"}
R_SCRIPT = """
suppressMessages(library(lmerTest))
d <- read.csv(file("stdin"))
names <- grep("^y[0-9]", names(d), value = TRUE)
test <- function(name, ddf) {
  d$y <- d[[name]]
  m <- suppressMessages(lmer(y ~ group * years + (1 + years | id), d))
  contest1D(m, c(0, 0, 0, 1), ddf = ddf)[["t value"]]
}
for (ddf in c("Satterthwaite", "Kenward-Roger")) {
  test(names[1], ddf)
  seconds <- system.time(t <- sapply(names, test, ddf))
  cat(ddf, sum(seconds[1:2]) / length(names), t, "\\n")
}
"""


def make_study(domain, subjects=150, visits=3):
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(subjects), visits)
    years = np.tile(np.arange(visits), subjects) + rng.uniform(0, 0.5, len(ids))
    table = pd.DataFrame({"id": ids, "group": np.where(ids % 2, "b", "a"), "years": years})

    def field(n):
        return ss.smooth(rng.standard_normal((n, domain.n_vertices)), domain, 8)

    data = field(subjects)[ids] + 0.5 * field(subjects)[ids] * years[:, None] + field(len(ids)) / 2
    return data, table


def contrast(data, domain, table, model):
    return ss.fit_glm(data, domain, MODELS[model], table, subject="id").contrast("group:years")


def peers(few=20):
    domain = meshes.cortex(4).surface
    data, table = make_study(domain)
    contrast(data, domain, table, "mixed")
    start = time.process_time()
    cspm = contrast(data, domain, table, "mixed")
    ours = (time.process_time() - start) / domain.n_vertices
    print(f"surfstat, Kenward-Roger: {1e3 * ours:.3f} ms a vertex")
    own_t = np.abs(cspm.effect / cspm.standard_error)[:few]
    if shutil.which("Rscript"):
        text = table.join(pd.DataFrame(data[:, :few]).add_prefix("y")).to_csv(index=False)
        command = ["Rscript", "-e", R_SCRIPT]
        for line in subprocess.check_output(command, input=text, text=True).splitlines():
            name, seconds, *t = line.split()
            print(
                f"lmerTest, {name}: {1e3 * float(seconds):.0f} ms, {float(seconds) / ours:.0f} "
                f"times as long; t differs by {np.abs(np.abs(np.double(t)) - own_t).max():.0e}"
            )
    try:
        from statsmodels.formula.api import mixedlm
    except ImportError:
        return
    warnings.simplefilter("ignore")
    start = time.process_time()
    for values in data.T[:few]:
        mixedlm("y ~ group * years", table.assign(y=values), "1 + years", groups="id").fit()
    seconds = (time.process_time() - start) / few
    print(f"statsmodels, fit alone: {1e3 * seconds:.0f} ms, {seconds / ours:.0f} times as long")


def study(model, level=5):
    domain = meshes.cortex(level).surface
    data, table = make_study(domain)
    clocks = [(time.perf_counter(), time.process_time())]
    cspm = contrast(data, domain, table, model)
    ss.rft_test(cspm).table()
    clocks.append((time.perf_counter(), time.process_time()))
    ss.permutation_test(cspm, n_resamples=5000, rng=0).table()
    clocks.append((time.perf_counter(), time.process_time()))
    (fit, fit_cpu), (rest, rest_cpu) = np.diff(clocks, axis=0)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    print(
        f"{model}: fit and theory {fit:.1f} s (CPU {fit_cpu:.1f}), 5,000 bootstraps {rest:.1f} s "
        f"(CPU {rest_cpu:.1f}), peak memory {peak:.2f} GB"
    )


if __name__ == "__main__":
    for job in sys.argv[1:] or ["peers", "study"]:
        if job == "peers":
            peers()
        elif job == "study":
            for model in MODELS:
                subprocess.run([sys.executable, __file__, model], check=True)
        else:
            study(job)
