"""PNG files, written on all cores. Pillow's encoder uses one, and takes twice as long on it."""

import struct
import zlib

import numpy as np
from PIL import Image

from surfstat._blocks import thread_map
from surfstat._types import Array

_BAND = 128  # rows that are compressed together


def encode(rgba: Array, dpi: float) -> bytes:
    """An opaque image, without its alpha."""
    height, width, _ = rgba.shape
    rgb = np.frombuffer(Image.fromarray(rgba).tobytes("raw", "RGB"), np.uint8).reshape(height, -1)
    rows = np.empty((height, 1 + 3 * width), np.uint8)
    rows[:, 0], rows[0, 1:] = 2, rgb[0]  # Filter 2 stores a row's difference from the one above.
    np.subtract(rgb[1:], rgb[:-1], out=rows[1:, 1:])

    def deflated(top: int) -> bytes:
        packer = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
        packed = packer.compress(rows[top : top + _BAND].data)
        return packed + packer.flush(zlib.Z_SYNC_FLUSH if top + _BAND < height else zlib.Z_FINISH)

    bands = b"".join(thread_map(deflated, range(0, height, _BAND)))
    per_metre = round(dpi / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT\x78\x01" + bands + struct.pack(">I", zlib.adler32(rows.data)),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each))
        for each in chunks
    )
