"""The words for a comparison with a reference map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surfstat.domain.base import point, points
from surfstat.report.numbers import format_p

if TYPE_CHECKING:
    from surfstat.inference import Comparison

MEANING = (
    "The test is over the subjects. A small p shows that the true effect covaries with this "
    "reference. It does not show that it follows this map more than other smooth maps, or why; "
    "and it does not hold for a reference made from these subjects' data. Noise in the effect "
    "draws r and its interval towards 0."
)
_SIDES = {"two-sided": "", "greater": " for r > 0", "less": " for r < 0"}


def finding(comparison: Comparison) -> str:
    count = points(comparison.cspm.domain, int((~np.isnan(comparison.reference)).sum()))
    low, high = comparison.interval
    family = f", corrected for {comparison.family_size} tests" * (comparison.family_size > 1)
    return (
        f"Over {count}, the effect correlates with {comparison.name} at r = {comparison.r:.2f} "
        f"({100 * (1 - comparison.alpha):g}% interval over subjects {low:.2f} to {high:.2f}; "
        f"p = {format_p(comparison.p)}{_SIDES[comparison.alternative]}{family})."
    )


def methods_sentence(comparison: Comparison) -> str:
    domain = comparison.cspm.domain
    weighted = ("", "length-weighted ", "area-weighted ")[domain.dimension]
    return (
        f"To test whether the effect followed {comparison.name}, each observation was reduced to "
        f"its {weighted}sum of products with the centred reference over "
        f"{point(domain, several=True)}, and that score was tested with the same model and "
        f"contrast by {comparison.n_arrangements:,} arrangements of the observations (seed "
        f"{comparison.seed}); the interval of the correlation came from the delta method."
    )
