"""From what a user asks to test, to weights on the design's columns."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, inner
from surfstat.design.formula import Terms, any_of
from surfstat.design.functions import from_r
from surfstat.design.location import locate
from surfstat.design.marginal import Margins
from surfstat.design.matrix import Design, unmasked

_OPERATORS = {"-": " minus ", "+": " plus "}


@dataclass(frozen=True)
class ContrastInfo:
    """What a contrast tests, as plain values that can be saved."""

    title: str
    words: str  # the title with its signs spelt out, as in "block: 1 minus 0"
    of_means: bool  # False where a slope is involved
    variables: tuple[str, ...] = ()  # the table's columns that are tested
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # those that it names
    at: Mapping[str, float | str] = field(default_factory=dict)  # the values where it is taken


@dataclass(frozen=True, eq=False)
class Contrast:
    """`weights` is (rows, design columns)."""

    weights: Array
    info: ContrastInfo
    hypothesis: str
    factors: tuple[str, ...] = ()
    levels: tuple[tuple[str, int], ...] = ()  # (factor, level) for each that the contrast names
    cautions: tuple[str, ...] = ()  # why it may not test what was meant
    # The weights on the columns of covariate maps where these average 0, and their change per unit.
    on_maps: tuple[Array, Array] | None = None

    @property
    def title(self) -> str:
        return self.info.title

    @property
    def of_means(self) -> bool:
        return self.info.of_means


@dataclass(frozen=True)
class Pair:
    """One cell minus another. Each has the number of a level for each of the `factors`."""

    title: str
    factors: tuple[str, ...]
    cells: tuple[tuple[int, ...], tuple[int, ...]]

    def __repr__(self) -> str:
        return repr(self.title)


@dataclass(frozen=True)
class Request:
    """A contrast of data from which a `reference` was taken, which is then its null value."""

    spec: Any
    reference: str | None = None

    def __repr__(self) -> str:
        return repr(self.spec)


def parse_contrast(design: Design, spec: Any) -> Contrast:
    """`spec` is a `Request`, a `Pair`, or any of the forms that `GLMFit.contrast` lists."""
    request = spec if isinstance(spec, Request) else Request(spec)
    found = _Parser(design, request).parse(request.spec)
    if (name := request.reference) is None:
        return found
    title = found.title if len(found.weights) == 1 else f"({found.title})"
    info = replace(found.info, title=f"{title} - {name}", words=f"{found.info.words} minus {name}")
    return replace(found, info=info)


def _respelt(spec: str, terms: Terms) -> str:
    """With each factor under its own name, however it was spaced or wrapped in the formula."""
    levels = any_of(x for factor in terms.factors.values() for x in factor.levels or ())
    if "(" in spec and not any(from_r(x) != x for x in re.findall(levels, spec)):
        spec = from_r(spec)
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


class _Parser:
    """Terms, weights, and sums of levels, cells (`A:X`), slopes and design columns."""

    def __init__(self, design: Design, request: Request) -> None:
        self.design, self.terms = design, inner(design).terms
        self.null = request.reference or "0"
        self.factors = self.terms.factors if self.terms else {}
        self.atoms: dict[str, list[tuple[str, Array]]] = {}
        for name, factor in self.factors.items():
            if factor.levels is None and factor.values.shape[1] == 1:
                self.atoms.setdefault(name, []).append((name, np.ones(1)))
            for level, unit in zip(
                factor.levels or (), np.eye(factor.values.shape[1]), strict=False
            ):
                # A level made of signs, such as the grade ++, needs its factor's name.
                for spelling in [level] * bool(level.strip("+-*/(),:= ")) + [f"{name}[{level}]"]:
                    self.atoms.setdefault(spelling, []).append((name, unit))
        if self.terms:
            self.atoms.setdefault("mean", [])

    @cached_property
    def margins(self) -> Margins:
        assert self.terms is not None
        return Margins(self.terms, self.design.matrix)

    def parse(self, spec: Any) -> Contrast:
        terms = self.terms
        names = terms.names if terms else self.design.columns
        if spec is None:
            if len(names) > 1:
                raise InputError(f"Say what to test: the model has the terms {listing(names)}.")
            spec = names[0] if names else "mean"
        if isinstance(spec, Pair):
            return self._pair(spec)
        if not isinstance(spec, str):
            return self._weights(spec)
        if spec not in names:
            spec = spec.replace("`", "").replace("−", "-").strip()
        # Weights, typed on the command line, with or without a title.
        if typed := re.fullmatch(r"(?:(.+):\s+)?(\[[-+\d.eE,\s\[\]]+\])", spec):
            with suppress(json.JSONDecodeError):
                return self._weights(json.loads(typed[2]), typed[1])
        if not spec:
            raise InputError(f"The contrast is empty; the model has the terms {listing(names)}.")
        if terms is None:
            if spec in ("mean", "Intercept") and self.design.formula == "1":
                claim = "is zero" if self.null == "0" else f"equals {self.null}"
                info = ContrastInfo("mean", "mean", True)
                return Contrast(np.ones((1, 1)), info, f"The mean {claim}.")
            return self._expression(spec)
        spec = _respelt(spec, terms)
        factor = any_of(terms.factors)
        crossed = re.fullmatch(rf"{factor}(?:\s*[:*]\s*{factor})*", spec)
        asked = set(re.findall(factor, spec)) if crossed else {spec}
        for term in terms.terms:
            if set(term) == asked or ":".join(term) == spec:
                return self._term(term)
        if len(asked) > 1 and asked <= set(terms.factors):
            raise InputError(f"The model has no term {spec!r}; its terms are {listing(names)}.")
        return self._expression(spec)

    def _made(
        self,
        weights: Array,
        title: str,
        words: str,
        claim: str,
        factors: Iterable[str] | None = None,
        named: Iterable[tuple[str, int]] = (),
        of_means: bool = True,
    ) -> Contrast:
        """`factors` are those of a contrast of marginal means, and `named` the levels in it."""
        tested, named = tuple(factors or ()), tuple(named)
        where = locate(self.design, weights, tested, title)
        if where.at:
            taken = ", ".join(f"{name} {value:.4g}" for name, value in where.at.items())
            title, words = f"{title} (at {taken})", f"{words} (at {taken})"
        levels = {
            name: tuple(level for i, level in enumerate(own) if (name, i) in named)
            for name, own in inner(self.design).levels.items()
        }
        info = ContrastInfo(
            title,
            words,
            of_means and all(self.factors[name].levels for name in tested),
            tuple(dict.fromkeys(x for name in tested for x in self.factors[name].variables)),
            {name: own for name, own in levels.items() if own},
            where.at,
        )
        held = "" if factors is None else self.margins.conditions(set(tested))
        hypothesis = f"{claim}{where.clause}{held}."
        return Contrast(weights, info, hypothesis, tested, named, where.cautions)

    def _term(self, term: tuple[str, ...]) -> Contrast:
        factors = [self.factors[name] for name in term]
        title = words = name = ":".join(term)
        weights = self.margins.weights(self.margins.term_rows(term), name)
        if len(weights) == 1:
            title, words = (
                by.join(
                    ("({})" if len(term) > 1 else "{}").format(
                        minus.join(f.levels[::-1]) if f.levels else f"slope of {f.name}"
                    )
                    for f in factors
                )
                for minus, by in ((" - ", " × "), (" minus ", " by "))
            )
            one_factor = len(term) == 1 and bool(factors[0].levels)
            if (one_factor and not re.search(r"[^\W\d]", title)) or "True" in title:
                title, one_factor = f"{name}: {title}", True
            words = f"{name}: {words}" if one_factor else words
        claim = f"No {'effect of' if len(term) == 1 else 'interaction'} {name} (type III)"
        return self._made(weights, title, words, claim, term)

    def _pair(self, pair: Pair) -> Contrast:
        cells = [list(zip(pair.factors, cell, strict=True)) for cell in pair.cells]
        first, second = (
            self.margins.row({f: np.eye(self.factors[f].values.shape[1])[i] for f, i in cell})
            for cell in cells
        )
        levels = inner(self.design).levels
        words = " minus ".join(":".join(levels[f][i] for f, i in cell) for cell in cells)
        claim = " - ".join(":".join(f"{f}[{levels[f][i]}]" for f, i in cell) for cell in cells)
        return self._made(
            self.margins.weights((first - second)[None], pair.title),
            pair.title,
            f"{':'.join(pair.factors)}: {words}",
            f"{claim} = 0",
            pair.factors,
            cells[0] + cells[1],
        )

    def _weights(self, spec: Any, title: str | None = None) -> Contrast:
        design, columns = self.design, self.design.columns
        try:
            weights = np.atleast_2d(unmasked(spec))
        except (TypeError, ValueError, OverflowError):
            weights = np.empty((0, 0))
        if weights.ndim != 2 or weights.shape[1] != len(columns) or not np.isfinite(weights).all():
            raise InputError(
                f"The contrast {spec!r} must be text, or one finite weight for each of the "
                f"design's {len(columns)} columns: {listing(columns, 30)}."
            )

        def written(row: Array, minus: str, plus: str) -> str:
            parts = (
                f"{minus if w < 0 else plus} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
                for w, name in zip(row, columns, strict=True)
                if w
            )
            return " ".join(parts).removeprefix(f"{plus} ")

        sums, words = (
            ", ".join(written(row, *signs) for row in weights)
            for signs in ("-+", ("minus", "plus"))
        )
        claim, of_means = (
            f"The coefficients give {sums} = {self.null}",
            _indicators(design, weights),
        )
        found = self._made(weights, title or sums, title or words, claim, of_means=of_means)
        return replace(found, cautions=(*found.cautions, *_cautions(design, weights, sums)))

    def _expression(self, spec: str) -> Contrast:
        names, signs, coefficients = self._coefficients(spec)
        columns = self.design.columns
        weights = np.zeros((len(coefficients), len(columns)))
        rows, involved = 0 * np.zeros(1), dict[str, None]()
        named: list[tuple[str, int]] = []
        for name, column in zip(names, coefficients.T, strict=True):
            if re.fullmatch(self._cell, name):
                chosen = self._chosen(name)
                involved |= dict.fromkeys(chosen)
                named += [(factor, int(unit.argmax())) for factor, unit in chosen.items()]
                rows = rows + np.outer(column, self.margins.row(chosen))
            else:
                weights[:, columns.index(name)] += column
        of_means, heading = _indicators(self.design, weights), ""
        if len(involved) == 1 and len(named) == len(names) and self.factors[named[0][0]].levels:
            heading, own = f"{named[0][0]}: ", self.factors[named[0][0]].levels or ()
            names = [own[level] for _, level in named]
        spelt = re.sub("[-+]", lambda sign: _OPERATORS[sign[0]], signs)
        words = re.sub(r"\0(\d+)", lambda x: names[int(x[1])], " ".join(spelt.split()))
        if rows.ndim == 2:
            weights += self.margins.weights(rows, spec)
        factors = involved if rows.ndim == 2 else None
        words, claim = heading + words.replace("( ", "("), f"{spec} = {self.null}"
        return self._made(weights, spec, words, claim, factors, named, of_means)

    @property
    def _cell(self) -> str:
        atom = any_of(self.atoms)
        return rf"{atom}(?:\s*:\s*{atom})*"

    def _chosen(self, cell: str) -> dict[str, Array]:
        chosen: dict[str, Array] = {}
        for atom in re.findall(any_of(self.atoms), cell):
            meanings = self.atoms[atom]
            if len(meanings) > 1:
                options = " or ".join(f"{name}[{atom}]" for name, _ in meanings)
                raise InputError(f"{atom!r} is a level of more than one factor; write {options}.")
            if meanings and meanings[0][0] in chosen:
                raise InputError(f"{cell!r} names two levels of {meanings[0][0]!r} at once.")
            chosen.update(meanings)
        return chosen

    def _coefficients(self, spec: str) -> tuple[list[str], str, Array]:
        """The names in a sum, the text with their numbers in their place, and their weights."""
        from formulaic.utils.constraints import LinearConstraints

        names: list[str] = []

        def placeholder(found: re.Match[str]) -> str:
            before, after = spec[: found.start()].rstrip(), spec[found.end() :].lstrip()
            multiplies = before.endswith(("*", "/")) or after.startswith("*")
            if multiplies and re.fullmatch(r"[\d.]+", found[0]):
                return found[0]
            names.append(found[0])
            return f"\0{len(names) - 1}"

        coded = any_of(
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
        with suppress(Exception):  # The parser lets Python's own errors through.
            if not unknown and names:
                symbols = [f"v{index}" for index in range(len(names))]
                parsed = LinearConstraints.from_spec(text.replace("\0", "v"), symbols)
                weights = np.array(parsed.constraint_matrix, float)
                if not np.any(parsed.constraint_values) and np.isfinite(weights).all():
                    return names, text, weights
        raise InputError(self._refusal(spec, unknown[0].strip() if unknown else None))

    def _refusal(self, spec: str, unknown: str | None) -> str:
        terms = self.terms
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
