"""R's .rds and .RData, through rdata: data frames, matrices, and lists of them."""

import bz2
import lzma
import re
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing
from surfstat.design.columns import as_text
from surfstat.design.ids import is_id
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.formats.labelled import foreign
from surfstat.io.formats.variables import flattened
from surfstat.io.stream import MAX_PARSED_BYTES, File, optional

_START = rb"(RD[XA][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6})"
_UNPACKERS: dict[bytes, Any] = {b"BZh": bz2.BZ2Decompressor, b"\xfd7z": lzma.LZMADecompressor}


def read(file: File) -> Any:
    """A DataFrame, an array or `Variables`. Of a list or a workspace, its one data frame."""
    found = _object(file)
    if not isinstance(found, dict):
        return found
    frames = {name: each for name, each in found.items() if hasattr(each, "columns")}
    if len(frames) > 1:
        raise InputError(f"it holds the tables {listing(frames)}. Save one with saveRDS().")
    return next(iter(frames.values())) if frames else dict(flattened("", found))


def read_maps(file: File) -> Contents:
    """A matrix of observations by vertices. Ids are its row names, or the one text beside it."""
    found, ids = _object(file), []
    if isinstance(found, dict):
        arrays = [each for each in found.values() if hasattr(each, "shape")]
        matrices = [each for each in arrays if each.ndim == 2]
        if len(matrices) != 1:
            raise InputError(f"it holds {listing(found)}. Save one matrix with saveRDS().")
        found = matrices[0]
        ids = [x for x in arrays if x.shape == found.shape[:1] and x.dtype.kind in "UO"]
    across: tuple[str, ...] = ()
    if hasattr(found, "columns"):
        ids += [found.pop(x) for x in list(found) if is_id(x) or found[x].dtype.kind == "O"]
        across, found = tuple(found), found.to_numpy(float, na_value=np.nan)
    if len(ids) > 1 or found.dtype.kind not in "biuf" or found.ndim > 2:
        raise InputError("maps are a matrix of numbers, with at most one column of ids.")
    names = tuple(name for each in ids for name in as_text(each))
    maps = np.atleast_2d(found)
    either_way = len(maps) != maps.shape[1]
    return Contents(
        "R matrix", maps=maps, names=names, ids="map", across=across, either_way=either_way
    )


def _object(file: File) -> Any:
    library, content = optional("rdata"), file.whole()
    with foreign():
        if unpacker := _UNPACKERS.get(content[:3]):
            content = unpacker().decompress(content, MAX_PARSED_BYTES)
        classes = {**library.conversion.DEFAULT_CLASS_MAP, **_classes()}
        suffix = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = library.parser.parse_data(content, extension=suffix)
        found = _plain(library.conversion.convert(parsed, classes, default_encoding="utf-8"))
    if not isinstance(found, dict) and not hasattr(found, "shape"):
        raise InputError("it holds no data frame or matrix. Save one with saveRDS().")
    return found


def _classes() -> dict[str, Any]:
    """What to make of R's classes, each from its values and attributes."""
    import pandas as pd

    def data_frame(columns: dict[str, Any], attributes: dict[str, Any]) -> Any:
        flat: dict[str, Any] = {}
        for name, values in _plain(columns).items():
            if np.ndim(values) == 2:  # A column may be a matrix.
                flat |= {f"{name}_{i}": x for i, x in enumerate(np.asarray(values).T, 1)}
            else:
                flat[name] = values
        rows = np.asarray(attributes["row.names"])
        return pd.DataFrame(flat if rows.dtype.kind != "U" else {"id": rows} | flat)

    return {
        "data.frame": data_frame,
        "Date": lambda days, _: pd.to_datetime(_plain(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_plain(seconds), unit="s"),
    }


def _plain(value: Any) -> Any:
    """Without masks and labelled arrays: NA is NaN, and a matrix with names is a DataFrame."""
    import pandas as pd

    if isinstance(value, dict):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(object if value.dtype == bool else float), np.nan)
    if not hasattr(value, "coords"):
        return value
    if value.ndim != 2:
        return value.to_numpy()
    rows, columns = (value[name] if name in value.coords else None for name in value.dims)
    names = [f"V{i + 1}" for i in range(value.shape[1])] if columns is None else columns.data
    frame = pd.DataFrame(value.to_numpy(), columns=list(map(str, names)))
    return frame if rows is None else pd.concat([pd.Series(rows.data, name="id"), frame], axis=1)


def _is_r(file: File) -> bool:
    return bool(re.match(_START, file.head)) or (
        file.head[:3] in _UNPACKERS and file.suffix in (".rds", ".rda", ".rdata")
    )


FORMAT = Format("R data", read, _is_r, (".rds", ".rda", ".rdata"), gives="table")
MAPS = Format("R data", read_maps, _is_r)
