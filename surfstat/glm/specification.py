"""Everything about a fit but its data, so that the same analysis can run on other data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from surfstat._errors import InputError, check_positive, listing, plural, suggestion
from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast, parse_contrast
from surfstat.design.ids import names_relatives, person_columns
from surfstat.design.linear import Hypothesis
from surfstat.design.maps import one_row_each
from surfstat.design.matrix import Design, build_design
from surfstat.design.repeated import RepeatedMeasures, Stratum
from surfstat.domain import Domain
from surfstat.domain.base import check_domain
from surfstat.glm.maps import Maps
from surfstat.glm.rows import DEFAULT_MEMORY, parse_memory

if TYPE_CHECKING:
    from surfstat.glm.fit import GLMFit

#: The keyword arguments of `fit_glm`.
FIT_OPTIONS = (
    "maps",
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
    maps: Maps | None = None
    #: What has been worked out from the design alone, which every fit of it can share.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def fit(self, data: Any) -> GLMFit:
        """`data` has a row for each row that the design was given, dropped ones included."""
        from surfstat.glm.fit import GLMFit

        return GLMFit(self, data)

    def redrawn(self, table: Any, rows: Array) -> Specification:
        """The same analysis of another table, whose rows stand for the design's `rows`."""
        model: Any = self.design.formula or self.design.matrix[rows]
        maps = None
        if self.maps is not None:
            table, values = self.maps.redrawn(table)
            maps = Maps.of(self.domain, model, table, len(rows), {"maps": values})
            model = maps.columns.design
        design = build_design(model, table, len(rows), subject=self.subject)
        weights = None if self.weights is None else self.weights[rows][inner(design).rows]
        return replace(self, design=design, weights=weights, maps=maps)

    def contrast(self, spec: Any) -> Contrast:
        text = spec is None or isinstance(spec, str)
        if text and ("contrast", spec) in self.memo:
            return cast(Contrast, self.memo["contrast", spec])
        try:
            found = parse_contrast(self.design, spec)
            Hypothesis(inner(self.design).model, found.weights)
        except InputError as error:
            reason = self.repeated and "be estimated" in str(error) and self.repeated.unchanging()
            if reason:
                raise InputError(f"The contrast {spec!r} cannot be estimated. {reason}") from None
            raise
        found = found if self.maps is None else self.maps.columns.completed(found, spec)
        return self.memo.setdefault(("contrast", spec), found) if text else found

    def stratum(self, contrast: Contrast, multivariate: bool) -> Stratum | None:
        """The contrast's own error term, if the design is complete and one fits it."""
        if self.repeated is None or inner(self.design).random is not None:
            return None
        key = ("stratum", contrast.weights.tobytes(), multivariate)
        if key not in self.memo:
            self.memo[key] = self.repeated.stratum(contrast.weights, multivariate=multivariate)
        found: Stratum | None = self.memo[key]
        if found is not None and self.weights is not None:
            try:
                found.per_row(self.weights, "weights")
            except InputError:
                return None
        return found

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Doubts that the table alone raises about the independence of the observations."""
        if self.repeated is not None:
            return tuple(self.repeated.cautions)
        if inner(self.design).table is None:
            return ()
        return _repeats(self.design, self.maps is not None)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        design, notes = self.design, []
        if design.dropped:
            notes.append(
                f"Dropped {plural(len(design.dropped), 'row')} with a missing covariate: "
                f"{', '.join(design.dropped)}."
            )
        if (rank := inner(design).model.rank) < len(design.columns):
            notes.append(
                f"The design has {len(design.columns)} columns but rank {rank}. Its "
                "coefficients are not unique; contrasts that can be estimated are unaffected."
            )
        return tuple(notes)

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
    if isinstance(maps := options.get("maps"), dict) and not maps:
        del options["maps"]
    elif maps is not None:
        options["maps"] = Maps.of(domain, model, table, n, options)
        model = options["maps"].columns.design
    design = build_design(model, table, n, subject=options.get("subject"))
    if options.get("weights") is not None:
        options["weights"] = _checked_weights(design, options["weights"])
    options["memory"] = parse_memory(options.get("memory", DEFAULT_MEMORY))
    if (random := inner(design).random) is not None:
        options["subject"] = random.subject
        if options.get("robust"):
            raise InputError(
                f"robust=True does not apply to a mixed model. Leave {random} out of the model and "
                f'give subject="{random.subject}", whose marginal model is robust already.'
            )
    return Specification(check_domain(domain), design, **options)


def _checked_weights(design: Design, weights: Any) -> Array:
    values = inner(design).per_row(weights, "weights")
    if values.dtype.kind != "f" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError("The weights must be finite numbers above 0; remove a row to ignore it.")
    return values


def _repeats(design: Design, with_maps: bool) -> tuple[str, ...]:
    """Repeated ids are in order only with the id as a term, one condition, and a row for each."""
    table, terms = inner(design).table, inner(design).terms
    assert table is not None
    for name in person_columns(table, modelled=terms.variables.columns if terms else ()):
        ids = table[name].dropna()
        modelled = terms is not None and name in terms.variables
        # Whether relatives matter depends on the test, whose check of independence judges them.
        if not ids.duplicated().any() or (names_relatives(name) and not modelled):
            continue
        remedy = f'For repeated measures, name {name!r} as the subject column: subject="{name}".'
        if with_maps:
            remedy = f"For repeated measures with covariate maps, {one_row_each(name)}."
        if terms is None or not modelled:
            twice = listing(ids[ids.duplicated()].unique())
            return (
                f"The column {name!r} repeats {twice}, but the model treats all rows as "
                f"independent. {remedy}",
            )
        if terms.variables.duplicated().any() or len(terms.factors) > 2:
            return (
                f"With {name!r} as a term, all of a subject's rows share one error term, and "
                "repeats of a condition count as independent: p-values can be far too small. "
                f"{remedy}",
            )
    return ()
