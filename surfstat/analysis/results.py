"""The files that `surfstat glm` writes for one result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._blocks import meanwhile
from surfstat._progress import say
from surfstat._types import Array, inner
from surfstat.analysis.bounds import set_facts, set_maps
from surfstat.analysis.contrasts import Planned
from surfstat.analysis.folder import write_json
from surfstat.analysis.running import Run
from surfstat.domain import Grid, Interval
from surfstat.domain.grid import pixel_places
from surfstat.glm.cspm import parts
from surfstat.inference import Result
from surfstat.inference.bounds import means_table, regions
from surfstat.inference.decision import decide
from surfstat.io import write_table
from surfstat.io.maps import write_result_maps
from surfstat.io.saved import analysis_tree
from surfstat.io.saved.archive import write_archive
from surfstat.norm.ranking import person_and_band
from surfstat.report.page import write_folder


def with_warnings(result: Result, heard: Iterable[str]) -> Result:
    """The result with every warning of its run, each once."""
    return replace(result, warnings=tuple(dict.fromkeys([*heard, *result.warnings])))


def write_results(
    run: Run[Any],
    results: dict[Planned, Result],
    seed: int | None,
    like: Any,
    backdrop: dict[str, Any],
    tables: Mapping[str, pd.DataFrame] = {},
) -> dict[Planned, Result]:
    """Fill --out. Returns the results with any warnings that drawing and writing them gave."""
    single, start = len(results) == 1, len(run.warnings)
    facts: dict[str, Any] = {}

    def place(stage: Path, planned: Planned) -> Path:
        return stage if single else stage / planned.folder

    def write(stage: Path) -> None:
        # The page fills the same memos from the same data, so only the writing runs beside it.
        due = {place(stage, k) / "analysis.surfstat": analysis_tree(x) for k, x in results.items()}
        with meanwhile(lambda: list(map(write_archive, due, due.values()))):
            present(stage)

    def present(stage: Path) -> None:
        for name, table in tables.items():
            write_table(stage / name, table)
        for planned, result in results.items():
            folder = place(stage, planned)
            write_result(folder, result, run.options.format, like)
            if single:
                facts.update(summary(result))
            else:
                own = inner(result).provenance or run.provenance
                write_json(folder / "summary.json", asdict(own) | summary(result))
                title = f"{own.member}: {result.title}" if own.member else result.title
                facts.setdefault("contrasts", {})[planned.folder] = title
        write_folder(stage, {each.folder: result for each, result in results.items()}, **backdrop)

    with run.folder(facts, seed) as stage:
        write(stage)
        if late := [m for m in run.warnings[start:] if m not in run.warnings[:start]]:
            results = {
                planned: replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *late])))
                for planned, result in results.items()
            }
            write(stage)
    say(f"Results are in {run.options.out}; open report.html.")
    return results


def write_result(folder: Path, result: Result, map_format: str | None, like: Any) -> None:
    folder.mkdir(exist_ok=True)
    if not result.domain.dimension:
        write_table(folder / "regions.tsv", result.regions())
        return
    write_table(folder / "clusters.tsv", result.clusters)
    write_table(folder / "peaks.tsv", result.peaks)
    if result.atlas is not None:
        write_table(folder / "regions.tsv", regions(result))
    source = inner(result.cspm).source
    # Data on disk are read a third time only where the page shows the means.
    shown = source and (source.plan.subject or source.plan.maps)
    if source and (isinstance(source.observations.data, np.ndarray) or shown):
        write_table(folder / "cluster_means.tsv", means_table(result))
    domain, maps = result.domain, _maps(result)
    if isinstance(domain, Interval):
        columns = {"position": domain.positions, **maps, "cluster": result.cluster_map}
        write_table(folder / "nodes.tsv", pd.DataFrame(columns))
    elif isinstance(domain, Grid):
        columns = pixel_places(domain, np.arange(domain.n_vertices)) | maps
        write_table(folder / "pixels.tsv", pd.DataFrame(columns | {"cluster": result.cluster_map}))
    else:
        write_result_maps(folder, maps, result.cluster_map, domain, format=map_format, like=like)


def summary(result: Result) -> dict[str, Any]:
    cspm, domain, design, null = result.cspm, result.domain, result.cspm.design, result.null
    settings = (
        "method",
        "alternative",
        "alpha",
        "threshold",
        "forming_p",
        "min_size",
        "family_size",
        "cluster_size",
    )
    facts = {
        "title": result.title,
        "finding": result.finding(),
        "label": inner(cspm).info.label,
        "hypothesis": cspm.hypothesis,
        "kind": cspm.kind,
        "df": cspm.df,
        "estimator": inner(cspm).info.method.estimator,
        **{
            name: getattr(result, name)
            for name in (*settings, "critical", "p_max", "p_set", "fwhm", "resels")
        },
        "significance": decide(result).name,
        "n_clusters": len(inner(result).clusters["cluster"]),
        "expected": asdict(result.expected),
        "effect_size": cspm.effect_size_name,
        "search_region": {
            "n_vertices": domain.mask.sum(),
            "size": domain.size,
            "unit": domain.size_unit,
            "circumference": getattr(domain, "circumference", None),
            "euler_characteristic": domain.euler_characteristic,
        },
        "excluded": cspm.excluded,
        "design": design
        and {
            "n_observations": len(design.matrix),
            **{name: getattr(design, name) for name in ("formula", "columns", "coding", "dropped")},
        },
        **set_facts(result),
        "checks": result.checks.to_dict("records"),
        "notes": cspm.notes,
        "warnings": result.warnings,
    }
    for each in result.comparisons:
        names = ("name", "r", "interval", "p", "n_arrangements", "seed")
        facts["comparison"] = {name: getattr(each, name) for name in names}
    if null is not None:
        facts["shuffling"] = {
            name: getattr(null, name) for name in ("scheme", "seed", "exhaustive", "n_arrangements")
        }
    if result.permutation is not None:
        beside = summary(result.permutation)
        facts["permutation"] = {
            name: beside[name] for name in ("critical", "p_max", "p_set", "shuffling", "warnings")
        }
    return facts


def _maps(result: Result) -> dict[str, Array]:
    cspm, shuffled = result.cspm, result.permutation or result
    banded = result.domain.dimension == 1 and not (
        cspm.effect is None or cspm.standard_error is None
    )
    low, high = result.confidence_band() if banded else (None, None)
    candidates: dict[str, Any] = {
        "stat": result.stat,
        "z": cspm.z,
        "p_corrected": result.p_corrected,
        # What viewers threshold; it also keeps the p-values that float32 rounds to 0.
        "signed_log_p": -np.sign(result.stat) * np.log10(result.p_corrected),
        "q_fdr": None if result.method == "rank" else result.q_fdr,
        "effect": cspm.effect,
        "standard_error": cspm.standard_error,
        "effect_size": cspm.effect_size,
        "band_low": low,
        "band_high": high,
        **(person_and_band(result) if banded and result.method == "rank" else {}),
        **set_maps(result),
        "fwhm": (rough := inner(cspm).roughness) and rough.local_fwhm,
        "df": cspm.df_map,
        **cspm.variance_components,
        **cspm.variate_shares,
        "p_permutation": result.permutation and result.permutation.p_corrected,
        "tfce": shuffled.tfce,
        "p_tfce": shuffled.p_tfce,
    }
    maps = {
        name + suffix: np.where(result.domain.mask, row, np.nan)
        for name, values in candidates.items()
        if values is not None
        for suffix, row in parts(cspm, values).items()
    }
    # 0 and not NaN, even outside the search region: every viewer leaves that unpainted.
    return maps | {"significant": np.where(decide(result).p <= result.alpha, result.stat, 0)}
