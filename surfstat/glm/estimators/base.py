"""What every estimator takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from surfstat._types import Array, frozen, inner
from surfstat.design.contrast import Contrast
from surfstat.design.ids import id_columns
from surfstat.design.linear import Hypothesis
from surfstat.design.matrix import Design
from surfstat.design.repeated import Stratum
from surfstat.glm.rows import Rows
from surfstat.glm.solve import Solution
from surfstat.glm.specification import Specification
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic

if TYPE_CHECKING:
    from surfstat.glm.estimators.refits import Refit


@dataclass(frozen=True, eq=False)
class Source:
    """One contrast of one fit: the data and model behind a map.

    `solution` is the least-squares fit of the rows that test the contrast. Those are the
    `observations` times the roots of any weights, or with a `stratum` each subject's scores.
    """

    plan: Specification
    observations: Rows
    solution: Solution
    hypothesis: Hypothesis
    contrast: Contrast
    stratum: Stratum | None
    as_f: bool
    sphericity: bool
    memo: dict[str, Any]  # what the contrasts of one fit share

    @property
    def design(self) -> Design:
        return self.plan.design

    @property
    def longitudinal(self) -> bool:
        """Whether the solution's rows are correlated within subjects in ways still unknown."""
        return self.plan.subject is not None and self.stratum is None

    @cached_property
    def subject_term(self) -> str | None:
        """An id column that stands in the model beside the tested terms, as in `id + time`."""
        layout, tested = inner(self.design), self.contrast.factors
        if self.plan.subject is not None or layout.terms is None or not tested:
            return None
        names = set(id_columns(layout.table)) & set(layout.terms.factors) - set(tested)
        return min(names, default=None)

    @cached_property
    def units(self) -> Array:
        """For each row of the solution, its subject's number from 0; without subjects, its own."""
        if self.stratum is not None:
            return self.stratum.subjects
        if self.plan.repeated is not None:
            return np.asarray(self.plan.repeated.who)
        if self.subject_term is not None:
            return self.codes(self.subject_term, "subject")
        return np.arange(len(self.observations))

    def codes(self, spec: Any, purpose: str) -> Array:
        """A column, or one label for each observation, as numbers for the solution's rows."""
        codes = np.unique(inner(self.design).per_row(spec, purpose), return_inverse=True)[1]
        return np.asarray(codes) if self.stratum is None else self.stratum.per_row(codes, purpose)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maps of a `CSPM`, with NaN outside `roughness.domain`, which is their search region.

    `method` is the key of `METHODS`, and `model` names it for readers. `nominal` is the statistic
    that assumes sphericity, where `statistic` corrects for its absence. `excluded` counts the
    vertices that least squares kept and this estimator could not. With `peaks_only`, theory has no
    validated law for the map's clusters, and gives them no p. `shares` is `CSPM.variate_shares`.
    """

    statistic: Statistic
    roughness: Roughness
    stat: Array
    effect: Array
    standard_error: Array
    effect_size: Array
    effect_size_name: str
    df_map: Array | None = None
    method: str = "least squares"
    model: str = ""
    nominal: Statistic | None = None
    excluded: Mapping[str, int] = field(default_factory=dict)
    components: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    peaks_only: bool = False
    shares: Mapping[str, Array] = field(default_factory=dict)


#: How a map can have been estimated. The names are saved with it.
METHODS = (
    "least squares",
    "multivariate",
    "welch",
    "sandwich",
    "marginal",
    "mixed",
    "covariate maps",
)


class Arranger(Protocol):
    """The part of a permutation scheme that a refit needs."""

    @property
    def resamples(self) -> bool:
        """Whether arrangements count how often each row is drawn, with zeros for the observed."""

    def apply(self, arrangements: Array, columns: Array) -> Array:
        """(arrangements, m, rows): (rows, m) design columns as each arrangement places them."""

    def unmoved(self, columns: Array) -> Array:
        """The part of each column that no arrangement changes."""

    def identity(self) -> Array:
        """(1, units) the observed arrangement."""


@dataclass(frozen=True, eq=False)
class Shuffling:
    """What a refit is for: the vertices in `mask`, with `sign` -1 to test the lower tail."""

    scheme: Arranger
    mask: Array
    sign: int
    dtype: Any  # single precision will do if this is float32
    memory: float


class Estimator(ABC):
    """Gives a contrast's maps, and the same statistic for shuffled data."""

    #: Whether the null distribution must come from one random sign for each of `source.units`.
    wild: ClassVar[bool] = False

    def __init__(self, source: Source) -> None:
        self.source = source
        self.memo: dict[str, Any] = {}
        self.estimate = self.estimated()

    @staticmethod
    @abstractmethod
    def suits(source: Source) -> bool: ...

    @abstractmethod
    def estimated(self) -> Estimate: ...

    @abstractmethod
    def refit(self, shuffling: Shuffling) -> Refit: ...


def effect_size(
    source: Source,
    statistic: Statistic,
    stat: Array,
    df: Array,
    effect: Array,
    variance: Array | None = None,
) -> tuple[Array, str]:
    """From a statistic at each vertex's own `df`, or an `effect` that is a difference of means.

    `variance` is the residuals', by default those of least squares.
    """
    if not statistic.signed:
        explained = stat * statistic.divisor
        return frozen(explained / (explained + df)), "partial eta squared"
    if not source.contrast.of_means:
        return frozen(stat / np.sqrt(stat**2 + df)), "partial r"
    if variance is None:
        solution = source.solution
        variance = solution.products[:, 0, 0] / np.where(np.isnan(df), np.nan, solution.df)
    return frozen(effect / np.sqrt(variance)), "Cohen's d"


def squeezed(values: Array) -> Array:
    """(rows, vertices, variates) without the outer axes that have one entry."""
    rows, _, variates = values.shape
    return frozen(values[0 if rows == 1 else slice(None), :, 0 if variates == 1 else slice(None)])
