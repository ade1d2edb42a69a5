"""The table of observations: ids, formulas, contrasts and subjects. It sees no vertex data."""

from surfstat.design.matrix import Design

__all__ = ["Design"]
