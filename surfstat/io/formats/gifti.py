"""GIFTI surfaces, maps and labels, in every encoding.

nibabel writes them. Decoding is done here, so that no array can inflate beyond its stated size.
"""

import base64
import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import (
    Contents,
    at_vertices,
    from_arrays,
    label_colours,
    side_of_structure,
)
from surfstat.io.formats.base import Format, Writer
from surfstat.io.stream import (
    MAX_ARRAY_BYTES,
    MAX_INFLATION,
    File,
    check_size,
    integers,
    parse_xml,
    short,
)

_STRUCTURE = "AnatomicalStructurePrimary"
_VECTORS = re.compile("VECT|MATRIX|QUATERNION")  # intents with several numbers for one vertex


class Block(NamedTuple):
    """One data array. `intent` is without its NIFTI_INTENT_ prefix."""

    intent: str
    values: Array
    meta: Mapping[str, str]


def read(file: File) -> Contents:
    root = parse_xml(file.whole())
    arrays = root.findall("DataArray")
    if int(root.get("NumberOfDataArrays", len(arrays))) > len(arrays):
        raise short(f"{root.get('NumberOfDataArrays')} arrays", str(len(arrays)))
    check_size(sum(math.prod(_shape(array)) for array in arrays) * 4, MAX_ARRAY_BYTES)
    blocks = [
        Block(
            array.get("Intent", "").removeprefix("NIFTI_INTENT_"),
            _decode(array, file.path.parent),
            _metadata(array),
        )
        for array in arrays
    ]
    return assemble(blocks, _metadata(root), label_table(root))


def label_table(element: Element) -> dict[int, str]:
    """The labels of a GIFTI file or a CIFTI map. Early files say Index for Key."""
    return {
        int(label.get("Key") or label.attrib["Index"]): (label.text or "").strip()
        for label in element.iterfind("LabelTable/Label")
    }


def assemble(blocks: Sequence[Block], meta: Mapping[str, str], table: dict[int, str]) -> Contents:
    """The contents of a file or of a nibabel image."""
    special = {}
    for intent in ("POINTSET", "TRIANGLE", "NODE_INDEX"):
        found = [block.values for block in blocks if block.intent == intent]
        if len(found) > 1:
            raise InputError(f"it holds {len(found)} {intent} arrays; keep one mesh to a file.")
        special[intent] = found[0] if found else None
    data = [block for block in blocks if block.intent not in special]
    if not blocks:
        raise InputError("it holds no arrays.")
    labelled = any(block.intent == "LABEL" for block in data)
    structures = [meta.get(_STRUCTURE), *(block.meta.get(_STRUCTURE) for block in blocks)]
    contents = Contents(
        f"GIFTI {'labels' if labelled else 'maps' if data else 'surface'}",
        "gifti",
        vertices=special["POINTSET"],
        faces=special["TRIANGLE"],
        hemisphere=next(filter(None, map(side_of_structure, structures)), None),
    )
    contents = from_arrays(contents, [named for block in data for named in _maps(block)])
    if labelled:
        contents = replace(contents, tables=(table,) * len(contents.names))
    if data and (nodes := special["NODE_INDEX"]) is not None:
        return at_vertices(contents, integers(nodes.ravel()))
    return contents


def _maps(block: Block) -> list[tuple[str, Array]]:
    """A block's columns are maps, unless its intent makes them the components of one."""
    name, values = block.meta.get("Name", ""), np.atleast_1d(np.squeeze(block.values))
    if _VECTORS.search(block.intent):
        return [(name, values.reshape(len(values), -1))]
    if values.ndim > 2:
        raise InputError(f"it holds an array of shape {block.values.shape}, which is no map.")
    return [(name, column[:, None]) for column in np.atleast_2d(values.T)]


def _metadata(element: Element) -> dict[str, str]:
    return {
        entry.findtext("Name", "").strip(): entry.findtext("Value", "").strip()
        for entry in element.iterfind("MetaData/MD")
    }


def _shape(array: Element) -> tuple[int, ...]:
    rank = int(array.attrib["Dimensionality"])
    shape = tuple(int(array.attrib[f"Dim{axis}"]) for axis in range(rank))
    if min(shape, default=0) < 1:
        raise InputError(f"it gives an array the impossible shape {shape}.")
    return shape


def _decode(array: Element, folder: Path) -> Array:
    shape, encoding = _shape(array), array.attrib["Encoding"].upper()
    name = array.attrib["DataType"].removeprefix("NIFTI_TYPE_").lower()
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)", name):
        raise InputError(f"it holds values of the type {name}, which are not plain numbers.")
    stored = np.dtype(name).newbyteorder(">" if "BIG" in array.get("Endian", "").upper() else "<")
    count, text = math.prod(shape), array.findtext("Data", "")
    by_column = "COL" in array.get("ArrayIndexingOrder", "").upper()
    if "ASCII" in encoding:
        values = np.array(text.split(), float)
        values = values if stored.kind == "f" else integers(values)
        # Writers that print one row to a line do so whichever order they declare.
        lines = [line for line in text.splitlines() if line.strip()]
        by_column &= len(lines) != shape[0] or len(lines[0].split()) != shape[-1]
    elif "EXT" in encoding:
        values = _external(array, folder, stored, count)
    else:
        raw = base64.b64decode(text)
        values = np.frombuffer(
            _inflate(raw, count * stored.itemsize) if "GZ" in encoding else raw, stored
        )
    if values.size != count:
        raise short(f"{count:,} numbers", f"{values.size:,}")
    return values.astype(name, copy=False).reshape(shape, order="F" if by_column else "C")


def _inflate(raw: bytes, size: int) -> bytes:
    if size > MAX_INFLATION * len(raw):
        raise short(f"{size:,} bytes", f"{len(raw):,} compressed ones")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # either a zlib or a gzip header
    inflated = inflater.decompress(raw, size + 1)
    if not inflater.eof:
        raise InputError("a compressed array is cut short, or longer than its header says.")
    return inflated


def _external(array: Element, folder: Path, dtype: np.dtype[Any], count: int) -> Array:
    # The standard puts the data file in the same folder, and nothing else is opened.
    path = folder / re.split(r"[/\\]", array.get("ExternalFileName", ""))[-1]
    if not path.is_file():
        raise InputError(f"its data are in {path.name!r}, which must be in the same folder.")
    with File(path) as file:
        return file.array(int(array.get("ExternalFileOffset") or 0), dtype, (count,))


def write_surface(path: Path, mesh: Contents) -> None:
    (vertices, faces), hemisphere = mesh.mesh, mesh.hemisphere
    kind = "Flat" if not vertices[:, 2].any() else "Anatomical"
    meta = {**_structure(hemisphere), "GeometricType": kind}
    blocks = [
        Block("POINTSET", vertices.astype(np.float32), meta),
        Block("TRIANGLE", faces.astype(np.int32), {}),
    ]
    _write(path, blocks, hemisphere, None)


def write_maps(path: Path, contents: Contents) -> None:
    intent = "LABEL" if contents.tables else "NONE"
    blocks = [
        Block(intent, values, {"Name": xml_text(name)})
        for name, values in zip(contents.names, contents.maps, strict=True)
    ]
    _write(path, blocks, contents.hemisphere, contents.tables[0] if contents.tables else None)


def coloured(table: Mapping[int, str]) -> dict[int, tuple[str, tuple[float, ...]]]:
    """Key -> (name, RGBA), with the transparent key 0 that Workbench takes as unlabelled."""
    colours = (label_colours(len(table)) / 255).tolist()
    return {0: ("???", (1.0, 1.0, 1.0, 0.0))} | {
        key: (xml_text(name), (*colour, 1.0))
        for (key, name), colour in zip(table.items(), colours, strict=True)
    }


def xml_text(text: str) -> str:
    """Text without the control characters that XML cannot hold."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _structure(hemisphere: str | None) -> dict[str, str]:
    return {_STRUCTURE: f"Cortex{hemisphere.title()}"} if hemisphere else {}


def _write(
    path: Path, blocks: Sequence[Block], hemisphere: str | None, table: Mapping[int, str] | None
) -> None:
    from nibabel.gifti import gifti

    image = gifti.GiftiImage(meta=gifti.GiftiMetaData(_structure(hemisphere)))
    for key, (name, colour) in ({} if table is None else coloured(table)).items():
        label: Any = gifti.GiftiLabel(key, *colour)
        label.label = name
        image.labeltable.labels.append(label)
    for intent, values, meta in blocks:
        array: Any = gifti.GiftiDataArray(values, f"NIFTI_INTENT_{intent}", meta=dict(meta))
        if intent != "POINTSET":  # The standard allows a coordinate system only there.
            array.coordsys = None
        image.add_gifti_data_array(array)
    path.write_bytes(image.to_bytes())


FORMAT = Format(
    "GIFTI",
    read,
    rb"(\xef\xbb\xbf)?\s*(<.*)?<GIFTI",
    surface={"gifti": Writer((".surf.gii", ".gii"), write_surface)},
    maps={"gifti": Writer((".func.gii", ".shape.gii", ".gii"), write_maps, named=True)},
    labels={"gifti": Writer((".label.gii", ".gii"), write_maps, named=True)},
)
