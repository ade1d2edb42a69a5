"""numba's compiler and its cache."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from surfstat import _progress

try:
    from surfstat._compiler_hooks import QUICKER, seal_cache
except Exception:  # This numba lacks the private parts that they use; its own cache serves.
    QUICKER, seal_cache = set(), lambda loop: None


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        if _progress.announce_compiling:
            _progress.announce_compiling = False
            print("Compiling for this machine; later runs skip this.", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any], fastmath: set[str] | bool, *, callee: bool) -> Any:
    """A `callee` is for other loops alone to call, and is cached as part of them."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    options |= {name: callee or name == "no_cfunc_wrapper" for name in QUICKER}
    if not callee:
        with suppress(RuntimeError):  # No folder is writable, as in a read-only container.
            loop = numba.njit(cache=True, **options)(function)
            seal_cache(loop)
            return loop
    return numba.njit(**options)(function)
