"""NIfTI files that hold surface data, and CIFTI-2 dscalar, dtseries and dlabel."""

import struct
import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.domain import Part
from surfstat.io.contents import Contents, side_of_structure
from surfstat.io.freesurfer import as_volume, count_vertices
from surfstat.io.gifti import coloured, label_table, xml_text
from surfstat.io.stream import MAX_ARRAY_BYTES, MAX_VERTICES, File, check_size, integers, parse_xml

_CIFTI_EXTENSION = 32


def read_nifti(file: File) -> Contents:
    """Only the header's fields come from nibabel, whose checks refuse some sound CIFTI files."""
    from nibabel import nifti1, nifti2

    kind: Any = nifti2.Nifti2Header if file.head[4:7] == b"n+2" else nifti1.Nifti1Header
    size = kind.template_dtype.itemsize
    order = "<" if int.from_bytes(file.head[:4], "little") == size else ">"
    if len(file.head) < size:
        raise InputError("it ends inside its header.")
    header = kind(file.head[:size], order, check=False)
    offset, dtype = int(header["vox_offset"]), header.get_data_dtype()
    if dtype.kind not in "iuf" or offset < size:
        raise InputError(f"its header is damaged, or its values ({dtype}) are not plain numbers.")
    xml = _extension(file.bytes_at(size, offset - size), order)
    shape = [*map(int, header.get_data_shape()), 1, 1, 1, 1, 1, 1]
    if xml is not None:
        if shape[6] != 1:
            raise InputError("it is a CIFTI file with three dimensions; only two can be read.")
        values = file.array(offset, dtype, (shape[5], shape[4]))
        return place_cifti(_scaled(values, header).T, xml)
    if 3000 <= int(header["intent_code"]) < 3100:
        raise InputError("it is a CIFTI file that has lost the XML with its vertex lists.")
    stack = (int(np.prod(shape[3:], dtype=object)), count_vertices(shape[:3]))
    return Contents("NIfTI maps", "nifti", maps=_scaled(file.array(offset, dtype, stack), header))


def _extension(raw: bytes, order: str) -> bytes | None:
    position = 4
    while raw[:1] != b"\0" and position + 8 <= len(raw):
        size, code = struct.unpack_from(f"{order}2i", raw, position)
        if code == _CIFTI_EXTENSION:
            return raw[position + 8 : position + size]
        position += max(size, 16)
    return None


def _scaled(values: Array, header: Any) -> Array:
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if not np.isfinite(slope) or slope == 0 or (slope, intercept) == (1, 0):
        return values
    return np.asarray(values.astype(float) * slope + (intercept if np.isfinite(intercept) else 0))


def place_cifti(values: Array, xml: bytes) -> Contents:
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


def write_cifti(path: Path, contents: Contents) -> None:
    from nibabel.cifti2 import cifti2, cifti2_axes

    covered = (
        np.ones(contents.maps.shape[1], bool) if contents.covered is None else contents.covered
    )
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


def write_nifti(path: Path, contents: Contents) -> None:
    from nibabel.nifti1 import Nifti1Image

    with warnings.catch_warnings():
        # Beyond 32,767 vertices nibabel uses FreeSurfer's convention, which is what is wanted.
        warnings.filterwarnings("ignore", "Using large vector Freesurfer hack")
        Nifti1Image(as_volume(contents.maps), np.eye(4)).to_filename(path)
