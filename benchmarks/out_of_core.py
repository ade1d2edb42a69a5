"""From files on disk to the RFT table, for 500 to 5,000 subjects x 327,684 vertices.

    python benchmarks/out_of_core.py --scratch DIR

Writes 6.5 GB of per-subject mgh files into a temporary folder under DIR. Before each timed run the
files are dropped from the operating system's cache (Linux), and each run is a fresh process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from main_job import peak_megabytes

import surfstat as ss
from surfstat.simulate import meshes


def files(folder, n):
    return [[folder / f"{side}.{subject}.mgh" for subject in range(n)] for side in ("lh", "rh")]


def write_study(folder, n):
    """Each subject is a random mixture of 100 smooth maps, which is quick to make."""
    rng, surface = np.random.default_rng(0), meshes.cortex(7).surface
    maps = ss.smooth(rng.standard_normal((100, surface.n_vertices)), surface, 8).astype(np.float32)
    for start in range(0, n, 100):
        for row, values in enumerate(rng.standard_normal((100, 100), np.float32) @ maps / 10 + 2.5):
            ss.write_maps(folder / f"{start + row}.mgh", values, surface)
    ss.write_surface(folder / "white", surface, format="freesurfer")
    os.sync()


def forget(folder, n):
    for path in np.ravel(files(folder, n)):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def analyse(folder, n, permutations):
    start, rng = time.perf_counter(), np.random.default_rng(1)
    surface = ss.read_surface(folder / "lh.white", folder / "rh.white")
    table = {"age": rng.uniform(20, 70, n), "group": rng.choice(["a", "b"], n)}
    cspm = ss.fit_glm(ss.open_data(*files(folder, n)), surface, "age + group", table).contrast(
        "group"
    )
    (
        ss.permutation_test(cspm, n_resamples=permutations, rng=0)
        if permutations
        else ss.rft_test(cspm)
    ).table()
    print(f"{time.perf_counter() - start:.1f} s, {peak_megabytes():.0f} MB resident")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 1000, 2500, 5000])
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return analyse(Path(options.child[0]), *map(int, options.child[1:]))
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:

        def child(n, permutations=0):
            forget(Path(name), n)
            command = [sys.executable, __file__, "--child", name, str(n), str(permutations)]
            return subprocess.run(
                command, check=True, stdout=subprocess.PIPE, text=True
            ).stdout.strip()

        write_study(Path(name), max(options.sizes))
        child(20)  # fills the cache of compiled code
        for n in options.sizes:
            forget(Path(name), n)
            start = time.perf_counter()
            size = sum(len(path.read_bytes()) for path in np.ravel(files(Path(name), n)))
            reading = time.perf_counter() - start
            found = child(n)
            print(
                f"{n} subjects ({size / 1e9:.1f} GB): reading once {reading:.1f} s; to the table "
                f"{found}; {float(found.split()[0]) / reading:.1f}x the reading",
                flush=True,
            )
        n = options.sizes[1 % len(options.sizes)]
        child(20, 30)
        print(f"{n} subjects, 255 streamed permutations: {child(n, 255)}")


if __name__ == "__main__":
    main()
