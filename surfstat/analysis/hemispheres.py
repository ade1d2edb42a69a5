"""`{hemi}` in a file's name, which stands for both hemispheres."""

import glob
import re
from collections.abc import Iterable, Iterator
from typing import Any

from surfstat._errors import InputError

HEMI = "{hemi}"
SPELLINGS = (
    ("lh", "rh"),
    ("L", "R"),
    ("left", "right"),
    ("Left", "Right"),
    ("l", "r"),
    ("LH", "RH"),
    ("LEFT", "RIGHT"),
)


def both_sides(files: Iterable[str] | None, table: Any = None) -> list[str]:
    """The files, with a left and a right one for each `{hemi}`, unless `table` has that column."""
    filled = table is not None and "hemi" in table.columns
    return [
        name
        for file in files or ()
        for name in (
            [file] if filled or HEMI not in file else [file.replace(HEMI, s) for s in sides(file)]
        )
    ]


def sides(file: str) -> tuple[str, str]:
    """How the files on disk spell `{hemi}`."""
    found = {pair: [_exists(file.replace(HEMI, side)) for side in pair] for pair in SPELLINGS}
    pair = max(found, key=lambda pair: sum(found[pair]))
    if all(found[pair]):
        return pair
    if not any(found[pair]):
        raise InputError(f"No file matches {file}, with lh/rh, L/R or left/right for {HEMI}.")
    absent, present = pair[::-1] if found[pair][0] else pair
    raise InputError(
        f"{file.replace(HEMI, absent)} does not exist, and {HEMI} stands for both hemispheres. To "
        f"use one, write {present} in its place."
    )


def matching(pattern: str) -> Iterator[str]:
    """The files that fit a pattern in which only `*` is special."""
    return glob.iglob(glob.escape(pattern).replace("[*]", "*"))  # noqa: PTH207 (may be absolute)


def _exists(pattern: str) -> bool:
    """Other fields match anything, and `file.h5:dataset` is there if its file is."""
    wild = re.sub(r"\{[^{}]+\}", "*", pattern)
    return any(matching(wild)) or (":" in wild[2:] and any(matching(wild.rpartition(":")[0])))
