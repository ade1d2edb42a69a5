"""Where several contrasts hold at once."""

from dataclasses import replace
from functools import reduce

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import frozen, inner
from surfstat.glm.cspm import CSPM, Origin
from surfstat.rft.roughness import Roughness


def conjunction(*cspms: CSPM, independent: bool = False) -> CSPM:
    """The least extreme of several maps of one kind and df; 0 where their signs disagree.

    By default a significant vertex means that every effect is present there. The minimum is then
    judged like a single map, which is valid however the contrasts are related.

    With `independent=True` the maps must come from separate samples. The minimum is judged as
    that of independent null fields, which is more sensitive but shows only that some effect is
    present.
    """
    if len(cspms) < 2 or not all(isinstance(cspm, CSPM) for cspm in cspms):
        raise InputError("A conjunction needs two or more contrasts: conjunction(first, second).")
    first = cspms[0]
    if any(
        inner(c).statistic != inner(first).statistic
        or inner(c).statistic.n_fields > 1
        or inner(c).welch
        for c in cspms
    ):
        raise InputError(
            "A conjunction needs single maps of one kind and df, not "
            f"{listing(f'{c.kind} {c.df}' for c in cspms)}."
        )
    if any(c.domain.n_vertices != first.domain.n_vertices for c in cspms):
        raise InputError("The maps of a conjunction must be on the same domain.")
    samples = [source.observations for c in cspms if (source := inner(c).source)]
    if independent and any(
        _same_data(a.data, b.data) and len(np.intersect1d(a.selected, b.selected))
        for index, a in enumerate(samples)
        for b in samples[:index]
    ):
        raise InputError(
            "These maps share observations, so they are not independent. Leave out "
            "independent=True."
        )
    region = first.domain.subset(reduce(np.logical_and, (c.domain.mask for c in cspms)))
    maps = np.array([c.stat for c in cspms])
    stat = np.maximum(maps.min(axis=0), 0) + np.minimum(maps.max(axis=0), 0)
    stat[~region.mask] = np.nan

    known = [rough.within(region) for c in cspms if (rough := inner(c).roughness)]
    roughness = None
    if len(known) == len(cspms):
        # Any one of the effects may be the absent one, so the roughest residuals set the bar.
        roughness = max(known, key=lambda candidate: candidate.resels[-1])
        if independent:
            roughness = Roughness(
                region, np.vstack([r.chords for r in known]), roughness.df, roughness.gradients
            )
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
            replace(inner(first).statistic, n_fields=len(cspms) if independent else 1),
            roughness,
            conjoined=cspms,
        ),
    )


def _same_data(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=True)
    return a is b
