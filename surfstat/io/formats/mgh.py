"""FreeSurfer's mgh and mgz, and how such volumes hold surface data."""

import struct
from pathlib import Path

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import File

_TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
_HEADER = 284
_ICOSAHEDRA = {10 * 4**order + 2 for order in range(1, 9)}


def read(file: File) -> Contents:
    _, *grid, n_frames, code = struct.unpack_from(">6i", file.head)
    if code not in _TYPES:
        raise InputError(f"its header gives the unknown MGH data type {code}.")
    maps = file.rows(_HEADER, _TYPES[code], (n_frames, count_vertices(grid)))
    format = "mgz" if file.zipped else "mgh"
    return Contents(f"FreeSurfer {format}", format, maps=maps)


def count_vertices(grid: list[int]) -> int:
    """Vertices in a voxel grid. FreeSurfer folds long maps: 27,307 × 1 × 6, or 42 × 47 × 83."""
    count = grid[0] * grid[1] * grid[2] if min(grid) > 0 else 0
    if min(grid) > 1 and count not in _ICOSAHEDRA:
        raise InputError(
            f"it is a volume of {' × '.join(map(str, grid))} voxels, not surface data. Project it "
            "first, with mri_vol2surf or wb_command -volume-to-surface-mapping."
        )
    return count


def write(path: Path, contents: Contents) -> None:
    from nibabel.freesurfer.mghformat import MGHImage

    MGHImage(as_volume(contents.maps), np.eye(4)).to_filename(path)


def as_volume(maps: Array) -> Array:
    """(n_vertices, 1, 1), with a fourth axis only for several maps."""
    volume = maps.T[:, None, None, :]
    return volume[..., 0] if len(maps) == 1 else volume


FORMAT = Format(
    "FreeSurfer",
    read,
    rb"\0..\x01(?!\0{4}).{16}\0\0\0[\0-\x0a]",  # an intent and version 1, the sizes, a type
    maps={name: Writer((f".{name}",), write, prefix=True) for name in ("mgh", "mgz")},
)
