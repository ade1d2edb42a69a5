"""The ways to fit a model and turn its contrasts into statistic maps. See `base`."""

from surfstat.glm.estimators.base import Fitted
from surfstat.glm.estimators.covariate_maps import CovariateMapModel
from surfstat.glm.estimators.crossed.model import CrossedModel
from surfstat.glm.estimators.linear import LinearFit
from surfstat.glm.estimators.mixed import MixedModel

#: The first that suits a specification fits it.
FITS: tuple[type[Fitted], ...] = (CovariateMapModel, CrossedModel, MixedModel, LinearFit)
