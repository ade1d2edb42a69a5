"""An output folder that changes only once a run has succeeded."""

import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from surfstat._errors import InputError


def check_writable(folder: Path) -> None:
    """Fails now, rather than after the work."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder} cannot be written: {existing} is not a writable folder.")


@contextmanager
def staged(folder: Path, summary: Mapping[str, Any]) -> Iterator[Path]:
    """Yield a folder to write in; on success move its files, and summary.json, into `folder`.

    Files that the previous summary lists and this run did not write are removed, so that old maps
    never sit beside new tables. Anything else in the folder is left alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=folder) as name:
        stage = Path(name)
        yield stage
        files = sorted(
            path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()
        )
        write_json(stage / "summary.json", {**summary, "files": files})
        stale = _listed(folder) - set(files)
        for file in (*files, "summary.json"):
            (folder / file).parent.mkdir(exist_ok=True)
            (stage / file).replace(folder / file)
    for path in (folder / file for file in stale):
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file():
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()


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


def _listed(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return set(map(str, summary["files"])) if "surfstat" in summary["versions"] else set()
    except (OSError, ValueError, LookupError, TypeError):
        return set()
