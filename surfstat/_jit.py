"""The decorator for compiled loops. Importing this loads numba, so kernels are imported late."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from surfstat import _progress

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        if _progress.announce_compiling:
            _progress.announce_compiling = False
            print("Compiling for this machine; later runs skip this.", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder for the cache, as in a read-only container.
        return cast(Function, numba.njit(**options)(function))


def jit(function: Function) -> Function:
    """Compile with strict IEEE arithmetic. The function releases the GIL."""
    return _compile(function, False)


def jit_sums(function: Function) -> Function:
    """Like `jit`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, {"reassoc", "contract", "nsz"})


def jit_finite(function: Function) -> Function:
    """Like `jit_sums`, for input without NaN or inf. Maxima and square roots vectorise too."""
    return _compile(function, True)
