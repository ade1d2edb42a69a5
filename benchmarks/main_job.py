"""Arrays to finished table for 100 subjects x 327,684 vertices, beside BrainStat.

    python benchmarks/main_job.py --brainstat-python ENV/bin/python

BrainStat pins old libraries, so it runs in an environment of its own. Each tool gets a fresh
process and the same files; its peak memory includes the data.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def with_surfstat(vertices, faces, data, age):
    import surfstat as ss

    fit = ss.fit_glm(data, ss.Surface(vertices, faces), "age", {"age": age})
    result = ss.rft_test(fit.contrast("age"), alternative="greater")
    result.table()
    return np.nanmax(result.stat)


def with_brainstat(vertices, faces, data, age):
    from brainstat.stats.SLM import SLM
    from brainstat.stats.terms import FixedEffect

    surface = {"tri": faces + 1, "coord": vertices.T}
    model = SLM(FixedEffect(age, "age"), age, surf=surface, correction="rft", two_tailed=False)
    model.fit(data)
    return model.t.max()


def peak_megabytes():
    """Unlike getrusage, this does not inherit the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def child(tool, folder):
    arrays = [np.load(folder / f"{name}.npy") for name in ("vertices", "faces", "data", "age")]
    if tool == "brainstat":
        import brainstat.stats.SLM  # noqa: F401 (imports are not timed)
    else:
        import surfstat  # noqa: F401
    seconds = []
    for _ in range(1 if tool == "brainstat" else 6):
        start = time.perf_counter()
        top = globals()[f"with_{tool}"](*arrays)
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes(), "top": float(top)}))


def make_study(folder):
    import surfstat as ss
    from surfstat.simulate import meshes

    rng, surface = np.random.default_rng(0), meshes.cortex(7).surface
    age = rng.uniform(20, 70, 100)
    data = 2.5 + ss.smooth(rng.standard_normal((100, surface.n_vertices)), surface, 8)
    data += np.outer(age, 0.002 * surface.disc(1000, 20))
    for name, array in {
        "vertices": surface.vertices,
        "faces": surface.faces,
        "data": data,
        "age": age,
    }.items():
        np.save(folder / name, array)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brainstat-python", help="an interpreter that has BrainStat")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return child(options.child[0], Path(options.child[1]))

    def run(python, tool, folder):
        done = subprocess.run(
            [python, __file__, "--child", tool, folder], check=True, stdout=subprocess.PIPE
        )
        return json.loads(done.stdout.splitlines()[-1])

    with tempfile.TemporaryDirectory() as folder:
        make_study(Path(folder))
        run(sys.executable, "surfstat", folder)  # fills the cache of compiled code
        ours = run(sys.executable, "surfstat", folder)
        first, warm = ours["seconds"][0], np.median(ours["seconds"][1:])
        print(
            f"surfstat:  {warm:.2f} s ({first:.2f} s as a process's first call), "
            f"{ours['megabytes']:.0f} MB"
        )
        if options.brainstat_python:
            peer = run(options.brainstat_python, "brainstat", folder)
            np.testing.assert_allclose(ours["top"], peer["top"], rtol=1e-6)
            slow = peer["seconds"][0]
            print(f"BrainStat: {slow:.1f} s, {peer['megabytes']:.0f} MB")
            print(
                f"{slow / warm:.0f}x faster ({slow / first:.0f}x on the first call), in "
                f"{ours['megabytes'] / peer['megabytes']:.2f} of the memory"
            )


if __name__ == "__main__":
    main()
