"""The units that carry a contrast's tested columns, and the part of those that can be shuffled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfstat._types import Array
from surfstat.design.groupings import indicators, nested

_FEWEST = 10  # groups whose signs are worth flipping
_LEAST = 0.25  # of the tested columns' sum of squares, which should move
_STAYING = 0.1  # of that, what permuting may leave in place beyond what sign flips do
_MOST_STRATA = 40  # levels of a grouping, such as site, whose means are simply kept


@dataclass(frozen=True, eq=False)
class Carriers:
    """`moving` is the part of the (rows, q) tested columns that is shuffled.

    `units` numbers the grouping whose levels move, and `blocks` the one within which they do;
    with None, single rows move, and do so freely. `moving` changes sign for whole units if
    `flips`, and is otherwise constant within them. It does not carry the weights.
    """

    moving: Array
    units: int | None
    blocks: int | None
    flips: bool


def find_carriers(
    tested: Array, nuisance: Array, groupings: Sequence[Array], flips: bool | None = None
) -> Carriers:
    """By default, columns are permuted among the units that carry them, unless these lie in many
    small groups (visits in people, people in families): the groups' signs are then flipped, which
    keeps whatever their members share. So are those of a grouping that holds most of the columns.
    Signs are flipped, too, where permuting would leave much in place, as for a difference of groups
    at one age: a true effect would stay in every shuffle, and hide itself.
    """
    found, basis = _split(tested, nuisance, groupings, flips), _basis(nuisance)
    whole = _residuals(tested, basis)
    if not found.flips and found.units is not None:
        flipped = _split(tested, nuisance, groupings, True)
        stays = [np.sum(_residuals(whole - x.moving, basis) ** 2) for x in (found, flipped)]
        enough = flipped.units is not None and groupings[flipped.units].max() + 1 >= _FEWEST
        if enough and stays[0] - stays[1] > _STAYING * np.sum(whole**2):
            found = flipped
    if np.sum(found.moving**2) < _LEAST * np.sum(whole**2):
        for k in np.argsort([codes.max() for codes in groupings], kind="stable").tolist():
            held = np.sum(_means(whole, groupings[k]) ** 2) > (1 - _LEAST) * np.sum(whole**2)
            if held and groupings[k].max() + 1 >= _FEWEST:
                return Carriers(whole, k, None, True)
            if held:
                break
    return found


def _split(
    tested: Array, nuisance: Array, groupings: Sequence[Array], flips: bool | None
) -> Carriers:
    sizes = [int(codes.max()) + 1 for codes in groupings]
    order, rows = np.argsort(sizes, kind="stable").tolist(), np.arange(len(tested))
    nuisance = _basis(nuisance)
    tested = _residuals(tested, nuisance)
    if np.abs(_residuals(np.ones((len(rows), 1)), nuisance)).max() > 1e-7:  # It tests a mean.
        return Carriers(tested, order[0], None, True)

    carried = ((k, _constant_within(tested, nuisance, groupings[k])) for k in order)
    carrier, column = next(((k, x) for k, x in carried if x is not None), (None, tested))
    units = rows if carrier is None else groupings[carrier]
    around = [k for k in order if k != carrier and nested(units, groupings[k])]

    def strata(of: int | None) -> list[int]:
        most = min(_MOST_STRATA, (len(rows) if of is None else sizes[of]) / 3)
        return [k for k in order if sizes[k] <= most]

    inner = around if carrier is None else [*around, carrier]
    clusters = [
        k
        for k in around
        if sizes[k] >= _FEWEST
        and not any(k in strata(j) and nested(groupings[j], groupings[k]) for j in inner)
    ]
    if bool(clusters) if flips is None else flips:
        carrier = clusters[0] if clusters else inner[-1]
        known = [indicators(groupings[k]).toarray().T for k in strata(carrier)]
        moving = _residuals(tested, _basis(np.hstack([nuisance, *known])))
        return Carriers(moving, carrier, None, True)

    # Dekker et al. (2007): what is permuted is the part that the units' covariates do not predict.
    known = [indicators(groupings[k]).toarray().T for k in strata(carrier)]
    covariates = _basis(np.hstack([nuisance, *known]))
    means = _means(covariates, units)
    shares, axes = np.linalg.eigh(covariates.T @ means)
    firsts = np.unique(units, return_index=True)[1]
    covariates, moving = (means @ axes[:, shares > 0.5])[firsts], column[firsts]
    blocks = None
    for k in around:
        if k in strata(carrier) or np.sum(_means(tested, groupings[k]) ** 2) < 0.1 * np.sum(
            tested**2
        ):
            blocks = k
    if blocks is not None:
        covariates, moving = (
            x - _means(x, groupings[blocks][firsts]) for x in (covariates, moving)
        )
    moving = _residuals(moving, _basis(covariates))[units]
    return Carriers(moving, carrier, blocks, False)


def _constant_within(tested: Array, nuisance: Array, codes: Array) -> Array | None:
    """`tested` plus some `nuisance` that is constant within each level, if there is such a sum."""
    left, singular, right = np.linalg.svd(nuisance - _means(nuisance, codes), full_matrices=False)
    some = singular > 1e-8
    column = tested - nuisance @ (right[some].T / singular[some]) @ (left[:, some].T @ tested)
    return (
        column if np.allclose(column, _means(column, codes), 0, 1e-7 * abs(tested).max()) else None
    )


def _means(columns: Array, codes: Array) -> Array:
    return np.asarray((indicators(codes) @ columns)[codes] / np.bincount(codes)[codes, None])


def _basis(columns: Array) -> Array:
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, singular > 1e-8 * singular.max(initial=1)])


def _residuals(columns: Array, basis: Array) -> Array:
    return np.asarray(columns - basis @ (basis.T @ columns))
