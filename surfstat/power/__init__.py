"""Power and sample size, for curves and for surfaces."""

from surfstat.power import noise, signals
from surfstat.power.analytic import inflated_variance, noncentral, single_point
from surfstat.power.designs import anova, custom, glm, one_sample, regression, two_sample
from surfstat.power.models import Experiment, Sample
from surfstat.power.result import PowerResult
from surfstat.power.simulation import simulate
from surfstat.power.sizes import PowerCurve, power_curve, sample_size

__all__ = [
    "Experiment",
    "PowerCurve",
    "PowerResult",
    "Sample",
    "anova",
    "custom",
    "glm",
    "inflated_variance",
    "noise",
    "noncentral",
    "one_sample",
    "power_curve",
    "regression",
    "sample_size",
    "signals",
    "simulate",
    "single_point",
    "two_sample",
]
