"""Objects of other libraries, recognised by their attributes so that none need be imported."""

from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array
from surfstat.io.contents import Contents, check_array, parts_of
from surfstat.io.formats import cifti, gifti, mgh, nifti


def from_memory(source: Any) -> Contents:
    if hasattr(source, "iloc"):  # First, since pandas turns column names into attributes.
        return _from_pandas(source)
    if hasattr(source, "darrays"):
        return _from_gifti(source)
    if hasattr(source, "nifti_header"):
        return cifti.place(np.asarray(source.dataobj), source.header.to_xml())
    if hasattr(source, "dataobj"):
        values = np.asarray(source.dataobj)
        shape = [*map(int, values.shape), 1, 1, 1]
        maps = values.reshape(mgh.count_vertices(shape[:3]), -1, order="F").T
        intent = source.header.get("intent_code", 0) if hasattr(source.header, "get") else 0
        return Contents("nibabel image", maps=nifti.with_variates(maps, shape, int(intent)))
    if hasattr(source, "faces"):
        points = source.coordinates if hasattr(source, "coordinates") else source.vertices
        return Contents("mesh", vertices=np.asarray(points), faces=np.asarray(source.faces))
    parts = getattr(source.data if hasattr(source, "mesh") else source, "parts", None)
    if isinstance(parts, dict):
        return _from_nilearn(parts)
    return Contents("array", maps=_as_maps(source))


def mesh_parts(source: Any) -> dict[str, Any] | None:
    """The meshes of nilearn's SurfaceImage or PolyMesh by hemisphere, left first."""
    parts = getattr(getattr(source, "mesh", source), "parts", None)
    return dict(sorted(parts.items())) if isinstance(parts, dict) else None


def _from_gifti(image: Any) -> Contents:
    from nibabel.nifti1 import intent_codes

    blocks = [
        gifti.Block(
            str(intent_codes.niistring[array.intent]).removeprefix("NIFTI_INTENT_"),
            np.asarray(array.data),
            array.meta,
        )
        for array in image.darrays
    ]
    return gifti.assemble(blocks, image.meta, image.labeltable.get_labels_as_dict())


def _from_nilearn(parts: dict[str, Any]) -> Contents:
    sides = sorted(parts)
    pieces = [_as_maps(np.asarray(parts[side]).T) for side in sides]
    return Contents(
        "nilearn image",
        maps=np.concatenate(pieces, axis=1),
        hemisphere=sides[0] if len(sides) == 1 else None,
        parts=parts_of((piece.shape[1] for piece in pieces), sides) if len(sides) > 1 else (),
    )


def _from_pandas(table: Any) -> Contents:
    """Rows are observations and columns are vertices; a Series is one map."""
    frame = table.to_frame() if table.ndim == 1 else table
    if words := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]:
        raise InputError(
            f"its column {words[0]!r} is not numeric. Keep only the columns that are vertices."
        )
    single = (frame.dtypes == np.float32).all()
    values = table.to_numpy(np.float32 if single else float, na_value=np.nan)
    names = tuple(map(str, table.index)) if table.ndim == 2 else ()
    return Contents("table", maps=_as_maps(values), names=names)


def unmasked(values: Any) -> Array:
    """A plain array, with NaN for whatever a masked array hides."""
    if not np.any(hidden := np.ma.getmask(values)):
        return np.asarray(values)
    return np.where(hidden, np.float32("nan"), np.asarray(values))


def _as_maps(source: Any) -> Any:
    if isinstance(source, np.ma.MaskedArray):
        source = unmasked(source)
    # Dask, Zarr and HDF5 arrays stay where they are.
    lazy = isinstance(getattr(source, "dtype", None), np.dtype) and getattr(source, "ndim", 0) > 1
    values = source if lazy else np.asarray(source)
    check_array(tuple(values.shape), values.dtype)
    return values[None] if values.ndim == 1 else values
