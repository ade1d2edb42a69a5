"""Studies in which the null hypothesis is true: simulated, or real data with the effect removed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array, inner
from surfstat._wording import named
from surfstat.glm import GLMFit
from surfstat.glm.rules import refuse
from surfstat.simulate.fields import FieldSampler
from surfstat.simulate.procedure import Model
from surfstat.simulate.visits import Cohort, Source, Visits


class NullStudies(Protocol):
    @property
    def description(self) -> str: ...

    def draw(self, generator: np.random.Generator) -> tuple[Array, Model]: ...


@dataclass(frozen=True, eq=False)
class GaussianNoise:
    sampler: FieldSampler
    n_variates: int

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        fields = self.sampler.draw(n * self.n_variates, generator)
        return fields.reshape(n, self.n_variates, -1).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Simulated:
    """Gaussian fields get the variances that the weights state; a user's noise has its own."""

    model: Model
    noise: Source
    cohort: Cohort | None

    @staticmethod
    def of(model: Model, noise: Source, visits: Visits | None) -> Simulated:
        if visits is None:
            return Simulated(model, noise, None)
        refuse({**model.specification.facts, "simulated": True})
        matrix = model.specification.design.matrix
        model = model.redrawn(Cohort.of(model.specification, visits).staying(matrix))
        return Simulated(model, noise, Cohort.of(model.specification, visits))

    @property
    def description(self) -> str:
        specification, own = self.model.specification, not isinstance(self.noise, GaussianNoise)
        text = "the given noise" if own else "Gaussian fields"
        text += f", {len(specification.design.matrix)} observations"
        if self.cohort is not None:
            subjects = plural(len(self.cohort.firsts), "subject")
            return f"{text} of {subjects} ({self.cohort.describe(self.noise)})"
        if specification.groupings and not own:
            return f"{text}, with random intercepts as variable as the errors"
        return text + ", independent even within a subject" * bool(
            specification.subject and not own
        )

    def draw(self, generator: np.random.Generator) -> tuple[Array, Model]:
        def part_of(rows: Array, part: Callable[[Source], Source]) -> Array:
            copied = part(lambda n, rng: np.array(self.noise(n, rng), float))
            return copied(len(rows), generator)[None]

        layout = inner(self.model.specification.design)
        if self.cohort is None:
            data = self.noise(layout.n_given, generator)
        else:
            data = self.cohort.noise(part_of)[0]
        if isinstance(self.noise, GaussianNoise) and self.model.specification.weights is not None:
            data[layout.rows] *= self.model.spread[:, None, None]
        for units in self.model.specification.groupings * isinstance(self.noise, GaussianNoise):
            data[layout.rows] += self.noise(units.count, generator)[units.of_row]
        return data, self.model


@dataclass(frozen=True, eq=False)
class Relabelled:
    """`n` random units, rows or subjects, keep their covariates and get `tested` at random.

    A subsample's groups are made equally large.
    """

    data: Array
    model: Model
    units: Array
    tested: tuple[str, ...]
    n: int

    @property
    def description(self) -> str:
        size = plural(self.n, "subject" if self.model.specification.subject else "observation")
        return f"real data, {size}, {' and '.join(self.tested)} relabelled at random"

    def draw(self, generator: np.random.Generator) -> tuple[Array, Model]:
        """A draw that lacks a level or a cell is made again."""
        rank = inner(self.model.specification.design).model.rank
        for _ in range(100):
            with suppress(InputError):
                data, model = self._attempt(generator)
                if inner(model.specification.design).model.rank >= rank:
                    return data, model
        raise InputError(
            f"Random studies of n = {self.n} keep lacking a group or cell that the model needs. "
            "Raise n, or simplify the model."
        )

    def _attempt(self, generator: np.random.Generator) -> tuple[Array, Model]:
        subject, layout = self.model.specification.subject, inner(self.model.specification.design)
        assert layout.terms is not None
        firsts, variables = np.unique(self.units, return_index=True)[1], layout.terms.variables
        chosen = np.sort(generator.choice(len(firsts), self.n, replace=False))
        donors = firsts[generator.choice(len(firsts), self.n, replace=False)]
        if self.n < len(firsts) and all(hasattr(variables[name], "cat") for name in self.tested):
            cells = np.flatnonzero(~variables.duplicated(list(self.tested)))
            donors = generator.permutation(np.resize(cells, self.n))
        rows = np.flatnonzero(np.isin(self.units, chosen))
        donors = donors[np.searchsorted(chosen, self.units[rows])]
        columns = {
            name: variables[name].array[donors if name in self.tested else rows]
            for name in variables
        }
        if subject is not None:  # It may be made of a relabelled column, as "group:id" is.
            columns[subject] = self.units[rows]
        return self.data[layout.rows[rows]], self.model.redrawn(rows, columns)


@dataclass(frozen=True, eq=False)
class Flipped:
    """The model's residuals with random signs, one sign for all the rows of a subject."""

    residuals: Array
    model: Model
    units: Array

    @staticmethod
    def of(data: Array, model: Model, units: Array) -> Flipped:
        layout, spread = inner(model.specification.design), model.spread[:, None]
        residuals = np.array(data, float)
        known = residuals[layout.rows].reshape(len(spread), -1)
        known[~np.isfinite(known) | (model.specification.zeros_missing & (known == 0))] = np.nan
        basis = layout.model.basis
        if model.specification.maps is not None:
            problem = inner(GLMFit(model.specification, data)).problem
            known, basis = problem.rows.data[:], model.specification.maps.columns.shared.basis
        # Gaps stand at their vertex's mean while the model is removed, and stay gaps.
        mean = np.nansum(known, axis=0) / np.maximum((~np.isnan(known)).sum(axis=0), 1)
        filled = np.where(np.isnan(known), mean, known)
        known -= basis @ (np.linalg.pinv(basis / spread) @ (filled / spread))
        known[:, np.ptp(filled, axis=0) == 0] *= 0
        residuals[layout.rows] = known.reshape(-1, *data.shape[1:])
        every = np.arange(len(data))
        every[layout.rows] = units if model.specification.subject else layout.rows
        return Flipped(residuals, model, every)

    @property
    def description(self) -> str:
        whose = "each subject's " * bool(self.model.specification.subject)
        return f"real data, {whose}residuals with random signs"

    def draw(self, generator: np.random.Generator) -> tuple[Array, Model]:
        signs = generator.choice([-1.0, 1.0], len(self.units))[self.units]
        return (self.residuals.T * signs).T, self.model


def from_real_data(data: Array, model: Model, n: int | None) -> NullStudies:
    """Weights and visits often go with the groups, so only `n` has such studies relabelled."""
    specification, layout = model.specification, inner(model.specification.design)
    refuse({**specification.facts, "simulated": True})
    units, name = np.arange(len(layout.matrix)), "observations"
    if specification.subject is not None:
        ids, name = layout.per_row(specification.subject, "subject"), "subjects"
        units = np.unique(ids, return_inverse=True)[1]
    total, tested = int(units.max()) + 1, _relabellable(model, units)
    if n is not None and n > total:
        raise InputError(f"{named('n')} is {n}, but the data have only {total} usable {name}.")
    if tested and (n or (specification.subject is None and specification.weights is None)):
        return Relabelled(data, model, units, tested, n or total)
    if n not in (None, total):
        raise InputError(
            "A subsample can be drawn only for a contrast of groups or of a covariate that is "
            f"constant within subjects. Leave out n, or pass fewer {name}."
        )
    return Flipped.of(data, model, units)


def _relabellable(model: Model, units: Array) -> tuple[str, ...]:
    """The tested columns that belong to whole units, if giving them at random nulls the effect."""
    layout = inner(model.specification.design)
    contrast, terms = model.specification.contrast(model.contrast), layout.terms
    if terms is None or not all(name in terms.variables for name in contrast.factors):
        return ()
    # Relabelling leaves the overall mean, and what changes within subjects.
    repeated = model.specification.repeated
    within, left = repeated.within if repeated else [], np.ones((len(units), 1))
    for name in set(within) & set(contrast.factors):
        values = np.column_stack([np.ones(len(units)), terms.factors[name].values])
        left = np.einsum("ni,nj->nij", left, values).reshape(len(units), -1)
    if not np.allclose(contrast.weights @ layout.model.to_betas @ layout.model.basis.T @ left, 0):
        return ()
    return tuple(name for name in contrast.factors if name not in within)
