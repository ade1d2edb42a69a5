"""All that is taken from numba's private parts. `_compiler` works without it."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import cpu, serialize

from surfstat._atomic import atomic_path
from surfstat._version import __version__

#: Options that spare the time of compiling wrappers which nothing calls.
QUICKER = {"no_cfunc_wrapper", "no_cpython_wrapper"} & set(dir(cpu.CPUTargetOptions))


class _Entries:
    """One file for each compiled signature, named after it and sealed with a checksum.

    numba's own store numbers its files through an index without a lock, so two first runs can
    leave one signature's code under the other's name, and it runs damaged code unchecked.
    """

    def __init__(self, stem: Path, stamp: object) -> None:
        self.stem, self.stamp = stem, repr((stamp, numba.__version__, __version__)).encode()

    def _path(self, key: object) -> Path:
        return Path(f"{self.stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _seal(self, key: object, code: bytes) -> bytes:
        return hashlib.sha256(self.stamp + repr(key).encode() + code).digest()

    def save(self, key: object, compiled: object) -> None:
        with suppress(Exception), atomic_path(self._path(key)) as path:
            code = serialize.dumps(compiled)
            path.write_bytes(self._seal(key, code) + code)

    def load(self, key: object) -> object:
        """None has the loop compiled afresh: a cache only saves time."""
        with suppress(Exception):
            raw = self._path(key).read_bytes()
            # numba keeps compiled code as a pickle; this one is beside the package's own bytecode.
            return pickle.loads(raw[32:]) if raw[:32] == self._seal(key, raw[32:]) else None
        return None


def seal_cache(loop: Any) -> None:
    """Swap the store behind a loop's cache, if that is built as in the versions known here."""
    with suppress(AttributeError):
        cache = loop._cache
        stem = Path(cache.cache_path, cache._impl.filename_base)
        if all(hasattr(cache._cache_file, name) for name in ("save", "load")):
            cache._cache_file = _Entries(stem, cache._impl.locator.get_source_stamp())
