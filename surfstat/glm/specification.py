"""Everything about a fit but its data, so that the same analysis can run on other data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, check_positive, listing, suggestion
from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast, parse_contrast
from surfstat.design.matrix import Design, build_design
from surfstat.design.repeated import RepeatedMeasures
from surfstat.domain import Domain
from surfstat.domain.base import check_domain
from surfstat.glm.rows import DEFAULT_MEMORY, parse_memory

if TYPE_CHECKING:
    from surfstat.glm.fit import GLMFit

#: The keyword arguments of `fit_glm`.
FIT_OPTIONS = (
    "subject",
    "weights",
    "min_coverage",
    "zeros_missing",
    "robust",
    "memory",
    "progress",
)


@dataclass(frozen=True, eq=False)
class Specification:
    """`weights` has one value for each row of the design. Make one with `specify`."""

    domain: Domain
    design: Design
    subject: str | None = None
    weights: Array | None = None
    min_coverage: float = 1.0
    zeros_missing: bool = False
    robust: bool = False
    memory: float = parse_memory(DEFAULT_MEMORY)
    progress: bool | None = None
    #: What has been worked out from the design alone, which every fit of it can share.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def fit(self, data: Any) -> GLMFit:
        """`data` has a row for each row that the design was given, dropped ones included."""
        from surfstat.glm.fit import GLMFit

        return GLMFit(self, data)

    def redrawn(self, table: Any, rows: Array) -> Specification:
        """The same analysis of another table, whose rows stand for the design's `rows`."""
        model = self.design.formula or self.design.matrix[rows]
        design = build_design(model, table, len(rows), subject=self.subject)
        weights = None if self.weights is None else self.weights[rows][inner(design).rows]
        return replace(self, design=design, weights=weights)

    def contrast(self, spec: Any) -> Contrast:
        if spec is not None and not isinstance(spec, str):
            return parse_contrast(self.design, spec)
        if ("contrast", spec) not in self.memo:
            self.memo["contrast", spec] = parse_contrast(self.design, spec)
        found: Contrast = self.memo["contrast", spec]
        return found

    @cached_property
    def repeated(self) -> RepeatedMeasures | None:
        return None if self.subject is None else RepeatedMeasures(self.design, self.subject)


def specify(domain: Domain, model: Any, table: Any, n: int | None, **options: Any) -> Specification:
    """For `n` observations, or with None the table's. `options` are those of `fit_glm`."""
    for name in options.keys() - FIT_OPTIONS:
        raise InputError(
            f"A fit has no option {name!r}.{suggestion(name, FIT_OPTIONS)} Its options are "
            f"{listing(FIT_OPTIONS)}."
        )
    if check_positive("min_coverage", share := options.get("min_coverage", 1)) > 1:
        raise InputError(f"min_coverage is {share}; it is a share, such as 0.8 for 80%.")
    design = build_design(model, table, n, subject=options.get("subject"))
    if options.get("weights") is not None:
        options["weights"] = _checked_weights(design, options["weights"])
    options["memory"] = parse_memory(options.get("memory", DEFAULT_MEMORY))
    return Specification(check_domain(domain), design, **options)


def _checked_weights(design: Design, weights: Any) -> Array:
    values = inner(design).per_row(weights, "weights")
    if values.dtype.kind != "f" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError("The weights must be finite numbers above 0; remove a row to ignore it.")
    return values
