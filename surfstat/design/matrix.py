"""Design matrices, from a formula and a table or as given."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array, frozen, inner
from surfstat._wording import option
from surfstat.design.columns import as_table, cleaned, column
from surfstat.design.formula import Formula, Terms
from surfstat.design.ids import id_column, id_columns
from surfstat.design.linear import LinearModel, NotEstimable, spans
from surfstat.design.marginal import Margins
from surfstat.design.random import RandomEffects, split_random

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrix of a fit, as `GLMFit.design` and `CSPM.design`.

    Attributes
    ----------
    matrix : (n_observations, n_columns) ndarray
        One row for each observation that was used.
    columns, observations : tuple of str
        The names of its columns and of its rows.
    formula : str or None
        The model, if it was a formula.
    coding : tuple of str
        How each variable entered the model.
    dropped : tuple of str
        The observations that were left out for a missing covariate.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> fit = ss.fit_glm(ss.random_fields(axis, 6, 10, rng=0), axis, "age", {"age": range(20, 26)})
    >>> fit.design.columns, fit.design.matrix.shape
    (('Intercept', 'age'), (6, 2))
    """

    matrix: Array = field(repr=False)
    columns: tuple[str, ...]
    observations: tuple[str, ...] = field(repr=False)
    formula: str | None = None
    coding: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    _inner: Layout = field(kw_only=True, repr=False)


@dataclass(frozen=True, eq=False)
class Layout:
    """How a design's rows and columns relate to the table that it was made from."""

    matrix: Array
    names: tuple[str, ...]
    columns: tuple[str, ...]
    kept: Array | None = None  # mask over the rows as they were given
    table: pd.DataFrame | None = None  # the kept rows
    terms: Terms | None = None
    random_terms: tuple[RandomEffects, ...] = ()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each grouping factor

    @cached_property
    def model(self) -> LinearModel:
        return LinearModel(self.matrix)

    @cached_property
    def redundant(self) -> bool:
        """Whether columns repeat others, beyond what the coding of a nest or a spline explains."""
        if (short := self.model.rank < self.matrix.shape[1]) and self.terms is not None:
            margins = Margins(self.terms, self.matrix)
            return not all(margins.estimable(margins.term_rows(x)) for x in self.terms.terms if x)
        return bool(short)

    @property
    def random(self) -> RandomEffects | None:
        """The random effects of subjects, if they are the only ones."""
        return self.random_terms[0] if len(self.random_terms) == 1 else None

    @property
    def rows(self) -> Array:
        return np.arange(len(self.matrix)) if self.kept is None else np.flatnonzero(self.kept)

    @property
    def n_given(self) -> int:
        return len(self.matrix) if self.kept is None else len(self.kept)

    def encode(self, table: Any) -> Array:
        """(rows, columns) the design of new rows: a table, or for a design matrix more of it."""
        matrix = self._encoded(table)
        if not len(matrix):
            raise InputError("The table has no rows; give one for each mean that you want.")
        if not self.model.estimable(matrix):
            row = next(i for i, x in enumerate(matrix) if not self.model.estimable(x[None]))
            raise NotEstimable(
                f"The model has no estimate for row {row + 1} of the table: no observation has "
                "that combination of levels, or the row breaks a tie between redundant columns."
            )
        return matrix

    def _encoded(self, table: Any) -> Array:
        if (terms := self.terms) is not None:
            return terms.formula.encode(terms.formula.text, terms.variables, terms.rows(table))
        if self.kept is None:
            return np.ones((len(as_table(table)), 1))
        width = self.matrix.shape[1]
        with suppress(TypeError, ValueError, KeyError):
            given = table[list(self.columns)] if hasattr(table, "columns") else table
            matrix = np.atleast_2d(unmasked(given))
            if matrix.shape[1:] == (width,) and np.isfinite(matrix).all():
                return matrix
        raise InputError(
            f"The model is a design matrix, so new rows need a finite number for each of its "
            f"{width} columns: {listing(self.columns)}."
        )

    def outside(self, table: Any, but: Collection[str] = ()) -> tuple[str, ...]:
        """A caution for each numeric variable that `table` has beyond the fitted values."""
        cautions = []
        for name in (x for x in (self.terms.curves if self.terms else ()) if x not in but):
            assert self.terms is not None
            low, high = self.terms.variables[name].agg(["min", "max"])
            values = np.unique(self.terms.like(name, table[name]) if name in table else ())
            if beyond := [f"{x:g}" for x in values if not low <= x <= high]:
                cautions.append(
                    f"{name} = {listing(beyond, 3)} is outside the data ({low:.4g} to {high:.4g}), "
                    "so the result there is an extrapolation."
                )
        return tuple(cautions)

    def _aligned(self, values: Any, purpose: str) -> Any:
        """A Series follows its labels if they are the table's, as it would in pandas."""
        if not hasattr(values, "iloc") or self.table is None:
            return values
        index, own = values.index, self.table.index
        if index[self.rows].equals(own) or list(index) == list(range(len(index))):
            return values
        for labels in (own, self.names):
            if index.is_unique and len(set(labels)) == len(own) and set(labels) <= set(index):
                placed = values.copy()
                placed.iloc[self.rows] = values.loc[list(labels)].to_numpy()
                return placed
        if sorted(index[self.rows].astype(str)) == sorted(own.astype(str)):
            raise InputError(
                f"{purpose} has the table's repeated row labels in another order. Make it a "
                "column of the table, and give its name."
            )
        return values

    def per_row(self, spec: Any, purpose: str) -> Array:
        """One value for each kept row, from a column's name or from one value per given row."""
        import pandas as pd

        if isinstance(spec, str):
            values = column(self.table, spec, purpose)
        else:
            if np.shape(spec) != (self.n_given,):
                raise InputError(
                    f"{purpose} has shape {np.shape(spec)}; give a column's name, or one value for "
                    f"each of the {self.n_given} observations."
                )
            given = self._aligned(spec, purpose)
            values = pd.Series(np.ma.asarray(given)[self.rows], name=purpose)
        values = cleaned(values, labels=purpose != "weights")
        if values.isna().any():
            names = [self.names[row] for row in np.flatnonzero(values.isna())]
            raise InputError(f"{purpose} has no value for {listing(names)}; fill it in.")
        return np.asarray(values)


def design_of(
    matrix: Array,
    columns: tuple[str, ...],
    observations: tuple[str, ...],
    formula: str | None = None,
    coding: tuple[str, ...] = (),
    dropped: tuple[str, ...] = (),
    **layout: Any,
) -> Design:
    matrix = frozen(matrix)
    rest = Layout(matrix, observations, columns, **layout)
    return Design(matrix, columns, observations, formula, coding, dropped, _inner=rest)


def build_design(design: Any, table: Any, n: int | None, *, subject: str | None = None) -> Design:
    """The design for `n` observations; None takes their number from the table or matrix."""
    if isinstance(design, Design):
        if n not in (None, inner(design).n_given):
            raise InputError(
                f"The design is for {inner(design).n_given} observations; the data have {n}."
            )
        return design
    frame = None if table is None else as_table(table)
    if isinstance(design, Mapping) or hasattr(design, "columns"):
        design = as_table(design)
    if n is None:
        n = len(frame) if frame is not None else len(design)
    if frame is not None and len(frame) != n:
        raise InputError(
            f"The table has {plural(len(frame), 'row')} but the data have "
            f"{plural(n, 'observation')}. Each observation needs one row, in the same order."
        )
    if isinstance(design, str) and frame is not None:
        groups = [term.subject for term in split_random(design, frame.columns)[1]]
        if groups and subject not in (None, *groups):
            raise InputError(
                f"The model has random effects of {listing(map(repr, groups))}, but subject is "
                f"{subject!r}. Leave out {option('subject')}, which a mixed model does not need."
            )
        subject = groups[0] if len(groups) == 1 else subject
    names = _names(frame, n, subject)
    if design is None or (isinstance(design, str) and design.strip(" ~") == "1"):
        return design_of(np.ones((n, 1)), ("Intercept",), names, "1", table=frame)
    if not isinstance(design, str):
        return _from_matrix(design, frame, names)
    if frame is None:
        raise InputError(f"The model {design!r} needs a table with one row for each observation.")
    return _from_formula(design, frame, names, subject)


def _names(table: pd.DataFrame | None, n: int, subject: str | None) -> tuple[str, ...]:
    if table is not None:
        name = subject or id_column(table)
        if name is not None:
            return tuple(map(str, column(table, name, "subject")))
        for values in (table.index, *(table[first] for first in table.columns[:1])):
            if values.is_unique and all(isinstance(value, str) for value in values):
                return tuple(values)
    return row_names(n)


def row_names(n: int) -> tuple[str, ...]:
    return tuple(f"observation {row + 1} (index {row})" for row in range(n))


def _from_formula(
    formula: str, table: pd.DataFrame, names: tuple[str, ...], subject: str | None
) -> Design:
    fixed, random = split_random(formula, table.columns)
    parsed = Formula(fixed, table.columns)
    used = list(parsed.aliases)
    if subject in used:
        raise InputError(
            f"{subject!r} is the subject column, so leave it out of the model: subjects get "
            "their own error terms."
        )
    values, ids = table[used].copy(), id_columns(table)
    for name in used:
        codes = name in ids and name in parsed.bare and _subject_codes(table[name], len(used) > 1)
        values[name] = cleaned(table[name], labels=codes or name in parsed.labels)
        if codes:
            values[name] = values[name].astype("category")
    needed = values
    if len(random) == 1 and random[0].slope is not None:
        needed = values.assign(**{random[0].slope: random[0].times(table)})
    absent = needed.isna().to_numpy(bool)
    kept = ~absent.any(axis=1)
    dropped = tuple(
        f"{names[row]} (no {listing(needed.columns[absent[row]])})" for row in np.flatnonzero(~kept)
    )
    if not kept.any():
        raise InputError(f"Every row lacks a value that the model needs: {listing(dropped, 5)}.")
    names = tuple(name for name, keep in zip(names, kept, strict=True) if keep)
    matrix, columns, terms = parsed.build(values[kept])
    _check_finite(matrix, columns, names)
    return design_of(
        matrix,
        columns,
        names,
        formula,
        terms.coding(),
        dropped,
        kept=kept,
        table=table[kept],
        terms=terms,
        random_terms=random,
        levels={name: factor.levels for name, factor in terms.factors.items() if factor.levels},
    )


def _subject_codes(values: pd.Series, beside_others: bool) -> bool:
    """Whether a column that is named like an id holds labels, as in `subject + time`.

    Whole numbers could be a measure too, so they draw a warning unless they make equal blocks.
    """
    import pandas as pd

    numbers = pd.to_numeric(values.dropna().astype(object), errors="coerce")
    if numbers.isna().any() or hasattr(values, "cat"):
        return True
    counts = values.value_counts()
    if (numbers % 1).any() or counts.max() == 1:
        return False
    if pd.api.types.is_numeric_dtype(values) and not (beside_others and counts.nunique() == 1):
        warn(
            f"The column {values.name!r} is named like an id, so its numbers are fitted as "
            f"{len(counts)} groups. Write C({values.name}) to say so, or I({values.name}) for a "
            "slope."
        )
    return True


def _from_matrix(design: Any, table: pd.DataFrame | None, names: tuple[str, ...]) -> Design:
    try:
        matrix = unmasked(design)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A design matrix must hold numbers ({error}). To use a table of covariates, give a "
            'formula before it: fit_glm(data, domain, "age + group", table).'
        ) from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != len(names) or not matrix.any():
        raise InputError(
            f"The design matrix has shape {matrix.shape}; it needs one row for each of the "
            f"{len(names)} observations, and a column that is not all zeros."
        )
    columns = tuple(getattr(design, "columns", [f"x{j}" for j in range(matrix.shape[1])]))
    kept = np.asarray(~np.isnan(matrix).any(axis=1))
    if not kept.any():
        raise InputError("Every row of the design matrix has a missing value.")
    dropped = tuple(f"{names[row]} (NaN in the design)" for row in np.flatnonzero(~kept))
    names = tuple(name for name, keep in zip(names, kept, strict=True) if keep)
    matrix = matrix[kept]
    _check_finite(matrix, columns, names)
    constant = spans(LinearModel(matrix).basis, np.ones((len(matrix), 1)))
    coding = (f"design matrix as given, {'with' if constant else 'without'} an intercept",)
    rows = None if table is None else table[kept]
    return design_of(matrix, columns, names, None, coding, dropped, kept=kept, table=rows)


def unmasked(values: Any) -> Array:
    """A copy as floats, with NaN where it is masked."""
    return np.array(np.ma.asarray(values, float).filled(np.nan))


def _check_finite(matrix: Array, columns: tuple[str, ...], names: tuple[str, ...]) -> None:
    for row, j in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(
            f"The design column {columns[j]!r} is {matrix[row, j]} for {names[row]}; correct the "
            "value or the formula."
        )
