"""Random field and permutation inference on cortical surfaces and 1D curves."""

from surfstat._errors import InputError, SurfstatWarning
from surfstat._version import __version__
from surfstat.domain import Atlas, Domain, Graph, Interval, Surface
from surfstat.glm import CSPM, Design, GLMFit, conjunction, fit_glm
from surfstat.rft import RandomField, Smoothness, estimate_smoothness
