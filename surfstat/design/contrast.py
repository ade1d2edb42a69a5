"""From what a user asks to test, to weights on the design's columns."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, inner
from surfstat.design.formula import Terms
from surfstat.design.marginal import Margins
from surfstat.design.matrix import Design


@dataclass(frozen=True, eq=False)
class Contrast:
    """`weights` is (rows, design columns). `of_means` is False where a slope is involved."""

    weights: Array
    title: str
    hypothesis: str
    of_means: bool
    factors: tuple[str, ...] = ()
    levels: tuple[tuple[str, int], ...] = ()  # (factor, level) for each that the contrast names
    cautions: tuple[str, ...] = ()  # why it may not test what was meant
    # The weights on the columns of covariate maps where these average 0, and their change per unit.
    on_maps: tuple[Array, Array] | None = None


def parse_contrast(design: Design, spec: Any) -> Contrast:
    """See `GLMFit.contrast` for the forms that `spec` can take."""
    terms = inner(design).terms
    names = terms.names if terms else design.columns
    if spec is None:
        if len(names) > 1:
            raise InputError(f"Say what to test: the model has the terms {listing(names)}.")
        spec = names[0] if names else "mean"
    if not isinstance(spec, str):
        return _from_weights(design, spec)
    spec = spec.replace("`", "").replace("−", "-").strip()
    # Weights, typed on the command line, with or without a title.
    if typed := re.fullmatch(r"(?:(.+):\s+)?(\[[-+\d.eE,\s\[\]]+\])", spec):
        with suppress(json.JSONDecodeError):
            contrast = _from_weights(design, json.loads(typed[2]))
            return replace(contrast, title=typed[1] or contrast.title)
    if not spec:
        raise InputError(f"The contrast is empty; the model has the terms {listing(names)}.")
    if terms is None:
        if spec in ("mean", "Intercept") and design.formula == "1":
            return Contrast(np.ones((1, 1)), "mean", "The mean is zero.", True)
        return _Expression(design, None).parse(spec)
    margins = Margins(terms, design.matrix)
    spec = _respelt(spec, terms)
    factor = _any_of(list(terms.factors))
    crossed = re.fullmatch(rf"{factor}(?:\s*[:*]\s*{factor})*", spec)
    asked = set(re.findall(factor, spec)) if crossed else {spec}
    for term in terms.terms:
        if set(term) == asked or ":".join(term) == spec:
            return _from_term(margins, term)
    if len(asked) > 1 and asked <= set(terms.factors):
        raise InputError(f"The model has no term {spec!r}; its terms are {listing(names)}.")
    return _Expression(design, margins).parse(spec)


def _respelt(spec: str, terms: Terms) -> str:
    """With each factor under its own name, however it was spaced or wrapped in the formula."""
    names = {}
    for name, factor in terms.factors.items():
        for spelling in (factor.expression.replace("`", ""), f"C({name})"):
            if "(" in spelling:
                signs = map(re.escape, "".join(spelling.split()))
                names[re.sub("['\"]", "['\"]", r"\s*".join(signs))] = name
    patterns = sorted(names, key=len, reverse=True)
    # What is followed by a bracket is one of the design's columns.
    return re.sub(
        rf"(?<!\w)(?:{'|'.join(f'({each})' for each in patterns) or '(?!)'})(?!\[)",
        lambda found: names[patterns[(found.lastindex or 1) - 1]],
        spec,
    )


def _from_term(margins: Margins, term: tuple[str, ...]) -> Contrast:
    factors = [margins.terms.factors[name] for name in term]
    title = ":".join(term)
    weights = margins.weights(margins.term_rows(term), title)
    if len(weights) == 1:
        parts = [
            f"{f.levels[1]} - {f.levels[0]}" if f.levels else f"slope of {f.name}" for f in factors
        ]
        title = parts[0] if len(parts) == 1 else " × ".join(f"({part})" for part in parts)
        if (
            len(factors) == 1 and factors[0].levels and not re.search(r"[^\W\d]", title)
        ) or "True" in title:
            title = f"{':'.join(term)}: {title}"
    effect = "effect of" if len(term) == 1 else "interaction"
    hypothesis = f"No {effect} {':'.join(term)} (type III){margins.conditions(set(term))}."
    return Contrast(weights, title, hypothesis, all(f.levels for f in factors), term)


def _from_weights(design: Design, spec: Any) -> Contrast:
    try:
        weights = np.atleast_2d(np.array(spec, float))
    except (TypeError, ValueError):
        weights = np.empty((0, 0))
    if (
        weights.ndim != 2
        or weights.shape[1] != len(design.columns)
        or not np.isfinite(weights).all()
    ):
        raise InputError(
            f"The contrast {spec!r} must be text, or one finite weight for each of the design's "
            f"{len(design.columns)} columns: {listing(design.columns, 30)}."
        )

    def written(row: Array) -> str:
        parts = (
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
            for w, name in zip(row, design.columns, strict=True)
            if w
        )
        return " ".join(parts).removeprefix("+ ")

    title = ", ".join(map(written, weights))
    return Contrast(
        weights,
        title,
        f"The coefficients give {title} = 0.",
        _indicators(design, weights),
        cautions=_cautions(design, weights, title),
    )


def _cautions(design: Design, weights: Array, title: str) -> tuple[str, ...]:
    """Weights written for one column a group, on a design whose first group is the intercept."""
    constant = (design.matrix == 1).all(axis=0)
    rows = weights[weights[:, constant].any(axis=1) & weights[:, ~constant].any(axis=1)]
    # A group's own mean is the intercept plus its column; a difference has no intercept in it.
    opposed = (rows * rows[:, constant].sum(axis=1, keepdims=True) < 0).any(axis=1)
    balanced = np.isclose(rows.sum(axis=1), 0, atol=1e-2 * np.abs(weights).max())
    if not (opposed | balanced).any() or not _indicators(design, rows):
        return ()
    return (
        f"The weights test {title}, which compares no groups: the design has an intercept, so its "
        "other columns are already differences from it. Name the levels, as in 'B - A', or give "
        "each group a column of its own, as '0 + group' does.",
    )


def _indicators(design: Design, weights: Array) -> bool:
    return bool(np.isin(design.matrix[:, weights.any(axis=0)], (0, 1)).all())


class _Expression:
    """Sums of levels, cells (`A:X`), slopes and design columns, such as `(A + B)/2 - C`."""

    def __init__(self, design: Design, margins: Margins | None) -> None:
        self.design, self.margins = design, margins
        self.atoms: dict[str, list[tuple[str, Array]]] = {}
        for name, factor in margins.terms.factors.items() if margins else ():
            if factor.levels is None and factor.values.shape[1] == 1:
                self.atoms.setdefault(name, []).append((name, np.ones(1)))
            for level, unit in zip(
                factor.levels or (), np.eye(factor.values.shape[1]), strict=False
            ):
                for spelling in (level, f"{name}[{level}]"):
                    self.atoms.setdefault(spelling, []).append((name, unit))
        if margins and "mean" not in self.atoms:
            self.atoms["mean"] = []

    def parse(self, spec: str) -> Contrast:
        names, coefficients = self._coefficients(spec)
        columns = self.design.columns
        weights = np.zeros((len(coefficients), len(columns)))
        rows, involved = 0 * np.zeros(1), dict[str, None]()
        named: list[tuple[str, int]] = []
        for name, column in zip(names, coefficients.T, strict=True):
            if self.margins and re.fullmatch(self._cell, name):
                chosen = self._chosen(name)
                involved |= dict.fromkeys(chosen)
                named += [(factor, int(unit.argmax())) for factor, unit in chosen.items()]
                rows = rows + np.outer(column, self.margins.row(chosen))
            else:
                weights[:, columns.index(name)] += column
        of_means, conditions = _indicators(self.design, weights), ""
        if self.margins and rows.ndim == 2:
            weights += self.margins.weights(rows, spec)
            of_means &= all(self.margins.terms.factors[name].levels for name in involved)
            conditions = self.margins.conditions(set(involved))
        return Contrast(
            weights, spec, f"{spec} = 0{conditions}.", of_means, tuple(involved), tuple(named)
        )

    @property
    def _cell(self) -> str:
        atom = _any_of(list(self.atoms))
        return rf"{atom}(?:\s*:\s*{atom})*"

    def _chosen(self, cell: str) -> dict[str, Array]:
        chosen: dict[str, Array] = {}
        for atom in re.findall(_any_of(list(self.atoms)), cell):
            meanings = self.atoms[atom]
            if len(meanings) > 1:
                options = " or ".join(f"{name}[{atom}]" for name, _ in meanings)
                raise InputError(f"{atom!r} is a level of more than one factor; write {options}.")
            if meanings and meanings[0][0] in chosen:
                raise InputError(f"{cell!r} names two levels of {meanings[0][0]!r} at once.")
            chosen.update(meanings)
        return chosen

    def _coefficients(self, spec: str) -> tuple[list[str], Array]:
        from formulaic.errors import FormulaicError
        from formulaic.utils.constraints import LinearConstraints

        names: list[str] = []

        def placeholder(found: re.Match[str]) -> str:
            before, after = spec[: found.start()].rstrip(), spec[found.end() :].lstrip()
            multiplies = before.endswith(("*", "/")) or after.startswith("*")
            if multiplies and re.fullmatch(r"[\d.]+", found[0]):
                return found[0]
            names.append(found[0])
            return f"\0{len(names) - 1}"

        coded = _any_of(
            [
                name
                for name in self.design.columns
                if (name not in self.atoms and "[T." in name) or not re.fullmatch(self._cell, name)
            ]
        )
        text = re.sub(rf"(?<![\w.])(?:{coded}|{self._cell})(?![\w.\[])", placeholder, spec)
        if "=" in text or re.search(r"(?<![\0\d.])[\d.]+\s*[*/]\s*[\d.]+(?![\d.]|\s*[*/])", text):
            raise InputError(
                f"The contrast {spec!r} could be misread. Write sums that are zero under the null "
                "hypothesis, such as 'b - a, c - a', and give a level that is a number its "
                "factor's name, such as '2*dose[0]'."
            )
        unknown = re.search(r"[^\W\d][^-+*/(),:\0]*", text)
        try:
            if not unknown and names:
                symbols = [f"v{index}" for index in range(len(names))]
                parsed = LinearConstraints.from_spec(text.replace("\0", "v"), symbols)
                if not np.any(parsed.constraint_values):
                    return names, np.array(parsed.constraint_matrix, float)
        except (FormulaicError, KeyError, RuntimeError, ValueError, ZeroDivisionError):
            pass
        raise InputError(self._refusal(spec, unknown[0].strip() if unknown else None))

    def _refusal(self, spec: str, unknown: str | None) -> str:
        terms = inner(self.design).terms
        known = [*self.atoms, *self.design.columns, *(terms.names if terms else ())]
        if unknown is None:
            problem = "is not a term, nor a weighted sum of levels such as 'B - A'."
        else:
            hint = suggestion(unknown, set(known) - {unknown})
            problem = f"names {unknown!r}, which is not a level or term of this model.{hint}"
        if self.design.formula == "1":
            return f"The contrast {spec!r} needs a model that names its column; none was given."
        if terms is None:
            columns = listing(self.design.columns, 30)
            return f"The contrast {spec!r} {problem} The design has {columns}."
        return (
            f"The contrast {spec!r} {problem} The model's terms are {listing(terms.names)} "
            f"({'; '.join(self.design.coding)})."
        )


def _any_of(names: list[str]) -> str:
    """A pattern for any of the names, longest first."""
    return f"(?:{'|'.join(map(re.escape, sorted(names, key=len, reverse=True))) or '(?!)'})"
