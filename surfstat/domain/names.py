"""The usual spellings of a brain region's name, and which of them mean the same."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from surfstat._types import Array

_SIDES = {"lh": "left", "left": "left", "rh": "right", "right": "right"}
_LETTERS = {"l": "left", "r": "right"}
#: What ENIGMA's and FreeSurfer's tables append to a name, to say what was measured.
MEASURES = (
    *("thickavg", "surfavg", "grayvol", "thickness", "thicknessstd", "area", "volume", "vol"),
    *("meancurv", "gauscurv", "foldind", "curvind"),
)
_FILLER = re.compile(r"ctx|roi|and|\d+networks")
#: ENIGMA's subcortical columns (Lthal, Rhippo), in FreeSurfer's words.
_ABBREVIATED = {
    "latvent": "lateralventricle",
    "thal": "thalamus",
    "caud": "caudate",
    "put": "putamen",
    "pal": "pallidum",
    "hippo": "hippocampus",
    "amyg": "amygdala",
    "accumb": "accumbens",
}
_SHORT = re.compile(rf"([lr])({'|'.join(_ABBREVIATED)})")
_ANATOMICAL = re.compile(
    r"_(thickavg|surfavg|grayvol)$|^[lr]h[_.]\w.*[_.](" + "|".join(MEASURES) + r")$"
    r"|^(ctx|wm)[-_.][lr]h[-_.]|\dnetworks_[lr]h_|^[lr]_.+_roi$|^" + _SHORT.pattern + "$"
    r"|bankssts|cingulate|frontal.?pole|insula|cuneus|fusiform|(pre|post|para)central|entorhinal"
    r"|thalamus|caudate|putamen|pallidum|hippocamp|amygdala|accumbens|ventricle|cerebellum"
    r"|brain.?stem|hypointensities|optic.chiasm|^cc_(mid_)?(anterior|central|posterior)$|^csf$",
    re.IGNORECASE,
)


def parse_name(name: str) -> tuple[str | None, str]:
    """The side, and the rest without case, punctuation or the measure's name."""
    words = re.findall(r"[^\W_]+", name.casefold())
    if len(words) == 1 and (short := _SHORT.fullmatch(words[0])):
        return _LETTERS[short[1]], _ABBREVIATED[short[2]]
    words = [word for word in words if not _FILLER.fullmatch(word)] or words
    while len(words) > 1 and words[-1] in MEASURES:
        words.pop()
    sides = {_SIDES[word] for word in words if word in _SIDES}
    words = [word for word in words if word not in _SIDES]
    for end in (0, -1):
        if len(words) > 1 and words[end] in _LETTERS and sides <= {_LETTERS[words[end]]}:
            sides.add(_LETTERS[words.pop(end)])
    if len(sides) > 1 or not words:
        return None, name.casefold()
    # Vis_1_1 is not Vis_11.
    return next(iter(sides), None), re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def match_names(
    names: Sequence[str], known: Sequence[str], sides: Sequence[str | None] | None = None
) -> Array:
    """For each of `known`, the position of the one of `names` that means it, or -1.

    `sides` are those of `known`, where its names lack them. A name without a side means both,
    unless another has that side. Where two names fit equally well, neither is taken.
    """
    exact = {name: position for position, name in enumerate(names)}
    spelt, sided = defaultdict(list), defaultdict(list)
    for position, (side, stem) in enumerate(map(parse_name, names)):
        spelt[side, stem].append(position)
        sided[stem].append(position)
    found = np.full(len(known), -1)
    for index, name in enumerate(known):
        side, stem = parse_name(name)
        side = side or (sides[index] if sides else None)
        fitting = spelt[side, stem] or (spelt[None, stem] if side else sided[stem])
        if name in exact and exact[name] in fitting:
            fitting = [exact[name]]
        if len(fitting) == 1:
            found[index] = fitting[0]
    return found


def is_anatomical(name: str) -> bool:
    """Whether the name is plainly that of a part of the brain."""
    return bool(_ANATOMICAL.search(name))
