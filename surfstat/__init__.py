"""Random field and permutation inference on cortical surfaces and 1D curves."""

from surfstat._errors import InputError, SurfstatWarning
from surfstat._version import __version__
from surfstat.domain import Atlas, Domain, Graph, Interval, Surface

__all__ = [
    "Atlas",
    "Domain",
    "Graph",
    "InputError",
    "Interval",
    "Surface",
    "SurfstatWarning",
    "__version__",
]
