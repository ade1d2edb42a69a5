"""--compare: the reference map, and its comparison with each effect."""

from pathlib import Path

from surfstat._errors import listing, warn
from surfstat._types import Array, inner
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.reference import read_map
from surfstat.analysis.study import Study
from surfstat.domain.atlas import parcel_means
from surfstat.glm import CSPM
from surfstat.inference import Result, compare_map

_TABLES = (".csv", ".tsv", ".xlsx", ".pscalar.nii")
_SHUFFLING = ("n_resamples", "blocks", "whole_blocks", "shuffle", "variance_groups")


def compared_map(options: GlmOptions, study: Study) -> Array | None:
    """Under --parcellate, a map of vertices is averaged as the data are."""
    if not (files := options.compare):
        return None
    if not options.parcellate or files[0].lower().endswith(_TABLES):
        return read_map("--compare", files, study.domain)
    assert study.atlas is not None and study.parcelled is not None
    values = read_map("--compare", files, study.parcelled)
    return parcel_means(study.atlas, values, study.parcelled)[1].ravel()


def with_comparison(
    options: GlmOptions, result: Result, cspm: CSPM, reference: Array | None, seed: int | None
) -> Result:
    """In the result's own region and family. --alternative is about the effect's sign, not r's."""
    if reference is None:
        return result
    if not inner(cspm).statistic.signed or inner(cspm).conjoined is not None:
        warn(f"--compare passes over {cspm.title!r}, which has no one signed effect.")
        return result
    found = compare_map(
        cspm,
        reference,
        rng=seed,
        alpha=result.alpha,
        family_size=result.family_size,
        within=result.domain.mask,
        name=listing(Path(file).name for file in options.compare or ()),
        **{name: value for name, value in options.shuffling.items() if name in _SHUFFLING},
    )
    return result.with_comparison(found)
