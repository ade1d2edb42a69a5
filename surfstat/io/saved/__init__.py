"""Saved analyses: domain, design, statistic map and result in one file. Nothing in it is run.

docs/saved-analyses.md describes the format. The names below are the format's, and must not
follow a renaming in the code.
"""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from surfstat._errors import InputError
from surfstat._provenance import Provenance
from surfstat._types import Array, inner
from surfstat.design.contrast import ContrastInfo
from surfstat.design.matrix import design_of
from surfstat.domain import Atlas, Domain
from surfstat.glm import CSPM, Design
from surfstat.glm.cspm import Origin
from surfstat.glm.diagnostics import Diagnostics
from surfstat.glm.effects import Effects, Line
from surfstat.glm.info import Method, ModelInfo
from surfstat.glm.summaries import Alignment, GroupMean
from surfstat.inference import Comparison, Expected, NullDistribution, Result
from surfstat.inference.checks import Check
from surfstat.inference.effects import MOST, effects_at, places
from surfstat.inference.fdr import as_tested, tabulated
from surfstat.inference.result import Record
from surfstat.inference.sets import asked
from surfstat.io.saved.archive import read_archive, write_archive
from surfstat.io.saved.domain import checked, domain_from, domain_tree, plain_node
from surfstat.io.saved.migration import migrated
from surfstat.permutation.schemes.base import SchemeInfo
from surfstat.rft.reach import Reach
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic

_DESIGN = ("matrix", "columns", "observations", "formula", "coding", "dropped")
_CSPM = (
    "title",
    "hypothesis",
    "effect",
    "standard_error",
    "effect_size",
    "effect_size_name",
    "df_map",
    "excluded",
    "notes",
    "variance_components",
    "variate_shares",
)
_NULL = (
    "scheme",
    "seed",
    "exhaustive",
    "max_stat",
    "max_size",
    "max_mass",
    "n_clusters",
    "max_tfce",
    "tfce_exponents",
    "log10_possible",
)
_COMPARISON = (
    "r", "interval", "p", "name", "alpha", "alternative", "family_size", "n_arrangements", "seed",
    "warnings", "reference",
)  # fmt: skip
_RESULT = (
    "method", "alternative", "alpha", "threshold", "min_size", "family_size", "critical", "p_max",
    "p_set", "warnings", "cluster_size", "tfce", "p_tfce",
)  # fmt: skip


def save_analysis(path: str | os.PathLike[str], result: Result) -> None:
    """Save a result with its domain, design and statistic map.

    That is enough for a new threshold, region or report. A new permutation test needs the data
    again. The file holds personal data: ids, the design, and each person's values that the report
    draws.

    Parameters
    ----------
    path : str or path
        The file to write, by convention NAME.surfstat.
    result : Result
        From `rft_test` or `permutation_test`.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(axis, 12, 10, rng=0), axis).contrast())
    >>> ss.save_analysis("mean.surfstat", result)
    """
    if not isinstance(result, Result):
        raise InputError(
            "save_analysis(path, result) needs the result of a test, not a "
            f"{type(result).__name__}."
        )
    write_archive(path, analysis_tree(result))


def analysis_tree(result: Result) -> dict[str, Any]:
    """What is saved. This may read the data and fill the result's memos; writing it does not."""
    cspm, atlas = result.cspm, result.atlas
    effects_at(cspm, places(result)[:MOST])
    return {
        "provenance": asdict(inner(result).provenance or Provenance.now()),
        "domain": domain_tree(cspm.domain),
        "design": cspm.design
        and _fields(cspm.design, _DESIGN) | {"levels": inner(cspm.design).levels},
        "cspm": _cspm_tree(cspm, result.domain),
        "atlas": atlas and _fields(atlas, ("labels", "names", "hemispheres")),
        "result": _result_tree(as_tested(result)),
    }


def load_analysis(path: str | os.PathLike[str]) -> Result:
    """Open a saved result.

    Parameters
    ----------
    path : str or path
        A file from `save_analysis` or `surfstat glm`, of this release or an earlier one.

    Returns
    -------
    Result
        Its `cspm` can go into `rft_test` again.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(30)
    >>> result = ss.rft_test(ss.fit_glm(ss.random_fields(axis, 12, 10, rng=0), axis).contrast())
    >>> ss.save_analysis("mean.surfstat", result)
    >>> ss.rft_test(ss.load_analysis("mean.surfstat").cspm, alpha=0.01).alpha
    0.01
    """
    try:
        tree = migrated(read_archive(path))
        domain = domain_from(tree["domain"])
        design = tree["design"] and design_of(**_items(tree["design"], (*_DESIGN, "levels")))
        cspm = _cspm_from(tree["cspm"], domain, design)
        atlas = tree["atlas"] and Atlas(**tree["atlas"])
        return tabulated(
            _result_from(tree["result"], cspm, atlas, Provenance(**tree["provenance"]))
        )
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        raise InputError(
            f"{path} is not a saved analysis, or is damaged ({error}). It must be a whole file "
            "written by save_analysis or by `surfstat glm`."
        ) from None


def _fields(source: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _items(tree: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: tree[name] for name in names}


def _cspm_tree(cspm: CSPM, searched: Domain) -> dict[str, Any]:
    origin = inner(cspm)
    return _fields(cspm, ("stat", *_CSPM)) | {
        **_null_tree(origin.statistic, origin.roughness),
        "model": asdict(origin.info),
        "cautions": origin.cautions,
        "adjusted": origin.adjusted,
        "nominal_df": origin.nominal and origin.nominal.df,
        "conjunction": origin.conjoined is not None,
        "null_fields": [_null_tree(*each) for each in origin.null_fields],
        "effects": {key: list(map(asdict, each)) for key, each in origin.effects.items()},
        "residuals": origin.residuals,
        "groups": [asdict(group) for group in origin.groups],
        "alignment": origin.alignment and asdict(replace(origin.alignment, curves=())),
        "diagnostics": [
            {"region": region.mask, "maps": [asdict(x) for _, x in origin.diagnostics(region)]}
            for region in dict.fromkeys([cspm.domain, searched])
        ],
    }


def _cspm_from(tree: dict[str, Any], domain: Domain, design: Design | None) -> CSPM:
    return CSPM(
        checked(tree["stat"], domain.n_vertices),
        domain,
        **_items(tree, _CSPM),
        design=design,
        _inner=Origin(
            *_null_from(tree, domain),
            _info_from(tree["model"]),
            cautions=tree["cautions"],
            adjusted=tree.get("adjusted"),
            nominal=tree["nominal_df"]
            and replace(
                Statistic.parse(tree["kind"], tree["nominal_df"]), hotelling=tree["hotelling"]
            ),
            conjoined=() if tree["conjunction"] else None,
            null_fields=tuple(_null_from(each, domain) for each in tree["null_fields"]),
            alignment=(aligned := tree.get("alignment")) and _alignment_from(aligned),
            effects={
                key: tuple(map(_effects_from, each))
                for key, each in tree.get("effects", {}).items()
            },
            saved_residuals=tree.get("residuals"),
            saved_groups=tuple(GroupMean(**group) for group in tree["groups"]),
            saved_diagnostics=tuple(
                (each["region"], tuple(Diagnostics(**one) for one in each["maps"]))
                for each in tree["diagnostics"]
            ),
        ),
    )


def _effects_from(tree: dict[str, Any]) -> Effects:
    lines, courses = (tuple(Line(**x) for x in tree[name]) for name in ("lines", "courses"))
    return replace(Effects(**tree), lines=lines, courses=courses)


def _alignment_from(tree: dict[str, Any]) -> Alignment:
    before, after = (tuple(GroupMean(**x) for x in tree[name]) for name in ("before", "after"))
    return Alignment(tree["part"], before, after, tree["difference"], label=tree.get("label", ""))


def _info_from(tree: dict[str, Any]) -> ModelInfo:
    contrast = tree.get("contrast")
    nested: dict[str, Any] = {
        "method": Method(**tree["method"]),
        "contrast": contrast and ContrastInfo(**contrast),
        "parts": tuple(map(_info_from, tree.get("parts", ()))),
    }
    return ModelInfo(**tree | nested)


def _null_tree(statistic: Statistic, roughness: Roughness | None) -> dict[str, Any]:
    """What theory needs to know of a map."""
    rough = roughness and _fields(roughness, ("chords", "df", "gradients"))
    if rough and roughness:
        rough["reach"] = roughness.reach and _fields(roughness.reach, ("pairs", "chords", "spans"))
    return _fields(statistic, ("kind", "df", "n_fields", "hotelling")) | {"roughness": rough}


def _null_from(tree: dict[str, Any], domain: Domain) -> tuple[Statistic, Roughness | None]:
    statistic = Statistic.parse(tree["kind"], tree["df"], tree["n_fields"])
    statistic, rough = replace(statistic, hotelling=tree["hotelling"]), tree["roughness"]
    if rough is None:
        return statistic, None
    chords, gradients = (
        checked(rough["chords"], None, len(domain.edges), below=5),
        rough["gradients"],
    )
    gradients = None if gradients is None else checked(gradients, None, domain.n_vertices)
    if reach := rough.get("reach"):
        pairs = checked(reach["pairs"], None, 2, dtype=np.int32, below=domain.n_vertices)
        reach = Reach(
            pairs, checked(reach["chords"], None, len(pairs)), checked(reach["spans"], len(pairs))
        )
    return statistic, Roughness(domain, chords.copy(), rough["df"], gradients, reach=reach)


def _result_tree(result: Result) -> dict[str, Any]:
    def table(columns: dict[str, Array]) -> dict[str, Any]:
        return {
            name: [plain_node(node) for node in values] if values.dtype == object else values
            for name, values in columns.items()
        }

    return _fields(result, (*_RESULT, "fwhm", "resels")) | {
        "region": result.domain.mask,
        "fwhm_given": inner(result).fwhm_given,
        "expected": asdict(result.expected),
        "labels": inner(result).labels,
        "clusters": table(inner(result).clusters),
        "peaks": table(inner(result).peaks),
        "p_corrected": result.p_corrected,
        "p_uncorrected": inner(result).uncorrected,
        "coordinates": inner(result).coordinates,
        "within": inner(result).within,
        "excess": inner(result).excess,
        "questions": inner(result).questions,
        "thresholds": inner(result).thresholds if result.method == "rank" else {},
        "checks": [asdict(check) for check in inner(result).checks],
        "scheme": (scheme := inner(result).scheme) and asdict(scheme),
        "comparisons": [_fields(each, _COMPARISON) for each in result.comparisons],
        "null": result.null and _fields(result.null, _NULL),
        "permutation": result.permutation and _result_tree(result.permutation),
    }


def _result_from(
    tree: dict[str, Any], cspm: CSPM, atlas: Atlas | None, provenance: Provenance
) -> Result:
    def table(columns: dict[str, Any]) -> dict[str, Array]:
        return {
            name: np.fromiter(values, object, len(values)) if isinstance(values, tuple) else values
            for name, values in columns.items()
        }

    n, places = cspm.domain.n_vertices, tree.get("coordinates")
    return Result(
        **_items(tree, _RESULT),
        cspm=cspm,
        domain=cspm.domain.subset(tree["region"]),
        expected=Expected(**tree["expected"]),
        atlas=atlas,
        comparisons=tuple(
            Comparison(**_items(each, _COMPARISON), cspm=cspm)
            for each in tree.get("comparisons", ())
        ),
        null=tree["null"] and NullDistribution(**_items(tree["null"], _NULL)),
        permutation=tree["permutation"]
        and _result_from(tree["permutation"], cspm, atlas, provenance),
        _inner=Record(
            smoothness=(tree["fwhm"], tree["resels"]),
            fwhm_given=tree["fwhm_given"],
            labels=checked(tree["labels"], n, dtype=np.int32, below=n + 1),
            clusters=table(tree["clusters"]),
            peaks=table(tree["peaks"]),
            corrected=checked(tree["p_corrected"], n),
            uncorrected=tree["p_uncorrected"],
            coordinates=None if places is None else checked(places, n, 3),
            within=tree.get("within", ()),
            excess=tree.get("excess"),
            questions=asked(**tree.get("questions", {})),
            thresholds=dict(tree.get("thresholds", {})),
            checks=tuple(Check(**check) for check in tree["checks"]),
            scheme=tree["scheme"] and SchemeInfo(**tree["scheme"]),
            provenance=provenance,
        ),
    )
