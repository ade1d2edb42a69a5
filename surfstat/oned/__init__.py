"""What only curves have: `upcrossings`, and rft1d's interface (`import surfstat.oned as rft1d`)."""

from surfstat.oned import distributions, geom, prob, random
from surfstat.oned._upcrossings import upcrossings
from surfstat.oned.distributions import T2, chi2, f, norm, t
from surfstat.oned.random import multirandn1d, randn1d

__all__ = [
    "T2",
    "chi2",
    "distributions",
    "f",
    "geom",
    "multirandn1d",
    "norm",
    "prob",
    "randn1d",
    "random",
    "t",
    "upcrossings",
]
