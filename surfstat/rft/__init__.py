"""Random field theory: EC densities, cluster extent laws, smoothness and resels."""

from surfstat.rft.field import RandomField
from surfstat.rft.smoothness import Smoothness, estimate_smoothness

__all__ = ["RandomField", "Smoothness", "estimate_smoothness"]
