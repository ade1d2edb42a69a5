"""A result summed up by region: an atlas's, or its own clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surfstat._errors import InputError
from surfstat._types import Array, inner
from surfstat.glm.cspm import parts
from surfstat.inference.decision import decide
from surfstat.inference.discoveries import discovery_columns

if TYPE_CHECKING:
    import pandas as pd

    from surfstat.inference.result import Result


def regions(result: Result, significance: str | None = None) -> pd.DataFrame:
    """One row for each atlas region that meets the search region; docs/figures.md has the columns.

    Sizes, shares and means count only searched vertices, each by its area or length.
    """
    import pandas as pd

    atlas, domain, cspm = result.atlas, result.domain, result.cspm
    if atlas is None:
        raise InputError("Regions need an atlas: give the test atlas=read_atlas(...), or --atlas.")
    vertices = np.flatnonzero(domain.mask & (atlas.labels >= 0))
    # Where two hemispheres share a label, each still gets its own row.
    part = np.searchsorted([each.stop for each in domain.parts], vertices, side="right")
    keys, owner = np.unique(part * len(atlas.names) + atlas.labels[vertices], return_inverse=True)
    pieces, labels = np.divmod(keys, len(atlas.names))
    sizes, stat = domain.vertex_sizes[vertices], result.stat[vertices]
    weights = np.maximum(sizes, 1e-100)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(owner, weights * values) / np.bincount(owner, weights))

    heights = {"two-sided": np.abs(stat), "greater": stat, "less": -stat}[result.alternative]
    order = np.lexsort((-heights, owner))
    peaks = vertices[order[np.searchsorted(owner[order], np.arange(len(keys)))]]
    sides = [
        domain.parts[p].hemisphere or atlas.hemispheres[n] or ""
        for p, n in zip(pieces, labels, strict=True)
    ]
    columns = {
        "region": np.array(atlas.names)[labels],
        **({"hemisphere": np.array(sides, str)} if domain.dimension == 2 else {}),
        "n_vertices": np.bincount(owner),
        "size": np.bincount(owner, sizes),
        "significant_share": mean(decide(result, significance).p[vertices] <= result.alpha),
        "peak_vertex": peaks,
        "peak_stat": result.stat[peaks],
        "p_peak": result.p_corrected[peaks],
    }
    if result.permutation is not None:
        columns["p_peak_permutation"] = result.permutation.p_corrected[peaks]
    if cspm.effect is not None:
        for suffix, row in parts(cspm, cspm.effect).items():
            columns[f"mean_effect{suffix}"] = mean(row[vertices])
    owners = np.full(domain.n_vertices, -1)
    owners[vertices] = owner
    return pd.DataFrame(columns | discovery_columns(result, owners, len(keys)))


def means_table(result: Result) -> pd.DataFrame:
    """`cluster_means` with the model's own columns, which tell one subject's visits apart."""
    import pandas as pd

    return pd.concat([model_table(result), result.cluster_means().reset_index(drop=True)], axis=1)


def model_table(result: Result) -> pd.DataFrame:
    """Each observation's name, and the columns that the model uses."""
    import pandas as pd

    design = result.cspm.design
    names = pd.DataFrame({"observation": () if design is None else design.observations})
    layout = None if design is None else inner(design)
    if layout is None or layout.table is None or layout.terms is None:
        return names
    slope = layout.random and layout.random.slope
    used = list(dict.fromkeys([*layout.terms.variables, *filter(None, [slope])]))
    used = [name for name in used if name not in inner(result.cspm).info.maps]
    table = layout.table[used].reset_index(drop=True)
    return pd.concat([names, table], axis=1)
