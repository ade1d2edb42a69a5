"""Resampling a hemisphere of 150,000 vertices to a mesh of fsaverage's size, against wb_command.

python benchmarks/resampling.py
"""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

import surfstat as ss
from surfstat.simulate import meshes


def subject_sphere(n, rng):
    """Uneven in density as a registered sphere is, and numbered at random."""
    k = np.arange(n) + 0.5
    z, turn = 1 - 2 * k / n, np.pi * (1 + 5**0.5) * k
    points = np.column_stack([np.sqrt(1 - z * z) * f(turn) for f in (np.cos, np.sin)] + [z])
    points += 0.05 * np.sin(7 * points[:, ::-1]) + 0.001 * rng.standard_normal((n, 3))
    points = rng.permutation(points / np.linalg.norm(points, axis=1, keepdims=True))
    return ss.Surface(100 * points, ConvexHull(points).simplices)


def seconds(call):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def main(folder):
    rng = np.random.default_rng(0)
    old, new = subject_sphere(150_000, rng), meshes.sphere(7)
    data = rng.standard_normal(old.n_vertices)
    names = ("data.func", "old.surf", "new.surf", "old.shape", "new.shape", "a.func", "b.func")
    values, source, target, before, after, ours, theirs = (folder / f"{n}.gii" for n in names)
    ss.write_maps(values, data, old)
    for sphere, path, areas in ((old, source, before), (new, target, after)):
        ss.write_surface(path, sphere)
        ss.write_maps(areas, sphere.vertex_sizes, sphere)
    for method, peer in (
        ("area", "ADAP_BARY_AREA"),
        ("barycentric", "BARYCENTRIC"),
        ("nearest", ""),
    ):
        inside = seconds(partial(ss.resample, data, old, new, method=method))
        command = [sys.executable, "-m", "surfstat", "resample", "--data", values, "--out", ours]
        command += ["--source", source, "--target", target, "--method", method]
        whole = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        line = f"{method:12} ss.resample {inside:.2f} s, the command {whole:.2f} s"
        if peer and shutil.which("wb_command"):
            command = ["wb_command", "-metric-resample", values, source, target, peer, theirs]
            command += ["-area-metrics", before, after] * (method == "area")
            other = seconds(partial(subprocess.run, command, check=True, capture_output=True))
            differing = np.mean(np.abs(ss.read_data(ours) - ss.read_data(theirs)) > 1e-3)
            line += f", wb_command {other:.2f} s ({other / whole:.1f} times as long); "
            line += f"{differing:.2%} of vertices differ by over 0.001"
        print(line)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
