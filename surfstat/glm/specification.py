"""Everything about a fit but its data, so that the same analysis can run on other data."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from surfstat._errors import InputError, check_positive, listing, plural, suggestion
from surfstat._types import Array, inner
from surfstat._wording import named, option
from surfstat.design.contrast import Contrast, parse_contrast
from surfstat.design.groupings import read_groupings
from surfstat.design.ids import check_subjects, names_people, names_relatives, person_columns
from surfstat.design.linear import Hypothesis, LinearModel, NotEstimable
from surfstat.design.matrix import Design, build_design
from surfstat.design.repeated import RepeatedMeasures, Stratum
from surfstat.design.units import Units, subject_terms
from surfstat.domain import Domain
from surfstat.domain.base import check_domain
from surfstat.glm.info import as_labels
from surfstat.glm.maps import Maps
from surfstat.glm.rows import DEFAULT_MEMORY, parse_memory
from surfstat.glm.rules import Facts, refuse

#: The keyword arguments of `fit_glm`.
FIT_OPTIONS = (
    "maps",
    "subject",
    "weights",
    "min_coverage",
    "zeros_missing",
    "robust",
    "label",
    "memory",
    "client",
    "checkpoint",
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
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    #: For readers: how the rows were chosen, and the measure with its unit.
    selection: tuple[str, ...] = ()
    label: str = ""
    variates: tuple[str, ...] = ()
    #: What has been worked out from the design alone, which every fit of it can share.
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def facts(self) -> Facts:
        """What `glm.rules` needs to know."""
        terms = inner(self.design).random_terms
        return {
            "subject": self.subject,
            "random": " + ".join(map(str, terms)) or None,
            "random_slope": any(term.slope for term in terms),
            "groupings": bool(self.groupings),
            "robust": bool(self.robust),
            "weights": self.weights is not None,
            "min_coverage": bool(self.min_coverage < 1),
            "maps": self.maps is not None,
        }

    @cached_property
    def units(self) -> Units:
        return Units.declared(inner(self.design), self.subject)

    @cached_property
    def groupings(self) -> tuple[Units, ...]:
        """Those of several random terms, which nest or cross. There is then no `subject`."""
        return read_groupings(inner(self.design))

    @cached_property
    def subject_terms(self) -> list[Units]:
        """They stand in for `units` where none are declared, in the contrasts within them."""
        return [] if self.subject or self.groupings else subject_terms(inner(self.design))

    @cached_property
    def scales(self) -> Array | None:
        return None if self.weights is None else root_weights(self.weights)

    @cached_property
    def model(self) -> LinearModel:
        """The design with its rows times `scales`."""
        plain = inner(self.design).model
        return plain if self.scales is None else LinearModel(plain.matrix * self.scales[:, None])

    def redrawn(self, table: Any, rows: Array) -> Specification:
        """The same analysis of another table, whose rows stand for the design's `rows`."""
        model: Any = self.design.formula or self.design.matrix[rows]
        maps = None
        if self.maps is not None:
            table, values = self.maps.redrawn(table)
            options = {"maps": values, "subject": self.subject}
            maps = Maps.of(self.domain, model, table, len(rows), options)
            model = maps.columns.design
        design = build_design(model, table, len(rows), subject=self.subject)
        weights = None if self.weights is None else self.weights[rows][inner(design).rows]
        return replace(self, design=design, weights=weights, maps=maps)

    def contrast(self, spec: Any) -> Contrast:
        if isinstance(spec, Contrast):
            return spec
        text = spec is None or isinstance(spec, str)
        if text and ("contrast", spec) in self.memo:
            return cast(Contrast, self.memo["contrast", spec])
        try:
            found = parse_contrast(self.design, spec)
            Hypothesis(inner(self.design).model, found.weights)
        except NotEstimable:
            if reason := self.repeated and self.repeated.unchanging():
                raise InputError(f"The contrast {spec!r} cannot be estimated. {reason}") from None
            raise
        found = found if self.maps is None else self.maps.columns.completed(found, spec)
        return self.memo.setdefault(("contrast", spec), found) if text else found

    def stratum(self, contrast: Contrast, multivariate: bool) -> Stratum | None:
        """The contrast's own error term, if the design is complete and one fits it."""
        if self.repeated is None or self.maps or inner(self.design).random is not None:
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
        if (table := inner(self.design).table) is None:
            return ()
        if not self.groupings:
            return _repeats(self)
        return tuple(
            caution
            for each in self.groupings
            if names_people(name := str(each.name))
            for caution in check_subjects(table, np.array(each.labels)[each.of_row], name)
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        design, notes = self.design, []
        if design.dropped:
            notes.append(
                f"Dropped {plural(len(design.dropped), 'row')} with a missing covariate: "
                f"{', '.join(design.dropped)}."
            )
        if inner(design).redundant:
            rank = inner(design).model.rank
            notes.append(
                f"The design has {len(design.columns)} columns but rank {rank}. Its "
                "coefficients are not unique; contrasts that can be estimated are unaffected."
            )
        return tuple(notes)

    @cached_property
    def repeated(self) -> RepeatedMeasures | None:
        return None if self.subject is None else RepeatedMeasures(self.design, self.units)


def specify(domain: Domain, model: Any, table: Any, n: int | None, **options: Any) -> Specification:
    """For `n` observations, or with None the table's. `options` are those of `fit_glm`."""
    for name in options.keys() - FIT_OPTIONS:
        raise InputError(
            f"A fit has no option {name!r}.{suggestion(name, FIT_OPTIONS)} Its options are "
            f"{listing(FIT_OPTIONS)}."
        )
    if check_positive("min_coverage", share := options.get("min_coverage", 1)) > 1:
        raise InputError(f"{named('min_coverage')} is {share}; it is a share, such as 0.8 for 80%.")
    if isinstance(maps := options.get("maps"), dict) and not maps:
        del options["maps"]
    elif maps is not None:
        options["maps"] = Maps.of(domain, model, table, n, options)
        model = options["maps"].columns.design
    design = build_design(model, table, n, subject=options.get("subject"))
    if options.get("weights") is not None:
        options["weights"] = _checked_weights(design, options["weights"])
    options["memory"] = parse_memory(options.get("memory", DEFAULT_MEMORY))
    if terms := inner(design).random_terms:
        options["subject"] = terms[0].subject if len(terms) == 1 else None
    labels = as_labels(options.pop("label", None))
    plan = Specification(check_domain(domain), design, **options, **labels)
    spread = plan.client is not None or plan.checkpoint is not None
    refuse({**plan.facts, "fit_in_blocks": spread})
    return plan


def root_weights(weights: Array) -> Array:
    """What each row is multiplied by; 1 at the mean weight."""
    return np.asarray(np.sqrt(weights / weights.mean()))


def _checked_weights(design: Design, weights: Any) -> Array:
    values = inner(design).per_row(weights, "weights")
    if values.dtype.kind != "f" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError("The weights must be finite numbers above 0; remove a row to ignore it.")
    return values.copy()


def unnamed_cycles() -> str:
    return (
        "A recording gives several cycles, and the model treats them all as independent, so its "
        "p-values do not extend to other people. Give the table a column of people, and name it "
        f"with {option('subject')}; if each has one file, {option('subject', 'file')}."
    )


def _repeats(plan: Specification) -> tuple[str, ...]:
    """Repeated ids are in order only with the id as a term, one condition, and a row for each."""
    table, terms = inner(plan.design).table, inner(plan.design).terms
    assert table is not None
    people = person_columns(table, modelled=terms.variables.columns if terms else ())
    if not people and {"file", "cycle"} <= set(table) and table["file"].duplicated().any():
        return (unnamed_cycles(),)
    for name in people:
        ids = table[name].dropna()
        modelled = terms is not None and name in terms.variables
        # Whether relatives matter depends on the test, whose check of independence judges them.
        if not ids.duplicated().any() or (names_relatives(name) and not modelled):
            continue
        remedy = (
            f"For repeated measures, name {name!r} as the subject column: "
            f"{option('subject', name)}."
        )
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
        if plan.robust and all(units.name != name for units in plan.subject_terms):
            return (
                f"With {name!r} as a term, robust standard errors take its rows as independent. "
                f"{remedy}",
            )
    return ()
