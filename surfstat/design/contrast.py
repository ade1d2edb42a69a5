"""From what a user asks to test, to weights on the design's columns."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from operator import or_
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, inner
from surfstat._wording import either, named
from surfstat.design.columns import as_text
from surfstat.design.formula import Factor, Terms, any_of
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
    term: tuple[str, ...] = ()  # the factors of the term that is tested as a whole
    slopes: tuple[str, ...] = ()  # the effect is per unit of each of these
    # The cell whose mean or slope it is ("" for everyone), or two of which it is the difference.
    sides: tuple[str, ...] = ()
    reference: str = ""  # what was taken from the data, in words


@dataclass(frozen=True, eq=False)
class Contrast:
    """`weights` is (rows, design columns)."""

    weights: Array
    info: ContrastInfo
    hypothesis: str
    factors: tuple[str, ...] = ()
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
    """A contrast `at` some values, or of data from which a `reference` was taken."""

    spec: Any
    reference: str | None = None
    at: tuple[tuple[str, Any], ...] = ()

    @staticmethod
    def of(spec: Any, at: Mapping[str, Any] | None) -> Any:
        """`spec`, taken at those values if there are any."""
        if at is None or (isinstance(at, Mapping) and not at):
            return spec
        if not isinstance(at, Mapping) or not all(map(np.isscalar, at.values())):
            raise InputError(
                f'{named("at")} is {at!r}; give one value for each name, as in {{"age": 12}}.'
            )
        request = spec if isinstance(spec, Request) else Request(spec)
        return replace(request, at=tuple((str(name), value) for name, value in at.items()))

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
    words = "the reference" if name == "reference" else name.strip("()")
    return replace(found, info=replace(info, reference=words))


def level_label(factor: str, level: str) -> str:
    return (
        level
        if any(c.isalpha() for c in level) and level not in ("True", "False")
        else f"{factor} {level}"
    )


def _per(weight: float, name: str) -> tuple[str, ...]:
    """`weight` times the slope on `name` is the slope on this."""
    return ("-" * bool(weight < 0) + name + f"/{abs(weight):g}" * bool(abs(weight) != 1),)


def typed_weights(spec: str) -> tuple[str | None, list[Any]] | None:
    """The title, if any, and the weights of "b > a: [-1, 1]", "[1 -1 0; 0 1 -1]" or "1 -1"."""
    found = re.fullmatch(
        r"(?:(.+):\s+)?(\[[-+\d.eE,;\s\[\]]+\])|([-+\d.]+(?:[,;\s]+[-+\d.]+)+)", spec
    )
    if not found:
        return None
    text = found[2] or f"[{found[3]}]"
    try:
        text = re.sub(r"[-+\d.eE]+", lambda number: repr(float(number[0])), text)
        text = re.sub(r"(?<=[\d\]])\s+(?=[-\d\[])", ",", text)
        return found[1], json.loads(f"[{text.replace(';', '],[')}]" if ";" in text else text)
    except ValueError:
        return None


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
        self.curves = self.terms.curves if self.terms else {}
        self.at = {name: self._value(name, value) for name, value in request.at}
        #: For each spelling, the factors that it may mean, with a level's number or else None.
        self.atoms: dict[str, list[tuple[str, int | None]]] = {}
        for name, factor in self.factors.items():
            if factor.levels is None:
                self.atoms.setdefault(name, []).append((name, None))
            for number, level in enumerate(factor.levels or ()):
                # A level made of signs, such as the grade ++, needs its factor's name.
                for spelling in [level] * bool(level.strip("+-*/(),:= ")) + [f"{name}[{level}]"]:
                    self.atoms.setdefault(spelling, []).append((name, number))
        #: Columns of the table that stand for all the factors made of them.
        self.whole = [
            name
            for name, own in self.curves.items()
            if own and name not in self.atoms.keys() | self.factors.keys()
        ]
        self.atoms |= {name: [(name, None)] for name in self.whole}
        if self.terms:
            self.atoms.setdefault("mean", [])

    def _value(self, name: str, value: Any) -> float | str:
        known = list(self.terms.variables) if self.terms else []
        if self.terms is None or name not in known:
            raise InputError(
                f"A contrast cannot be taken at a value of {name!r}, which the model's formula "
                f"does not have.{suggestion(name, known)} It has {listing(known) or 'no variable'}."
            )
        typed = self.terms.like(name, [value])[0]
        return float(typed) if isinstance(typed, float) else as_text([typed])[0]

    @cached_property
    def margins(self) -> Margins:
        assert self.terms is not None
        return Margins(self.terms, self.design.matrix, self.at)

    def _factors_of(self, name: str) -> tuple[str, ...]:
        """What a name tests. At a value, a variable's slope takes in all its factors."""
        factor = self.factors.get(name)
        fixed = [x for x in (factor.variables if factor else [name]) if x in self.at]
        if factor and fixed and (factor.levels or (fixed[0] != name and not self._only(factor))):
            raise InputError(
                f"{name!r} cannot be both tested and taken at a value of {fixed[0]}."
                + ("" if factor.levels else f" For the slope there, test {fixed[0]!r}.")
            )
        return self.curves[fixed[0] if fixed else name] if fixed or not factor else (name,)

    @property
    def _has_numbered_levels(self) -> bool:
        """Then "2 -1" is a difference of levels."""
        return any(re.fullmatch(r"[-\d.]+", x) for x in (*self.atoms, *self.design.columns))

    def _only(self, factor: Factor) -> bool:
        return self.curves.get(factor.variables[0]) == (factor.name,)

    def parse(self, spec: Any) -> Contrast:
        terms = self.terms
        names = terms.names if terms else self.design.columns
        if spec is None:
            if len(names) > 1:
                raise InputError(
                    f"Say what to test{either(' with --contrast', '')}: the model has the terms "
                    f"{listing(names)}."
                )
            spec = names[0] if names else "mean"
        if isinstance(spec, Pair):
            return self._pair(spec)
        if not isinstance(spec, str):
            return self._weights(spec)
        if spec not in names:
            spec = spec.replace("`", "").replace("−", "-").strip()
        # Weights, typed on the command line, with or without a title.
        if (typed := typed_weights(spec)) and ("[" in spec or not self._has_numbered_levels):
            return self._weights(typed[1], typed[0])
        if not spec:
            raise InputError(f"The contrast is empty; the model has the terms {listing(names)}.")
        if terms is None:
            if spec in ("mean", "Intercept") and self.design.formula == "1":
                claim = "is zero" if self.null == "0" else f"equals {self.null}"
                info = ContrastInfo("mean", "mean", True, sides=("",))
                return Contrast(np.ones((1, 1)), info, f"The mean {claim}.")
            return self._expression(spec)
        spec = _respelt(spec, terms)
        known = any_of([*terms.factors, *self.whole])
        one = rf"{known}(?:\s*[:*]\s*{known})*"
        crossed, several = re.fullmatch(one, spec), re.fullmatch(rf"{one}(?:\s*,\s*{one})+", spec)
        listed = re.findall(one, spec) if several and not crossed else []
        if not all(re.fullmatch(self._cell, each) for each in listed):
            parts = [self.parse(each) for each in listed]
            weights = np.vstack([part.weights for part in parts])
            tested = dict.fromkeys(name for part in parts for name in part.factors)
            return self._made(weights, spec, spec, f"No effect of {spec} (type III)", tested)
        asked = list(dict.fromkeys(re.findall(known, spec))) if crossed else []
        meant = {each: name for name in asked for each in self._factors_of(name)}
        found = [
            term
            for term in terms.terms
            if asked and sorted(meant.get(x, "") for x in term) == sorted(asked)
        ]
        if found:
            return self._term(found, [meant[x] for x in found[0]])
        if len(asked) > 1:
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
        where = locate(self.design, weights, tested, title, self.at)
        at = self.at | where.at
        shown = {x: f"{v:.4g}" for x, v in where.at.items()}
        shown = dict(zip(self.at, as_text(self.at.values()), strict=True)) | shown
        if taken := ", ".join(map(" ".join, shown.items())):
            title, words = f"{title} (at {taken})", f"{words} (at {taken})"
        levels = {
            name: tuple(level for i, level in enumerate(own) if (name, i) in named)
            for name, own in inner(self.design).levels.items()
        }
        used, slopes = np.flatnonzero(weights), tuple[str, ...]()
        if factors is None and not of_means and len(weights) == len(used) == 1:
            slopes = _per(weights[0, used[0]], self.design.columns[used[0]])
        info = ContrastInfo(
            title,
            words,
            of_means and all(self.factors[name].levels for name in tested),
            tuple(dict.fromkeys(x for name in tested for x in self.factors[name].variables)),
            {name: own for name, own in levels.items() if own},
            at,
            slopes=slopes,
        )
        held = "" if factors is None else self.margins.conditions(set(tested))
        claim += "".join(f", at {name} = {value}" for name, value in shown.items())
        outside = inner(self.design).outside({x: [value] for x, value in self.at.items()})
        cautions = (*where.cautions, *outside)
        return Contrast(weights, info, f"{claim}{held}.", tested, cautions)

    def _described(
        self, found: Contrast, cells: list[tuple[float, dict[str, int | None]]]
    ) -> Contrast:
        """With `slopes` and `sides`, from each cell's coefficient and levels; None is a slope."""
        slopes = {tuple(self._slope(x) for x, i in cell.items() if i is None) for _, cell in cells}
        if len(found.weights) > 1 or len(slopes) != 1:
            return found
        levels, cells = inner(self.design).levels, sorted(cells, key=lambda each: -each[0])
        sides = tuple(
            ":".join(level_label(x, levels[x][i]) for x, i in cell.items() if i is not None)
            for _, cell in cells
        )
        weights = [weight for weight, _ in cells]
        per = slopes.pop()
        if len(weights) == 1 and weights != [1] and per:  # -age is not the slope on age.
            per = _per(weights[0], " × ".join(per))
        simple = weights == [1] or (weights == [1, -1] and all(sides))
        return replace(found, info=replace(found.info, slopes=per, sides=sides * simple))

    def _slope(self, name: str) -> str:
        """What a slope is taken on: the variable if that is held at a value, else the factor."""
        factor = self.factors[self._factors_of(name)[0]]
        return next((x for x in factor.variables if x in self.at), factor.name)

    def _term(self, terms: list[tuple[str, ...]], asked: list[str]) -> Contrast:
        """Several `terms` make one curve, and `asked` has its variable in their place."""
        term, title = terms[0], ":".join(asked)
        factors, words, name = [self.factors[each] for each in term], title, title
        tested = dict.fromkeys(each for some in terms for each in some)
        rows = [self.margins.term_rows(each) for each in terms]
        if held := [x for f in factors for x in f.variables if x in self.at]:
            rows = list({row.tobytes(): row for row in np.vstack(rows)}.values())
            tested |= dict.fromkeys(each for x in held for each in self.curves[x])
        weights = self.margins.weights(np.vstack(rows), name)
        if len(weights) == 1:
            slopes = [next((x for x in f.variables if x in held), f.name) for f in factors]
            title, words = (
                by.join(
                    ("({})" if len(term) > 1 else "{}").format(
                        minus.join(f.levels[::-1]) if f.levels else f"slope of {slope}"
                    )
                    for f, slope in zip(factors, slopes, strict=True)
                )
                for minus, by in ((" - ", " × "), (" minus ", " by "))
            )
            one_factor = len(term) == 1 and bool(factors[0].levels)
            if (one_factor and not re.search(r"[^\W\d]", title)) or "True" in title:
                title, one_factor = f"{name}: {title}", True
            words = f"{name}: {words}" if one_factor else words
        # Without the term `age`, `group:age` asks whether any group has a slope.
        present = [set(each) for each in self.margins.terms.terms]
        outer = [x for x in term if self.factors[x].levels and set(term) - {x} not in present]
        if len(weights) > 1 and 0 < len(outer) < len(term):
            name = words = f"{':'.join(x for x in term if x not in outer)} within {':'.join(outer)}"
        plain = len(term) == 1 or (len(weights) > 1 and bool(outer))
        claim = f"No {'effect of' if plain else 'interaction'} {name} (type III)"
        if not held and (curves := [x for x in tested if x not in asked]) and len(weights) > 1:
            claim += f", over the whole curve {' + '.join(curves)}"
        found = self._made(weights, title, words, claim, tested)
        if plain and len(term) > 1:
            return found
        cells: list[tuple[float, dict[str, int | None]]] = [
            ((-1) ** pick.count(0), dict(zip(term, pick, strict=True)))
            for pick in product(*((1, 0) if f.levels else (None,) for f in factors))
        ]
        return self._described(replace(found, info=replace(found.info, term=tuple(asked))), cells)

    def _pair(self, pair: Pair) -> Contrast:
        cells = [list(zip(pair.factors, cell, strict=True)) for cell in pair.cells]
        first, second = (self._rows(dict(cell)) for cell in cells)
        factors = [each for name in pair.factors for each in self._factors_of(name)]
        levels = inner(self.design).levels
        words = " minus ".join(":".join(levels[f][i] for f, i in cell) for cell in cells)
        claim = " - ".join(":".join(f"{f}[{levels[f][i]}]" for f, i in cell) for cell in cells)
        found = self._made(
            self.margins.weights(first - second, pair.title),
            pair.title,
            f"{':'.join(pair.factors)}: {words}",
            f"{claim} = 0",
            factors,
            cells[0] + cells[1],
        )
        return self._described(found, [(1, dict(cells[0])), (-1, dict(cells[1]))])

    def _weights(self, spec: Any, title: str | None = None) -> Contrast:
        self._refuse_at(spec)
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
        weights, involved = np.zeros((len(coefficients), len(columns))), dict[str, None]()
        named: list[tuple[str, int]] = []
        cells: dict[int, Array] = {}
        summed: list[tuple[float, dict[str, int | None]]] = []
        for j, name in enumerate(names):
            if re.fullmatch(self._cell, name):
                chosen = self._chosen(name)
                involved |= dict.fromkeys(each for x in chosen for each in self._factors_of(x))
                named += [(x, level) for x, level in chosen.items() if level is not None]
                cells[j] = self._rows(chosen)
                summed.append((coefficients[0, j], chosen))
            else:
                self._refuse_at(name)
                weights[:, columns.index(name)] += coefficients[:, j]
        of_means, heading = _indicators(self.design, weights), ""
        if len(involved) == 1 and len(named) == len(names) and self.factors[named[0][0]].levels:
            heading, own = f"{named[0][0]}: ", self.factors[named[0][0]].levels or ()
            names = [own[level] for _, level in named]
        spelt = re.sub("[-+]", lambda sign: _OPERATORS[sign[0]], signs)
        words = re.sub(r"\0(\d+)", lambda x: names[int(x[1])], " ".join(spelt.split()))
        rows = []
        for coded, some in zip(weights, coefficients, strict=True):
            sizes = {len(cells[j]) if j in cells else 1 for j in np.flatnonzero(some).tolist()}
            if len(sizes) > 1:
                raise InputError(
                    f"The contrast {spec!r} adds a whole curve to something else. Test them apart, "
                    "or take the curve's slope at one value."
                )
            parts = [some[j] * cell for j, cell in cells.items() if some[j]]
            rows.append(coded + (self.margins.weights(np.sum(parts, axis=0), spec) if parts else 0))
        weights, factors = np.vstack(rows), involved if cells else None
        words, claim = heading + words.replace("( ", "("), f"{spec} = {self.null}"
        found = self._made(weights, spec, words, claim, factors, named, of_means)
        return self._described(found, summed) if len(summed) == len(names) else found

    @property
    def _cell(self) -> str:
        atom = any_of(self.atoms)
        return rf"{atom}(?:\s*:\s*{atom})*"

    def _rows(self, chosen: Mapping[str, int | None]) -> Array:
        """One row for a cell or a slope, and several for a whole curve."""
        choices = [
            self.margins.slopes(name)
            if level is None
            else [{name: np.eye(self.factors[name].values.shape[1])[level]}]
            for name, level in chosen.items()
        ]
        return np.array([self.margins.row(reduce(or_, pick, {})) for pick in product(*choices)])

    def _refuse_at(self, coefficients: Any) -> None:
        if self.at:
            raise InputError(
                f"{coefficients!r} is about coefficients, which cannot be taken at a value of "
                f"{listing(self.at)}. Name a term or levels, as in 'B - A'."
            )

    def _chosen(self, cell: str) -> dict[str, int | None]:
        chosen: dict[str, int | None] = {}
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
