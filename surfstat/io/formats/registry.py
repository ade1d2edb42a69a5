"""Every format, in the order in which they are tried."""

from typing import Any

from surfstat.io.contents import Contents
from surfstat.io.formats import (
    annot,
    asc,
    caret,
    ccbbm,
    cifti,
    curv,
    freesurfer,
    gifti,
    label,
    mgh,
    mni,
    nifti,
    npy,
    obj,
    off,
    ply,
    raw,
    rds,
    stc,
    stl,
    store,
    text,
    vtk,
)
from surfstat.io.formats.base import Format
from surfstat.io.formats.tabular import TABULAR

SPATIAL: tuple[Format[Contents], ...] = (
    gifti.FORMAT,
    cifti.FORMAT,
    nifti.FORMAT,
    mgh.FORMAT,
    annot.FORMAT,
    asc.FORMAT,
    label.FORMAT,
    caret.FORMAT,
    npy.FORMAT,
    store.FORMAT,
    rds.MAPS,
    vtk.FORMAT,
    mni.FORMAT,
    ply.FORMAT,
    ccbbm.FORMAT,
    raw.FORMAT,  # Before the signatures short enough to occur in bare numbers.
    freesurfer.FORMAT,
    curv.FORMAT,
    off.FORMAT,
    stl.FORMAT,
    obj.FORMAT,
    stc.FORMAT,
    text.FORMAT,  # Last, since much else starts with a number.
)
FORMATS: tuple[Format[Any], ...] = (rds.FORMAT, *SPATIAL[:-1], *TABULAR, SPATIAL[-1])

SURFACE_WRITERS = {name: each for format in SPATIAL for name, each in format.surface.items()}
MAP_WRITERS = {name: each for format in SPATIAL for name, each in format.maps.items()}
#: A format without labels of its own gets their numbers.
LABEL_WRITERS = MAP_WRITERS | {n: each for format in SPATIAL for n, each in format.labels.items()}
