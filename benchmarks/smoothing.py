"""Time `smooth` beside nilearn's surface smoothing, set-up included, and the width each reaches."""

import argparse
import time
from pathlib import Path

import numpy as np
from nilearn.image import smooth_img
from nilearn.surface import InMemoryMesh, SurfaceImage

import surfstat as ss
from surfstat.domain.smoothing import smooth
from surfstat.io import read_surface
from surfstat.simulate import meshes


def with_nilearn(data, surface, fwhm):
    mesh, values = {}, {}
    for part in surface.parts:
        faces = surface.faces[
            (surface.faces[:, 0] >= part.start) & (surface.faces[:, 0] < part.stop)
        ]
        points = surface.vertices[part.start : part.stop].copy()
        mesh[part.hemisphere] = InMemoryMesh(points, faces - part.start)
        values[part.hemisphere] = data[:, part.start : part.stop].T.copy()
    parts = smooth_img(SurfaceImage(mesh, values), fwhm).data.parts
    return np.hstack([parts[part.hemisphere].T for part in surface.parts])


def compare(name, surface, n_maps, fwhm):
    data = np.random.default_rng(0).standard_normal((n_maps, surface.n_vertices), dtype=np.float32)
    print(f"{name}: {n_maps} maps of {surface.n_vertices:,} vertices at {fwhm:g} mm")
    seconds = []
    for tool, method in (("surfstat", smooth), ("nilearn", with_nilearn)):
        start = time.perf_counter()
        result = method(data, surface, fwhm)
        seconds.append(time.perf_counter() - start)
        reached = ss.estimate_smoothness(ss.fit_glm(result, surface)).fwhm
        print(f"  {tool:9}{seconds[-1]:7.2f} s   white noise reaches {reached:.2f} mm", flush=True)
    print(f"  nilearn / surfstat: {seconds[1] / seconds[0]:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, help="folder of real data; adds fsaverage5")
    parser.add_argument("--subdivisions", type=int, default=7, help="7 gives 327,684 vertices")
    parser.add_argument("--maps", type=int, default=100)
    parser.add_argument("--fwhm", type=float, default=10)
    options = parser.parse_args()
    smooth(np.ones(642), meshes.sphere(3), 20)  # Compile before timing.
    if options.data_dir:
        files = [options.data_dir / "fsaverage5" / f"{side}.white" for side in ("lh", "rh")]
        compare("fsaverage5", read_surface(*files), options.maps, options.fwhm)
    cortex = meshes.cortex(options.subdivisions).surface
    compare("Simulated cortex", cortex, options.maps, options.fwhm)


if __name__ == "__main__":
    main()
