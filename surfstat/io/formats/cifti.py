"""CIFTI-2 dscalar, dtseries and dlabel."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.domain import Part
from surfstat.io.contents import Contents, side_of_structure
from surfstat.io.formats import nifti
from surfstat.io.formats.base import Format, Writer
from surfstat.io.formats.gifti import coloured, label_table, xml_text
from surfstat.io.stream import MAX_ARRAY_BYTES, MAX_VERTICES, File, check_size, integers, parse_xml

_XML_EXTENSION = 32
_INTENT = rb".{4}n\+2\0.{496}([\xb8-\xff]\x0b\0\0|\0\0\x0b[\xb8-\xff])"  # 3000 and up


def read(file: File) -> Contents:
    header, shape = nifti.read_header(file)
    size = header.template_dtype.itemsize
    xml = _xml(file.bytes_at(size, int(header["vox_offset"]) - size), header.endianness)
    if shape[6] != 1:
        raise InputError("it is a CIFTI file with three dimensions; only two can be read.")
    return place(nifti.read_values(file, header, (shape[5], shape[4])).T, xml)


def _xml(raw: bytes, order: str) -> bytes:
    position = 4
    while raw[:1] != b"\0" and position + 8 <= len(raw):
        size, code = struct.unpack_from(f"{order}2i", raw, position)
        if code == _XML_EXTENSION:
            return raw[position + 8 : position + size]
        position += max(size, 16)
    raise InputError("it is a CIFTI file that has lost the XML with its vertex lists.")


def place(values: Array, xml: bytes) -> Contents:
    """Spread (n_maps, n_grayordinates) over the cortex, left before right, with NaN between."""
    root = parse_xml(xml)
    if not root.get("Version", "").startswith("2"):
        raise InputError("it is CIFTI-1; update it with wb_command -file-convert.")
    axes = {
        axis.get("AppliesToMatrixDimension"): axis
        for axis in root.iterfind("Matrix/MatrixIndicesMap")
    }
    if values.ndim != 2 or set(axes) != {"0", "1"} or axes["1"].find("BrainModel") is None:
        raise InputError(
            "it is a CIFTI file of parcels or connections. A dscalar, dtseries or dlabel is needed."
        )
    cortex = _cortex(axes["1"], values.shape[1])
    ends = np.cumsum([0, *(size for size, _, _ in cortex.values())]).tolist()
    dtype = np.result_type(values.dtype, np.float32)
    check_size(len(values) * ends[-1] * dtype.itemsize, MAX_ARRAY_BYTES)
    maps, covered = np.full((len(values), ends[-1]), np.nan, dtype), np.zeros(ends[-1], bool)
    for start, (_, vertices, columns) in zip(ends, cortex.values(), strict=False):
        maps[:, start + vertices] = values[:, columns]
        covered[start + vertices] = True
    named = axes["0"].findall("NamedMap")
    if named and len(named) != len(maps):
        raise InputError(f"it names {plural(len(named), 'map')} but holds {len(maps)}.")
    labelled = axes["0"].get("IndicesMapToDataType") == "CIFTI_INDEX_TYPE_LABELS"
    others = values.shape[1] - int(covered.sum())
    note = f"Only the cortex is read; {others:,} subcortical or cerebellar values are left out."
    return Contents(
        f"CIFTI-2 {'dlabel' if labelled else 'dscalar' if named else 'dtseries'}",
        "cifti",
        maps=maps,
        names=tuple(entry.findtext("MapName", "").strip() for entry in named),
        tables=tuple(map(label_table, named)) if labelled else (),
        hemisphere=next(iter(cortex)) if len(cortex) == 1 else None,
        parts=tuple(map(Part, ends, ends[1:], cortex)) if len(cortex) > 1 else (),
        covered=covered,
        notes=(note,) if others else (),
    )


def _cortex(axis: Element, width: int) -> dict[str, tuple[int, Array, slice]]:
    """For each side: its number of vertices, those that have values, and their columns."""
    models, cortex = axis.findall("BrainModel"), {}
    if sum(int(model.attrib["IndexCount"]) for model in models) != width:
        raise InputError(f"its structures do not add up to its {width:,} values; it is damaged.")
    for model in models:
        side = side_of_structure(model.get("BrainStructure"))
        if side is None or model.get("ModelType") != "CIFTI_MODEL_TYPE_SURFACE":
            continue
        start, count = int(model.attrib["IndexOffset"]), int(model.attrib["IndexCount"])
        size = int(model.attrib["SurfaceNumberOfVertices"])
        vertices = integers(np.array(model.findtext("VertexIndices", "").split(), float))
        if (
            side in cortex
            or not 0 <= start < start + count <= width
            or len(vertices) != count
            or not 0 <= vertices.min() <= vertices.max() < size <= MAX_VERTICES
            or np.bincount(vertices).max() > 1
        ):
            raise InputError(f"the vertex list of its {side} cortex is damaged.")
        cortex[side] = (size, vertices, slice(start, start + count))
    if not cortex:
        raise InputError("it holds no cortical surface, only voxels or other structures.")
    return dict(sorted(cortex.items()))


def write(path: Path, contents: Contents) -> None:
    from nibabel.cifti2 import cifti2, cifti2_axes

    covered = np.asarray(contents.covered)
    models, columns = [], []
    for part in sorted(contents.spans, key=lambda part: str(part.hemisphere)):
        vertices = np.flatnonzero(covered[part.start : part.stop])
        size, name = part.stop - part.start, f"cortex_{part.hemisphere}"
        models.append(cifti2_axes.BrainModelAxis.from_surface(vertices, size, name))
        columns.append(part.start + vertices)
    names = [xml_text(name) for name in contents.names]
    rows: Any = cifti2_axes.ScalarAxis(names)
    if contents.tables:
        rows = cifti2_axes.LabelAxis(names, [coloured(table) for table in contents.tables])
    values = contents.maps[:, np.concatenate(columns)].astype(np.float32)
    image: Any = cifti2.Cifti2Image(values, (rows, sum(models[1:], models[0])))
    intent = "ConnDenseLabel" if contents.tables else "ConnDenseScalar"
    image.nifti_header.set_intent(intent, name=intent)
    image.to_filename(path)


def _like(contents: Contents, template: Contents | None) -> Contents:
    """With sides, and on the template's vertices where it has them, so the two can be mixed."""
    parts, width = contents.spans, contents.maps.shape[1]
    theirs = template.spans if template is not None and template.maps is not None else ()
    if not any(part.hemisphere for part in parts) and theirs and theirs[-1].stop == width:
        parts = theirs
    sides = [part.hemisphere for part in parts]
    if None in sides or len(set(sides)) < len(sides):
        raise InputError(
            "A CIFTI file needs to know which hemisphere is left and which is right. Put lh and rh "
            "in the surfaces' names, give `hemisphere`, or choose another format."
        )
    covered = np.ones(width, bool)
    if template is not None and template.covered is not None:
        lists = {
            (p.hemisphere, p.stop - p.start): template.covered[p.start : p.stop] for p in theirs
        }
        for part in parts:
            covered[part.start : part.stop] = lists.get(
                (part.hemisphere, part.stop - part.start), 1
            )
        covered |= (contents.maps != 0 if contents.tables else ~np.isnan(contents.maps)).any(axis=0)
    return replace(contents, parts=parts, covered=covered)


_MAPS = Writer((".dscalar.nii",), write, named=True, joined=True, like=_like)
FORMAT = Format(
    "CIFTI",
    read,
    nifti.SIGNATURE + rb".*<CIFTI|" + _INTENT,
    maps={"cifti": _MAPS},
    labels={"cifti": replace(_MAPS, endings=(".dlabel.nii",))},
)
