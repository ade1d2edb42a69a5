"""Model formulas through formulaic, and what each of their terms is made of."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array
from surfstat.design.columns import as_text
from surfstat.design.expansion import check_basis, check_columns, check_terms
from surfstat.design.ids import is_id

if TYPE_CHECKING:
    import pandas as pd

_NAME = r"`([^`]+)`|([^\W\d][\w.]*)"
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""


@dataclass(frozen=True, eq=False)
class Factor:
    """A model variable: (rows, levels) indicators, or numeric columns if `levels` is None."""

    name: str
    values: Array
    levels: tuple[str, ...] | None
    expression: str = ""  # as the formula has it, such as C(dose)

    def coding(self) -> str:
        if self.levels is not None:
            counts = zip(self.levels, self.values.sum(axis=0), strict=True)
            return f"{self.name}: groups {listing(f'{level} ({n:g})' for level, n in counts)}"
        if self.values.shape[1] > 1:
            return f"{self.name}: {self.values.shape[1]} numeric columns"
        text = f"{self.name}: numeric, {self.values.min() + 0:g} to {self.values.max():g}"
        if (
            len(np.unique(self.values)) <= min(6, len(self.values) / 2)
            and not (self.values % 1).any()
        ):
            text += f", fitted as a slope (write C({self.name}) for groups)"
        return text


@dataclass(frozen=True, eq=False)
class Terms:
    """Each term as the names of its factors; the intercept has none."""

    factors: dict[str, Factor]
    terms: tuple[tuple[str, ...], ...]
    variables: pd.DataFrame

    def coding(self) -> tuple[str, ...]:
        return tuple(factor.coding() for factor in self.factors.values())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(":".join(term) for term in self.terms if term)


def quoted(formula: str, columns: Iterable[str]) -> str:
    """The right-hand side, with backticks around column names that need them."""
    known = list(columns)
    odd = [x for x in known if not x.isidentifier() and re.search(r"[^\W\d]|\d.*[^-+*:/.\d ]", x)]
    pattern = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    text = re.sub(
        rf"`[^`]*`|(?<!\w)({pattern})(?!\w)|{_QUOTED}",
        lambda found: f"`{found[1]}`" if found[1] else found[0],
        formula,
    )
    plain = _masked(text)
    start = plain.find("~") + 1
    if plain[:start].strip("~ "):
        raise InputError(f"Give the model without a left-hand side: {text[start:].strip()!r}.")
    if "|" in plain:
        raise InputError(
            f"The model {formula!r} has a '|' that is not part of a random-effects term. In "
            "mixed models such a term stands in brackets, as in 'group + (1 | subject)'."
        )
    if re.search(r"(?<![\w.)\]])\.(?![\w.])", plain):
        others = [f"`{x}`" if x in odd else x for x in known if not is_id(x)]
        raise InputError(
            f"The model {formula!r} has a '.', which would take in every column, also ids and "
            f"weights. Name those that you mean, as in {' + '.join(others[:12])!r}."
        )
    return text[start:]


def _masked(formula: str) -> str:
    """The formula with what is in quotes blanked, since that is no part of its syntax."""
    return re.sub(_QUOTED, lambda found: "0" * len(found[0]), formula)


def variables(formula: str, columns: Iterable[str]) -> tuple[list[str], set[str]]:
    """The columns that a formula mentions, and those of them that it wraps in C()."""
    mentioned = {a or b for a, b in re.findall(rf"(?:{_NAME})(?![\w(])", formula)}
    wrapped = {a or b for a, b in re.findall(rf"\bC\(\s*(?:{_NAME})\s*[,)]", formula)}
    known = list(columns)
    bare = re.findall(r"(?:^|[-+*:/(])\s*([^\W\d]\w*)\s*(?=$|[-+*:/)])", _masked(formula))
    for name in sorted({*bare, *re.findall(r"`([^`]+)`", formula)}):
        if name not in known:
            raise InputError(
                f"The model names {name!r}, which is not a column of the table."
                f"{suggestion(name, known)} Its columns are {listing(known, 30)}."
            )
        if keyword.iskeyword(name) and re.search(rf"\w\(\s*`?{name}\b", formula):
            raise InputError(f"A column named {name!r} cannot stand in a function; rename it.")
    outside = formula
    while (shorter := re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "_", outside)) != outside:
        outside = shorter
    pattern = r"(?<!\w)(`[^`]+`|[^\W\d]\w*)\s*(?:(?:\*\*|\^)\s*(\d+)|[*:]\s*\1(?![\w(]))"
    for power in re.finditer(rf"{pattern}|`[^`]*`", outside):
        if power[1] and power[1].strip("`") in known:
            raise InputError(
                f"In a formula, {power[0]!r} means just {power[1]}. For its power, write "
                f"I({power[1]}**{power[2] or 2})."
            )
    return [name for name in known if name in mentioned], wrapped


def build_matrix(formula: str, table: pd.DataFrame) -> tuple[Array, tuple[str, ...], Terms]:
    """The design matrix, its column names and its terms, from a table without missing values."""
    import formulaic

    table = table.reset_index(drop=True)
    for name, values in table.items():
        if hasattr(values, "cat"):
            table[name] = values.cat.remove_unused_categories()

    def evaluate(spec: Any) -> Any:
        with _explained(formula), np.errstate(all="ignore"):
            return formulaic.model_matrix(
                spec, table, context={}, output="numpy", na_action="ignore"
            )

    with _explained(formula):
        check_terms(formula)
        parsed = formulaic.Formula(formula)
    factors: dict[str, Factor] = {}
    terms = []
    for term in parsed:
        parts = [part for part in term.factors if part.eval_method.value != "literal"]
        for part in parts:
            name = _display(part.expr)
            if name not in factors:
                check_basis(part.expr, len(table))
                alone = evaluate([formulaic.parser.types.Term([part])])
                factors[name] = _factor(part.expr, alone, table)
            if factors[name].expression != part.expr:
                raise InputError(
                    f"The model has both {factors[name].expression} and {part.expr}; write it the "
                    "same way in every term."
                )
        terms.append(tuple(_display(part.expr) for part in parts))
    check_columns(terms, {name: factor.values.shape[1] for name, factor in factors.items()})
    matrix = evaluate(parsed) if terms else None
    if matrix is None or not matrix.shape[1]:
        raise InputError(f"The model {formula!r} has no terms; use '1' for a one-sample test.")
    columns = tuple(matrix.model_spec.column_names)
    return np.array(matrix, float), columns, Terms(factors, tuple(terms), table)


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        yield
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, RuntimeError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).partition("\n")[0]
        raise InputError(
            f"The model {formula!r} cannot be evaluated: {reason} Write it like "
            "'age + group' or 'group * sex', with the table's column names."
        ) from None


def _display(expression: str) -> str:
    """C(group, ...) goes by the name of its column."""
    found = re.fullmatch(rf"C\(\s*(?:{_NAME})\s*(?:,.*)?\)", expression)
    return (found[1] or found[2]) if found else expression.replace("`", "")


def _factor(expression: str, alone: Any, table: pd.DataFrame) -> Factor:
    kind, state = alone.model_spec.encoder_state[expression]
    name, values = _display(expression), np.array(alone, float)
    if kind.value != "categorical":
        return Factor(name, values, None, expression)
    levels = tuple(as_text(state["categories"]))
    if name in table:  # A coding of the user's own changes the columns, but not the groups.
        values = np.equal.outer(np.array(as_text(table[name]), object), levels).astype(float)
    if len(levels) < 2:
        raise InputError(
            f"{name!r} is {levels[0]!r} in every row that is used, so it cannot be in the model."
        )
    if not values.any(axis=1).all():
        raise InputError(
            f"Some rows have a value of {name!r} other than the levels {listing(levels)}. List "
            "every level, or leave those rows out."
        )
    return Factor(name, values, levels, expression)
