"""The container of a saved analysis: a zip of one JSON tree and the .npy arrays it refers to."""

from __future__ import annotations

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from surfstat._atomic import atomic_path
from surfstat._errors import InputError
from surfstat._types import Array, frozen

FORMAT, VERSION = "surfstat-analysis", 3
_INDEX = "analysis.json"
_MAX_INDEX_BYTES, _MAX_BYTES = 1 << 28, 1 << 33


def write_archive(path: str | os.PathLike[str], tree: Mapping[str, Any]) -> None:
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def encode(value: Any, name: str) -> Any:
            if isinstance(value, np.ndarray):
                archive.compression = _compression(value)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, value, allow_pickle=False)
                return {"$array": f"{name}.npy"}
            if isinstance(value, Mapping):
                return {
                    key: encode(item, f"{name}/{key}".lstrip("/")) for key, item in value.items()
                }
            if isinstance(value, list | tuple):
                return [encode(item, f"{name}/{index}") for index, item in enumerate(value)]
            value = value.item() if isinstance(value, np.generic) else value
            infinite = isinstance(value, float) and not math.isfinite(value)
            return {"$float": str(value)} if infinite else value

        index = encode({"format": FORMAT, "version": VERSION, **tree}, "")
        archive.writestr(_INDEX, json.dumps(index, indent=1, allow_nan=False), zipfile.ZIP_DEFLATED)


def _compression(array: Array) -> int:
    """Measured numbers shrink by a twentieth, and slowly. Stretches of the array tell."""
    if array.nbytes < 1 << 18:
        return zipfile.ZIP_DEFLATED
    starts = range(0, array.size, -(-array.size // 8))
    sample = b"".join(array.flat[start : start + 512].tobytes() for start in starts)
    shrinks = len(zlib.compress(sample, 1)) < 0.7 * len(sample)
    return zipfile.ZIP_DEFLATED if shrinks else zipfile.ZIP_STORED


def read_archive(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The tree, with tuples for lists and read-only arrays."""
    with zipfile.ZipFile(path) as archive:
        if archive.getinfo(_INDEX).file_size > _MAX_INDEX_BYTES:
            raise ValueError("its index is over 256 MiB")
        index = json.loads(archive.read(_INDEX))
        if index["format"] != FORMAT or index["version"] < 1:
            raise ValueError("it is in another format")
        if index["version"] > VERSION:
            raise InputError(
                f"{path} is in format version {index['version']}, and this surfstat reads up to "
                f"version {VERSION}. Upgrade surfstat to open it."
            )
        room = _MAX_BYTES

        def decode(value: Any) -> Any:
            nonlocal room
            if isinstance(value, list):
                return tuple(map(decode, value))
            if not isinstance(value, dict):
                return value
            if "$array" in value:
                room -= archive.getinfo(value["$array"]).file_size
                if room < 0:
                    raise ValueError("it unpacks to over 8 GiB")
                return _read_array(archive, value["$array"])
            return (
                float(value["$float"])
                if "$float" in value
                else {k: decode(v) for k, v in value.items()}
            )

        return dict(decode(index))


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """Takes the bytes that are there, so that a false header cannot cause a large allocation."""
    npy = np.lib.format
    with archive.open(name) as member:
        read_header = (
            npy.read_array_header_1_0
            if npy.read_magic(member) == (1, 0)
            else npy.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(member)
        if dtype.kind not in "biufU":
            raise ValueError(f"{name} holds {dtype}, which is neither numbers nor text")
        values = np.frombuffer(member.read(), dtype).reshape(shape, order="F" if fortran else "C")
    return frozen(np.array(values, dtype.newbyteorder("="), order="C"))
