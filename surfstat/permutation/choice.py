"""Which way of shuffling can test a contrast, or why none can."""

from __future__ import annotations

from typing import Any

import numpy as np

from surfstat._errors import InputError, check_choice, listing, plural
from surfstat._types import Array, inner
from surfstat.design.columns import id_columns
from surfstat.design.linear import spans
from surfstat.glm import CSPM
from surfstat.permutation.shuffles import Shuffler


def row_codes(cspm: CSPM, spec: Any, purpose: str) -> Array:
    """A column, or one label for each observation, as numbers for the rows that are shuffled."""
    assert cspm.design is not None
    source = inner(cspm).source
    assert source is not None
    codes = np.unique(inner(cspm.design).per_row(spec, purpose), return_inverse=True)[1]
    stratum = source.stratum
    return codes if stratum is None else stratum.per_row(codes, purpose)


def choose_shuffler(
    cspm: CSPM,
    *,
    blocks: Any,
    whole_blocks: bool,
    shuffle: str | None,
    variance_groups: Array | None,
) -> Shuffler:
    source, design = inner(cspm).source, cspm.design
    assert source is not None
    assert design is not None
    if shuffle is not None:
        check_choice("shuffle", shuffle, ("permute", "flip"))
    if whole_blocks and blocks is None:
        raise InputError("whole_blocks=True needs blocks=..., the block of each observation.")
    hypothesis, stratum = source.hypothesis, source.stratum
    basis = hypothesis.model.basis
    n = len(basis)
    tested, nuisance = basis @ hypothesis.tested, basis @ hypothesis.nuisance
    rows, nothing = np.arange(n), np.zeros(n, int)

    if blocks is None and stratum is None and (terms := inner(design).terms):
        # With subjects as a term of the model, only a subject's own rows are exchangeable.
        names = set(id_columns(inner(design).table)) & set(terms.factors) - set(
            source.contrast.factors
        )
        blocks = min(names) if source.contrast.factors and names else None
    given = None if blocks is None else row_codes(cspm, blocks, "blocks")
    if stratum is not None and stratum.k > 1 and not whole_blocks:
        if (
            stratum.exchangeable_within
            and shuffle != "flip"
            and given is None
            and variance_groups is None
        ):
            return _permuting(rows, stratum.subjects, tested, basis, "conditions within subjects")
        units, noun = stratum.subjects, "whole subjects"
    elif given is not None and whole_blocks:
        units, noun, given = given, f"{given.max() + 1} whole blocks", None
    else:
        units, noun = rows, "observations" if stratum is None else "subjects"
    groups = (nothing if given is None else given)[np.unique(units, return_index=True)[1]]

    # Permuting leaves the overall mean alone, so the null model must absorb it.
    sizes = np.bincount(units)
    means = _row_scales(cspm)
    if stratum is not None and stratum.k > 1:
        means = np.tile(basis[: n // (stratum.subjects[-1] + 1)], (stratum.subjects[-1] + 1, 1))
    permutable = spans(nuisance, means[:, np.linalg.norm(means, axis=0) > 1e-9])
    if shuffle == "permute" and not permutable:
        raise InputError(
            "Permuting cannot test this contrast, because it involves the overall mean (or the "
            "model has no intercept). Leave out shuffle, and signs are flipped instead."
        )
    if shuffle == "flip" or (shuffle is None and (variance_groups is not None or not permutable)):
        if given is not None and not _absorbed(given, nuisance, cspm):
            raise InputError(
                "This test flips signs, which blocks cannot confine, so what the observations of a "
                "block share would count as independent evidence. Use whole_blocks=True for "
                "related observations, or put the blocks in the model (for a mean, they need not "
                "be named as blocks too)."
            )
        return Shuffler(True, units, groups, groups, f"sign flips of {noun}")
    if np.ptp(sizes):
        raise InputError(
            f"Whole blocks can be permuted only if they are equally large; these have "
            f"{listing(np.unique(sizes))} observations. Use shuffle='flip', which flips whole "
            "blocks of any size, or name the subject column in fit_glm."
        )
    if given is not None:
        noun += f" within {plural(int(given.max()) + 1, 'block')}"
    labelled = basis if variance_groups is None else np.column_stack([basis, variance_groups])
    return _permuting(units, groups, tested, labelled, noun)


def _absorbed(blocks: Array, nuisance: Array, cspm: CSPM) -> bool:
    """Whether the null model has a mean for each block."""
    return spans(nuisance, (blocks[:, None] == np.unique(blocks)) * _row_scales(cspm))


def _row_scales(cspm: CSPM) -> Array:
    """(rows, 1) the root of each row's weight. Rows scaled by it have exchangeable errors."""
    source = inner(cspm).source
    assert source is not None
    problem = source.solution.problem
    return np.ones((len(problem.rows), 1)) if problem.scales is None else problem.scales[:, None]


def _permuting(units: Array, groups: Array, tested: Array, labelled: Array, noun: str) -> Shuffler:
    per_unit = labelled[np.argsort(units, kind="stable")].reshape(len(groups), -1)
    shuffler = Shuffler(False, units, groups, _same_rows(per_unit), f"permutations of {noun}")
    moved = np.linalg.svd(tested - shuffler.unmoved(tested), compute_uv=False)
    if moved.min() < 1e-7:
        whole = len(groups) < len(units)
        raise InputError(
            f"Permutations of {noun} leave the tested effect unchanged, so they cannot test it. "
            + (
                "It varies only inside the blocks: leave out whole_blocks."
                if whole
                else "It varies only between blocks: use whole_blocks=True."
            )
        )
    return shuffler


def _same_rows(rows: Array) -> Array:
    """One number for each set of rows that are equal but for rounding."""
    keys = np.empty(rows.shape, int)
    for j, column in enumerate(rows.T):
        order = np.argsort(column)
        keys[order, j] = np.append(0, np.cumsum(np.diff(column[order]) > 1e-10))
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())
