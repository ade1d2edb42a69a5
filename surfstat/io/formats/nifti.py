"""NIfTI files that hold surface data."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format, Writer
from surfstat.io.formats.mgh import as_volume, count_vertices
from surfstat.io.stream import File

SIGNATURE = rb"(.{4}n\+2\0|.{344}n\+1\0)"
_VECTORS = (1004, 1005, 1006, 1007, 1008, 1010, 2003, 2004)  # intents with components on axis 5


def read(file: File) -> Contents:
    header, shape = read_header(file)
    stack = (int(np.prod(shape[3:], dtype=object)), count_vertices(shape[:3]))
    maps = with_variates(read_values(file, header, stack), shape, int(header["intent_code"]))
    return Contents("NIfTI maps", "nifti", maps=maps)


def with_variates(maps: Array, shape: list[int], intent: int) -> Array:
    """The frames of a volume, with the components of vectors as variates."""
    if intent not in _VECTORS or len(maps) == shape[3]:
        return maps
    return maps.reshape(-1, shape[3], maps.shape[1]).transpose(1, 2, 0)


def read_header(file: File) -> tuple[Any, list[int]]:
    """The header and the shape. nibabel's checks are off, as they refuse some sound CIFTI files."""
    from nibabel import nifti1, nifti2, spatialimages

    kind: Any = nifti2.Nifti2Header if file.head[4:7] == b"n+2" else nifti1.Nifti1Header
    size = kind.template_dtype.itemsize
    order = "<" if int.from_bytes(file.head[:4], "little") == size else ">"
    if len(file.head) < size:
        raise InputError("it ends inside its header.")
    header = kind(file.head[:size], order, check=False)
    offset, dtype = int(header["vox_offset"]), header.get_data_dtype()
    if dtype.kind not in "iuf" or offset < size:
        raise InputError(f"its header is damaged, or its values ({dtype}) are not plain numbers.")
    try:
        return header, [*map(int, header.get_data_shape()), 1, 1, 1, 1, 1, 1, 1]
    except spatialimages.HeaderDataError:
        raise InputError("its header gives no size; it is damaged.") from None


def read_values(file: File, header: Any, shape: tuple[int, int]) -> Array:
    values = file.array(int(header["vox_offset"]), header.get_data_dtype(), shape)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if not np.isfinite(slope) or slope == 0 or (slope, intercept) == (1, 0):
        return values
    return np.asarray(values.astype(float) * slope + (intercept if np.isfinite(intercept) else 0))


def write(path: Path, contents: Contents) -> None:
    from nibabel.nifti1 import Nifti1Image

    with warnings.catch_warnings():
        # Beyond 32,767 vertices nibabel uses FreeSurfer's convention, which is what is wanted.
        warnings.filterwarnings("ignore", "Using large vector Freesurfer hack")
        Nifti1Image(as_volume(contents.maps), np.eye(4)).to_filename(path)


FORMAT = Format(
    "NIfTI", read, SIGNATURE, maps={"nifti": Writer((".nii.gz", ".nii"), write, prefix=True)}
)
