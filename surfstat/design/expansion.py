"""How far a formula expands, found before it is expanded."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from surfstat._errors import InputError

MAX_TERMS = 256  # beyond those that are written out; eight crossed factors make 255
MAX_FACTORS = 8  # in one interaction
MAX_COLUMNS = 20_000
_MAX_PRODUCTS = 20_000  # that formulaic tries for a power


def check_terms(formula: str, typed: str) -> None:
    """Refuse a formula with too many terms. Syntax errors are left to the parser."""
    from formulaic.parser import DefaultFormulaParser

    tree = DefaultFormulaParser(include_intercept=False).get_ast(formula)
    nodes = [] if tree is None else [tree]
    for node in nodes:
        nodes += getattr(node, "args", ())
    limit = MAX_TERMS + sum(not hasattr(node, "args") for node in nodes)
    counts: dict[int, int] = {}
    for node in reversed(nodes):
        counts[id(node)] = _count(node, [counts[id(arg)] for arg in getattr(node, "args", ())])
        if counts[id(node)] > limit:
            raise InputError(
                f"The model {typed[:80]!r} expands to too many terms; the limit is {MAX_TERMS}. "
                "Cross only the factors whose interactions matter, as in 'a * b + c'."
            )


def _count(node: Any, parts: list[int]) -> int:
    """At most how many terms an operator makes of operands with so many each."""
    if len(parts) != 2:
        return sum(parts) or 1
    (a, b), symbol = parts, node.operator.symbol
    if symbol in ("**", "^"):
        written = str(getattr(node.args[1], "token", ""))
        power = min(int(written), 64) if written.isdecimal() else 1
        if max(a, 2) ** power > _MAX_PRODUCTS:
            return _MAX_PRODUCTS**2
        return sum(math.comb(a, size) for size in range(1, power + 1))
    return {"*": a * b + a + b, ":": a * b, "-": a}.get(symbol, a + b)


def check_columns(terms: Sequence[tuple[str, ...]], widths: Mapping[str, int]) -> None:
    """Refuse interactions that would fill the memory. `widths` counts each factor's levels."""
    for term in terms:
        if len(term) > MAX_FACTORS:
            raise InputError(
                f"The term {':'.join(term)[:80]} crosses {len(term)} factors; the limit is "
                f"{MAX_FACTORS}."
            )
    count = sum(math.prod(widths[name] for name in term) for term in terms)
    if count > MAX_COLUMNS:
        raise InputError(
            f"The model expands to {count:,} columns; the limit is {MAX_COLUMNS:,}. Leave out "
            "interactions of factors with many levels, such as ids."
        )


def check_basis(expression: str, n_rows: int) -> None:
    """Refuse a polynomial or spline with more columns than there are observations."""
    pattern = (
        r"\b(?:(?:poly|ns|bs|cr|cc|cs)\([^,]*,\s*|(?:df|degree)\s*=\s*)(\d+)(?:\s*\*\*\s*(\d+))?"
    )
    for base, power in re.findall(pattern, expression):
        if int(base) ** min(int(power or 1), 64) > n_rows:
            raise InputError(
                f"{expression} asks for more columns than the limit, which is one for each of the "
                f"{n_rows} observations."
            )
