"""Model formulas through formulaic, and what each of their terms is made of."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array
from surfstat.design.columns import as_table, as_text, column
from surfstat.design.expansion import check_basis, check_columns, check_terms
from surfstat.design.functions import QUOTED, USAGE, check_functions, from_r, functions
from surfstat.design.ids import is_id

if TYPE_CHECKING:
    import pandas as pd

# A name that is not a function, a keyword argument or an attribute; or text, which is skipped.
_VARIABLE = rf"`([^`]+)`|{QUOTED}|(?<![\w.])(?!(?:np|contr)\.)([^\W\d]\w*)(?!\w|\s*(?:\(|=[^=]))"
_ALIAS = r"_c\d+_"


@dataclass(frozen=True, eq=False)
class Factor:
    """A model variable: (rows, levels) indicators, or numeric columns if `levels` is None."""

    name: str
    values: Array
    levels: tuple[str, ...] | None
    expression: str  # as the formula has it, such as C(dose)
    variables: tuple[str, ...]  # the table's columns that it is made from
    source: str  # the expression with aliases

    def coding(self) -> str:
        if self.levels is not None:
            counts = zip(self.levels, self.values.sum(axis=0), strict=True)
            return f"{self.name}: groups {listing(f'{level} ({n:g})' for level, n in counts)}"
        if self.values.shape[1] > 1:
            return f"{self.name}: {self.values.shape[1]} numeric columns"
        text = f"{self.name}: numeric, {self.values.min() + 0:g} to {self.values.max():g}"
        return text + ", fitted as a slope" * bool(self.codes)

    @property
    def codes(self) -> list[str]:
        """Its values, if they are so few whole numbers that they could be labels."""
        values = np.unique(self.values)
        few = len(values) <= min(6, len(self.values) / 2) and not (values % 1).any()
        return [f"{x + 0:g}" for x in values] if few and self.levels is None else []

    @property
    def directions(self) -> Array:
        """Weights on its columns that span its effect: differences, if they add to a constant."""
        unit, total = np.eye(self.values.shape[1]), self.values.sum(axis=1)
        return unit[1:] - unit[0] if len(unit) > 1 and np.allclose(total, 1) else unit


@dataclass(frozen=True, eq=False)
class Terms:
    """Each term as the names of its factors; the intercept has none."""

    factors: dict[str, Factor]
    terms: tuple[tuple[str, ...], ...]
    variables: pd.DataFrame
    owners: tuple[tuple[str, ...], ...]  # the term of each of the design's columns
    formula: Formula

    def coding(self) -> tuple[str, ...]:
        return tuple(factor.coding() for factor in self.factors.values())

    @property
    def codes_as_slopes(self) -> tuple[str, ...]:
        """A note for each column that C() would fit otherwise. With two codes it would not."""
        return tuple(
            f"{name} has only the values {listing(factor.codes)}, and is fitted as one slope. If "
            f"they are labels, write C({factor.expression}) in the model."
            for name, factor in self.factors.items()
            if factor.variables == (name,) and len(factor.codes) > 2 and not self.curved(name)
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(":".join(term) for term in self.terms if term)

    @cached_property
    def curves(self) -> dict[str, tuple[str, ...]]:
        """For each numeric column of the table, the numeric factors that are made of it alone."""
        numeric = [factor for factor in self.factors.values() if factor.levels is None]
        return {
            name: tuple(factor.name for factor in numeric if factor.variables == (name,))
            for name, values in self.variables.items()
            if values.dtype.kind == "f" and any(name in factor.variables for factor in numeric)
        }

    def curved(self, name: str) -> bool:
        """Whether a column of the table has more than one of the design's."""
        return sum(self.factors[each].values.shape[1] for each in self.curves.get(name, ())) > 1

    def like(self, name: str, values: Any) -> Any:
        """New values of a variable, typed as the fitted ones are."""
        import pandas as pd

        own, texts = self.variables[name], as_text(values)
        if hasattr(own, "cat") or name in self.formula.labels:
            known = dict(zip(as_text(own.unique()), own.unique(), strict=True))
            for text in (text for text in texts if text not in known):
                raise InputError(
                    f"No fitted row has {name} = {text!r}.{suggestion(text, known)} Its levels are "
                    f"{listing(known)}."
                )
            return pd.array([known[text] for text in texts], own.dtype)
        numbers = np.asarray(pd.to_numeric(np.array(list(values), object), errors="coerce"), float)
        for row in np.flatnonzero(~np.isfinite(numbers)):
            raise InputError(f"{name} needs a finite number, not {texts[row]!r}.")
        return numbers

    def rows(self, table: Any) -> pd.DataFrame:
        """The model's variables from another table."""
        new = as_table(table).reset_index(drop=True)
        return new[[]].assign(
            **{x: self.like(x, column(new, x, "The model")) for x in self.variables}
        )

    def held(self, at: Mapping[str, Any]) -> dict[str, Array]:
        """The mean columns of the factors that change when variables take the values in `at`."""
        from formulaic.parser import types

        table = self.variables.copy()
        for name, value in at.items():
            table[name] = self.like(name, [value]).repeat(len(table))
        found = {}
        for name, factor in self.factors.items():
            if name in at and factor.levels:
                found[name] = np.equal(np.array(factor.levels, object), as_text([at[name]])) * 1.0
            elif set(factor.variables) & set(at):
                term = types.Term([types.Factor(factor.source, eval_method="python")])
                rows = table if set(factor.variables) - set(at) else table[:1]
                found[name] = self.formula.encode([term], self.variables, rows).mean(axis=0)
        return found


class Formula:
    """The fixed part of a model, over a table's `columns`.

    formulaic sees `text`, in which each column has an alias. So no name is taken for a function,
    a number or a word of Python's.
    """

    def __init__(self, typed: str, columns: Iterable[str]) -> None:
        self.typed, self._columns = typed, list(columns)
        text = from_r(_right_side(typed, self._columns))
        check_functions(text)
        bare = re.findall(r"(?:^|[-+*:/(])\s*([^\W\d]\w*)\s*(?=$|[-+*:/)])", _masked(text))
        for name in sorted({*bare, *re.findall(r"`([^`]+)`", text)} - {*self._columns}):
            raise InputError(_no_column(name, self._columns))
        mentioned = {a or b for a, b in re.findall(_VARIABLE, text)} - {""}
        used = [name for name in self._columns if name in mentioned]
        #: The alias of each column that the formula uses.
        self.aliases = {name: f"_c{number}_" for number, name in enumerate(used)}
        self._names = {alias: name for name, alias in self.aliases.items()}
        self.text = re.sub(_VARIABLE, lambda x: self.aliases.get(x[1] or x[2], x[0]), text)
        outside = self.text
        while (shorter := re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "_", outside)) != outside:
            outside = shorter
        for power in re.finditer(rf"({_ALIAS})\s*(?:(?:\*\*|\^)\s*(\d+)|[*:]\s*\1)", outside):
            written, name = self.restored(power[0]), self.restored(power[1])
            raise InputError(
                f"In a formula, {written!r} means just {name}. For its power, write "
                f"I({name}**{power[2] or 2})."
            )
        #: The columns that are wrapped in C(), and those that stand outside every function.
        self.labels = self.named(" ".join(re.findall(rf"\bC\(\s*({_ALIAS})\s*[,)]", self.text)))
        self.bare = self.named(outside)

    def named(self, text: str) -> tuple[str, ...]:
        return tuple(name for name, alias in self.aliases.items() if alias in text)

    def restored(self, text: str) -> str:
        """With the columns' own names."""
        return re.sub(_ALIAS, lambda found: _typed(self._names.get(found[0], found[0])), text)

    def build(self, table: pd.DataFrame) -> tuple[Array, tuple[str, ...], Terms]:
        """The design matrix, its column names and its terms, from a table with no value missing."""
        import formulaic

        table = table.reset_index(drop=True)
        for name, values in table.items():
            if hasattr(values, "cat"):
                table[name] = values.cat.remove_unused_categories()
        with self._explained():
            check_terms(self.text, self.typed)
            parsed = formulaic.Formula(self.text)
        made: dict[str, Factor] = {}
        factors: dict[str, Factor] = {}
        terms = {}
        for term in parsed:
            parts = [part for part in term.factors if part.eval_method.value != "literal"]
            for part in (part for part in parts if part.expr not in made):
                with self._explained(part.expr, table):
                    factor = made[part.expr] = self._factor(part, table)
                if (other := factors.setdefault(factor.name, factor)) is not factor:
                    raise InputError(
                        f"The model has both {other.expression} and {factor.expression}; write it "
                        "the same way in every term."
                    )
            terms[term] = tuple(made[part.expr].name for part in parts)
        listed = tuple(terms.values())
        check_columns(listed, {name: factor.values.shape[1] for name, factor in factors.items()})
        with self._explained():
            matrix = self._evaluated(parsed, table) if terms else None
        if matrix is None or not matrix.shape[1]:
            raise InputError(
                f"The model {self.typed!r} has no terms; use '1' for a one-sample test."
            )
        spec, pattern = matrix.model_spec, any_of(made)
        columns = tuple(
            re.sub(pattern, lambda x: made[x[0]].expression, c) for c in spec.column_names
        )
        owners = tuple(terms[term] for term, some in spec.term_indices.items() for _ in some)
        return np.array(matrix, float), columns, Terms(factors, listed, table, owners, self)

    def encode(self, spec: Any, fitted: pd.DataFrame, new: pd.DataFrame) -> Array:
        """The columns of `spec` for `new` rows, with the knots, means and levels of the fitted."""
        import pandas as pd

        with self._explained():
            old = self._evaluated(spec, fitted)
            both = self._evaluated(old.model_spec, pd.concat([fitted, new], ignore_index=True))
        again, matrix = np.split(np.array(both, float), [len(fitted)])
        if not np.allclose(again, np.array(old, float), rtol=1e-10, atol=1e-12):
            raise InputError(
                f"In the model {self.typed!r}, a row's columns depend on the other rows, so it has "
                "none for new values. Use center(), scale(), mean() or sd(), or write the number."
            )
        for row in np.flatnonzero(~np.isfinite(matrix).all(axis=1)):
            values = listing(f"{name} = {new[name].iloc[row]}" for name in new)
            raise InputError(f"The model {self.typed!r} has no value at {values}.")
        return matrix

    def _evaluated(self, spec: Any, table: pd.DataFrame) -> Any:
        import formulaic

        aliased = table.rename(columns=self.aliases)
        with np.errstate(all="ignore"):
            return formulaic.model_matrix(
                spec, aliased, context=functions(), output="numpy", na_action="ignore"
            )

    def _factor(self, part: Any, table: pd.DataFrame) -> Factor:
        from formulaic.parser.types import Term

        expression = self._names.get(part.expr) or self.restored(part.expr)
        check_basis(expression, len(table))
        alone, used = self._evaluated([Term([part])], table), self.named(part.expr)
        kind, state = alone.model_spec.encoder_state[part.expr]
        # C(group, ...) goes by the name of its column.
        plain = re.fullmatch(rf"({_ALIAS})|C\(({_ALIAS})(?:,.*)?\)", part.expr)
        name = self._names[plain[1] or plain[2]] if plain else expression.replace("`", "")
        values = np.array(alone, float)
        if len(values) != len(table) or not values.size:
            raise ValueError(values.shape)
        if kind.value != "categorical":
            return Factor(name, values, None, expression, used, part.expr)
        levels = tuple(as_text(state["categories"]))
        if plain:  # A coding of the user's own changes the columns, but not the groups.
            values = np.equal.outer(np.array(as_text(table[name]), object), levels).astype(float)
        if len(levels) < 2:
            raise InputError(
                f"{name!r} is {levels[0]!r} in every row that is used, so it cannot be a term."
            )
        if not values.any(axis=1).all():
            raise InputError(
                f"Some rows have a value of {name!r} other than the levels {listing(levels)}. List "
                "every level, or leave those rows out."
            )
        return Factor(name, values, levels, expression, used, part.expr)

    @contextmanager
    def _explained(self, part: str = "", table: pd.DataFrame | None = None) -> Iterator[None]:
        """A formula is Python, so any error can come of it. `part` is the factor at fault."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            reason = self._fault(part, table) if part else None
            raise InputError(
                f"The model {self.typed!r} cannot be evaluated. "
                + (reason or "Check its brackets, and join its terms as in 'age + group * sex'.")
            ) from None

    def _fault(self, part: str, table: pd.DataFrame | None) -> str:
        used, shown = self.named(part), self.restored(part)
        for name in (x for _, x in re.findall(_VARIABLE, part) if x and x not in self._names):
            if not (keyword.iskeyword(name) or name in functions()):
                return _no_column(name, self._columns)
        groups = [name for name in used if table is not None and hasattr(table[name], "cat")]
        if groups and not part.startswith(("C(", "c(")):
            return f"{shown} needs numbers, and {groups[0]!r} holds groups."
        usage = USAGE.get(part.partition("(")[0], "log({0}) or I({0}**2)")
        example = usage.format(_typed(used[0]) if used else "x")
        return f"{shown} does not give a value for each row. Write it like {example}."


def any_of(names: Iterable[str]) -> str:
    """A pattern for any of the names, longest first."""
    return f"(?:{'|'.join(map(re.escape, sorted(names, key=len, reverse=True))) or '(?!)'})"


def _typed(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _right_side(formula: str, known: list[str]) -> str:
    """The right-hand side, with backticks around column names that need them."""
    odd = [x for x in known if not x.isidentifier() and re.search(r"[^\W\d]|\d.*[^-+*:/.\d ]", x)]
    text = re.sub(
        rf"""`[^`]*`|(?<!\w)({any_of(odd)})(?!\w)|\bQ\(["']([^"']+)["']\)|{QUOTED}""",
        lambda found: f"`{found[1] or found[2]}`" if found.lastindex else found[0],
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
        others = [_typed(x) for x in known if not is_id(x)]
        raise InputError(
            f"The model {formula!r} has a '.', which would take in every column, also ids and "
            f"weights. Name those that you mean, as in {' + '.join(others[:12])!r}."
        )
    return text[start:]


def _masked(formula: str) -> str:
    """The formula with what is in quotes blanked, since that is no part of its syntax."""
    return re.sub(QUOTED, lambda found: "0" * len(found[0]), formula)


def _no_column(name: str, known: list[str]) -> str:
    return (
        f"The model names {name!r}, which is not a column of the table."
        f"{suggestion(name, known)} Its columns are {listing(known, 30)}."
    )
