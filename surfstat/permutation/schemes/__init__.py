"""Which way of shuffling can test a contrast, or why none can."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural
from surfstat._types import Array
from surfstat._wording import named, option
from surfstat.design.units import Units
from surfstat.glm.rules import refuse
from surfstat.glm.source import Question
from surfstat.permutation.schemes.base import Scheme, SchemeInfo
from surfstat.permutation.schemes.bootstrap import Resamples
from surfstat.permutation.schemes.carriers import among_carriers
from surfstat.permutation.schemes.flip import Flips
from surfstat.permutation.schemes.nesting import Nesting, accounted_for, read_blocks
from surfstat.permutation.schemes.permute import Permutations, same_rows
from surfstat.permutation.schemes.tree import Tree


@dataclass(frozen=True, eq=False)
class Exchange:
    """What may move: `units` of rows, named by `noun`, within `blocks` or a `nesting` if given."""

    question: Question
    units: Array
    noun: str
    blocks: Array | None
    variance_groups: Array | None
    nesting: Nesting | None = None

    @property
    def blocks_absorbed(self) -> bool:
        """Whether the null model has a mean for each block."""
        if self.blocks is None:
            return True
        blocks, constant = Units(self.blocks), self.question.constant[:, None]
        absorbed = (blocks.products(constant, self.question.nuisance) ** 2).sum(axis=2)
        return bool((absorbed >= (1 - 1e-10) * blocks.products(constant, constant)[:, 0]).all())


class Choice(NamedTuple):
    """A scheme, any doubts about it, and the columns whose rows it does not take as independent."""

    scheme: Scheme
    info: SchemeInfo
    cautions: tuple[str, ...] = ()
    related: Collection[str] = ()
    spherical: bool = False  # it relies on sphericity


def choose_scheme(
    question: Question,
    *,
    blocks: Any = None,
    whole_blocks: bool = False,
    shuffle: str | None = None,
    variance_groups: Any = None,
) -> Choice:
    """The options are those of `permutation_test`. No data are needed."""
    refuse({**question.facts, **shuffling_facts(blocks, whole_blocks, shuffle, variance_groups)})
    if question.plan.groupings:
        return Choice(*among_carriers(question, shuffle))
    stratum, facts = question.stratum, question.facts
    plain = shuffle in (None, "permute") and blocks is None and variance_groups is None
    if plain and question.sphericity and stratum is not None and stratum.exchangeable_within:
        rows, noun = np.arange(len(stratum.subjects)), "conditions within subjects"
        exchange = Exchange(question, rows, noun, stratum.subjects, None)
        scheme = _permuting(exchange, noun)
        return Choice(scheme, _info(exchange, scheme), spherical=True)
    groups = None if variance_groups is None else question.codes(variance_groups, "variance_groups")
    exchange, blocks = _exchange(question, blocks, whole_blocks, groups)
    flips = question.wild or groups is not None or question.involves_mean
    flips |= facts["maps"] and facts["min_coverage"]
    scheme = SCHEMES[shuffle or ("flip" if flips else "permute")](exchange)
    info = _info(exchange, scheme)
    if (nesting := exchange.nesting) is not None:
        related = accounted_for(question, nesting, exchange.units)
        return Choice(scheme, info, nesting.cautions, related)
    moved = np.abs(question.nuisance - scheme.unmoved(question.nuisance)).max(initial=0) > 1e-9
    name = f" ({blocks!r})" if isinstance(blocks, str) else ""
    caution = (
        f"The blocks{name} are not in the model. Where they differ, the other covariates take up "
        "part of that, and permuting within blocks can then give p-values that are far too small. "
        "Add the blocks to the model as a term."
    )
    doubtful = bool(moved and not exchange.blocks_absorbed)
    return Choice(scheme, info, (caution,) * doubtful, (blocks,) if name else ())


def shuffling_facts(
    blocks: Any = None,
    whole_blocks: bool = False,
    shuffle: str | None = None,
    variance_groups: Any = None,
) -> dict[str, Any]:
    """These options as `glm.rules` takes them."""
    if shuffle is not None:
        check_choice("shuffle", shuffle, SCHEMES)
    return {
        "blocks": blocks is not None,
        "whole_blocks": bool(whole_blocks),
        "shuffle": shuffle,
        "variance_groups": variance_groups is not None,
    }


def _info(exchange: Exchange, scheme: Scheme) -> SchemeInfo:
    if scheme.resamples:
        return SchemeInfo(scheme.description, "bootstrap", "a bootstrap-t test")
    if exchange.question.wild:
        title = "a wild bootstrap of the null model’s residuals"
        return SchemeInfo(_signs(exchange), "bootstrap", title)
    nested = (
        "At each level of the nested exchangeability blocks, only those of like kind and "
        "structure were exchanged, as wholes (Winkler et al. 2015).",
    ) * isinstance(scheme, Tree)
    nuisance = ("Any nuisance terms were handled as by Freedman and Lane (1983).",)
    if scheme.moves_regressor:
        nuisance = (
            "The regressor was made orthogonal to any nuisance terms before and after each shuffle "
            "(Dekker et al. 2007).",
        )
    several = len(exchange.question.plan.design.columns) > 1
    return SchemeInfo(scheme.description, sentences=nested + nuisance * several)


def _exchange(
    question: Question, blocks: Any, whole_blocks: bool, variance_groups: Array | None
) -> tuple[Exchange, Any]:
    """Also the one column of `blocks`, if they are not nested."""
    units, noun = (
        question.units.of_row,
        "observations" if question.plan.subject is None else "subjects",
    )
    if question.subject_term is not None and not question.wild:
        # With subjects as a term of the model, only a subject's own rows are exchangeable.
        units, blocks = np.arange(len(units)), question.subject_term if blocks is None else blocks
    elif units.max() + 1 < len(units):
        noun = "whole subjects"
    blocks = read_blocks(question, blocks, units)
    if isinstance(blocks, Nesting):
        if whole_blocks:
            raise InputError(
                f"{option('whole_blocks', True)} does not apply to nested blocks, which say "
                "themselves what moves as a whole. Leave it out."
            )
        if blocks.families.max() < units.max():
            return Exchange(question, units, noun, None, variance_groups, blocks), None
        # No two units move together, so these are plain blocks.
        groups = Tree.of(noun, units, blocks, 0 * blocks.families).groups
        given = groups[units] if groups.any() else None
        return Exchange(question, units, noun, given, variance_groups), None
    given = None if blocks is None else question.codes(blocks, "blocks")
    if given is not None and whole_blocks:
        if len(np.unique(np.column_stack([units, given]), axis=0)) > units.max() + 1:
            raise InputError(
                "With repeated measures, blocks must be the same in all of a subject's rows."
            )
        units, noun, given = given, f"{given.max() + 1} whole blocks", None
    return Exchange(question, units, noun, given, variance_groups), blocks


def _flips(exchange: Exchange) -> Scheme:
    if not exchange.blocks_absorbed:
        raise InputError(
            "This test flips signs, which blocks cannot confine, so what the observations of a "
            f"block share would count as independent evidence. Use {option('whole_blocks', True)} "
            "for related observations, or put the blocks in the model (for a mean, they need not "
            "be named as blocks too)."
        )
    units = (
        exchange.units if exchange.nesting is None else exchange.nesting.families[exchange.units]
    )
    return Flips("wild-bootstrap " * exchange.question.wild + _signs(exchange), units)


def _signs(exchange: Exchange) -> str:
    if (nesting := exchange.nesting) is None:
        return f"sign flips of {exchange.noun}"
    blocks = plural(int(nesting.families.max()) + 1, "whole block")
    return f"sign flips of {blocks}" + (f" by {nesting.columns[0]}" if nesting.columns else "")


def _permutations(exchange: Exchange, regressor: bool = False) -> Scheme:
    sizes, blocks = np.bincount(exchange.units), exchange.blocks
    if np.ptp(sizes):
        raise InputError(
            "Whole blocks can be permuted only if they are equally large; these have "
            f"{listing(np.unique(sizes))} observations. Use {option('shuffle', 'flip')}, which "
            "flips whole blocks of any size, or name the subject column in fit_glm."
        )
    within = "" if blocks is None else f" within {plural(int(blocks.max()) + 1, 'block')}"
    if (nesting := exchange.nesting) is not None:
        within = " in nested blocks" + f" by {' and '.join(nesting.columns)}" * bool(
            nesting.columns
        )
    noun = "the tested regressor among " * regressor + exchange.noun + within
    return replace(_permuting(exchange, noun, regressor), moves_regressor=regressor)


def _resamples(exchange: Exchange) -> Scheme:
    return Resamples(f"bootstrap resamples of {exchange.noun}", exchange.units)


#: What `shuffle` can be.
SCHEMES: dict[str, Callable[[Exchange], Scheme]] = {
    "permute": _permutations,
    "flip": _flips,
    "bootstrap": _resamples,
    "regressor": partial(_permutations, regressor=True),
}


def _permuting(exchange: Exchange, noun: str, regressor: bool = False) -> Scheme:
    hypothesis, units = exchange.question.hypothesis, exchange.units
    labelled = exchange.question.regressor if regressor else hypothesis.model.basis
    if exchange.variance_groups is not None:
        labelled = np.column_stack([labelled, exchange.variance_groups])
    blocks = np.zeros(len(units), int) if exchange.blocks is None else exchange.blocks
    groups = blocks[np.unique(units, return_index=True)[1]]
    per_unit = labelled[np.argsort(units, kind="stable")].reshape(len(groups), -1)
    description, kinds = f"permutations of {noun}", same_rows(per_unit)
    if exchange.nesting is None:
        scheme = Permutations(description, units, groups, kinds)
        remedy = f"It varies only between blocks: use {option('whole_blocks', True)}."
        if exchange.blocks is None:
            remedy = f"It varies only inside the blocks: leave out {named('whole_blocks')}."
    else:
        scheme = Tree.of(description, units, exchange.nesting, kinds)
        remedy = (
            "It is the same in all the observations that may swap, as zygosity is. Use "
            f"{option('shuffle', 'flip')}, which flips the signs of whole families."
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
    hypothesis = exchange.question.hypothesis
    effects, triangle = np.linalg.qr(hypothesis.model.basis / exchange.question.constant[:, None])
    _, moved, axes = np.linalg.svd(effects - scheme.unmoved(effects), full_matrices=False)
    still = np.linalg.qr(np.linalg.solve(triangle, axes[moved < 1e-7].T))[0]
    return bool(np.abs(hypothesis.tested.T @ still).max(initial=0) > 1e-6)
