"""Monte Carlo check of the error rates, through the very calls that an analysis makes."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import Block, block_rng, resolve_seed
from surfstat._errors import InputError, check_count
from surfstat._types import Array, Seed, inner
from surfstat._wording import named
from surfstat.design.columns import check_same_order
from surfstat.domain import Domain
from surfstat.glm import GLMFit, fit_glm
from surfstat.glm.fit import warn_of_mistakes
from surfstat.glm.rows import as_observations
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.inference.titles import result_title
from surfstat.simulate import null_studies
from surfstat.simulate.fields import FieldSampler
from surfstat.simulate.procedure import Model, Test, check_known, choose_tests
from surfstat.simulate.runner import Runner, rehearse
from surfstat.simulate.validation_result import ANY, CHECKS, MEASURES, Validation
from surfstat.simulate.visits import Source, Visits

_BLOCK = 10


def validate(
    domain: Domain,
    model: Any = None,
    table: Any = None,
    *,
    contrast: Any = None,
    n: int | None = None,
    fwhm: ArrayLike | None = None,
    data: Any = None,
    noise: Source | None = None,
    n_variates: int = 1,
    visits: Visits | None = None,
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
    """Analyse studies without an effect, and count how often one is found.

    Parameters
    ----------
    domain, model, table, contrast
        As for `fit_glm` and `GLMFit.contrast`.
    n : int, optional
        The size of a one-sample study, or of a random subsample of `data`. With `subject` it
        counts subjects.
    fwhm : float or (n_vertices,) array, optional
        Simulate Gaussian fields this smooth, in the domain's unit, with the variances that any
        `weights` state.
    data : (observations, n_vertices[, variates]) array, optional
        Or make the studies from real data, by relabelling the tested columns at random. For a
        mean, a matrix, weights or subjects the residuals get random signs instead, one for each
        subject; with `n`, weighted rows and whole subjects are relabelled too.
    noise : callable, optional
        Or take each study from `noise(n, generator)`.
    n_variates : int
        The number of variates of the fields that `fwhm` simulates.
    visits : Visits, optional
        Gives simulated subjects intercepts, slopes, serial correlation and drop-out.
    n_simulations : int
        The number of studies.
    method, forming_p, threshold : one value or several
        Each study is tested by every method (those of `rft_test`, or "permutation") at every
        level.
    rng, n_jobs, client, checkpoint, progress
        As for `permutation_test`.
    **options
        Any option of `fit_glm`, `GLMFit.contrast`, `rft_test` or `permutation_test`. One that
        only the last has adds that test, by default with 199 shuffles.

    Returns
    -------
    Validation
        False-positive rates, and how often each assumption check failed.

    Examples
    --------
    >>> import surfstat as ss
    >>> found = ss.simulate.validate(ss.Interval(50), n=12, fwhm=10, n_simulations=20, rng=0)
    >>> bool(found.table["peak_low"].item() <= 0.05)
    True
    """
    if sum(source is not None for source in (fwhm, data, noise)) != 1:
        raise InputError("Give one source of null data: fwhm to simulate fields, data, or noise.")
    check_known("validate", options, fit_glm, GLMFit.contrast, rft_test, permutation_test)
    n = None if n is None else check_count("n", n, 2)
    if data is not None:
        check_same_order(data, model if table is None else table)
        data = np.asarray(as_observations(data, domain))
        if visits is not None:
            raise InputError("visits describes simulated subjects; real data bring their own.")
        analysis = Model.of(domain, model, table, len(data), contrast, **options)
        studies = null_studies.from_real_data(data, analysis, n)
        warn_of_mistakes(analysis.specification, data)
    else:
        if n is None and table is None and (model is None or isinstance(model, str)):
            raise InputError(
                f"Give {named('n')}, the number of observations in a study, or a design table."
            )
        if fwhm is not None:
            sampler = FieldSampler(domain, fwhm)
            noise = null_studies.GaussianNoise(sampler, check_count("n_variates", n_variates))
        assert noise is not None
        analysis = Model.of(domain, model, table, n, contrast, **options)
        studies = null_studies.Simulated.of(analysis, noise, visits)

    seed, n_simulations = resolve_seed(rng, checkpoint), check_count("n_simulations", n_simulations)
    task = _Task(studies, _tests(method, forming_p, threshold, options), seed, n_simulations)
    if n_variates not in (1, *np.shape(studies.draw(block_rng(seed))[0])[2:]):
        raise InputError(
            f"{named('n_variates')} is {n_variates}, but the given data have another number."
        )
    first = rehearse(task.results)
    found = Runner(seed, n_jobs, client, checkpoint, progress).gathered(task, "Validating")
    return Validation(
        f"{result_title(first[0])}; {studies.description}",
        first[0].alpha,
        float(np.asarray(fwhm, float)) if fwhm is not None and np.ndim(fwhm) == 0 else math.nan,
        seed,
        tuple(_label(level, result) for (_, level), result in zip(task.tests, first, strict=True)),
        found["samples"],
        found["checks"],
    )


def _tests(
    method: Any, forming_p: Any, threshold: Any, options: dict[str, Any]
) -> list[tuple[Test, dict[str, Any]]]:
    def several(value: Any) -> list[Any]:
        return [] if value is None else [value] if np.ndim(value) == 0 else list(value)

    levels = [{"forming_p": p} for p in several(forming_p)]
    levels += [{"threshold": u} for u in several(threshold)]
    tests = choose_tests(several(method) or [None], options)
    return [(test, level) for test in tests for level in levels or [{}]]


def _label(level: dict[str, Any], result: Result) -> tuple[str, str]:
    if not result.domain.dimension:
        return result.method, ""
    if "threshold" in level:
        return result.method, str(level["threshold"])
    by_p = level or result.domain.dimension == 2
    return result.method, f"p = {result.forming_p:.3g}" if by_p else "critical"


@dataclass(frozen=True, eq=False)
class _Task:
    studies: null_studies.NullStudies
    tests: list[tuple[Test, dict[str, Any]]]
    seed: int
    n_simulations: int

    @property
    def n_blocks(self) -> int:
        return -(-self.n_simulations // _BLOCK)

    def first_study(self) -> Block:
        return replace(self, n_simulations=1)(0)

    def __call__(self, index: int) -> Block:
        samples, checks = [], []
        for number in range(index * _BLOCK, min((index + 1) * _BLOCK, self.n_simulations)):
            results = self.results(number)
            samples.append([_measures(result) for result in results])
            for test, result in enumerate(results):
                checks += [(test, *outcome) for outcome in _failures(result).items()]
        return {"samples": np.array(samples), "checks": np.array(checks, CHECKS)}

    def results(self, number: int) -> list[Result]:
        generator = block_rng(self.seed, number)
        data, model = self.studies.draw(generator)
        cspm, seed = model(data), int(generator.integers(2**53))
        return [test(model, cspm, seed, **level) for test, level in self.tests]


def _failures(result: Result) -> dict[str, bool]:
    """Whether each check failed. One that is made for several columns counts once."""
    failed: dict[str, bool] = {}
    for check in inner(result).checks:
        failed[check.check] = failed.get(check.check, False) or not check.passed
    return failed | {ANY: any(failed.values())}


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
        "warned": bool(result.warnings),
        "peak": result.p_max,
        "cluster": math.nan if math.isnan(expected.p_cluster) else p_cluster.min(initial=1),
        "set": result.p_set,
        "mass": inner(result).clusters["p_mass"].min(initial=1) if result.null else math.nan,
        "tfce": math.nan if result.p_tfce is None else np.nanmin(result.p_tfce),
    }
    if not result.domain.dimension:
        measures |= dict.fromkeys(("cluster", "set", "mass"), math.nan)
    return np.array([measures[name] for name in MEASURES])
