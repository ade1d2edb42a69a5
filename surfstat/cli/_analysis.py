"""The steps of `surfstat glm`."""

from __future__ import annotations

import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from surfstat._blocks import resolve_seed
from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError
from surfstat._provenance import Provenance
from surfstat.analysis.folder import check_writable, staged, write_json
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.regions import search_region
from surfstat.analysis.results import summary, write_result
from surfstat.analysis.study import Study, load_study
from surfstat.analysis.surfaces import backdrop, other_shape
from surfstat.cli._options import as_threshold
from surfstat.cli._shared import dask_client, say
from surfstat.design.contrast import parse_contrast
from surfstat.design.matrix import build_design
from surfstat.glm import CSPM, conjunction, fit_glm
from surfstat.glm.rows import parse_memory
from surfstat.inference import Result, permutation_test, rft_test
from surfstat.inference.result import with_provenance
from surfstat.io.maps import choose_format


def analyse(options: GlmOptions, arguments: list[str]) -> None:
    options.check()
    if options.out is not None:
        check_writable(options.out)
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
    if options.only_shuffles:
        return permutation_test(cspm, **search, **forming, **options.shuffling, **running)
    result = rft_test(
        cspm,
        **search,
        **forming,
        fwhm=options.fwhm,
        method=options.method or "calibrated",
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
    with staged(folder, overview | about, "glm") as stage:
        for name, result in results.items():
            write_result(
                stage if single else stage / name, result, map_format, study.like, drawn_on
            )
            if not single:
                write_json(stage / name / "summary.json", summary(result) | about)
    say(f"Results are in {folder}; open {'' if single else 'each '}report.html.")
