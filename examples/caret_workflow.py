"""The analysis in section 8 of Diedrichsen (2005), on Caret files that this script generates.

Thirteen made-up people have a map for the contrast of interest and one for movement against
rest. The first holds two true decreases, one in each hemisphere.

    python examples/caret_workflow.py --out caret-example
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import surfstat as ss
from surfstat.simulate.meshes import cortex

N_PEOPLE = 13
SETTINGS = {"alternative": "less", "threshold": 3.61, "min_size": 17, "method": "caret"}


def make_files(folder: Path, subdivisions: int) -> None:
    """Write coord, topo, metric and paint files for both hemispheres."""
    brain, rng = cortex(subdivisions), np.random.default_rng(2005)
    surface = brain.surface
    ss.write_surface(folder / "fiducial.coord", surface)
    ss.write_labels(folder / "regions.paint", brain.atlas, surface)

    def bump(region: str) -> np.ndarray:
        inside = np.flatnonzero(brain.atlas.mask(region))
        points = surface.vertices[inside]
        centre = inside[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        return np.exp(-((surface.distances(centre) / 14) ** 2))

    effects = {
        "errors": -(bump("lh.postcentral") + 0.8 * bump("rh.parietal")),
        "movement": np.where(brain.atlas.mask("precentral", "postcentral", "parietal"), 0.4, -0.4),
    }
    for name, effect in effects.items():
        noise = ss.average_neighbours(
            rng.standard_normal((N_PEOPLE, surface.n_vertices)), surface, iterations=4, strength=0.5
        )
        people = (effect + 0.4 * noise / noise.std()) * brain.mask  # Caret's missing value is 0.
        columns = {f"s{number:02d}": values for number, values in enumerate(people, 1)}
        ss.write_maps(folder / f"{name}.metric", columns | {"mean": people.mean(axis=0)}, surface)


def analyse(folder: Path) -> None:
    def both(name: str, ending: str) -> list[Path]:
        return [folder / f"{name}.{side}.{ending}" for side in "LR"]

    # 8.1: caret_getsurface and caret_calcarea.
    surface = ss.read_surface(*both("fiducial", "coord"), topo=both("fiducial", "topo"))
    print(f"{surface.n_vertices:,} nodes, {surface.area:,.0f} mm²")

    # 8.2: caret_getcSPM on the paper's columns 1 to 13, caret_estsmoothness and caret_savecSPM.
    data = ss.read_data(*both("errors", "metric"), columns=range(N_PEOPLE), domain=surface)
    fit = ss.fit_glm(data, surface, zeros_missing=True)
    cspm = fit.contrast()
    smoothness = ss.estimate_smoothness(fit, method="caret")
    print(f"FWHM {smoothness.fwhm:.2f} mm; along x, y and z {np.round(smoothness.fwhm_axes, 2)}")
    print("Saved", *ss.write_cspm(folder / "cspm.metric", data, fit, cspm))

    # caret_list(S, cSPM, 3.61, 17, 'sort_by', 'area', 'sign', -1)
    print("\nWhole cortex")
    print(ss.rft_test(cspm, **SETTINGS).table(sort_by="size", subpeaks=0))

    # 8.3: caret_surfacesubset. The region must be independent of the contrast that is tested.
    movement = ss.read_data(*both("movement", "metric"), columns=range(N_PEOPLE), domain=surface)
    active = ss.fit_glm(movement, surface, zeros_missing=True).contrast().stat > 0
    print("\nWhere movement exceeds rest")
    print(ss.rft_test(cspm, within=active, **SETTINGS).table(sort_by="size", subpeaks=0))

    paint = ss.read_atlas(*both("regions", "paint"), domain=surface)
    print("\nLeft postcentral region of the paint file")
    result = ss.rft_test(cspm, within=paint.mask("lh.postcentral"), **SETTINGS)
    print(result.table(sort_by="size", subpeaks=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("caret-example"), help="folder for files")
    parser.add_argument("--quick", action="store_true", help="use a coarser mesh")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.SurfstatWarning)  # Each table lists its own.
    make_files(options.out, 5 if options.quick else 6)
    analyse(options.out)
