"""What is kept between runs, in the user's cache folder. Any of it may be deleted between them."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from surfstat._atomic import atomic_path
from surfstat._blocks import thread_map
from surfstat._digest import digest
from surfstat._errors import InputError
from surfstat._types import Array
from surfstat._version import __version__
from surfstat.domain import Domain
from surfstat.domain.smoothing import Smoother

_KEPT_FROM = 10_000  # vertices; fewer are smoothed about as fast as a file is opened
_OURS = re.compile(r"(.*\.)?([0-9a-f]{64}|[0-9a-f]{8,12}\.mgh)")  # smoothed and resampled maps


def cache_limit() -> float:
    """Bytes for each kind of content."""
    text = os.environ.get("SURFSTAT_CACHE_GB") or "4"
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise InputError(f"SURFSTAT_CACHE_GB is {text!r}; give a number of gigabytes, or 0 for none.")


def cache_folder(kind: str) -> Path:
    """Made for this user alone, since it holds people's data. OSError if it cannot be written."""
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or usual, "surfstat").expanduser().absolute()
    except RuntimeError as error:  # There is no home folder.
        raise OSError(error) from None
    (home / kind).mkdir(0o700, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=home / kind).close()
    return home / kind


def trim(folder: Path, room: float, idle: float = 0) -> None:
    """Delete our files longest unused, if for over `idle` seconds, until the rest fit in `room`."""
    files = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names if _OURS.fullmatch(name)):
            with suppress(OSError):  # Another run may have deleted it.
                files.append(((found := path.lstat()).st_mtime, found.st_size, path))
    for used, size, path in sorted(files, reverse=True):
        if (room := room - size) < 0 and used <= time.time() - idle:
            with suppress(OSError):
                path.unlink()
                if path.parent != folder:
                    path.parent.rmdir()


class CachedSmoother:
    """Smooths each map once. Its file is named for its values, the domain and the width.

    The file holds the smoothed values and a checksum of them and of its name. `n_maps` are
    expected: if they would push each other out of the cache, none are kept.
    """

    def __init__(self, domain: Domain, fwhm: float, n_maps: int) -> None:
        self.domain, self.fwhm, self.folder, self.limit = domain, fwhm, None, cache_limit()
        self.size = 8 * domain.n_vertices + 4
        self.needed = n_maps * self.size  # bytes for which room has yet to be made
        if domain.n_vertices >= _KEPT_FROM and self.needed <= self.limit:
            with suppress(OSError):
                self.folder = cache_folder("smoothed")
                self.operator = digest((__version__, domain, float(fwhm)))

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(self.domain, self.fwhm)

    def __call__(self, data: Array) -> Array:
        """(n, n_vertices[, n_variates]), as `Smoother` gives them."""
        if (folder := self.folder) is None or data.ndim == 1:
            return self._smoother(data)
        if data.ndim == 3:
            return np.stack([self(x) for x in np.moveaxis(data, 2, 0)], axis=2)
        paths = list(thread_map(lambda row: folder / digest((self.operator, row)), data))
        result = np.empty(data.shape)
        absent = np.flatnonzero(list(thread_map(_missed, zip(paths, result, strict=True))))
        if len(absent) == len(data):
            result = self._smoother(data)
        elif len(absent):
            result[absent] = self._smoother(data[absent])
        if len(absent) and self.needed:
            trim(folder, self.limit - self.needed + (len(data) - len(absent)) * self.size)
            self.needed = 0
        list(thread_map(_keep, ((paths[row], result[row]) for row in absent)))
        return result


def _checksum(path: Path, values: Array) -> bytes:
    return zlib.crc32(values.data, zlib.crc32(path.name.encode())).to_bytes(4)


def _missed(entry: tuple[Path, Array]) -> bool:
    """Fill the values from the file, unless it is absent or damaged."""
    path, values = entry
    with suppress(OSError), path.open("rb") as file:
        if file.readinto(values.data) == values.nbytes and file.read(5) == _checksum(*entry):
            os.utime(path)
            return False
    return True


def _keep(entry: tuple[Path, Array]) -> None:
    """A full disk only costs the next run some time."""
    with suppress(OSError), atomic_path(entry[0]) as new, new.open("wb") as file:
        file.writelines([entry[1].data, _checksum(*entry)])
