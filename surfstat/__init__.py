"""Random field and permutation inference on cortical surfaces and 1D curves."""

import importlib
from typing import TYPE_CHECKING, Any

from surfstat._errors import InputError, SurfstatWarning
from surfstat._version import __version__

if TYPE_CHECKING:
    from surfstat import oned, power, simulate
    from surfstat.analysis.glm import Analysis
    from surfstat.analysis.resampling import resample
    from surfstat.domain import Atlas, Domain, Graph, Grid, Interval, Regions, Surface
    from surfstat.domain.angles import unwrap_angles
    from surfstat.domain.registration import register
    from surfstat.domain.smoothing import average_neighbours, smooth
    from surfstat.glm import CSPM, GLMFit, fit_glm
    from surfstat.glm.conjunction import conjunction
    from surfstat.inference import Result, compare_map, permutation_test, rft_test, tfce
    from surfstat.io import (
        open_data,
        read_atlas,
        read_curves,
        read_data,
        read_mask,
        read_regions,
        read_surface,
        read_table,
        write_cspm,
        write_labels,
        write_maps,
        write_surface,
        write_table,
    )
    from surfstat.io.saved import load_analysis, save_analysis
    from surfstat.norm import Norm, fit_norm
    from surfstat.report import plot_bounds, plot_map, plot_result, write_report
    from surfstat.rft import RandomField, estimate_smoothness
    from surfstat.simulate.fields import random_fields

__all__ = [
    "CSPM",
    "Analysis",
    "Atlas",
    "Domain",
    "GLMFit",
    "Graph",
    "Grid",
    "InputError",
    "Interval",
    "Norm",
    "RandomField",
    "Regions",
    "Result",
    "Surface",
    "SurfstatWarning",
    "__version__",
    "average_neighbours",
    "compare_map",
    "conjunction",
    "estimate_smoothness",
    "fit_glm",
    "fit_norm",
    "load_analysis",
    "oned",
    "open_data",
    "permutation_test",
    "plot_bounds",
    "plot_map",
    "plot_result",
    "power",
    "random_fields",
    "read_atlas",
    "read_curves",
    "read_data",
    "read_mask",
    "read_regions",
    "read_surface",
    "read_table",
    "register",
    "resample",
    "rft_test",
    "save_analysis",
    "simulate",
    "smooth",
    "tfce",
    "unwrap_angles",
    "write_cspm",
    "write_labels",
    "write_maps",
    "write_report",
    "write_surface",
    "write_table",
]

# Names are imported on first use, so that the command starts at once and can be interrupted.
_HOMES = {
    "analysis.glm": "Analysis",
    "analysis.resampling": "resample",
    "domain": "Atlas Domain Graph Grid Interval Regions Surface",
    "domain.angles": "unwrap_angles",
    "domain.registration": "register",
    "domain.smoothing": "average_neighbours smooth",
    "glm": "CSPM GLMFit conjunction fit_glm",
    "inference": "Result compare_map permutation_test rft_test tfce",
    "io": "open_data read_atlas read_curves read_data read_mask read_surface read_table write_cspm "
    "write_labels write_maps write_surface write_table",
    "io.region_tables": "read_regions",
    "io.saved": "load_analysis save_analysis",
    "norm": "Norm fit_norm",
    "report": "plot_bounds plot_map plot_result write_report",
    "rft": "RandomField estimate_smoothness",
    "simulate.fields": "random_fields",
}
_PACKAGES = (
    "analysis design domain glm inference io norm oned permutation power report rft simulate"
)


def _find(name: str) -> Any:
    if name in _PACKAGES.split():
        return importlib.import_module(f"surfstat.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"surfstat.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'surfstat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_PACKAGES.split()})


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.
    __getattr__ = _find
