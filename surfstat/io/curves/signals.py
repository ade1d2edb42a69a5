"""The signals and events of a C3D trial that a request means."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array
from surfstat.domain.angles import PERIODS, SYMBOLS
from surfstat.io.curves.curves import Curves, Request, curves_at, option
from surfstat.io.formats.c3d import Signal, Trial

_ALL = 1000  # names in a message


def chosen_signals(trial: Trial, request: Request, source: str) -> tuple[list[Signal], str]:
    """One signal of one component for each variate, and their unit."""
    request.refuse(source, "a C3D or Vicon trial", "columns", "node", "layout")
    if not request.value:
        raise InputError(
            f"{source} holds the signals {listing(trial.signals, _ALL)}. Choose one, as in "
            f"{option('value', next(iter(trial.signals), 'NAME'))}."
        )
    found = [(value, _signal(trial, value, source)) for value in request.value]
    if request.angles:
        found = [(x, _as_angle(signal, request.angles, f"{source}: {x}")) for x, signal in found]
    if request.axes and all(len(signal.values) == 1 for _, signal in found):
        raise InputError(
            f"{source}: {listing(request.value)} has no components. Leave out --component."
        )
    signals = []
    for value, signal in found:
        if len(signal.values) > 1 and not request.axes:
            raise InputError(
                f"{source}: {value} has the components X, Y, Z. Choose one, as in "
                f"{option('component', 'X')}, or all for T²."
            )
        axes = request.axes if len(signal.values) > 1 else ""
        rows = ["XYZ".index(axis) for axis in axes] or [0]
        signals += [replace(signal, values=signal.values[row]) for row in rows]
    units = [signal.unit for signal in signals]
    return signals, units[0] if len(set(units)) == 1 else ", ".join(units)


def _signal(trial: Trial, value: str, source: str) -> Signal:
    if value in trial.signals:
        return trial.signals[value]
    if value in trial.aliases:
        return trial.signals[trial.aliases[value]]
    raise InputError(
        f"{source} has no signal {value!r}.{suggestion(value, trial.signals)} It has "
        f"{listing(trial.signals, _ALL)}."
    )


def _as_angle(signal: Signal, unit: str, name: str) -> Signal:
    """In `unit`. Files often give angles the unit of their markers or channels, mm or V."""
    own = {"°": "degrees", "deg": "degrees", "rad": "radians"}.get(signal.unit.lower()[:3])
    if own:
        values = signal.values * (PERIODS[unit] / PERIODS[own])
        return replace(signal, values=values, unit=SYMBOLS[unit])
    if signal.kind in ("forces", "moments", "powers") or signal.unit in ("N", "Nmm", "Nm"):
        raise InputError(
            f"{name} is in {signal.unit}, so it is no angle. Leave out {option('angles', unit)}."
        )
    return signal


def check_one_unit(files: dict[str, str]) -> None:
    """`files` has one for each unit."""
    if len(files) > 1:
        shown = listing(f"{unit or 'none'} in {file}" for unit, file in files.items())
        raise InputError(f"The files differ in their units: {shown}. Export them alike.")


def event_times(trial: Trial, event: str) -> Array | None:
    """Systems and their users differ in case and spaces: "Left Foot Strike", left_foot_strike."""
    if event in trial.events:
        return trial.events[event]
    alike = [times for name, times in trial.events.items() if _plain(name) == _plain(event)]
    return alike[0] if len(alike) == 1 else None


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def whole_trial(trial: Trial, request: Request, source: str) -> Curves:
    """One curve, in seconds from the trial's first frame."""
    signals, unit = chosen_signals(trial, request, source)
    if len({signal.rate for signal in signals}) > 1:
        raise InputError(
            f"{source}: {listing(request.value)} differ in their rates. Give --cycle, or read "
            "each by itself."
        )
    data = np.column_stack([signal.values for signal in signals])
    times = np.arange(len(data)) / signals[0].rate
    return replace(curves_at(data[None], pd.DataFrame(index=range(1)), times), unit=unit)
