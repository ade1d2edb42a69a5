"""Curves of angles, which come back to their start after a full turn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_positive, listing
from surfstat._types import Array
from surfstat._wording import in_python

PERIODS = {"degrees": 360.0, "radians": 2 * math.pi}
SYMBOLS = {"degrees": "°", "radians": "rad"}


def unwrap_angles(data: ArrayLike, period: float = 360) -> Array:
    """Remove the jumps of a full turn within and between curves of angles.

    Each curve is unwrapped along its axis, and then moved by whole turns to lie nearest to the
    circular mean curve, which starts within half a turn of 0. Data that need no such change are
    returned as they are. Curves that span half a turn or more at a node are refused, since no
    linear model suits them.

    Parameters
    ----------
    data : (n_curves, n_nodes) or (n_curves, n_nodes, n_variates) array_like
        Or one curve. NaN marks a gap.
    period : float
        A full turn: 360, or 2π for radians.

    Returns
    -------
    ndarray
        Shaped like `data`, from which each value differs by whole turns.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.unwrap_angles([[170, 178, -176], [174, -179, -171]]).tolist()
    [[170.0, 178.0, 184.0], [174.0, 181.0, 189.0]]
    """
    period = check_positive("period", period)
    try:
        given: Array = np.ma.filled(np.ma.asarray(data, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The angles must be numbers, with one curve a row ({error}).") from None
    if not 1 <= given.ndim <= 3 or not given.size or np.isinf(given).any():
        raise InputError(
            f"The angles have shape {given.shape}; they must be (curves, nodes) or (curves, "
            "nodes, variates), and finite or NaN."
        )
    curves = np.atleast_3d(given)
    turned = [_unwrapped(x / period) for x in np.moveaxis(curves, 2, 0)]
    return np.asarray(given + period * np.stack(turned, axis=2).reshape(given.shape))


def _unwrapped(angles: Array) -> Array:
    """The whole turns to add to (curves, nodes) `angles`, which are in turns."""
    present = ~np.isnan(angles)
    mean = np.angle(np.nansum(np.exp(2j * np.pi * angles), axis=0)) / (2 * np.pi)
    mean = np.where(present.any(axis=0), mean, np.nan)
    # Following the distance from the mean carries a curve across its gaps.
    away = angles - mean - whole_turns(mean)
    turns = np.array([whole_turns(curve) for curve in away])
    turns -= np.rint(np.nansum(away + turns, axis=1) / present.sum(axis=1).clip(1))[:, None]
    span = np.fmax.reduce(angles + turns) - np.fmin.reduce(angles + turns)
    if (span >= 0.5).any():
        raise InputError(
            f"The angles span {np.nanmax(span):.2f} of a turn at node {np.nanargmax(span)}, even "
            "when unwrapped, and a linear model needs well under half a turn. Check their unit "
            "and each curve's zero, or test their sine and cosine as two variates."
        )
    return turns if len(np.unique(turns[present])) > 1 else np.zeros_like(turns)


def whole_turns(curve: Array) -> Array:
    """The whole turns to add to one curve, in turns, so that no step exceeds half a turn."""
    turns, present = np.zeros(len(curve)), np.flatnonzero(~np.isnan(curve))
    turns[present[1:]] = -np.cumsum(np.rint(np.diff(curve[present])))
    return turns


def nearest_turn(reference: Array, curves: Array, period: float) -> Array:
    """`reference`, moved at each node by whole turns to lie nearest to the unwrapped `curves`."""
    middle = (np.fmin.reduce(curves) + np.fmax.reduce(curves)) / 2
    return np.asarray(reference + period * np.nan_to_num(np.rint((middle - reference) / period)))


def wrapped_curves(data: Array) -> tuple[str, Array] | None:
    """The unit in which (curves, nodes) values look wrapped, and the curves that show it.

    They must stay within one turn, from 0 or around 0, and come close to both of its ends. Then
    either curves that are otherwise continuous jump between the ends, or no value lies between.
    """
    low, high = np.fmin.reduce(data, axis=None), np.fmax.reduce(data, axis=None)
    for unit, period in PERIODS.items():
        start = -period / 2 if low < -1e-3 * period else 0
        if not (high - low > 0.85 * period and start - 1e-3 * period <= low):
            continue
        place = (data - start) / period
        if high - start > 1.001 * period or data.shape[1] < 2:
            continue
        steps = np.abs(np.diff(place, axis=1))
        jumps = (steps > 0.8).any(axis=1)
        if jumps.any() and np.nanquantile(np.minimum(steps, 1 - steps), 0.9) < 1 / 8:
            return unit, np.flatnonzero(jumps)
        if not (np.abs(place - 0.5) < 0.25).any():
            sides = (np.flatnonzero(x.any(axis=1)) for x in (place < 0.5, place > 0.5))
            return unit, min(sides, key=len)
    return None


def wrapping_caution(data: Array, names: Sequence[str]) -> str | None:
    """A warning for (curves, nodes[, variates]) values that look like wrapped angles."""
    for variate in np.moveaxis(np.atleast_3d(data), 2, 0):
        if found := wrapped_curves(variate):
            unit, curves = found
            call = "pass the data through unwrap_angles" + " with period=2 * np.pi" * (
                unit == "radians"
            )
            return (
                f"The data look like angles in {unit} that wrap round: values a small step apart "
                f"differ by a full turn, in {listing((names[i] for i in curves), 6)}. Means and "
                f"tests of them are then wrong. Give --angles {unit}{in_python(call)}."
            )
    return None
