"""numba, with a cache of compiled code that several processes can share."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event, serialize

from surfstat import _progress
from surfstat._atomic import atomic_path
from surfstat._version import __version__

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_FunctionCache: Any = caching.FunctionCache  # untyped


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        if _progress.announce_compiling:
            _progress.announce_compiling = False
            print("Compiling for this machine; later runs skip this.", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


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
        code = serialize.dumps(compiled)
        with atomic_path(self._path(key)) as path:
            path.write_bytes(self._seal(key, code) + code)

    def load(self, key: object) -> object:
        raw = self._path(key).read_bytes()
        # numba keeps compiled code as a pickle; this one is beside the package's own bytecode.
        return pickle.loads(raw[32:]) if raw[:32] == self._seal(key, raw[32:]) else None


class _Cache(_FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so whatever goes wrong with it, the loop is compiled afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file: Any = _Entries(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def callee(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    """For other loops alone to call, which is quicker to compile. It is cached as part of them."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options, fastmath=fastmath)(function)


def dispatcher(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, fastmath=fastmath)(function)
    with suppress(Exception):  # No writable folder, as in a read-only container.
        compiled._cache = _Cache(function)
    return compiled
