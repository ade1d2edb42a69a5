"""--register: one study becomes two, of its curves' amplitude and of their timing."""

from dataclasses import replace

import numpy as np

from surfstat._errors import InputError, listing
from surfstat._types import inner
from surfstat.analysis.contrasts import checked_plan, mean_shares
from surfstat.analysis.options.glm import GlmOptions
from surfstat.analysis.study import Study
from surfstat.domain import Interval
from surfstat.domain.registration import checked_curves, register
from surfstat.glm import CSPM
from surfstat.glm.summaries import Alignment, group_means, group_members

_NOTES = {
    "amplitude": "Amplitude: the curves after elastic registration to their common mean.",
    "timing": "Timing: how much later each curve is than the common mean, in the axis's unit. A "
    "difference in amplitude can leak into it.",
}


def check_registrable(options: GlmOptions, study: Study) -> None:
    """Registration is slow, so whatever would be refused after it is refused before."""
    plan, _, specs = checked_plan(options, study)
    shares = mean_shares(plan.design, specs)
    if means := [name for name, share in shares.items() if not np.allclose(share, 0)]:
        raise InputError(
            f"--register cannot test {listing(map(repr, means))}: timing is centred on its own "
            "mean, so a one-sample test of it means nothing. Compare groups or conditions."
        )
    checked_curves(study.data[:], study.domain)


def parted(options: GlmOptions, study: Study) -> dict[str, Study]:
    """All the curves are registered together, blind to the model, so that shuffles stay exact."""
    assert isinstance(study.domain, Interval)
    recorded = np.asarray(study.data[:], float)
    found = register(recorded, study.domain, n_jobs=options.jobs)
    inside = np.pad(np.ones(study.domain.n_vertices - 2, bool), 1)  # The ends never move.
    delay = f"Delay ({study.domain.unit})" if study.domain.unit else "Delay"
    parts = {
        "amplitude": replace(study, data=found.amplitude),
        "timing": replace(
            study, data=found.timing, domain=study.domain.subset(inside), labels=(delay,)
        ),
    }
    return {
        part: replace(
            own,
            notes=(*own.notes, _NOTES[part]),
            registered=(part, "".join(study.labels), recorded, found.amplitude),
        )
        for part, own in parts.items()
    }


def with_alignment(cspm: CSPM, study: Study) -> CSPM:
    """With what its report shows of the curves before and after any registration."""
    if study.registered is None:
        return cspm
    part, label, *curves = study.registered
    origin, alignment = inner(cspm), Alignment(part)
    if (source := origin.source) is not None:  # A conjunction has none, and no groups.
        design, contrast, rows = source.plan.design, source.contrast, source.observations
        before, after = (
            group_means(replace(rows, data=x), design, contrast, source.people, coded=True)
            for x in curves
        )
        members = group_members(design, contrast, coded=True)[1]
        # What the contrast gives when one group alone is late by 1.
        shares = np.ravel([contrast.weights @ inner(design).model.coefficients(x) for x in members])
        simple = len(shares) == len(before) == 2 and np.allclose(np.sort(shares), [-1, 1])
        difference = tuple(before[i].label for i in np.argsort(-shares)) if simple else ()
        each = tuple(tuple(x[rows.selected][own > 0] for own in members) for x in curves)
        alignment = Alignment(part, before, after, difference, each, label)
    return replace(cspm, _inner=replace(origin, alignment=alignment))
