"""The .raw maps of ENIGMA-Shape: little-endian float32 for each vertex, with no header."""

import re

import numpy as np

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.stream import File


def read(file: File) -> Contents:
    raw = file.whole()
    values = np.frombuffer(raw, "<f4", len(raw) // 4)
    # Bytes of another type or order come out as numbers of every magnitude.
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(raw) % 4 or ((sizes < 1e-30) | (sizes > 1e12)).any():
        raise InputError(
            "it does not hold little-endian 32-bit floats, as ENIGMA-Shape's .raw files do. "
            "Convert it to .npy or text."
        )
    return Contents("ENIGMA shape map", maps=values[None])


FORMAT = Format(
    "ENIGMA shape",
    read,
    lambda file: file.suffix == ".raw" and not re.fullmatch(rb"[\s -~]{5,}", file.head),
)
