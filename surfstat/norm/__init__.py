"""One person against controls: scores, tests by rank, and prediction bands."""

from surfstat.norm.model import Norm, fit_norm

__all__ = ["Norm", "fit_norm"]
