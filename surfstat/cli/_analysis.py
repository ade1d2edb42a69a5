"""The steps of `surfstat glm`."""

from __future__ import annotations

import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from surfstat._blocks import resolve_seed
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError, check_choice
from surfstat._provenance import Provenance
from surfstat.analysis.folder import check_writable, staged, write_json
from surfstat.analysis.regions import search_region
from surfstat.analysis.results import summary, write_result
from surfstat.analysis.study import Study, load_study
from surfstat.analysis.surfaces import backdrop, other_shape
from surfstat.cli._options import as_threshold
from surfstat.cli._shared import dask_client, flag, say
from surfstat.cli.glm import GlmOptions
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design
from surfstat.glm import CSPM, conjunction, fit_glm
from surfstat.glm.rows import parse_memory
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.inference.result import with_provenance
from surfstat.inference.search import ALTERNATIVES
from surfstat.io.maps import choose_format
from surfstat.report.text import SORT_ORDERS
from surfstat.rft.smoothness import METHODS


def analyse(options: GlmOptions, arguments: list[str]) -> None:
    _check(options)
    study = load_study(options, parse_memory(options.memory))
    if study.data is None:
        raise InputError("--data is missing: give one stack or pattern for each --surface.")
    drawn_on = backdrop(study.domain, options.inflated, options.inflated_topo, options.sulc)
    if options.out is not None and study.domain.dimension == 2:
        choose_format(study.domain, options.format, study.like)
    search: dict[str, Any] = {
        "alternative": options.alternative,
        "alpha": options.alpha,
        "min_size": options.min_size,
        "within": search_region(options.within, study.domain, study.atlas),
        "atlas": study.atlas,
    }
    if options.coordinates:
        search["coordinates"] = other_shape("--coordinates", options.coordinates, study.domain)
    provenance = Provenance.now(shlex.join(["surfstat", *arguments]), options.smooth or None)
    results = {}
    with dask_client(options.scheduler) as client:
        cspms = _contrasts(options, study)
        running = _running(options, client)
        for name, cspm in cspms.items():
            family = (
                len(options.contrast or [None]) if options.family and name != "conjunction" else 1
            )
            kept = {} if options.checkpoint is None else {"checkpoint": options.checkpoint / name}
            result = _test(cspm, options, search | {"family_size": family}, running | kept)
            results[name] = with_provenance(result, provenance)
            print(
                ("\n" if len(results) > 1 else "") + result.table(sort_by=options.sort_by),
                flush=True,
            )
    if options.out is not None:
        _write(options.out, results, options.format, study, drawn_on, asdict(provenance))


def _check(options: GlmOptions) -> None:
    """Mistakes that can be seen before any file is read."""
    check_choice("--method", options.method, (*METHODS, "permutation"))
    check_choice("--alternative", options.alternative, ALTERNATIVES)
    check_choice("--sort-by", options.sort_by, SORT_ORDERS)
    if options.out is not None:
        check_writable(options.out)
    for name in ("family", "conjunction"):
        if getattr(options, name) and len(options.contrast or ()) < 2:
            raise InputError(f"{flag(name)} needs two or more --contrast options.")
    shuffles = bool(options.shuffling) or options.method == "permutation"
    for name in ("scheduler", "checkpoint"):
        if getattr(options, name) and not shuffles:
            raise InputError(f"{flag(name)} applies to permutation tests; add --permutations N.")
    if _only_shuffles(options) and (options.fwhm is not None or options.cluster_size != "extent"):
        raise InputError("--fwhm and --cluster-size do not apply to a permutation test alone.")
    for name in ("inflated", "inflated_topo", "sulc", "coordinates", "format"):
        if getattr(options, name) and options.curves:
            raise InputError(f"{flag(name)} does not apply to curves.")
    if options.format and options.out is None:
        raise InputError("--format is that of the maps in --out, which is not given.")


def _only_shuffles(options: GlmOptions) -> bool:
    return options.method == "permutation" or options.variance_groups is not None


def _contrasts(options: GlmOptions, study: Study) -> dict[str, CSPM]:
    """Each map under the name of its folder."""
    specs: list[str | None] = [*(options.contrast or ())] or [None]
    design = build_design(options.model, study.table, study.data.shape[0], subject=options.subject)
    for spec in specs:  # A misspelt contrast must not wait for the fit.
        parse_contrast(design, spec)
    fit = fit_glm(study.data, study.domain, design, memory=options.memory, **options.fitting)
    cspms = {}
    for number, spec in enumerate(specs, 1):
        words = re.sub(r"\W+", "_", str(spec)).strip("_")[:60]
        cspms[f"{number}_{words}"] = fit.contrast(spec)
    if options.conjunction:
        cspms["conjunction"] = conjunction(*cspms.values())
    return cspms


def _running(options: GlmOptions, client: Any) -> dict[str, Any]:
    seed = resolve_seed(options.seed, options.checkpoint)
    if options.checkpoint is not None:
        Checkpoint(options.checkpoint, seed, {})
    return {"rng": seed, "n_jobs": options.jobs, "memory": options.memory, "client": client}


def _test(
    cspm: CSPM, options: GlmOptions, search: dict[str, Any], running: dict[str, Any]
) -> Result:
    threshold = None if options.threshold is None else as_threshold(options.threshold)
    forming: dict[str, Any] = {"forming_p": options.forming_p, "threshold": threshold}
    if _only_shuffles(options):
        return permutation_test(cspm, **search, **forming, **options.shuffling, **running)
    result = rft_test(
        cspm,
        **search,
        **forming,
        fwhm=options.fwhm,
        method=options.method,
        cluster_size=options.cluster_size,
    )
    if not options.shuffling:
        return result
    same = min(result.threshold, 1e100)
    return result.with_permutation(
        permutation_test(cspm, **search, threshold=same, **options.shuffling, **running)
    )


def _write(
    folder: Path,
    results: dict[str, Result],
    map_format: str | None,
    study: Study,
    drawn_on: dict[str, Any],
    about: dict[str, Any],
) -> None:
    single = len(results) == 1
    overview = (
        summary(*results.values())
        if single
        else {"contrasts": {name: r.title for name, r in results.items()}}
    )
    with staged(folder, overview | about) as stage:
        for name, result in results.items():
            write_result(
                stage if single else stage / name, result, map_format, study.like, drawn_on
            )
            if not single:
                write_json(stage / name / "summary.json", summary(result) | about)
    say(f"Results are in {folder}; open {'' if single else 'each '}report.html.")
