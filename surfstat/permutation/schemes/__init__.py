"""Which way of shuffling can test a contrast, or why none can."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural
from surfstat._types import Array
from surfstat.design.linear import spans
from surfstat.glm.estimators import Estimator
from surfstat.permutation.schemes.base import Scheme
from surfstat.permutation.schemes.bootstrap import Resamples
from surfstat.permutation.schemes.flip import Flips
from surfstat.permutation.schemes.nesting import Nesting, accounted_for, read_blocks
from surfstat.permutation.schemes.permute import Permutations
from surfstat.permutation.schemes.tree import Tree


@dataclass(frozen=True, eq=False)
class Exchange:
    """What may move: `units` of rows, named by `noun`, within `blocks` or a `nesting` if given."""

    estimator: Estimator
    units: Array
    noun: str
    blocks: Array | None
    variance_groups: Array | None
    nesting: Nesting | None = None

    @cached_property
    def nuisance(self) -> Array:
        hypothesis = self.estimator.source.hypothesis
        return np.asarray(hypothesis.model.basis @ hypothesis.nuisance)

    @cached_property
    def scales(self) -> Array:
        """(rows, 1) the root of each row's weight. Rows scaled by it have exchangeable errors."""
        scales = self.estimator.source.solution.problem.scales
        return np.ones((len(self.units), 1)) if scales is None else scales[:, None]

    @property
    def involves_mean(self) -> bool:
        """Permuting leaves the overall mean alone, so it needs a null model that absorbs it."""
        source, means = self.estimator.source, self.scales
        if source.stratum is not None and source.stratum.k > 1:
            n, basis = source.stratum.subjects[-1] + 1, source.hypothesis.model.basis
            means = np.tile(basis[: len(basis) // n], (n, 1))
        return not spans(self.nuisance, means[:, np.linalg.norm(means, axis=0) > 1e-9])

    @property
    def blocks_absorbed(self) -> bool:
        """Whether the null model has a mean for each block."""
        blocks = self.blocks
        return blocks is None or spans(
            self.nuisance, (blocks[:, None] == np.unique(blocks)) * self.scales
        )


class Choice(NamedTuple):
    """A scheme, any doubts about it, and the columns whose rows it does not take as independent."""

    scheme: Scheme
    cautions: tuple[str, ...] = ()
    related: Collection[str] = ()


def choose_scheme(
    estimator: Estimator,
    *,
    blocks: Any,
    whole_blocks: bool,
    shuffle: str | None,
    variance_groups: Array | None,
) -> Choice:
    if shuffle is not None:
        check_choice("shuffle", shuffle, SCHEMES)
    if whole_blocks and blocks is None:
        raise InputError("whole_blocks=True needs blocks=..., the block of each observation.")
    source, stratum = estimator.source, estimator.source.stratum
    if (
        source.sphericity
        and stratum is not None
        and stratum.exchangeable_within
        and shuffle in (None, "permute")
        and blocks is None
        and variance_groups is None
    ):
        rows, noun = np.arange(len(source.units)), "conditions within subjects"
        return Choice(_permuting(Exchange(estimator, rows, noun, stratum.subjects, None), noun))
    exchange, blocks = _exchange(estimator, blocks, whole_blocks, variance_groups)
    flips = estimator.wild or variance_groups is not None or exchange.involves_mean
    scheme = SCHEMES[shuffle or ("flip" if flips else "permute")](exchange)
    if (nesting := exchange.nesting) is not None:
        return Choice(scheme, nesting.cautions, accounted_for(source, nesting, exchange.units))
    moved = np.abs(exchange.nuisance - scheme.unmoved(exchange.nuisance)).max(initial=0) > 1e-9
    name = f" ({blocks!r})" if isinstance(blocks, str) else ""
    caution = (
        f"The blocks{name} are not in the model. Where they differ, the other covariates take up "
        "part of that, and permuting within blocks can then give p-values that are far too small. "
        "Add the blocks to the model as a term."
    )
    doubtful = bool(moved and not exchange.blocks_absorbed)
    return Choice(scheme, (caution,) * doubtful, (blocks,) if name else ())


def _exchange(
    estimator: Estimator, blocks: Any, whole_blocks: bool, variance_groups: Array | None
) -> tuple[Exchange, Any]:
    """Also the one column of `blocks`, if they are not nested."""
    source = estimator.source
    units, noun = source.units, "observations" if source.plan.subject is None else "subjects"
    if source.subject_term is not None and not estimator.wild:
        # With subjects as a term of the model, only a subject's own rows are exchangeable.
        units, blocks = np.arange(len(units)), source.subject_term if blocks is None else blocks
    elif units.max() + 1 < len(units):
        noun = "whole subjects"
    blocks = read_blocks(source, blocks, units)
    if isinstance(blocks, Nesting):
        if whole_blocks:
            raise InputError(
                "whole_blocks=True does not apply to nested blocks, which say themselves what "
                "moves as a whole. Leave it out."
            )
        if blocks.families.max() < units.max():
            return Exchange(estimator, units, noun, None, variance_groups, blocks), None
        # No two units move together, so these are plain blocks.
        groups = Tree.of(noun, units, blocks, 0 * blocks.families).groups
        given = groups[units] if groups.any() else None
        return Exchange(estimator, units, noun, given, variance_groups), None
    given = None if blocks is None else source.codes(blocks, "blocks")
    if given is not None and whole_blocks:
        if len(np.unique(np.column_stack([units, given]), axis=0)) > units.max() + 1:
            raise InputError(
                "With repeated measures, blocks must be the same in all of a subject's rows."
            )
        units, noun, given = given, f"{given.max() + 1} whole blocks", None
    return Exchange(estimator, units, noun, given, variance_groups), blocks


def _flips(exchange: Exchange) -> Scheme:
    if not exchange.blocks_absorbed:
        raise InputError(
            "This test flips signs, which blocks cannot confine, so what the observations of a "
            "block share would count as independent evidence. Use whole_blocks=True for "
            "related observations, or put the blocks in the model (for a mean, they need not "
            "be named as blocks too)."
        )
    name = "wild-bootstrap sign flips" if exchange.estimator.wild else "sign flips"
    if (nesting := exchange.nesting) is not None:
        blocks = plural(int(nesting.families.max()) + 1, "whole block")
        columns = f" by {nesting.columns[0]}" if nesting.columns else ""
        return Flips(f"{name} of {blocks}{columns}", nesting.families[exchange.units])
    return Flips(f"{name} of {exchange.noun}", exchange.units)


def _permutations(exchange: Exchange) -> Scheme:
    if exchange.estimator.wild:
        raise InputError(_WILD.format("permute"))
    if exchange.involves_mean:
        raise InputError(
            "Permuting cannot test this contrast, because it involves the overall mean (or the "
            "model has no intercept). Leave out shuffle, and signs are flipped instead."
        )
    sizes, blocks = np.bincount(exchange.units), exchange.blocks
    if np.ptp(sizes):
        raise InputError(
            f"Whole blocks can be permuted only if they are equally large; these have "
            f"{listing(np.unique(sizes))} observations. Use shuffle='flip', which flips whole "
            "blocks of any size, or name the subject column in fit_glm."
        )
    within = "" if blocks is None else f" within {plural(int(blocks.max()) + 1, 'block')}"
    if (nesting := exchange.nesting) is not None:
        within = " in nested blocks" + f" by {' and '.join(nesting.columns)}" * bool(
            nesting.columns
        )
    return _permuting(exchange, exchange.noun + within)


def _resamples(exchange: Exchange) -> Scheme:
    source, units = exchange.estimator.source, exchange.units
    if exchange.estimator.wild:
        raise InputError(_WILD.format("bootstrap"))
    if source.subject_term is not None:
        raise InputError(
            f'shuffle="bootstrap" needs each subject\'s difference. Take {source.subject_term!r} '
            f'out of the model, and give subject="{source.subject_term}".'
        )
    if (
        exchange.blocks is not None
        or exchange.nesting is not None
        or exchange.variance_groups is not None
        or "blocks" in exchange.noun
    ):
        raise InputError('shuffle="bootstrap" takes neither blocks=... nor variance_groups=...')
    if source.hypothesis.k > 1 or not exchange.involves_mean:
        raise InputError(
            'shuffle="bootstrap" is for a mean or a paired difference. Leave it out: permutations '
            "of groups and slopes assume no symmetry either."
        )
    return Resamples(f"bootstrap resamples of {exchange.noun}", units)


#: What `shuffle` can be.
SCHEMES: dict[str, Callable[[Exchange], Scheme]] = {
    "permute": _permutations,
    "flip": _flips,
    "bootstrap": _resamples,
}
_WILD = (
    'shuffle="{}" does not apply with robust=True, a marginal model or a mixed model, which are '
    "tested by the wild bootstrap. Leave out one of the two."
)


def _permuting(exchange: Exchange, noun: str) -> Scheme:
    hypothesis, units = exchange.estimator.source.hypothesis, exchange.units
    labelled = hypothesis.model.basis
    if exchange.variance_groups is not None:
        labelled = np.column_stack([labelled, exchange.variance_groups])
    blocks = np.zeros(len(units), int) if exchange.blocks is None else exchange.blocks
    groups = blocks[np.unique(units, return_index=True)[1]]
    per_unit = labelled[np.argsort(units, kind="stable")].reshape(len(groups), -1)
    description, kinds = f"permutations of {noun}", _same_rows(per_unit)
    if exchange.nesting is None:
        scheme = Permutations(description, units, groups, kinds)
        remedy = "It varies only between blocks: use whole_blocks=True."
        if exchange.blocks is None:
            remedy = "It varies only inside the blocks: leave out whole_blocks."
    else:
        scheme = Tree.of(description, units, exchange.nesting, kinds)
        remedy = (
            "It is the same in all the observations that may swap, as zygosity is. Use "
            'shuffle="flip", which flips the signs of whole families.'
        )
    if _stays(scheme, exchange):
        raise InputError(
            f"Permutations of {noun} leave the tested effect unchanged, so they cannot test it. "
            + remedy
        )
    return scheme


def _stays(scheme: Scheme, exchange: Exchange) -> bool:
    """Whether some effect that the null hypothesis excludes looks the same in every arrangement.

    The tested columns alone cannot tell, since they are mixed with covariates and weights.
    """
    hypothesis = exchange.estimator.source.hypothesis
    effects, triangle = np.linalg.qr(hypothesis.model.basis / exchange.scales)
    _, moved, axes = np.linalg.svd(effects - scheme.unmoved(effects), full_matrices=False)
    still = np.linalg.qr(np.linalg.solve(triangle, axes[moved < 1e-7].T))[0]
    return bool(np.abs(hypothesis.tested.T @ still).max(initial=0) > 1e-6)


def _same_rows(rows: Array) -> Array:
    """One number for each set of rows that are equal but for rounding."""
    keys = np.empty(rows.shape, int)
    for j, column in enumerate(rows.T):
        order = np.argsort(column)
        keys[order, j] = np.append(0, np.cumsum(np.diff(column[order]) > 1e-10))
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())
