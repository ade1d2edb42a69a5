"""Blocks within blocks, from a table's columns or from a matrix as PALM's (Winkler et al. 2015)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat._wording import option
from surfstat.design.columns import as_text, cleaned, column
from surfstat.design.matrix import Layout
from surfstat.glm.diagnostics import grouping_columns
from surfstat.glm.source import Question

_TWIN = re.compile(r"((not|non)[ _-]?)?(mz|dz|monozyg|dizyg|identical|fraternal)", re.IGNORECASE)
_SIBLING = re.compile(
    r"(not?|non)[ _-]?twin|nt|(full[ _-]?)?sib(ling)?s?|single(ton)?|no(ne)?|na", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Nesting:
    """A tree whose leaves are units. Each array has a column for each level, outermost first.

    Blocks with one parent may swap if they are of one kind, and hold the same kinds in turn.
    """

    nodes: Array  # (units, levels) the block that holds the unit; at the last level, the unit
    kinds: Array  # (units, levels)
    families: Array  # (units,) the blocks that are independent of each other
    columns: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Place:
    """A row of a PALM matrix, as a cell of a table, where it survives joins and selections."""

    path: tuple[int, ...]


def numbered(*columns: Array) -> Array:
    """One number from 0 for each combination of the columns' integers, in their order."""
    codes = np.zeros(len(columns[0]), np.intp)
    for values in columns:
        own = np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes * len(own) + own, return_inverse=True)[1]
    return codes


def places(matrix: Any, name: str = "blocks") -> list[Place]:
    """The rows of a PALM matrix, with each block's children numbered from 1.

    Children that stay are thus still told apart once some rows have been left out.
    """
    try:
        values = np.array(matrix, float)
    except (TypeError, ValueError):
        values = np.full((1, 2), np.nan)
    whole = np.isfinite(values).all() and (values == np.round(values)).all()
    if not whole or np.ptp(values[:, 0]) or not values[:, :-1].all():
        raise InputError(
            f"{name} has several columns, so it must be as PALM's: whole numbers other than 0, and "
            "a first column that is all 1 or all -1. For labels such as family and zygosity, make "
            "them columns of the design, and name them in turn."
        )
    paths, parents = np.where(values < 0, -1, 1), np.zeros(len(values), int)
    for level in range(1, values.shape[1]):
        nodes = numbered(parents, values[:, level])
        paths[:, level] *= _rank(nodes, parents) + 1
        parents = nodes
    return [Place(tuple(path)) for path in paths.tolist()]


def are_nested(blocks: Any, layout: Layout) -> bool:
    """Whether `blocks` is several names, a matrix, or the name of a column of `Place`."""
    blocks = _unwrapped(blocks, layout)
    if isinstance(blocks, str):
        return isinstance(column(layout.table, blocks, "blocks").iloc[0], Place)
    return _are_names(blocks, layout) or (np.ndim(blocks) == 2 and len(blocks) == layout.n_given)


def read_blocks(question: Question, blocks: Any, units: Array) -> Any:
    """A `Nesting` of the `units` if `blocks` has several levels, and otherwise its one column."""
    layout = question.layout
    blocks = _unwrapped(blocks, layout)
    if not are_nested(blocks, layout):
        return blocks
    if isinstance(blocks, str):
        return _of_places(question, list(column(layout.table, blocks, "blocks")), units)
    if _are_names(blocks, layout):
        return _of_columns(question, tuple(blocks), units)
    found = places(blocks)
    # A DataFrame's rows follow its index, as a Series' do.
    rows = np.arange(len(found))
    if hasattr(blocks, "iloc"):
        rows = blocks.assign(row=rows)["row"]
    return _of_places(question, [found[row] for row in layout.per_row(rows, "blocks")], units)


def accounted_for(question: Question, nesting: Nesting, units: Array) -> set[str]:
    """The table's columns that the tree is made of, or whose values each lie in one family."""
    families = np.empty(question.units.count, int)
    families[question.units.of_row] = nesting.families[units]
    return set(nesting.columns) | {
        name
        for name, codes in grouping_columns(question).items()
        if numbered(codes, families).max() == numbered(codes).max()
    }


def _unwrapped(blocks: Any, layout: Layout) -> Any:
    """A list of one name as the name, and a matrix of one column as the column."""
    if _are_names(blocks, layout):
        return blocks[0] if len(blocks) == 1 else blocks
    if np.shape(blocks) == (layout.n_given, 1):
        return blocks.iloc[:, 0] if hasattr(blocks, "iloc") else np.ravel(blocks)
    return blocks


def _are_names(blocks: Any, layout: Layout) -> bool:
    """A list of texts may also be one label for each observation."""
    if not isinstance(blocks, list | tuple) or not all(isinstance(x, str) for x in blocks):
        return False
    return 0 < len(blocks) == len(set(blocks)) < layout.n_given


def _of_places(question: Question, cells: list[Place], units: Array) -> Nesting:
    paths = np.array([cell.path for cell in cells])
    paths = np.column_stack([_per_unit(question, level, units) for level in paths.T])
    nodes = _nodes(paths[:, 1:])
    # Units that share their whole path stay in order.
    ranks = np.column_stack([np.abs(paths[:, 1:]), _rank(nodes[:, -1], nodes[:, -2]) + 1])
    swaps = paths > 0
    swaps[:, -1] = False
    # Where nothing swaps, the outermost blocks are the smallest known to be independent.
    families = nodes[np.arange(len(nodes)), swaps.argmax(axis=1)]
    return Nesting(nodes, ranks * ~swaps, numbered(swaps.argmax(axis=1), families))


def _of_columns(question: Question, names: tuple[str, ...], units: Array) -> Nesting:
    layout, cautions = question.layout, list[str]()
    if question.subject_term is not None and question.subject_term not in names:
        raise InputError(
            f"Nested blocks do not apply with {question.subject_term!r} as a term. Take it out of "
            f"the model, and give {option('subject', question.subject_term)}."
        )
    labels, kinds, parents = list[Array](), list[Array](), np.zeros(units.max() + 1, np.intp)
    for name in names:
        values = cleaned(column(layout.table, name, "blocks"), labels=True)
        texts, codes = np.unique(as_text(values), return_inverse=True)
        codes = _per_unit(question, codes, units)
        twin = np.array([bool(_TWIN.match(text)) for text in texts])
        if not labels and any(text.isalpha() for text in texts[twin]):
            raise InputError(
                f"The blocks start with {name!r}, which holds {listing(filter(None, texts))}. "
                "Name the outermost blocks first: the family, and then the zygosity."
            )
        if not labels:
            layout.per_row(name, "blocks")  # Only the inner labels may be blank.
        if twin.any() and name == names[-1]:
            sizes = _sizes(numbered(parents, codes))
            if crowded := set(texts[codes[twin[codes] & (sizes > 2)]]):
                cautions.append(
                    f"A family has more than two members with {name} = {listing(sorted(crowded))}. "
                    "They are all swapped with each other, which is right only for triplets. "
                    "Label two pairs apart, as MZ1 and MZ2."
                )
            texts, codes = _with_siblings(texts, codes, twin, sizes == 1)
        if twin.any():  # MZ1 and MZ2 are two pairs of one kind.
            kind = np.char.rstrip(texts, "0123456789")[codes]
        else:  # A label that recurs, in other blocks, names a kind and not just one block.
            kind = codes * (numbered(parents, codes).max() > numbered(codes).max())
        labels.append(codes)
        kinds.append(numbered(kind))
        parents = numbered(parents, codes)
    nodes = _nodes(np.column_stack(labels))
    return Nesting(nodes, np.column_stack([*kinds, 0 * codes]), nodes[:, 0], names, (*cautions,))


def _with_siblings(texts: Array, codes: Array, twin: Array, alone: Array) -> tuple[Array, Array]:
    """One label for a family's siblings, among whom is any twin without the co-twin.

    A blank means a sibling, unless there is a word for that: two blanks may then be twins.
    """
    sibling, blank = np.array([bool(_SIBLING.fullmatch(text)) for text in texts]), texts == ""
    joins = (sibling if sibling.any() else blank)[codes] | (twin | blank)[codes] & alone
    return np.append(texts, "sibling"), np.where(joins, len(texts), codes)


def _per_unit(question: Question, values: Array, units: Array) -> Array:
    rows = values if question.stratum is None else question.stratum.per_row(values, "blocks")
    own = rows[np.unique(units, return_index=True)[1]]
    if split := len(np.unique(units[own[units] != rows])):
        raise InputError(
            "With repeated measures, blocks must be the same in all of a subject's rows; they "
            f"differ for {plural(split, 'subject')}."
        )
    return np.asarray(own)


def _nodes(labels: Array) -> Array:
    nodes = [np.zeros(len(labels), int)]
    for level in (*labels.T, np.arange(len(labels))):
        nodes.append(numbered(nodes[-1], level))
    return np.column_stack(nodes[1:])


def _sizes(nodes: Array) -> Array:
    return np.asarray(np.bincount(nodes)[nodes])


def _rank(nodes: Array, parents: Array) -> Array:
    """Each node's place among its parent's children, from 0. Their numbers are consecutive."""
    first = np.full(parents.max() + 1, len(nodes))
    np.minimum.at(first, parents, nodes)
    return np.asarray(nodes - first[parents])
