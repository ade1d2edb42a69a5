"""Repeated measures in complete designs, by reduction to one error stratum for each contrast.

A contrast's estimate is a weighted sum over subjects and conditions. If the weights factor into
(between subjects) × (within a subject), applying the second factor to every subject leaves an
ordinary linear model on independent subjects, whose residuals are the right error term.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array, inner
from surfstat.design.linear import Hypothesis, LinearModel, column_space
from surfstat.design.marginal import Margins
from surfstat.design.matrix import Design

_MIXED = "That needs a mixed model, which surfstat does not fit."


@dataclass(frozen=True, eq=False)
class Stratum:
    """The rows that test one contrast: `mixing @ observations`, `k` dimensions for each subject."""

    mixing: Any
    model: LinearModel
    subjects: Array  # of each row
    k: int
    row_share: float
    exchangeable_within: bool
    description: str

    def per_row(self, values: Array, purpose: str) -> Array:
        """One value for each row, from one for each observation that goes into it."""
        sources = values[self.mixing.indices]
        result = sources[self.mixing.indptr[:-1]]
        if (sources != np.repeat(result, np.diff(self.mixing.indptr))).any():
            raise InputError(
                f"With repeated measures, {purpose} must be the same in all of a subject's rows."
            )
        return np.asarray(result)


class RepeatedMeasures:
    """Finds the conditions that vary within subjects, and checks that everyone has them all."""

    def __init__(self, design: Design, subject: str) -> None:
        import pandas as pd
        from scipy.sparse import csr_array

        self.subject, terms = subject, inner(design).terms
        who, names = pd.factorize(inner(design).per_row(subject, "subject"))
        self.names = [str(name) for name in names]
        table = terms.variables if terms else pd.DataFrame(design.matrix, columns=design.columns)
        self.within = [name for name in table if table[name].groupby(who).nunique().max() > 1]
        cell = np.zeros(len(who), int)
        if self.within:
            cell = table.groupby(self.within, observed=True).ngroup().to_numpy()
        self.n_cells = int(cell.max()) + 1
        place = who * self.n_cells + cell
        counts = np.bincount(place, minlength=len(names) * self.n_cells)
        if not counts.all():
            raise InputError(self._incomplete(table, cell, counts.reshape(len(names), -1)))
        self.notes = []
        if counts.max() > 1:
            self.notes.append(
                f"Repeats of one {subject} in one condition (up to {counts.max()}) were averaged."
            )
        self._averaging = csr_array((1 / counts[place], (place, np.arange(len(place)))))
        self._cells = LinearModel(self._averaging @ design.matrix)
        uncoded = Margins(terms, design.matrix).columns if terms else design.matrix
        self._uncoded = (self._averaging @ uncoded).reshape(len(names), -1)

    def _incomplete(self, table: Any, cell: Array, counts: Array) -> str:
        numeric = [name for name in self.within if not hasattr(table[name], "cat")]
        if numeric and counts.shape[1] > 2 * np.count_nonzero(counts, axis=1).max():
            return (
                f"{listing(numeric)} varies within a {self.subject} and takes other values in "
                f"each. {_MIXED} Use each subject's mean or baseline value, or visit numbers."
            )
        lacking = np.flatnonzero(~counts.all(axis=1))
        example = table[self.within][cell == counts[lacking[0]].argmin()].iloc[0]
        return (
            f"The design is incomplete for {plural(len(lacking), 'subject')} "
            f"({self.subject} {listing(self.names[s] for s in lacking)}; {self.names[lacking[0]]} "
            "has no row with "
            f"{listing(f'{name} = {value}' for name, value in example.items())}). {_MIXED} Leave "
            "those subjects out, or test the conditions that everyone has."
        )

    def stratum(self, weights: Array, title: str) -> Stratum:
        from scipy import sparse

        n, m = len(self.names), self.n_cells
        hypothesis = Hypothesis(self._cells, weights)
        tested = (self._cells.basis @ hypothesis.tested).reshape(n, m, -1)
        within = column_space(tested.transpose(1, 0, 2).reshape(m, -1))
        between = column_space(tested.reshape(n, -1))
        k = within.shape[1]
        projected = np.einsum("smr,mk->skr", self._cells.basis.reshape(n, m, -1), within)
        groups = column_space(projected.reshape(n, -1)).shape[1]
        if (
            k * between.shape[1] != hypothesis.k
            or column_space(projected.reshape(n * k, -1)).shape[1] != k * groups
            or (k > 1 and np.abs(within.sum(axis=0)).max() > 1e-8)
        ):
            raise InputError(
                f"The contrast {title!r} mixes between-subject and within-subject variation, so no "
                f"single error term fits it. {_MIXED} Cross the factors fully ('group * time') "
                "and test one term at a time."
            )
        if k == 1:
            estimate = (self._cells.basis @ hypothesis.estimator[0]).reshape(n, m) @ within[:, 0]
            scores, free = (
                within.T * _unit_effect(estimate, self._uncoded),
                False,
            )
        else:
            scores, free = _rows_to_shuffle(within)
        mixing = sparse.csr_array(sparse.kron(sparse.eye(n), _tidy(scores)) @ self._averaging)
        mixing.eliminate_zeros()
        cells = self._cells.matrix.reshape(n, m, -1)
        matrix = np.einsum("am,smp->sap", scores, cells).reshape(n * len(scores), -1)
        matrix[np.abs(matrix) < 1e-11 * np.abs(scores).sum() * np.abs(cells).max(axis=(0, 1))] = 0
        kind = "within" if np.abs(within.sum(axis=0)).max() < 1e-8 else "between"
        return Stratum(
            mixing,
            LinearModel(matrix),
            np.repeat(np.arange(n), len(scores)),
            k,
            k / len(scores),
            free and np.abs(between.sum(axis=0)).max() > 1e-8,
            f"Error term: {kind} subjects ({plural(n, 'subject')}, {plural(m, 'condition')})."
            + (" Its F test assumes sphericity." if k > 1 else ""),
        )


def _unit_effect(estimate: Array, columns: Array) -> float:
    """The estimate when one group's scores are all 1, from its weight on each subject.

    Scores scaled by it have the effect as their mean or difference of means, as Cohen's d needs.
    """
    groups = columns[:, np.isin(columns.round(9), (0, 1)).all(axis=0)]
    found, rough = np.abs(estimate @ groups).max(initial=0), np.abs(estimate).sum() / 2
    return float(found if found > 1e-8 * rough else rough)


def _rows_to_shuffle(within: Array) -> tuple[Array, bool]:
    """Centred level means if `within` is one factor's main effect: those can be permuted."""
    projector = _tidy(within @ within.T)
    first = np.unique(np.round(projector, 9) + 0.0, axis=0, return_index=True, return_counts=True)
    if len(first[1]) == within.shape[1] + 1 and np.ptp(first[2]) == 0:
        return projector[first[1]], True
    return within.T, False


def _tidy(weights: Array) -> Array:
    return np.where(np.abs(weights) < 1e-12 * np.abs(weights).max(), 0.0, weights)
