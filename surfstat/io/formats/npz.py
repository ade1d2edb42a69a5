"""NumPy's .npz. Arrays of objects are left out, since reading them would run a pickle."""

import io
import math
import zipfile

import numpy as np

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat.io.formats import npy
from surfstat.io.formats.base import Format
from surfstat.io.formats.labelled import foreign
from surfstat.io.formats.variables import Variables, facts, flattened
from surfstat.io.stream import MAX_PARSED_BYTES, File, check_size


def read(file: File) -> Variables:
    with foreign(), zipfile.ZipFile(io.BytesIO(file.whole())) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_PARSED_BYTES)
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name.removesuffix(".npy"): npy_array(archive.read(name)) for name in names}
    for name in (name for name, array in arrays.items() if array is None):
        warn(
            f"{file.path}: {name!r} holds Python objects, which are not safe to read. If it is "
            "needed, save it with .astype(str) or .astype(float)."
        )
    return dict(flattened("", arrays))


def npy_array(content: bytes) -> Array | None:
    """The array, once the file is known to be as long as its header says; None for objects."""
    shape, _, dtype, offset = npy.header(content[: content.find(b"\n", 12) + 1])
    if dtype.hasobject:
        return None
    if (size := offset + math.prod(shape) * max(dtype.itemsize, 1)) > len(content):
        raise InputError(f"it is not a whole array: {len(content):,} of {size:,} bytes are there.")
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


FORMAT = Format(
    "NumPy archive",
    read,
    rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy",
    gives="curves",
    facts=lambda file: facts(read(file)),
)
