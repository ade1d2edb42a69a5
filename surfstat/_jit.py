"""The decorators for compiled loops. numba is loaded when the first of them has to run."""

import sys
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_allowance = 100_000  # steps of about a microsecond that Python may still take in numba's place


class Loop:
    def __init__(self, function: Callable[..., Any], fastmath: set[str] | bool) -> None:
        self.function, self.fastmath = function, fastmath
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.compiled(*arguments, **named)

    @cached_property
    def compiled(self) -> Any:
        # Threads may arrive here together. All take the first one's, or each would compile its own.
        loop = _compiler().compiled(self.function, self.fastmath, callee=False)
        return vars(self).setdefault("compiled", loop)

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        """The function as Python runs it, with the loops of its module that it calls."""
        names = dict(self.function.__globals__)
        for name, value in names.items():
            if isinstance(value, Loop):
                names[name] = FunctionType(value.function.__code__, names)
        return cast(Callable[..., Any], np.errstate(all="ignore")(names[self.function.__name__]))

    @cached_property
    def callee(self) -> Any:
        """What another compiled loop calls."""
        return _compiler().compiled(self.function, self.fastmath, callee=True)


@cache
def _compiler() -> ModuleType:
    from numba.extending import typeof_impl

    from surfstat import _compiler

    typeof_impl.register(Loop)(lambda loop, context: typeof_impl(loop.callee, context))
    return _compiler


def sized(loop: Function, steps: float) -> Function:
    """The loop for a job of so many steps. A few small jobs are done before numba could load.

    Only for `jit` loops of integers and doubles with + - * / and roots, in which Python and
    compiled code agree to the last bit.
    """
    global _allowance
    if steps > _allowance or _numba_is_loaded():
        return loop
    _allowance -= int(steps)
    return cast(Function, cast(Loop, loop).interpreted)


def _numba_is_loaded() -> bool:
    return "surfstat._compiler" in sys.modules


def jit(function: Function) -> Function:
    """Compile with strict IEEE arithmetic. The function releases the GIL."""
    return cast(Function, Loop(function, False))


def jit_sums(function: Function) -> Function:
    """Like `jit`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return cast(Function, Loop(function, {"reassoc", "contract", "nsz"}))


def jit_finite(function: Function) -> Function:
    """Like `jit_sums`, for input without NaN or inf. Maxima and square roots vectorise too."""
    return cast(Function, Loop(function, True))
