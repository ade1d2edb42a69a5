"""Noise models: how observations differ from their mean, in the data's unit.

`fwhm` is the noise's smoothness, as in `random_fields`. 0 makes vertices independent, and
`math.inf` gives each observation one value throughout. `sigma` and `mean` are numbers or maps.
"""

from surfstat.power.noise.models import (
    Noise,
    additive,
    gaussian,
    mixture,
    scaled,
    signal_dependent,
    skewed,
    uniform,
)
from surfstat.power.noise.pilot import from_pilot

__all__ = [
    "Noise",
    "additive",
    "from_pilot",
    "gaussian",
    "mixture",
    "scaled",
    "signal_dependent",
    "skewed",
    "uniform",
]
