"""Repeated measures in complete designs, by reduction to one error stratum for each contrast.

A contrast's estimate is a weighted sum over subjects and conditions. If the weights factor into
(between subjects) × (within a subject), applying the second factor to every subject leaves an
ordinary linear model on independent subjects, whose residuals are the right error term. Other
designs and contrasts have no stratum, and get a marginal model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array, inner
from surfstat.design.columns import as_text
from surfstat.design.ids import check_subjects
from surfstat.design.linear import Hypothesis, LinearModel, spans
from surfstat.design.matrix import Design
from surfstat.design.units import Units, contrast_scale

# Of an orthonormal basis of the design. Times far from 0, such as dates, cost it many digits.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Stratum:
    """The rows that test one contrast: `mixing @ observations`, `k` dimensions for each subject.

    `weights` is the contrast on `model`. `between` is the same test of one score for each subject.
    With `fold` above 1, a subject's dimensions are the variates of a single row.
    """

    mixing: Any
    model: LinearModel
    subjects: Array  # of each row
    k: int
    row_share: float
    exchangeable_within: bool
    within: bool  # the error term is that within subjects
    description: str
    weights: Array
    between: Hypothesis
    fold: int = 1

    def per_row(self, values: Array, purpose: str) -> Array:
        """One value for each row, from one for each observation that goes into it."""
        sources, starts = values[self.mixing.indices], self.mixing.indptr[:: self.fold]
        result = sources[starts[:-1]]
        if (sources != np.repeat(result, np.diff(starts))).any():
            raise InputError(
                f"With repeated measures, {purpose} must be the same in all of a subject's rows."
            )
        return np.asarray(result)


class RepeatedMeasures:
    """Finds the conditions that vary within subjects, and whether everyone has them all.

    `variables` holds the model's variables.
    """

    def __init__(self, design: Design, units: Units) -> None:
        import pandas as pd
        from scipy.sparse import csr_array

        self._layout, self.units, who = inner(design), units, units.of_row
        labels, terms = np.array(units.labels)[who], self._layout.terms
        self.cautions = check_subjects(self._layout.table, labels, str(units.name))
        table = terms.variables if terms else pd.DataFrame(design.matrix, columns=design.columns)
        self.variables, self._terms = table, terms.terms if terms else ()
        self.within = [name for name in table if table[name].groupby(who).nunique().max() > 1]
        cell = np.zeros(len(labels), int)
        if self.within:
            cell = table.groupby(self.within, observed=True).ngroup().to_numpy()
        self.n_cells = int(cell.max()) + 1
        places, place, counts = np.unique(
            who * self.n_cells + cell, return_inverse=True, return_counts=True
        )
        self.complete = len(places) == units.count * self.n_cells
        if not self.complete:
            return
        self._repeats = int(counts.max())
        self._averaging = csr_array((1 / counts[place], (place, np.arange(len(place)))))
        self._cells = LinearModel(self._averaging @ design.matrix)

    @property
    def notes(self) -> list[str]:
        """What every stratum does to the observations."""
        name, most = self.units.name, self._repeats
        note = f"Repeats of one {name} in one condition (up to {most}) were averaged."
        return [note] * (self._repeats > 1)

    def unchanging(self) -> str:
        """Which groups can show no change within a subject, as a sentence; or nothing."""
        table = self.variables
        for name in self.within:
            changes = table[name].groupby(self.units.of_row).transform("nunique") > 1
            for group in (
                each for each in table if hasattr(table[each], "cat") or table[each].nunique() == 2
            ):
                seen = changes.groupby(table[group], observed=True).any()
                crossed = any({group, name} <= set(term) for term in self._terms)
                if crossed and group not in self.within and not seen.all():
                    level = as_text(seen.index[~seen])[0]
                    return (
                        f"No subject with {group} = {level} "
                        f"was measured at more than one value of {name}, so that group has no "
                        f"effect of {name} to compare. Leave the {group}:{name} interaction out of "
                        "the model, or analyse only the groups that were measured repeatedly."
                    )
        return ""

    def stratum(self, weights: Array, *, multivariate: bool = False) -> Stratum | None:
        """None if no single error term fits the contrast. `multivariate` makes variates of it."""
        if not self.complete:
            return None
        n, m = self.units.count, self.n_cells
        hypothesis = Hypothesis(self._cells, weights)
        tested = (self._cells.basis @ hypothesis.tested).reshape(n, m, -1)
        within = _span(tested.transpose(1, 0, 2).reshape(m, -1))
        between = _span(tested.reshape(n, -1))
        k, centred = within.shape[1], bool(np.abs(within.sum(axis=0)).max() < _ROUNDING)
        projected = np.einsum("smr,mk->skr", self._cells.basis.reshape(n, m, -1), within)
        groups = _span(projected.reshape(n, -1))
        if (
            k * between.shape[1] != hypothesis.k
            or _span(projected.reshape(n * k, -1)).shape[1] != k * groups.shape[1]
            or (k > 1 and not centred)
        ):
            return None
        of_subjects = Hypothesis(LinearModel(groups), between.T @ groups)
        kind = "within" if centred else "between"
        about = f"Error term: {kind} subjects ({plural(n, 'subject')}, {plural(m, 'condition')})."
        estimates = (self._cells.basis @ hypothesis.estimator.T).reshape(n, m, -1)
        if k == 1:
            # So scaled, the scores have the effect as their mean or difference of means.
            on_subjects = estimates[..., 0] @ within[:, 0] / self.units.sizes
            scale = contrast_scale(self._layout, on_subjects[self.units.of_row])
            scores, free = within.T * scale, False
        elif multivariate:
            across, scores = _factors(estimates, between, within)
            mixing, rows, model = self._mixing(scores), np.arange(n), of_subjects.model
            weights = across @ groups
            return Stratum(
                mixing, model, rows, 1, 1, False, centred, about, weights, of_subjects, k
            )
        else:
            scores, free = _rows_to_shuffle(within)
        cells = self._cells.matrix.reshape(n, m, -1)
        matrix = np.einsum("am,smp->sap", scores, cells).reshape(n * len(scores), -1)
        matrix[np.abs(matrix) < 1e-11 * np.abs(scores).sum() * np.abs(cells).max(axis=(0, 1))] = 0
        return Stratum(
            self._mixing(scores),
            LinearModel(matrix),
            np.repeat(np.arange(n), len(scores)),
            k,
            k / len(scores),
            free and np.abs(between.sum(axis=0)).max() > _ROUNDING,
            centred,
            about,
            weights,
            of_subjects,
        )

    def _mixing(self, scores: Array) -> Any:
        from scipy import sparse

        each = sparse.kron(sparse.eye(self.units.count), _tidy(scores))
        mixing = sparse.csr_array(each @ self._averaging)
        mixing.eliminate_zeros()
        return mixing


def _factors(estimates: Array, between: Array, within: Array) -> tuple[Array, Array]:
    """Weights on subjects and on conditions, whose products are the contrast's own rows.

    So the effects keep their meaning. `estimates` is (subjects, conditions, rows). Where the rows
    are not such products, the orthonormal `between` and `within` serve.
    """
    rows = np.moveaxis(estimates, 2, 0)
    left, sizes, right = np.linalg.svd(rows[0], full_matrices=False)
    first, score = left[:, :1], right[:1].T
    scores = np.array([first[:, 0] @ row for row in rows if spans(first, _tidy(row))])
    across = np.array([row @ score[:, 0] / sizes[0] for row in rows if spans(score, _tidy(row).T)])
    for found, basis in ((across, between), (scores, within)):
        if len(found) != basis.shape[1] or not spans(_span(found.T), basis):
            return between.T, within.T
    return across, scores


def _span(matrix: Array) -> Array:
    """An orthonormal basis of the columns, which are parts of one."""
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left[:, sizes > _ROUNDING * sizes.max(initial=0)])


def _rows_to_shuffle(within: Array) -> tuple[Array, bool]:
    """Centred level means if `within` is one factor's main effect: those can be permuted."""
    projector = _tidy(within @ within.T)
    first = np.unique(np.round(projector, 9) + 0.0, axis=0, return_index=True, return_counts=True)
    if len(first[1]) == within.shape[1] + 1 and np.ptp(first[2]) == 0:
        return projector[first[1]], True
    return within.T, False


def _tidy(weights: Array) -> Array:
    return np.where(np.abs(weights) < 1e-12 * np.abs(weights).max(), 0.0, weights)
