"""The general linear model: designs, fitting, contrasts and statistic maps."""

from surfstat.design.matrix import Design
from surfstat.glm.conjunction import conjunction
from surfstat.glm.cspm import CSPM
from surfstat.glm.fit import GLMFit, fit_glm

__all__ = ["CSPM", "Design", "GLMFit", "conjunction", "fit_glm"]
