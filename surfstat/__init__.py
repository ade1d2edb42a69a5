"""Random field and permutation inference on cortical surfaces and 1D curves."""

from surfstat import oned, power, simulate
from surfstat._errors import InputError, SurfstatWarning
from surfstat._version import __version__
from surfstat.domain import Atlas, Domain, Graph, Interval, Surface
from surfstat.domain.smoothing import average_neighbours, smooth
from surfstat.glm import CSPM, GLMFit, conjunction, fit_glm
from surfstat.inference import Result, permutation_test, rft_test, tfce
from surfstat.io import (
    open_data,
    read_atlas,
    read_curves,
    read_data,
    read_mask,
    read_surface,
    read_table,
    write_cspm,
    write_labels,
    write_maps,
    write_surface,
    write_table,
)
from surfstat.io.saved import load_analysis, save_analysis
from surfstat.report import plot_map, plot_result, write_report
from surfstat.rft import RandomField, estimate_smoothness
from surfstat.simulate.fields import random_fields

__all__ = [
    "CSPM",
    "Atlas",
    "Domain",
    "GLMFit",
    "Graph",
    "InputError",
    "Interval",
    "RandomField",
    "Result",
    "Surface",
    "SurfstatWarning",
    "__version__",
    "average_neighbours",
    "conjunction",
    "estimate_smoothness",
    "fit_glm",
    "load_analysis",
    "oned",
    "open_data",
    "permutation_test",
    "plot_map",
    "plot_result",
    "power",
    "random_fields",
    "read_atlas",
    "read_curves",
    "read_data",
    "read_mask",
    "read_surface",
    "read_table",
    "rft_test",
    "save_analysis",
    "simulate",
    "smooth",
    "tfce",
    "write_cspm",
    "write_labels",
    "write_maps",
    "write_report",
    "write_surface",
    "write_table",
]
