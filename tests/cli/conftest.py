import numpy as np
import pandas as pd
import pytest
from studies import people, planted

import surfstat as ss
from surfstat.simulate import meshes

BRAIN = meshes.cortex(2)


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A study on disk, in the current folder: surfaces, stacks, a file per subject, and curves."""
    monkeypatch.chdir(tmp_path)
    surface, design = (
        BRAIN.surface,
        people(18).assign(subject=["007", "7", "10", "100", *map(str, range(20, 34))]),
    )
    maps = ss.random_fields(surface, 18, 50, 0) + np.outer(
        design["group"] == "b", 3 * surface.disc(20, 30)
    )
    maps = (maps * BRAIN.mask).astype(np.float32)
    ss.write_surface("surf.gii", surface)
    for side, path in zip(("lh", "rh"), sorted(tmp_path.glob("*.gii")), strict=True):
        path.rename(f"{side}.surf.gii")
    ss.write_maps("y.mgz", maps, surface)
    ss.write_labels("atlas.annot", BRAIN.atlas, surface)
    for name, values in zip(design["subject"], maps, strict=True):
        ss.write_maps(f"s/{name}.mgh", values, surface)
    design.to_csv("people.csv", index=False)
    design[::-1].to_csv("reversed.csv", index=False)
    for seed in (0, 1):
        design.join(pd.DataFrame(planted(ss.Interval(30), 18, seed=seed)).add_prefix("t")).to_csv(
            f"curves{seed}.csv", index=False
        )
    return maps
