"""Write the example meshes as GIFTI files: `python example_surfaces/make.py [FOLDER]`."""

import sys
from pathlib import Path

from surfstat.io import write_labels, write_maps, write_surface
from surfstat.simulate import meshes


def make(folder: Path) -> list[Path]:
    brain = meshes.cortex()
    surfaces = {
        "sheet": meshes.sheet(),
        "sheet_with_hole": meshes.sheet_with_hole(),
        "sphere": meshes.sphere(),
        "cortex": brain.surface,
        "inflated": brain.inflated,
    }
    written = []
    for name, surface in surfaces.items():
        written += write_surface(folder / f"{name}.surf.gii", surface)
    for name, values in {"sulcal_depth": brain.sulcal_depth, "mask": brain.mask}.items():
        written += write_maps(folder / f"{name}.shape.gii", values, brain.surface)
    return written + write_labels(folder / "atlas.label.gii", brain.atlas, brain.surface)


if __name__ == "__main__":
    print(*make(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent), sep="\n")
