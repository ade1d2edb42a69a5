"""The formats that hold tables or curves. Any other text is read as delimited values."""

from typing import Any

from surfstat.io.formats import (
    c3d,
    fsgd,
    matlab,
    npz,
    opensim,
    rds,
    spss,
    stata,
    tractseg,
    tracula,
    vest,
    vicon,
    visual3d,
    xlsx,
)
from surfstat.io.formats.base import Format

TABULAR: tuple[Format[Any], ...] = (
    npz.FORMAT,  # before xlsx, which takes every other zip file
    xlsx.FORMAT,
    matlab.FORMAT,
    stata.FORMAT,
    spss.FORMAT,
    rds.FORMAT,
    fsgd.FORMAT,
    vest.FORMAT,
    c3d.FORMAT,
    vicon.FORMAT,
    opensim.FORMAT,
    visual3d.FORMAT,
    tracula.FORMAT,
    tractseg.FORMAT,
)
