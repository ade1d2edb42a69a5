"""Whole commands, from the start of the process to its end, beside the imports that they rest on.

    python benchmarks/whole_command.py --data-dir DATA

A is the time to import NumPy, scipy.stats, pandas, nibabel and pyplot, and B that for NumPy,
scipy.special and pandas. The jobs take turns, and each one's best time counts. Bytecode is cached,
as it is after an installation. A first run starts with no compiled loops.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

A = "import numpy, scipy.stats, pandas, nibabel, matplotlib.pyplot"
B = "import numpy, scipy.special, pandas"


def jobs(data, out):
    """Each job's arguments for Python, its yardstick, and whether it is a first run."""
    glm = ["-m", "surfstat", "glm"]
    thickness = [*glm, "--design", data / "thickness/participants.csv", "--model", "age + group"]
    thickness += ["--contrast", "age", "--out", out]
    for flag, file in {
        "--surface": "fsaverage5/{}.white",
        "--inflated": "fsaverage5/{}.inflated",
        "--sulc": "fsaverage5/{}.sulc",
        "--mask": "fsaverage5/{}.cortex.label",
        "--atlas": "fsaverage5/{}.aparc.annot",
        "--data": "thickness/{}.thickness.mgz",
    }.items():
        thickness += [word for side in ("lh", "rh") for word in (flag, data / file.format(side))]
    curves = [*glm, "--curves", data / "plantar_arch_angle.csv", "--model", "C(block)"]
    curves += ["--contrast", "C(block)"]
    return {
        "A": (["-c", A], "A", False),
        "B": (["-c", B], "B", False),
        "Thickness study with its report": (thickness, "A", False),
        "  first run": (thickness, "A", True),
        "Table from 30 curves": (curves, "B", False),
        "  first run ": (curves, "B", True),
        "surfstat --help": (["-m", "surfstat", "--help"], "B", False),
    }


def run(arguments, scratch, first):
    """Seconds to the first printed line, to the end, and of the processor."""
    with tempfile.TemporaryDirectory(dir=scratch) as empty:
        env = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": os.environ.get("PYTHONPYCACHEPREFIX", f"{scratch}/bytecode"),
            "NUMBA_CACHE_DIR": empty if first else f"{scratch}/compiled",
        }
        start, before = time.perf_counter(), sum(os.times()[2:4])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, *arguments], env=env, cwd=scratch, **pipes) as child:
            child.stdout.readline()
            printed = time.perf_counter() - start
            messages = child.communicate()[1]
        if child.returncode:
            sys.exit(messages)
        return printed, time.perf_counter() - start, sum(os.times()[2:4]) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, required=True)
    parser.add_argument("--repeats", type=int, default=5, help="first runs get at most 2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        todo = jobs(options.data_dir.resolve(), f"{scratch}/results")
        times = {name: [] for name in todo}
        for turn in range(options.repeats + 1):  # The first turn fills the caches.
            for name, (arguments, _, first) in todo.items():
                if not first or turn in (1, 2):
                    times[name] += [run(arguments, scratch, first)][: turn > 0]
    best = {
        name: [min(column) for column in zip(*rows, strict=True)] for name, rows in times.items()
    }
    print(f"{'':32}{'printed':>9}{'ended':>9}{'ratio':>8}{'processor':>12}{'ratio':>8}")
    for name, (printed, ended, processor) in best.items():
        unit = todo[name][1]
        print(
            f"{name:32}{printed:7.2f} s{ended:7.2f} s{ended / best[unit][1]:6.2f} {unit}"
            f"{processor:10.2f} s{processor / best[unit][2]:6.2f} {unit}"
        )


if __name__ == "__main__":
    main()
