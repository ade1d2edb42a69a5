"""An output folder that changes only once a run has succeeded."""

import json
import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from surfstat._errors import InputError, listing
from surfstat._progress import say

_MAIN = "summary.json"
_IDLE = 3600  # seconds without a write, after which a run is taken to have been killed


def check_writable(folder: Path) -> None:
    """Fails now, rather than after the work."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder} cannot be written: {existing} is not a writable folder.")


@contextmanager
def staged(
    folder: Path, summary: Mapping[str, Any], command: str, inputs: Iterable[str]
) -> Iterator[Path]:
    """Yield a folder to write in; on success move its files, and summary.json, into `folder`.

    Files that this command wrote there before, and not now, are removed, so that old maps never
    sit beside new tables. Anything else is left alone: where one of `inputs`, another command's
    file or a user's own analysis.toml has a name, the new file gets the command's name in front,
    and any other file that is in the way gets "earlier." in front.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(folder)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=folder) as name:
        stage = Path(name)
        yield stage
        own, taken = _owners(folder, command)
        made = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
        home, read = folder.resolve(), [Path(file).resolve() for file in inputs]
        taken |= {path.relative_to(home).as_posix() for path in read if path.is_relative_to(home)}
        names = {file: file for file in (*made, _MAIN)}
        for file in taken & names.keys():
            names[file] = Path(file).with_name(f"{command}.{Path(file).name}").as_posix()
        about = {"written_by": command, "files": [names[file] for file in made]}
        write_json(stage / _MAIN, {**summary, **about})
        for file, target in names.items():
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            if target not in own:
                _move_aside(folder / target)
            (stage / file).replace(folder / target)
    if renamed := [target for file, target in names.items() if target != file]:
        say(f"{folder} holds other work, which is kept; this run wrote {listing(renamed)}.")
    for path in (folder / file for file in own - taken - set(names.values())):
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file():
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()


def _remove_abandoned(folder: Path) -> None:
    for stage in folder.glob(".staging-*"):
        with suppress(OSError):  # Its run may end meanwhile.
            if time.time() - max(p.lstat().st_mtime for p in (stage, *stage.rglob("*"))) > _IDLE:
                shutil.rmtree(stage)


def _move_aside(path: Path) -> None:
    place = path
    while place.exists():
        place = place.with_name(f"earlier.{place.name}")
    if place != path:
        path.rename(place)
        say(f"{path} was in the way, and is kept as {place.name}.")


def write_json(path: Path, tree: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and inf become null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if hasattr(value, "item") else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    path.write_text(json.dumps(plain(tree), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _owners(folder: Path, command: str) -> tuple[set[str], set[str]]:
    """The files that `command` wrote in the folder, and those that it must not touch."""
    own: set[str] = set()
    taken: set[str] = set()
    for path in folder.glob("*summary.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            summary = json.loads(path.read_text(encoding="utf-8"))
            writer = summary["written_by"] if "written_by" in summary else _writer(summary)
            files = own if writer == command else taken
            if "surfstat" in summary["versions"] and path.name in (_MAIN, f"{writer}.{_MAIN}"):
                files.update(map(str, summary["files"]), [path.name])
    taken |= {name for name in (_MAIN, "analysis.toml") if (folder / name).exists()} - own
    return own, taken


def _writer(summary: Mapping[str, Any]) -> str:
    """The first release's summaries do not name their command."""
    marks = {"validation.tsv": "validate", "power.tsv": "power"}
    return next((command for file, command in marks.items() if file in summary["files"]), "glm")
