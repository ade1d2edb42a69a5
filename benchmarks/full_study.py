"""The main benchmark: `surfstat glm` on 100 subjects x 327,684 vertices, from files to the end.

    python benchmarks/full_study.py --data-dir DATA --release CHECKOUT

The mesh is fsaverage5 with each triangle split twice, and each subject has an mgh file for each
hemisphere. Each job is a fresh process with warm compiled code and, unless it says "again", an
empty cache. A is the time to import NumPy, scipy.stats, pandas, nibabel and pyplot. F is A, plus
reading the files once, plus one float32 product of 5,000 x 100 by the data.
"""

import argparse
import gc
import json
import os
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIDES, N = ("lh", "rh"), 100
A = "import numpy, scipy.stats, pandas, nibabel, matplotlib.pyplot"
#: The function behind each stage. A stage's time leaves out that of the stages within it.
STAGES = {
    "read": "analysis.family:load_study",
    "resample": "analysis.maps:subject_maps",
    "smooth": "analysis.cache:CachedSmoother.__call__",
    "fit": "analysis.glm:planned_tests",
    "theory": "analysis.glm:rft_test",
    "shuffle": "analysis.glm:permutation_test",
    "write": "analysis.glm:write_results",
}


def child(arguments):
    """Run the command, and leave its stages' times and its peak memory in measured.json."""
    seconds, running = dict.fromkeys(STAGES, 0.0), []

    def timed(stage, function):
        def wrapper(*args, **named):
            running.append(stage)
            start = time.perf_counter()
            try:
                return function(*args, **named)
            finally:
                seconds[running.pop()] += (spent := time.perf_counter() - start)
                if running:
                    seconds[running[-1]] -= spent

        return wrapper

    from surfstat.cli import main

    gc.set_threshold(20_000)  # as the command does before it imports these modules

    if not os.environ.get("RELEASED"):
        for stage, place in STAGES.items():
            module, _, path = place.partition(":")
            within, _, name = path.rpartition(".")
            owner = pkgutil.resolve_name(f"surfstat.{module}:{within}")
            setattr(owner, name, timed(stage, getattr(owner, name)))
    sys.argv[1:] = arguments
    status = main()
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    Path("measured.json").write_text(json.dumps({"stages": seconds, "megabytes": peak}))
    return status


def split(faces, *values):
    """Each triangle in four, with the values of the new vertices halfway."""
    import numpy as np

    ends = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2))
    edges, side = np.unique(ends, axis=0, return_inverse=True)
    (a, b, c), (ab, bc, ca) = faces.T, (side.reshape(-1, 3) + len(values[0])).T
    finer = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    return finer, *(np.concatenate([x, x[edges].mean(axis=1)]) for x in values)


def make_study(folder, fsaverage5):
    import nibabel.freesurfer as fs
    import numpy as np
    import pandas as pd
    from resampling import subject_sphere

    import surfstat as ss
    from surfstat.simulate import meshes

    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": [f"s{k:03}" for k in range(N)], "age": rng.uniform(20, 70, N)})
    people["group"] = ["control", "patient"] * (N // 2)
    for name, count in {"people": N, "16": 16, "8": 8}.items():  # A few suffice for compiling.
        people[:count].to_csv(folder / f"{name}.csv", index=False)
    cortex, ball = meshes.cortex(7), meshes.sphere(7)
    for name in ("maps", "subjects/template/surf", *(f"subjects/{x}/surf" for x in people.id)):
        (folder / name).mkdir(parents=True)
    for side, part in zip(SIDES, cortex.surface.parts, strict=True):
        white, faces = fs.read_geometry(fsaverage5 / f"{side}.white")
        inflated = fs.read_geometry(fsaverage5 / f"{side}.inflated")[0]
        sulc = fs.read_morph_data(fsaverage5 / f"{side}.sulc").astype(float)
        coarse = ss.Surface(white, faces)
        maps = ss.random_fields(coarse, N, 12, rng=rng) / 4
        maps -= np.outer(people.age - 45, 0.01 * coarse.disc(1000, 20))
        fine = split(*split(faces, white, inflated, sulc, maps.T))
        fs.write_geometry(folder / f"{side}.white", fine[1], fine[0])
        fs.write_geometry(folder / f"{side}.inflated", fine[2], fine[0])
        fs.write_morph_data(folder / f"{side}.sulc", fine[3])
        surface = ss.Surface(fine[1], fine[0])
        for name, values in zip(people.id, fine[4].T, strict=True):
            noisy = 2.5 + values + rng.standard_normal(len(values)) / 10
            ss.write_maps(folder / f"maps/{side}.{name}.mgh", noisy, surface)

        # The subjects share one native mesh, which is nevertheless read and searched for each.
        template = folder / "subjects/template/surf"
        points = cortex.surface.vertices[part.start : part.stop]
        fs.write_geometry(template / f"{side}.white", points, ball.faces)
        fs.write_geometry(template / f"{side}.sphere.reg", ball.vertices, ball.faces)
        native = subject_sphere(140_000, rng)
        order = np.lexsort(np.round(native.vertices).T)  # FreeSurfer numbers them slice by slice.
        points, faces = native.vertices[order], np.argsort(order)[native.faces]
        fs.write_geometry(folder / f"{side}.native.reg", points, faces)
        fs.write_geometry(folder / f"{side}.native", points * [0.6, 1, 0.8], faces)
        for home in (folder / f"subjects/{name}/surf" for name in people.id):
            os.link(folder / f"{side}.native.reg", home / f"{side}.sphere.reg")
            os.link(folder / f"{side}.native", home / f"{side}.white")
            fs.write_morph_data(home / f"{side}.thickness", rng.normal(2.5, 0.3, len(points)))


def floor(folder):
    """Seconds to read the files once, and for the bare product, on all cores."""
    import numpy as np

    start = time.perf_counter()
    data = np.empty((N, 2, 163_842), np.float32)
    for row, file in zip(data.reshape(2 * N, -1), sorted(folder.glob("maps/*")), strict=True):
        row[:] = np.fromfile(file, ">f4", len(row), offset=284)
    weights, data = np.ones((250, N), np.float32), data.reshape(N, -1)
    out = np.empty((len(weights), data.shape[1]), np.float32)
    for _ in range(5000 // len(weights)):
        np.matmul(weights, data, out=out)
    return time.perf_counter() - start


def run(folder, arguments, checkout=None, keep_cache=False):
    """Seconds to the end, and of the processor."""
    if not keep_cache:
        shutil.rmtree(folder / "cache/surfstat", ignore_errors=True)
    shutil.rmtree(folder / "out", ignore_errors=True)
    env = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    if checkout:
        env |= {"PYTHONPATH": str(checkout.resolve()), "RELEASED": "1"}
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run([sys.executable, *arguments], env=env, cwd=folder, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - start, sum(os.times()[2:4]) - before


def jobs():
    """Each job's arguments, and its target."""
    model = "--design people.csv --model age+group --contrast age"
    table = f"{model} --surface lh.white --surface rh.white"
    table += " --data maps/lh.{id}.mgh --data maps/rh.{id}.mgh"
    smooth = f"{table} --smooth 10"
    out = f"{smooth} --out out"
    out += "".join(f" --{name} {side}.{name}" for name in ("inflated", "sulc") for side in SIDES)
    native = f"{model} --freesurfer subjects --template template --smooth 10"
    return {
        "Table only": (table, "1.5 A"),
        "and --smooth 10": (smooth, "3 A"),
        "and --smooth 10, again": (smooth.replace("contrast age", "contrast group"), ""),
        "and --out": (out, "4 A"),
        "and --permutations 5000": (f"{out} --seed 0 --permutations 5000", "3 F"),
        "or 1000 with --tfce": (f"{out} --seed 0 --permutations 1000 --tfce", "0.5 R"),
        "--freesurfer --smooth 10": (native, ""),
        "--freesurfer, again": (native.replace("contrast age", "contrast group"), ""),
    }


def measure(folder, options):
    todo = {k: v for k, v in jobs().items() if any(word in k for word in options.only)}
    glm, tfce = [__file__, "--child", "glm"], jobs()["or 1000 with --tfce"][0].split()
    brief = [{"1000": "20", "people.csv": "16.csv"}.get(word, word) for word in tfce]
    if not options.warm:
        run(folder, [*glm, *brief])
        run(folder, [*glm, *jobs()["--freesurfer --smooth 10"][0].replace("people", "8").split()])
    units = {"A": min(run(folder, ["-c", A])[0] for _ in range(3))}
    units["F"] = units["A"] + floor(folder)
    if options.release:
        if not options.warm:
            run(folder, [*glm, *brief], options.release)
        units["R"], processor = run(folder, [*glm, *tfce], options.release)
        peak = json.loads((folder / "measured.json").read_text())["megabytes"]
        print(f"R is the release's TFCE job: {processor:.1f} s of the processor, {peak:.0f} MB.")
    print(", ".join(f"{name} = {seconds:.2f} s" for name, seconds in units.items()))
    columns = ("seconds", "ratio", "target", "processor", "MB", *STAGES, "the rest")
    print(f"{'':25}" + "".join(f"{name:>10}" for name in columns))
    for name, (arguments, target) in todo.items():
        wall, processor = run(folder, [*glm, *arguments.split()], keep_cache="again" in name)
        found = json.loads((folder / "measured.json").read_text())
        unit = target[-1] if target and target[-1] in units else "A"
        stages = [*found["stages"].values(), wall - sum(found["stages"].values())]
        print(
            f"{name:25}{wall:10.1f}{wall / units[unit]:8.2f} {unit}{target:>10}{processor:10.1f}"
            f"{found['megabytes']:10.0f}" + "".join(f"{x:10.1f}" for x in stages),
            flush=True,
        )


def main():
    if sys.argv[1:2] == ["--child"]:
        return child(sys.argv[2:])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, required=True, help="holds fsaverage5")
    parser.add_argument("--release", type=Path, help="a checkout whose TFCE job is the yardstick R")
    parser.add_argument("--folder", type=Path, help="keep the study's files here for another run")
    parser.add_argument("--only", nargs="+", default=[""], help="jobs with one of these words")
    parser.add_argument("--warm", action="store_true", help="the loops are compiled already")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        if not (folder / "people.csv").exists():
            folder.mkdir(parents=True, exist_ok=True)
            make_study(folder, options.data_dir / "fsaverage5")
        return measure(folder, options)


if __name__ == "__main__":
    sys.exit(main())
