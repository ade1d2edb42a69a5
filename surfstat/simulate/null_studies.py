"""Studies in which the null hypothesis is true: simulated, or real data with the effect removed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array, inner
from surfstat.design.contrast import Contrast
from surfstat.design.matrix import build_design
from surfstat.glm import Design
from surfstat.simulate.fields import FieldSampler

Noise = Callable[[int, np.random.Generator], Array]


@dataclass(frozen=True, eq=False)
class GaussianNoise:
    sampler: FieldSampler
    n_variates: int

    def __call__(self, n: int, generator: np.random.Generator) -> Array:
        fields = self.sampler.draw(n * self.n_variates, generator)
        return fields.reshape(n, self.n_variates, -1).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Simulated:
    design: Design
    noise: Noise
    description: str

    def draw(self, generator: np.random.Generator) -> tuple[Array, Design]:
        return self.noise(inner(self.design).n_given, generator), self.design


@dataclass(frozen=True, eq=False)
class Relabelled:
    """`n` random observations keep their covariates, and get the `tested` columns at random.

    A subsample's groups are made equally large.
    """

    data: Array
    design: Design
    tested: tuple[str, ...]
    n: int

    @property
    def description(self) -> str:
        return f"real data, {self.n} observations, {' and '.join(self.tested)} relabelled at random"

    def draw(self, generator: np.random.Generator) -> tuple[Array, Design]:
        """A draw that lacks a level or a cell is made again."""
        for _ in range(100):
            with suppress(InputError):
                data, design = self._attempt(generator)
                if inner(design).model.rank == inner(self.design).model.rank:
                    return data, design
        raise InputError(
            f"Random studies of {self.n} observations keep lacking a group or cell that the model "
            "needs. Raise n, or simplify the model."
        )

    def _attempt(self, generator: np.random.Generator) -> tuple[Array, Design]:
        layout = inner(self.design)
        assert layout.terms is not None
        assert layout.table is not None
        total, variables = len(self.design.matrix), layout.terms.variables
        rows = np.sort(generator.choice(total, self.n, replace=False))
        donors = generator.choice(total, self.n, replace=False)
        if self.n < total and all(hasattr(variables[name], "cat") for name in self.tested):
            firsts = np.flatnonzero(~variables.duplicated(list(self.tested)))
            donors = generator.permutation(np.resize(firsts, self.n))
        table = layout.table.iloc[rows].copy()
        for name in variables:
            table[name] = variables[name].array[donors if name in self.tested else rows]
        return self.data[inner(self.design).rows[rows]], build_design(
            self.design.formula, table, self.n
        )


@dataclass(frozen=True, eq=False)
class Flipped:
    """The model's residuals with random signs, one sign for all the rows of a subject."""

    residuals: Array
    design: Design
    units: Array
    description: str = "real data, residuals with random signs"

    @staticmethod
    def of(data: Array, design: Design, subject: str | None) -> Flipped:
        rows, basis = inner(design).rows, inner(design).model.basis
        residuals = np.array(data, float)
        known = np.where(np.isfinite(residuals[rows]), residuals[rows], np.nan)
        # Gaps stand at their vertex's mean while the model is removed, and stay gaps.
        mean = np.nansum(known, axis=0) / np.maximum((~np.isnan(known)).sum(axis=0), 1)
        filled = np.where(np.isnan(known), mean, known)
        residuals[rows] = known - np.tensordot(basis, np.tensordot(basis.T, filled, 1), 1)
        residuals[:, np.ptp(filled, axis=0) == 0] *= 0
        units = np.arange(len(data))
        if subject is not None:
            units[rows] = np.unique(inner(design).per_row(subject, "subject"), return_inverse=True)[
                1
            ]
        return Flipped(residuals, design, units)

    def draw(self, generator: np.random.Generator) -> tuple[Array, Design]:
        signs = generator.choice([-1.0, 1.0], len(self.units))[self.units]
        return (self.residuals.T * signs).T, self.design


def from_real_data(
    data: Array, design: Design, contrast: Contrast, n: int | None, options: dict[str, Any]
) -> Relabelled | Flipped:
    """Relabels plain columns of a formula; anything else has its residuals flipped."""
    subject, total, factors = options.get("subject"), len(design.matrix), contrast.factors
    terms = inner(design).terms
    plain = terms is not None and all(name in terms.variables for name in factors)
    if n is not None and n > total:
        raise InputError(f"n is {n}, but the data have only {total} usable observations.")
    # Relabelling leaves the overall mean, so it makes only comparisons null.
    compares = np.allclose(
        contrast.weights @ inner(design).model.to_betas @ inner(design).model.basis.sum(axis=0), 0
    )
    if factors and plain and compares and subject is None and options.get("weights") is None:
        return Relabelled(data, design, factors, n or total)
    if n not in (None, total):
        raise InputError(
            "A subsample can be drawn only for a contrast of groups or of a covariate, without "
            "weights. Leave out "
            "n, or pass fewer observations."
        )
    if options.get("zeros_missing"):
        data = np.where(data == 0, np.nan, data)
    return Flipped.of(data, design, subject)
