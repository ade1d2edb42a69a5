"""File names for the hemispheres of one result, and writing them all or not at all."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

from surfstat._atomic import atomic_path
from surfstat._errors import InputError, warn
from surfstat.domain import Part
from surfstat.io.contents import side_in_name

Job: TypeAlias = tuple[Path, Callable[[Path], None]]


def part_paths(
    path: Path, ending: str, parts: Sequence[Part], *, prefix: bool, always: bool = False
) -> list[Path]:
    """A path for each part: `lh.stat.mgh` with `prefix`, else `stat.L.func.gii`.

    A single part keeps `path` as it is, unless `always` asks for its side in the name.
    """
    sides = [part.hemisphere for part in parts]
    if len(parts) == 1 and not (always and sides[0]):
        if sides[0] and side_in_name(path) not in (None, sides[0]):
            warn(f"{path} will hold a {sides[0]} hemisphere, although its name says otherwise.")
        return [path]
    if not always and path.name.startswith(("lh.", "rh.")):
        raise InputError(
            f"There are {len(parts)} hemispheres to write, but {path.name} names one. Leave the "
            "side out of the name; it is added to each file."
        )
    if None in sides or len(set(sides)) < len(sides):
        tags = [f"part{number}" for number in range(1, len(parts) + 1)]
    else:
        tags = [f"{str(side)[0]}h" if prefix else str(side)[0].upper() for side in sides]
    cut = len(path.name) - len(ending)
    stem, ending = path.name[:cut], path.name[cut:]
    return [
        path.with_name(f"{t}.{stem}{ending}" if prefix else f"{stem}.{t}{ending}") for t in tags
    ]


def write_all(jobs: Iterable[Job]) -> list[Path]:
    """Write every file aside, and move them into place only when all are complete."""
    jobs = list(jobs)
    for path, _ in jobs:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file.")
    with ExitStack() as stack:
        for path, write in jobs:
            write(stack.enter_context(atomic_path(path)))
    return [path for path, _ in jobs]
