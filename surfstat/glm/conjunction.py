"""Where several contrasts hold at once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from surfstat._errors import InputError, listing, warn
from surfstat._types import Array, frozen, inner
from surfstat.design.matrix import row_names
from surfstat.domain import Domain
from surfstat.glm.cspm import CSPM, Origin
from surfstat.glm.info import Method, ModelInfo
from surfstat.glm.rules import refuse
from surfstat.rft.roughness import Roughness
from surfstat.rft.statistic import Statistic


def conjunction(*cspms: CSPM, independent: bool = False) -> CSPM:
    """Where several contrasts hold at once: a map to give to either test.

    By default a significant vertex means that every effect is present there. The minimum is then
    judged as each map would be, and the largest p counts. That is valid however the contrasts are
    related.

    Parameters
    ----------
    *cspms : CSPM
        Two or more maps of one kind, on the same mesh or axis. Where their df differ, each is
        converted to the value with the same p at the fewest.
    independent : bool
        The maps come from separate samples, and the minimum is judged as that of independent null
        fields. That is more sensitive, but shows only that some effect is present.

    Returns
    -------
    CSPM
        At each vertex the least extreme statistic; 0 where the signs disagree.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(3)
    >>> first = ss.CSPM.from_map([4, 1, -3], axis, "t", 20)
    >>> second = ss.CSPM.from_map([2, -5, -6], axis, "t", 20)
    >>> ss.conjunction(first, second).stat.tolist()
    [2.0, 0.0, -3.0]
    """
    if len(cspms) < 2 or not all(isinstance(cspm, CSPM) for cspm in cspms):
        raise InputError("A conjunction needs two or more contrasts: conjunction(first, second).")
    (statistic, converted), region = _common_statistic(cspms), _common_region(cspms)
    first = cspms[0]
    maps = np.array(
        [statistic.matching(inner(c).statistic, c.stat) if converted else c.stat for c in cspms]
    )
    stat = np.maximum(maps.min(axis=0), 0) + np.minimum(maps.max(axis=0), 0)
    stat[~region.mask] = np.nan
    fields = tuple(
        (each, roughness and _on(region, roughness))
        for c in cspms
        for each, roughness in inner(c).null_fields or [(inner(c).statistic, inner(c).roughness)]
    )
    known = [roughness for _, roughness in fields if roughness]
    roughness = max(known, key=lambda each: each.resels[-1]) if len(known) == len(fields) else None
    cautions = [caution for c in cspms for caution in inner(c).cautions]
    cautions += _opposite(statistic, maps[:, region.mask])
    if independent:
        statistic, fields = replace(statistic, n_fields=len(cspms)), ()
        cautions += _check_separate(cspms, region)
        if roughness is not None:
            chords = np.vstack([each.chords for each in known])
            roughness = Roughness(region, chords, roughness.df, roughness.gradients)
    lost = int(first.domain.mask.sum() - region.mask.sum())
    return CSPM(
        frozen(stat),
        region,
        " and ".join(f"({c.title})" for c in cspms),
        "None of the effects is present."
        if independent
        else "At least one of the effects is absent.",
        design=None if independent else first.design,
        excluded={**first.excluded, **({"outside another map": lost} if lost else {})},
        notes=tuple(dict.fromkeys(note for c in cspms for note in c.notes)),
        _inner=Origin(
            statistic,
            roughness,
            _info([part for c in cspms for part in inner(c).info.fits], converted),
            cautions=tuple(dict.fromkeys(cautions)),
            conjoined=cspms,
            null_fields=fields,
        ),
    )


def _info(parts: Sequence[ModelInfo], converted: bool) -> ModelInfo:
    methods, maps = [part.method for part in parts], [x for part in parts for x in part.maps]
    return ModelInfo(
        Method(
            methods[0].estimator,
            "; ".join(dict.fromkeys(each.description for each in methods if each.description)),
            peaks_only=any(each.peaks_only for each in methods),
            smoothness=max(each.smoothness for each in methods),
        ),
        label=parts[0].label if len({part.label for part in parts}) == 1 else "",
        facts={"conjunction": True, "maps": bool(maps), "converted": converted},
        parts=tuple(parts),
        variates=parts[0].variates if len({part.variates for part in parts}) == 1 else (),
    )


def _opposite(statistic: Statistic, maps: Array) -> list[str]:
    """Warns where every effect is beyond doubt, by Bonferroni's rule, but the signs differ."""
    sure = np.abs(maps).min(axis=0) > statistic.isf(0.025 / maps.shape[1])
    if not (count := int((sure & (maps.min(axis=0) < 0) & (maps.max(axis=0) > 0)).sum())):
        return []
    doubt = (
        f"At {count:,} of {maps.shape[1]:,} points every effect is strong but their signs differ, "
        "which a conjunction counts as no effect. To test opposite effects, reverse one contrast."
    )
    warn(doubt)
    return [doubt]


def _common_statistic(cspms: Sequence[CSPM]) -> tuple[Statistic, bool]:
    """That with the heaviest tail, and whether the other maps are converted to it.

    They are not where only estimated df differ: the fewest then simply serve for all.
    """
    origins = [inner(c) for c in cspms]
    for origin in origins:
        refuse({**origin.info.facts, "tested": True})
    stated = [each.nominal or each.statistic for each in origins]
    if any(part.method.df == "estimated" for each in origins for part in each.info.fits):
        stated = [Statistic(each.kind, each.k, 1, each.n_fields) for each in stated]
    kinds = {c.kind for c in cspms}
    refuse({"conjunction": True, "t_and_f": kinds == {"t", "f"}})
    if len(kinds) > 1 or any(each.statistic.n_fields > 1 or each.own_df for each in origins):
        raise InputError(
            "A conjunction needs single maps of one kind and with fixed df, not "
            f"{listing(f'{c.kind} {c.df}' for c in cspms)}."
        )
    heaviest = max((each.statistic for each in origins), key=lambda each: float(each.isf(1e-3)))
    return heaviest, len(set(stated)) > 1 or any(each.common for each in origins)


def _common_region(cspms: Sequence[CSPM]) -> Domain:
    first = cspms[0].domain
    if all(
        type(c.domain) is type(first) and c.domain.n_vertices == first.n_vertices for c in cspms
    ):
        mask = reduce(np.logical_and, (c.domain.mask for c in cspms))
        region, *others = (c.domain.subset(mask) for c in cspms)
        if all(
            np.array_equal(other.edges, region.edges)
            and (region.dimension == 2 or np.allclose(other.edge_lengths, region.edge_lengths))
            for other in others
        ):
            return region
    raise InputError(
        "The maps of a conjunction must be on the same mesh or axis, not on "
        f"{listing(repr(c.domain) for c in cspms)}."
    )


def _on(region: Domain, roughness: Roughness) -> Roughness:
    """By way of the map's own domain, since one that was saved numbers its edges afresh."""
    return replace(roughness.within(roughness.domain.subset(region.mask)), domain=region, memo={})


def _check_separate(cspms: Sequence[CSPM], region: Domain) -> list[str]:
    """Refuses maps that share an observation, and warns where that cannot be ruled out."""
    inside = np.flatnonzero(region.mask)
    vertices = inside[np.linspace(0, len(inside) - 1, min(len(inside), 64)).astype(int)]
    seen: set[bytes] = set()
    sources = [source for c in cspms if (source := inner(c).source)]
    for source in sources:
        rows = source.observations.take(vertices)[..., 0].astype(np.float32)
        own = {row.tobytes() for row in np.nan_to_num(rows) if len(inside) < 4 or np.ptp(row) != 0}
        if own & seen:
            raise InputError(
                "These maps share observations, so they are not independent. Leave out "
                "independent=True."
            )
        seen |= own
    designs = [c.design for c in cspms if c.design is not None]
    named = [
        set(each.observations) - set(row_names(len(each.matrix) + len(each.dropped)))
        for each in designs
    ]
    twice = {name for a, b in combinations(named, 2) for name in a & b}
    if twice:
        doubt = f"Several of these maps have observations named {listing(sorted(twice), 3)}."
    elif len(sources) < len(designs):
        doubt = "A saved map has no observations by which to tell that the samples are separate."
    else:
        return []
    doubt += " If they share people, the p-values are far too small: leave out independent=True."
    warn(doubt)
    return [doubt]
