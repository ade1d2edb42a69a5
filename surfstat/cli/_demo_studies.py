"""The demo's simulated studies. Each returns its story and the lines of its `glm` options."""

from pathlib import Path

import numpy as np
import pandas as pd

from surfstat import io
from surfstat._atomic import atomic_path
from surfstat._types import Array
from surfstat.domain import Interval, Surface
from surfstat.simulate import meshes, random_fields

_SEED = 1


def thickness(folder: Path) -> tuple[str, list[list[str]]]:
    rng, brain, n = np.random.default_rng(_SEED), meshes.cortex(5), 40
    cortex = brain.surface.subset(brain.mask)
    people = pd.DataFrame(
        {
            "subject": [f"sub-{number:02d}" for number in range(1, n + 1)],
            "group": np.tile(["control", "patient"], n // 2),
            "age": rng.integers(20, 70, n),
        }
    )

    def patch(near: tuple[float, float, float], fwhm: float) -> Array:
        centre = int(np.linalg.norm(brain.inflated.vertices - near, axis=1).argmin())
        return np.asarray(0.5 ** (2 * cortex.distances(centre) / fwhm) ** 2)

    effect = 0.3 * patch((66, 22, 18), 34) - 0.35 * patch((-70, -25, 0), 42)
    maps = 2.5 - 0.03 * brain.sulcal_depth + 0.15 * random_fields(cortex, n, 14, rng)
    maps += np.outer(people["age"] - 45, -0.004) + np.outer(people["group"] == "patient", effect)

    for name, surface in (("white", brain.surface), ("inflated", brain.inflated)):
        for side, part in zip(("lh", "rh"), surface.parts, strict=True):
            faces = surface.faces[
                (surface.faces[:, 0] >= part.start) & (surface.faces[:, 0] < part.stop)
            ]
            io.write_surface(
                folder / f"{side}.{name}.surf.gii",
                Surface(
                    surface.vertices[part.start : part.stop],
                    faces - part.start,
                    hemisphere=part.hemisphere,
                ),
            )
    io.write_maps(folder / "thickness.mgz", np.nan_to_num(maps), cortex)
    io.write_maps(folder / "sulc.mgz", brain.sulcal_depth, cortex)
    io.write_maps(folder / "cortex.mgz", brain.mask, cortex)
    io.write_labels(folder / "regions.annot", brain.atlas, cortex)
    _write_csv(folder / "participants.csv", people)
    files = {
        "--surface": "white.surf.gii",
        "--data": "thickness.mgz",
        "--mask": "cortex.mgz",
        "--atlas": "regions.annot",
        "--inflated": "inflated.surf.gii",
        "--sulc": "sulc.mgz",
    }
    return (
        "This study is simulated: cortical thickness of 20 controls and 20 patients on a made-up "
        "brain.\n"
        "Patients were given a thinner patch on the left (-0.35 mm) and a thicker one on the right "
        "(+0.3 mm).",
        [
            *([flag, str(folder / f"{{hemi}}.{name}")] for flag, name in files.items()),
            ["--design", str(folder / "participants.csv")],
            ["--model", "age + group", "--contrast", "patient - control"],
        ],
    )


def gait(folder: Path) -> tuple[str, list[list[str]]]:
    rng, cycle, n = np.random.default_rng(_SEED), np.arange(101), 30

    def bump(centre: float, fwhm: float) -> Array:
        return 0.5 ** (2 * (cycle - centre) / fwhm) ** 2

    groups = np.tile(["control", "patient"], n // 2)
    angles = (
        4 + 15 * bump(15, 20) + 56 * bump(73, 26) + 3.5 * random_fields(Interval(101), n, 22, rng)
    )
    angles -= np.outer(groups == "patient", 7 * bump(72, 18))
    table = pd.DataFrame(angles.round(2), columns=[f"p{node:03d}" for node in cycle])
    table.insert(0, "group", groups)
    table.insert(0, "subject", [f"sub-{number:02d}" for number in range(1, n + 1)])
    _write_csv(folder / "knee_flexion.csv", table)
    return (
        "This study is simulated: knee flexion over the gait cycle in 15 controls and 15 "
        "patients.\n"
        "Patients were given 7 degrees less flexion around 72% of the cycle.",
        [
            ["--curves", str(folder / "knee_flexion.csv"), "--unit", "%"],
            ["--label", "Knee flexion (°)"],
            ["--model", "group", "--contrast", "patient - control"],
        ],
    )


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    with atomic_path(path) as temporary:
        table.to_csv(temporary, index=False)
