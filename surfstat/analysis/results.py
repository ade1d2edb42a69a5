"""The files that `surfstat glm` writes for one result."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfstat._types import Array, inner
from surfstat.design.formula import quoted, variables
from surfstat.domain import Interval
from surfstat.inference import Result
from surfstat.io import write_table
from surfstat.io.maps import write_result_maps
from surfstat.io.saved import save_analysis
from surfstat.report import write_report


def write_result(
    folder: Path, result: Result, map_format: str | None, like: Any, backdrop: dict[str, Any]
) -> None:
    """`backdrop` holds the surface and sulcal depth to draw on."""
    folder.mkdir(exist_ok=True)
    write_table(folder / "clusters.tsv", result.clusters)
    write_table(folder / "peaks.tsv", result.peaks)
    source = inner(result.cspm).source
    # Data on disk are not read a third time for these.
    if source is not None and isinstance(source.observations.data, np.ndarray):
        write_table(folder / "cluster_means.tsv", _cluster_means(result))
    domain, maps = result.domain, _maps(result)
    if isinstance(domain, Interval):
        columns = {"position": domain.positions, **maps, "cluster": result.cluster_map}
        write_table(folder / "nodes.tsv", pd.DataFrame(columns))
    else:
        write_result_maps(folder, maps, result.cluster_map, domain, format=map_format, like=like)
    save_analysis(folder / "analysis.surfstat", result)
    result.plot(**backdrop).savefig(folder / "figure.png", dpi=150)
    write_report(folder / "report.html", result, **backdrop)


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
        "hypothesis": cspm.hypothesis,
        "kind": cspm.kind,
        "df": cspm.df,
        **{
            name: getattr(result, name)
            for name in (*settings, "critical", "p_max", "p_set", "fwhm", "resels")
        },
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
        "notes": cspm.notes,
        "warnings": result.warnings,
    }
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


def _cluster_means(result: Result) -> pd.DataFrame:
    """With the model's own columns, which tell one subject's repeated measures apart."""
    means, design = result.cluster_means().reset_index(), result.cspm.design
    table = None if design is None else inner(design).table
    if design is None or table is None or inner(design).terms is None or not design.formula:
        return means
    table = table.reset_index(drop=True)
    used = variables(quoted(design.formula, table.columns), table.columns)[0]
    return pd.concat([means.iloc[:, :1], table[used], means.iloc[:, 1:]], axis=1)


def _maps(result: Result) -> dict[str, Array]:
    cspm, shuffled = result.cspm, result.permutation or result
    low, high = (None, None) if cspm.effect is None else result.confidence_band()
    candidates: dict[str, Any] = {
        "stat": result.stat,
        "z": cspm.z,
        "p_corrected": result.p_corrected,
        # What viewers threshold; it also keeps the p-values that float32 rounds to 0.
        "signed_log_p": -np.sign(result.stat) * np.log10(result.p_corrected),
        "q_fdr": result.q_fdr,
        "effect": cspm.effect,
        "standard_error": cspm.standard_error,
        "effect_size": cspm.effect_size,
        "band_low": low if result.domain.dimension == 1 else None,
        "band_high": high if result.domain.dimension == 1 else None,
        "fwhm": (rough := inner(cspm).roughness) and rough.local_fwhm,
        "df": cspm.df_map,
        "p_permutation": result.permutation and result.permutation.p_corrected,
        "tfce": shuffled.tfce,
        "p_tfce": shuffled.p_tfce,
    }
    maps = {}
    for name, values in candidates.items():
        if values is not None:
            rows = np.atleast_2d(values.T if cspm.kind == "t2" else values)
            for number, row in enumerate(rows, 1):
                maps[name if len(rows) == 1 else f"{name}_{number}"] = np.where(
                    result.domain.mask, row, np.nan
                )
    return maps
