"""The ways to turn a fit and a contrast into a statistic map. See `base.Estimator`."""

from surfstat.glm.estimators.base import Estimator, Source
from surfstat.glm.estimators.covariate_maps import CovariateMaps
from surfstat.glm.estimators.least_squares import LeastSquares
from surfstat.glm.estimators.mixed import Mixed
from surfstat.glm.estimators.multivariate import Multivariate
from surfstat.glm.estimators.sandwich import Sandwich

__all__ = ["ESTIMATORS", "Estimator", "Source", "estimator_for"]

#: The first that suits a contrast estimates it.
ESTIMATORS: tuple[type[Estimator], ...] = (
    CovariateMaps,
    Mixed,
    Sandwich,
    Multivariate,
    LeastSquares,
)


def estimator_for(source: Source) -> Estimator:
    return next(kind for kind in ESTIMATORS if kind.suits(source))(source)
