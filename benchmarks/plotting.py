"""Time four views of both hemispheres against nilearn's matplotlib engine, PNG included.

Run `python benchmarks/plotting.py`; it needs nilearn. The mesh is a made-up cortex of 327,684
vertices. `--data-dir` adds the real fsaverage5, and `--quick` uses a small made-up mesh.
"""

import argparse
import io
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from nilearn.plotting import plot_surf_stat_map

import surfstat as ss
from surfstat.report import plot_map
from surfstat.simulate import meshes


def ours(surface, values, sulc):
    plot_map(values, surface, sulc=sulc, threshold=1).savefig(io.BytesIO(), dpi=200)


def nilearn(surface, values, sulc):
    figure, axes = plt.subplots(2, 2, figsize=(8, 6.5), subplot_kw={"projection": "3d"})
    for column, part in zip(axes.T, surface.parts, strict=True):
        own = slice(part.start, part.stop)
        faces = surface.faces[
            (surface.faces[:, 0] >= part.start) & (surface.faces[:, 0] < part.stop)
        ]
        for ax, view in zip(column, ("lateral", "medial"), strict=True):
            plot_surf_stat_map(
                (surface.vertices[own].copy(), faces - part.start),
                values[own],
                bg_map=sulc[own].copy(),
                hemi=part.hemisphere,
                view=view,
                threshold=1,
                colorbar=ax is axes[-1, -1],
                engine="matplotlib",
                axes=ax,
            )
    figure.savefig(io.BytesIO(), dpi=200)
    plt.close(figure)


def seconds(draw, surface, sulc):
    x, y, z = surface.vertices.T
    values = 2 * np.sin(y / 15) * np.cos(z / 12) + np.sin(x / 9)
    start = time.process_time()
    draw(surface, values, sulc)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    plt.switch_backend("agg")
    tiny, cortex = meshes.cortex(2), meshes.cortex(4 if options.quick else 7)
    for draw in (ours, nilearn):  # Compile and import before the clock starts.
        seconds(draw, tiny.inflated, tiny.sulcal_depth)
    cases = {"made-up cortex": (cortex.inflated, cortex.sulcal_depth)}
    if options.data_dir:
        folder = options.data_dir / "fsaverage5"
        cases["fsaverage5"] = (
            ss.read_surface(folder / "lh.inflated", folder / "rh.inflated"),
            ss.read_data(folder / "lh.sulc", folder / "rh.sulc")[0],
        )
    for name, (surface, sulc) in cases.items():
        quick, slow = (seconds(draw, surface, sulc) for draw in (ours, nilearn))
        print(
            f"{name}, {surface.n_vertices:,} vertices: surfstat {quick:.2f} s, "
            f"nilearn {slow:.2f} s of processor time; {slow / quick:.1f} times its speed"
        )


if __name__ == "__main__":
    main()
