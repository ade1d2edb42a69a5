"""Random fields, example meshes, and Monte Carlo checks of the tests' error rates."""

from surfstat.simulate import meshes
from surfstat.simulate.fields import random_fields
from surfstat.simulate.validation import validate
from surfstat.simulate.validation_result import Validation
from surfstat.simulate.visits import Visits

__all__ = ["Validation", "Visits", "meshes", "random_fields", "validate"]
