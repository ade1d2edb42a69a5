"""The table of a test on `Regions`: one row for each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from scipy import special

from surfstat._types import Array, inner
from surfstat.domain.base import vertex_names
from surfstat.glm.cspm import CSPM, parts, uncertainty
from surfstat.inference.decision import decide
from surfstat.inference.sets import foreseen_obstacle

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference.result import Result


def intervals(result: Result) -> tuple[Array, Array] | None:
    """Each effect's own two-sided interval at 1 - alpha; None where there is no single effect."""
    cspm, origin = result.cspm, inner(result.cspm)
    if foreseen_obstacle(cspm, welch=False):
        return None
    assert cspm.effect is not None
    errors, own = uncertainty(cspm)
    df = origin.statistic.v if own is None else own
    half = special.stdtrit(df, 1 - result.alpha / 2) * errors
    return cspm.effect - half, cspm.effect + half


def _own_stat(cspm: CSPM, errors: Array | None, df: Array | None) -> Array:
    """The statistic that goes with each region's own df. The map's is converted to common ones."""
    statistic = inner(cspm).nominal or inner(cspm).statistic
    if df is None or inner(cspm).own_df:
        return cspm.stat
    if statistic.signed and cspm.effect is not None and errors is not None:
        return cspm.effect / errors
    return statistic.equivalent(cspm.stat, statistic.v, df)


def region_table(result: Result, significance: str | None = None) -> pd.DataFrame:
    """The searched regions in their own order; docs/regions.md has the columns."""
    import pandas as pd

    cspm, limits = result.cspm, intervals(result)
    low, high = limits or (None, None)
    band = result.confidence_band() if limits and not inner(cspm).own_df else (None, None)
    errors, df = inner(cspm).adjusted or (cspm.standard_error, cspm.df_map)
    maps: dict[str, Any] = {
        "effect": cspm.effect,
        "ci_low": low,
        "ci_high": high,
        "effect_size": cspm.effect_size,
        "stat": _own_stat(cspm, errors, df),
        "p_uncorrected": result.p_uncorrected,
        "p_corrected": result.p_corrected,
        "p_permutation": result.permutation and result.permutation.p_corrected,
        "q_fdr": None if result.method == "rank" else result.q_fdr,
        "significant": decide(result, significance).p <= result.alpha,
        "standard_error": errors,
        "df": df,
        "band_low": band[0],
        "band_high": band[1],
        **cspm.variance_components,
        **cspm.variate_shares,
    }
    columns = {"region": vertex_names(result.domain)} | {
        name + suffix: row
        for name, values in maps.items()
        if values is not None
        for suffix, row in parts(cspm, values).items()
    }
    return pd.DataFrame(columns)[result.domain.mask].reset_index(drop=True)
