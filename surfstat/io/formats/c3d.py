"""C3D, through ezc3d: one trial's markers, model outputs, analog channels and events."""

import math
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, groupby
from typing import Any

import numpy as np

from surfstat._errors import InputError, plural
from surfstat._types import Array
from surfstat.io.formats.base import Format
from surfstat.io.formats.labelled import foreign
from surfstat.io.stream import File, decode, optional, short

_BLOCK = 512
_DEC, _MIPS = 85, 86  # processors, which differ from Intel's in the order of bytes
# Model outputs are stored as points. Each kind has a list of labels, and a unit.
_OUTPUTS = ("ANGLE", "FORCE", "MOMENT", "POWER", "SCALAR")
_SYMBOLS = {"deg": "°", "degrees": "°"}


@dataclass(frozen=True, eq=False)
class Signal:
    """(components, samples) values; NaN where a marker was not seen."""

    values: Array
    rate: float
    unit: str
    kind: str


@dataclass(frozen=True, eq=False)
class Trial:
    """Times are in seconds from the start of the capture; the file's first sample is at `start`."""

    start: float
    signals: dict[str, Signal]
    events: dict[str, Array]
    aliases: dict[str, str]  # the names of signals whose labels have a prefix


def _is_c3d(file: File) -> bool:
    """The second byte is a key, and the parameters start with the code of a processor."""
    if len(file.head) < _BLOCK or file.head[1] != 0x50 or file.head[0] < 2:
        return False
    code = file.head[(file.head[0] - 1) * _BLOCK + 3 :][:1]
    return b"\0" in file.head[:_BLOCK] and code in (b"T", b"U", b"V")


def _check_whole(file: File) -> None:
    """ezc3d reads a file that was cut short as a shorter trial, or crashes."""
    if file.zipped:
        raise InputError("it is a gzipped C3D file; unpack it.")
    if len(file.head) < _BLOCK or file.head[1] != 0x50 or not file.head[0]:
        raise InputError("it does not start as a C3D file does.")
    processor = file.bytes_at((file.head[0] - 1) * _BLOCK + 3, 1)[0]
    order = ">" if processor == _MIPS else "<"
    points, analogs, first, last, _, *scale, block = struct.unpack_from(f"{order}8H", file.head, 2)
    floats = scale[processor not in (_DEC, _MIPS)] >> 15  # a negative scale
    frames = last - first + 1 if last < 0xFFFF else 1  # Longer trials have their count elsewhere.
    size = (block - 1) * _BLOCK + frames * (4 * points + analogs) * (4 if floats else 2)
    if size > file.size:
        raise short(f"{size:,} bytes", f"{file.size:,}")
    start = (file.head[0] - 1) * _BLOCK + 4
    _check_parameters(file.bytes_at(start, min(file.size - start, 255 * _BLOCK)), order)


def _check_parameters(raw: bytes, order: str) -> None:
    """ezc3d crashes on a parameter whose size is wrong, so each must fit before the next."""
    at = 0
    while length := abs(struct.unpack_from("b", raw, at)[0]):
        name, body = raw[at + 2 : at + 2 + length], at + 4 + length
        (step,) = struct.unpack_from(f"{order}H", raw, body - 2)
        if not step:
            break
        size = 0
        if raw[at + 1] < 128:  # not a group
            width, rank = struct.unpack_from("bB", raw, body)
            size = 2 + rank + abs(width) * math.prod(raw[body + 2 : body + 2 + rank])
            size = size if rank < 8 else step
        if size + 3 > step:
            raise InputError(f"its parameter {decode(name)!r} is damaged; export it again.")
        at = body - 2 + step


def read(file: File) -> Trial:
    library = optional("ezc3d")
    _check_whole(file)
    with foreign():
        c3d = library.c3d(str(file.path))
        header, parameters, data = c3d["header"], c3d["parameters"], c3d["data"]
        rate = header["points"]["frame_rate"]
        if not 0 < rate < np.inf:
            raise InputError(f"its frame rate is {rate:g}.")
        found = [
            *_points(parameters["POINT"], data["points"], rate),
            *_analogs(parameters["ANALOG"], data["analogs"], header["analogs"]["frame_rate"]),
        ]
        events = _events(parameters.get("EVENT", {}), header["events"])
    return trial_of(header["points"]["first_frame"] / rate, found, events)


def trial_of(start: float, found: list[tuple[str, Signal]], events: dict[str, Array]) -> Trial:
    """From signals under their labels, which may repeat or have a subject's prefix."""
    names = _distinct([label for label, _ in found])
    signals = {name: signal for name, (_, signal) in zip(names, found, strict=True)}
    aliases = {x: name for name, (x, _) in zip(names, found, strict=True) if x.endswith(f":{name}")}
    return Trial(start, signals, events, aliases)


def _texts(group: Any, name: str) -> list[str]:
    """A list of texts, which past 255 continues in NAME2, NAME3, ..."""
    texts: list[str] = []
    for number in count(1):
        if (key := f"{name}{number}" if number > 1 else name) not in group:
            break
        texts += (str(text).strip() for text in group[key]["value"])
    return texts


def _points(group: Any, points: Array, rate: float) -> Iterator[tuple[str, Signal]]:
    kinds: dict[str, tuple[str, str]] = {}
    for kind in _OUTPUTS:
        unit = "".join(_texts(group, f"{kind}_UNITS")[:1]) or ("°" if kind == "ANGLE" else "")
        labels = _texts(group, f"{kind}S")
        kinds |= dict.fromkeys(labels, (_SYMBOLS.get(unit, unit), f"{kind.lower()}s"))
    plain = ("".join(_texts(group, "UNITS")[:1]), "points")
    for label, values in zip(_texts(group, "LABELS"), points[:3].swapaxes(0, 1), strict=False):
        unit, kind = kinds.get(label, plain)
        yield label, Signal(values, rate, _SYMBOLS.get(unit, unit), kind)


def _analogs(group: Any, analogs: Array, rate: float) -> Iterator[tuple[str, Signal]]:
    units = dict(enumerate(_texts(group, "UNITS")))
    for number, label in enumerate(_texts(group, "LABELS")[: analogs.shape[1]]):
        yield label, Signal(analogs[:, number], rate, units.get(number, ""), "analog")


def _distinct(labels: list[str]) -> list[str]:
    """Without a subject's prefix (Anna:LKNE) where that leaves no doubt, and repeats numbered."""
    whole, bare = Counter(labels), Counter(label.rpartition(":")[2] for label in labels)
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        name = label.rpartition(":")[2]
        seen[name := name if bare[name] == 1 else label] += 1
        names.append(name if whole[label] == 1 else f"{name}#{seen[name]}")
    return names


def _events(group: Any, header: Any) -> dict[str, Array]:
    """Each event's times, in order, under its context and label."""
    labels, contexts, people = (_texts(group, x) for x in ("LABELS", "CONTEXTS", "SUBJECTS"))
    if labels and "TIMES" in group:
        minutes, seconds = np.reshape(group["TIMES"]["value"], (2, -1))
        used = int(group["USED"]["value"][0]) if "USED" in group else len(labels)
        times = (60 * minutes + seconds)[:used]
    else:  # Older systems keep up to 18 events in the header.
        labels, times = [x.strip() for x in header["events_label"]], header["events_time"]
    several = len(set(filter(None, people))) > 1
    found = defaultdict(list)
    for number, (label, time) in enumerate(zip(labels, times, strict=False)):
        who = "".join(f"{name}:" for name in people[number : number + several] if name)
        name = " ".join(filter(None, [*contexts[number : number + 1], label]))
        if label and np.isfinite(time):
            found[who + name].append(time)
    return {name: np.unique(each) for name, each in sorted(found.items())}


def trial_facts(trial: Trial) -> Iterator[tuple[str, str]]:
    def family(name: str) -> tuple[bool, str, str]:
        signal = trial.signals[name]
        return signal.kind == "analog", signal.kind, signal.unit

    for signal in list(trial.signals.values())[:1]:
        end = trial.start + (signal.values.shape[1] - 1) / signal.rate
        yield "time", f"{trial.start:g} to {end:g} s"
    for (_, kind, unit), group in groupby(sorted(trial.signals, key=family), family):
        names = list(group)
        about = ", ".join(filter(None, [unit, f"{trial.signals[names[0]].rate:g} Hz"]))
        yield f"{kind} ({about})", ", ".join(names)
    yield "events", plural(sum(map(len, trial.events.values())), "event")
    for name, times in trial.events.items():
        yield f"  {name}", ", ".join(f"{time:.3f}" for time in times) + " s"


FORMAT = Format(
    "C3D motion capture",
    read,
    _is_c3d,
    (".c3d",),
    gives="curves",
    facts=lambda file: trial_facts(read(file)),
)
