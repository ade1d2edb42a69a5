"""What `smooth` and `resample` share: files in and files out, for each row and hemisphere."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surfstat import io
from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array
from surfstat.analysis.hemispheres import HEMI, both_sides, sides
from surfstat.analysis.options.base import flag
from surfstat.analysis.patterns import files_of, filled
from surfstat.io.contents import side_in_name
from surfstat.io.detect import check_exist, locate
from surfstat.io.patterns import fields_of

_INPUTS = ("data", "surface", "topo", "source", "target", "mask", "source_areas", "target_areas")
_MANY_ZEROS = 0.01  # share of the vertices; a medial wall has 5 to 10%


def tasks_of(options: Any) -> list[Any]:
    """The options with whole file names: for each row of --design, and each side of --out."""
    fields = [name for name in fields_of(options.out, *inputs(options)) if name != "hemi"]
    table = io.read_table(options.design, text=fields) if options.design else None
    files = {name: both_sides(each, table) for name, each in _given(options).items()}
    out = options.out if table is not None and "hemi" in table else options.out.replace(HEMI, "\0")
    if table is None and not fields:
        rows = [replace(options, **files)]
    elif table is not None and fields_of(out) and all(map(fields_of, files["data"])):
        own = {name: [filled(flag(name), x, table) for x in each] for name, each in files.items()}
        rows = [
            replace(
                options, out=path.replace("\0", HEMI), **{k: [x[row] for x in own[k]] for k in own}
            )
            for row, path in enumerate(files_of("--out", out, table))
        ]
    else:
        raise InputError(
            f"To {options.COMMAND} each subject's files, give --design, and a pattern for every "
            "--data and for --out, as in --data 'raw/{subject}_lh.mgh' --out 'new/{subject}.mgh'."
        )
    spelling = sides(options.data[0]) if HEMI in options.data[0] and "\0" in out else ("lh", "rh")
    tasks = [task for row in rows for task in _by_side(row, spelling)]
    read = list(dict.fromkeys(file for task in tasks for file in inputs(task)))
    check_exist(read)
    check_apart((Path(task.out) for task in tasks), read)
    return tasks


def inputs(options: Any) -> list[str]:
    return [file for files in _given(options).values() for file in files]


def _given(options: Any) -> dict[str, list[str]]:
    return {name: files for name, files in options.given().items() if name in _INPUTS}


def _by_side(options: Any, spelling: tuple[str, str]) -> list[Any]:
    if HEMI not in options.out:
        return [options]
    files = _given(options)
    if any(len(each) != 2 for name, each in files.items() if name != "topo"):
        raise InputError(
            f"--out has {HEMI}, so every other option needs a file for each hemisphere. Otherwise "
            "leave it out: the side is added to the name where needed."
        )
    if side_in_name(options.data[0]) == "right":
        spelling = spelling[::-1]
    halves = ({name: [each[i % len(each)]] for name, each in files.items()} for i in (0, 1))
    return [
        replace(options, out=options.out.replace(HEMI, side), **half)
        for side, half in zip(spelling, halves, strict=True)
    ]


def check_apart(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Files are told apart by inode, which sees through links and any spelling of a path."""

    def identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    read = {identity(path) for path, _ in map(locate, inputs) if path.exists()}
    if lost := [path for path in outputs if path.exists() and identity(path) in read]:
        raise InputError(f"--out would replace the input {listing(lost, 4)}; choose another name.")


def warn_of_zeros(maps: Array) -> None:
    """`maps` has shape (observations, vertices[, variates])."""
    zeros = int(np.count_nonzero(~np.atleast_3d(maps).any(axis=(0, 2))))
    if zeros > _MANY_ZEROS * maps.shape[1]:
        warn(
            f"The data are exactly 0 at {plural(zeros, 'vertex', 'vertices')}, and those zeros are "
            "averaged into their neighbours. If that is the medial wall, leave it out with --mask."
        )
