"""Which columns of a wide table are the nodes of the curve, and where the nodes lie."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat._wording import in_python
from surfstat.io.curves.curves import option
from surfstat.io.tables.table import check_names

_NUMBERED = re.compile(r"(.*?)(-?)(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)(\D*)")


def flag(nodes: Sequence[str]) -> str:
    """How to ask for these columns, on the command line and in Python."""
    return option("columns", f"{nodes[0]}:{nodes[-1]}")


def refuse(source: str, doubt: str, likely: Sequence[str] = ("FIRST", "LAST")) -> NoReturn:
    raise InputError(f"{source}: {doubt} Name the curve's columns, for instance {flag(likely)}.")


def series(names: Iterable[str]) -> list[list[str]]:
    """Names that differ only in one number, grouped; the longest series first."""
    groups = defaultdict(list)
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            groups[parts[1].casefold(), parts[4].casefold()].append(name)
    return sorted(groups.values(), key=len, reverse=True)


def stem(name: str) -> str:
    """A numbered name without its number: knee for knee_010."""
    parts = _NUMBERED.fullmatch(name)
    return (parts[1].rstrip("_.-[( ") or parts[4].strip("_.-]) ")) if parts else name


def node_numbers(names: Sequence[str]) -> Array | None:
    """The numbers in one series of names such as d001 or 10%; None for any other names."""
    if series(names) != [list(names)]:
        return None
    parts = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    numbers = np.array([float(match[3].replace(",", ".")) for match in parts])
    signed = np.where([bool(match[2]) for match in parts], -numbers, numbers)
    # The dash in node-1, node-2 is a hyphen; in t-10, t0, t10 it is a minus.
    unsorted = (signed <= 0).all() and not monotone(signed)
    hyphens = parts[0][1] and (increasing(numbers) or unsorted)
    return numbers if hyphens else signed


def increasing(numbers: Array) -> bool:
    return bool((numbers[1:] > numbers[:-1]).all())


def monotone(numbers: Array) -> bool:
    return increasing(numbers) or increasing(-numbers)


def evenly_spaced(numbers: Array) -> bool:
    """Whether three or more numbers rise in equal steps, give or take rounding."""
    if len(numbers) < 3 or not np.isfinite(numbers).all():
        return False
    steps = np.diff(numbers)
    return bool(steps.min() > 0 and np.ptp(steps) <= 0.02 * steps.mean())


def select_nodes(columns: str | Iterable[object], names: list[str], source: str) -> list[str]:
    """The names meant by `FIRST:LAST`, a glob, names joined by commas, or a list."""
    if isinstance(columns, str):
        spec = columns.strip()
        # A name can hold a colon itself, as in 08:00:17:00.
        spans = [(spec[:i].strip(), spec[i + 1 :].strip()) for i, c in enumerate(spec) if c == ":"]
        if spans:
            ends = next((span for span in spans if set(span) <= set(names)), spans[0])
            first, last = map(names.index, check_names(ends, names, source))
            if first > last:
                raise InputError(f"{source}: column {ends[0]!r} comes after {ends[1]!r}.")
            return names[first : last + 1]
        if re.search(r"[*?\[]", spec):
            return _matching(spec, names, source)
        columns = [name.strip() for name in spec.split(",")]
    nodes = check_names(columns, names, source)
    if len(set(nodes)) < len(nodes):
        raise InputError(f"The curve's columns ({listing(nodes)}) name a column more than once.")
    return nodes


def _matching(pattern: str, names: list[str], source: str) -> list[str]:
    nodes = [name for name in names if fnmatch.fnmatchcase(name, pattern)]
    if not nodes:
        raise InputError(f"{source}: no column matches {pattern!r}; it has {listing(names)}.")
    longest = next(iter(series(nodes)), [])
    if 3 <= len(longest) < len(nodes):
        others = listing(name for name in nodes if name not in longest)
        refuse(source, f"{pattern!r} matches {others} besides {_span(longest)}.", longest)
    return nodes


def find_nodes(names: list[str], source: str) -> list[str]:
    """The one unbroken series of numbered names; anything less clear is refused."""
    groups = [group for group in series(names) if len(group) >= 3]
    if not groups:
        raise InputError(
            f"{source}: no columns are numbered like t0, t1, t2 (it has {listing(names)}), so "
            "nodes cannot be told from covariates. If each row is a curve, name its first and last "
            f"column with {option('columns', 'FIRST:LAST')}. If each column is one, give "
            f"{option('layout', 'columns')}. If each row is a node, give {option('node', 'NAME')} "
            "and --value NAME."
        )
    nodes = groups[0]
    if len(groups) > 1:
        refuse(source, f"the curve could be {' or '.join(map(_span, groups[:6]))}.", nodes)
    between = names[names.index(nodes[0]) : names.index(nodes[-1]) + 1]
    if between != nodes:
        others = listing(name for name in between if name not in nodes)
        refuse(source, f"among the columns {_span(nodes)} stands {others}.", nodes)
    numbers = node_numbers(nodes)
    if numbers is not None and not monotone(numbers):
        step = int(np.argmax(np.diff(numbers) <= 0))
        raise InputError(
            f"{source}: {nodes[step + 1]} follows {nodes[step]}, so the nodes are not in order. "
            "Sort the columns, or list them in their order with --curve-columns "
            f"A,B,C{in_python('columns=')}. If each column is a curve, give "
            f"{option('layout', 'columns')}."
        )
    return nodes


def _span(nodes: Sequence[str]) -> str:
    return f"{nodes[0]} to {nodes[-1]}"


def check_ends(data: Array, nodes: list[str], source: str) -> None:
    """Refuse outer columns whose values look like an id, an axis or a covariate."""
    complete = np.flatnonzero(np.isfinite(data).any(axis=0))
    if len(complete) < 4 or len(data) < 2:
        return
    table = np.ma.masked_invalid(data[:, complete])
    margin = min(5, len(complete) // 4)
    whole = (table == table.round()).all(axis=0).filled(False)
    odd = whole & (table.ptp(axis=0).filled(0) > 0) & (whole[margin:-margin].mean() < 0.05)
    odd[0] |= len(data) > 4 and evenly_spaced(data[:, complete[0]])
    steps = pd.DataFrame(data[:, complete]).diff(axis=1).abs().median().fillna(0).to_numpy()[1:]
    jump = steps > 10 * (steps[margin:-margin].max() or np.inf)
    before = np.flatnonzero(odd[:margin] | jump[:margin])
    after = np.flatnonzero((odd[-margin:] | jump[-margin:])[::-1])
    start = complete[before[-1]] + 1 if len(before) else 0
    stop = complete[-1 - after[-1]] if len(after) else len(nodes)
    if outer := nodes[:start] + nodes[stop:]:
        raise InputError(
            f"{source}: the values in {listing(outer)} are unlike the rest, as an id, a covariate "
            f"or a time axis would be. If each row is a curve, give {flag(nodes[start:stop])} to "
            f"leave them out of it, or {nodes[0]}:{nodes[-1]} if they are nodes. If each column is "
            f"a curve, give {option('layout', 'columns')}."
        )
