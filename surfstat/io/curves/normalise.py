"""Time normalisation: every curve from 0 to 100% of its own length."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from surfstat._errors import InputError, warn
from surfstat._types import Array
from surfstat.io.curves.curves import Curves, Request, curves_at, normalising
from surfstat.io.curves.thinning import resampled


def normalised(
    trials: Iterable[tuple[Array, Array]], table: pd.DataFrame, request: Request, source: str
) -> Curves:
    """Each (times, (samples, variates) values), `resampled` to the nodes that are asked for.

    A curve runs from its first to its last value. Gaps inside it stay gaps.
    """
    assert request.n_nodes is not None
    percent = np.linspace(0, 100, request.n_nodes)
    # Rounding keeps a node that falls on a sample from touching the gap beside it.
    nodes, curves = percent.round(9), []
    for number, (times, values) in enumerate(trials, 1):
        if np.isnan(values[0, 0] + values[-1, 0]):
            present = np.flatnonzero(~np.isnan(values).all(axis=1))
            span = slice(present[0], present[-1] + 1) if len(present) else slice(0)
            times, values = times[span], values[span]
        if len(times) < 2:
            raise InputError(
                f"{source}: curve {number} has fewer than 2 values, so it has no length to "
                "normalise. Leave it out."
            )
        own = ((times - times[0]) * (100 / (times[-1] - times[0]))).round(9)
        curves.append([resampled(own, x, nodes, request.angles) for x in values.T])
    return curves_at(np.array(curves).transpose(0, 2, 1), table, percent)


def check_lengths(data: Array, source: str, padded: bool) -> None:
    """Curves that stop at different nodes may be trials that nobody has normalised."""
    present = np.asarray(~np.isnan(data).all(axis=2))
    ends = present.shape[1] - present[present.any(axis=1), ::-1].argmax(axis=1)
    if not len(ends) or ends.min() == ends.max():
        return
    doubt = f"{source}: the curves have different lengths, from {ends.min()} to {ends.max()} nodes."
    if padded:
        raise InputError(f"{doubt} {normalising()}")
    if 2 * (ends < ends.max()).sum() >= len(ends) and ends.min() < 0.9 * ends.max():
        warn(f"{doubt} The rest count as gaps. If they are whole trials, {normalising()}")
