"""Curves from tables, arrays and the files of motion capture and tractography."""

from surfstat.io.curves.curves import Curves
from surfstat.io.curves.read import read_curves

__all__ = ["Curves", "read_curves"]
