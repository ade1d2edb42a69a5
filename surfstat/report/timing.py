"""What a test of registered curves found, in words: who is later, where, and by how much."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surfstat._types import inner
from surfstat.inference.decision import decide

if TYPE_CHECKING:
    from surfstat.inference import Result

_MOST = 5  # clusters


def timing_sentences(result: Result, significance: str | None = None) -> list[str]:
    """One for each significant cluster of a test of timing, with the delay at its peak."""
    alignment, table = inner(result.cspm).alignment, inner(result).clusters
    if alignment is None or alignment.part != "timing":
        return []
    passed = np.flatnonzero((decide(result, significance).cluster_p <= result.alpha).all(axis=0))
    return [
        f"At {_amount(result, table['peak_position'][i], 4)}, "
        f"{_delay(result, table['peak_vertex'][i])} (the peak of cluster {i + 1}, which runs from "
        f"{table['start'][i]:.4g} to {_amount(result, table['end'][i], 4)})."
        for i in passed[:_MOST]
    ]


def _delay(result: Result, node: int) -> str:
    cspm, origin = result.cspm, inner(result.cspm)
    assert origin.alignment is not None
    if cspm.effect is not None and cspm.effect[..., node].size == 1 and cspm.kind != "t2":
        effect = cspm.effect[..., node].item()
        if origin.alignment.difference:
            late, early = origin.alignment.difference[:: 1 if effect > 0 else -1]
            return f"{late} is later than {early} by {_amount(result, abs(effect))}"
        return f"the effect on timing, where positive is later, is {_amount(result, effect)}"
    contrast = origin.info.contrast
    if len(origin.groups) < 2 or not (contrast and contrast.of_means):
        return "timing differs"
    first, *_, last = sorted(origin.groups, key=lambda group: group.mean[node, 0])
    gap = _amount(result, last.mean[node, 0] - first.mean[node, 0])
    return f"{last.label} is latest and {first.label} earliest; their plain means differ by {gap}"


def _amount(result: Result, value: float, digits: int = 3) -> str:
    unit = result.domain.unit
    return f"{float(f'{value:.{digits}g}'):g}{'' if unit.startswith('%') else ' '}{unit}".strip()


def registration_sentences(result: Result) -> list[str]:
    """For the methods paragraph."""
    if (alignment := inner(result.cspm).alignment) is None:
        return []
    tested = {
        "amplitude": "This test is of the aligned curves (amplitude).",
        "timing": "This test is of each curve’s warp less the identity (timing).",
    }
    return [
        "All curves were registered together, without regard to the model, by elastic alignment to "
        "their Karcher mean (Srivastava et al. 2011; fdasrsf, up to five iterations). Amplitude "
        "and timing were tested as one family (Pataky et al. 2022).",
        tested[alignment.part],
    ]
