"""A folder of finished blocks, tied to the data, settings and seed that produced them."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surfstat._atomic import atomic_path
from surfstat._digest import digest
from surfstat._errors import InputError, listing
from surfstat._types import Array
from surfstat._version import __version__

_MANIFEST = "checkpoint.json"


class Checkpoint:
    """Opens or starts `folder`. `identity` holds, whole, all that the blocks depend on."""

    def __init__(
        self, folder: str | os.PathLike[str], seed: int, identity: Mapping[str, object]
    ) -> None:
        self.folder = Path(folder)
        wanted = {name: digest(value) for name, value in identity.items()}
        wanted |= {"seed": str(seed), "surfstat version": __version__}
        found = _manifest(self.folder)
        if found is None:
            if any(self.folder.glob("block-*.npz")):
                raise InputError(f"{folder} holds blocks but no {_MANIFEST}; use an empty folder.")
            with atomic_path(self.folder / _MANIFEST) as path:
                path.write_text(json.dumps(wanted, indent=1))
        elif found != wanted:
            changed = [name for name in wanted | found if wanted.get(name) != found.get(name)]
            raise InputError(
                f"The checkpoint in {folder} belongs to another run; these differ: "
                f"{listing(changed)}. Repeat that run's data and settings, or use a new folder."
            )

    @staticmethod
    def stored_seed(folder: str | os.PathLike[str]) -> int | None:
        seed = str((_manifest(Path(folder)) or {}).get("seed", ""))
        return int(seed) if seed.isdecimal() else None

    def __contains__(self, index: int) -> bool:
        return self._path(index).exists()

    def save(self, index: int, block: Mapping[str, Any]) -> None:
        with atomic_path(self._path(index)) as path:
            np.savez(path, **block)

    def load(self, index: int) -> dict[str, Array]:
        try:
            with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{self._path(index)} is damaged; delete it and run again.") from None

    def _path(self, index: int) -> Path:
        return self.folder / f"block-{index:06d}.npz"


def _manifest(folder: Path) -> dict[str, object] | None:
    try:
        return dict(json.loads((folder / _MANIFEST).read_text()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, NotADirectoryError):
        raise InputError(f"{folder} is not a usable checkpoint folder; use a new one.") from None
