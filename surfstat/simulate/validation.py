"""Monte Carlo check of the error rates, through the very calls that an analysis makes."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import Block, block_rng, resolve_seed, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError, SurfstatWarning, check_choice, check_count, listing
from surfstat._types import Array, Seed, inner
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design
from surfstat.domain import Domain
from surfstat.glm import fit_glm
from surfstat.glm.rows import as_observations
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.rft.smoothness import METHODS
from surfstat.simulate import null_studies
from surfstat.simulate.fields import FieldSampler
from surfstat.simulate.validation_result import MEASURES, Validation

_BLOCK = 10
_FIT = {"subject", "weights", "min_coverage", "zeros_missing"}
_BOTH = {"alternative", "alpha", "min_size", "within", "atlas", "family_size"}
_RFT = {"cluster_size"}
_PERMUTATION = {"n_resamples", "tfce", "blocks", "whole_blocks", "shuffle", "variance_groups"}


def validate(
    domain: Domain,
    model: Any = None,
    table: Any = None,
    *,
    contrast: Any = None,
    n: int | None = None,
    fwhm: ArrayLike | None = None,
    data: Any = None,
    noise: null_studies.Noise | None = None,
    n_variates: int = 1,
    n_simulations: int = 1000,
    method: str | Sequence[str] = "calibrated",
    forming_p: float | Sequence[float] | None = None,
    threshold: float | str | Sequence[float | str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Validation:
    """Analyse `n_simulations` studies without an effect, and count how often one is found.

    The studies are Gaussian fields of the given `fwhm` (with `n_variates` variates); or come from
    `noise(n, generator)`; or are made from real `data` by relabelling the tested columns at random
    (a mean, a matrix, weights or repeated measures get random signs on the residuals). `n` is the
    size of a one-sample study, or of a random subsample of `data`.

    `model`, `table` and `contrast` are as for `fit_glm`. Each study is tested with every `method`
    (those of `rft_test`, or "permutation") at every `forming_p` and `threshold`. Other `options`
    go to `fit_glm` or to the test, such as `alternative`, `alpha`, `within` or `subject`.
    `rng`, `n_jobs`, `client` and `checkpoint` are as for `permutation_test`.
    """
    if sum(source is not None for source in (fwhm, data, noise)) != 1:
        raise InputError("Give one source of null data: fwhm to simulate fields, data, or noise.")
    if unknown := options.keys() - _FIT - _BOTH - _RFT - _PERMUTATION:
        raise InputError(f"validate has no option {listing(sorted(unknown))}.")
    n = None if n is None else check_count("n", n, 2)
    if data is not None:
        data = np.asarray(as_observations(data, domain))
        design = build_design(model, table, len(data), subject=options.get("subject"))
        tested = parse_contrast(design, contrast)
        studies: Any = null_studies.from_real_data(data, design, tested, n, options)
    else:
        if n is None and table is None and (model is None or isinstance(model, str)):
            raise InputError("Give n, the number of observations in a study, or a design table.")
        design = build_design(model, table, n, subject=options.get("subject"))
        source = "Gaussian fields" if noise is None else "the given noise"
        if noise is None:
            assert fwhm is not None
            noise = null_studies.GaussianNoise(
                FieldSampler(domain, fwhm), check_count("n_variates", n_variates)
            )
        studies = null_studies.Simulated(
            design, noise, f"{source}, {len(design.matrix)} observations"
        )

    seed, n_simulations = resolve_seed(rng, checkpoint), check_count("n_simulations", n_simulations)
    task = _Task(
        studies,
        domain,
        contrast,
        _tests(method, forming_p, threshold),
        options,
        seed,
        n_simulations,
    )
    # The first study shows any mistake, and any warning, once and before the long work.
    first = task.results(0)
    store = None
    if checkpoint is not None:
        identity = {
            "data and design": (first[0].cspm.stat, data, design.matrix),
            "search region": (first[0].domain.mask, domain.edge_lengths),
            "settings": (
                task.tests,
                {
                    name: np.asarray(value) if hasattr(value, "shape") else value
                    for name, value in options.items()
                },
            ),
            "number of simulations": n_simulations,
        }
        store = Checkpoint(checkpoint, seed, identity)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurfstatWarning)
        blocks = run_blocks(
            task,
            -(-n_simulations // _BLOCK),
            label="Validating",
            n_jobs=n_jobs,
            client=client,
            checkpoint=store,
            progress=progress,
        )
        samples = np.concatenate([block["samples"] for block in blocks])
    true_fwhm = (
        float(np.asarray(fwhm, float)) if fwhm is not None and np.ndim(fwhm) == 0 else math.nan
    )
    return Validation(
        f"{first[0].title}; {studies.description}",
        first[0].alpha,
        true_fwhm,
        seed,
        tuple(
            (name, _label(level, result))
            for (name, level), result in zip(task.tests, first, strict=True)
        ),
        samples,
    )


def _tests(method: Any, forming_p: Any, threshold: Any) -> list[tuple[str, dict[str, Any]]]:
    def several(value: Any) -> list[Any]:
        return [] if value is None else [value] if np.ndim(value) == 0 else list(value)

    for name in several(method) or [None]:
        check_choice("method", name, (*METHODS, "permutation"))
    levels = [{"forming_p": p} for p in several(forming_p)] + [
        {"threshold": u} for u in several(threshold)
    ]
    return [(name, level) for name in several(method) for level in levels or [{}]]


def _label(level: dict[str, Any], result: Result) -> str:
    if "threshold" in level:
        return str(level["threshold"])
    return f"p = {result.forming_p:.3g}" if level or result.domain.dimension == 2 else "critical"


@dataclass(frozen=True, eq=False)
class _Task:
    studies: null_studies.Simulated | null_studies.Relabelled | null_studies.Flipped
    domain: Domain
    contrast: Any
    tests: list[tuple[str, dict[str, Any]]]
    options: dict[str, Any]
    seed: int
    n_simulations: int

    def __call__(self, index: int) -> Block:
        numbers = range(index * _BLOCK, min((index + 1) * _BLOCK, self.n_simulations))
        return {"samples": np.array([[_measures(r) for r in self.results(i)] for i in numbers])}

    def results(self, number: int) -> list[Result]:
        generator = block_rng(self.seed, number)
        data, design = self.studies.draw(generator)
        fit = fit_glm(data, self.domain, design, progress=False, **self._only(_FIT))
        cspm = fit.contrast(self.contrast)
        shuffling: dict[str, Any] = {
            "n_resamples": 199,
            "rng": int(generator.integers(2**53)),
            "progress": False,
        }
        return [
            permutation_test(cspm, **level, **shuffling | self._only(_BOTH | _PERMUTATION))
            if method == "permutation"
            else rft_test(cspm, method=method, **level, **self._only(_BOTH | _RFT))
            for method, level in self.tests
        ]

    def _only(self, names: set[str]) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in names}


def _measures(result: Result) -> Array:
    expected, p_cluster = result.expected, inner(result).clusters["p_cluster"]
    measures = {
        "fwhm": result.fwhm,
        "size_above": result.domain.vertex_sizes[inner(result).labels > 0].sum(),
        "size_above_expected": expected.size_above,
        "n_clusters": len(p_cluster),
        "n_clusters_expected": expected.n_clusters,
        "n_all_clusters": inner(result).labels.max(),
        "cluster_size_expected": expected.cluster_size,
        "peak": result.p_max,
        "cluster": p_cluster.min(initial=1),
        "set": result.p_set,
        "mass": inner(result).clusters["p_mass"].min(initial=1) if result.null else math.nan,
        "tfce": math.nan if result.p_tfce is None else np.nanmin(result.p_tfce),
    }
    return np.array([measures[name] for name in MEASURES])
