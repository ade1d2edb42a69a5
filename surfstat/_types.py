"""Array aliases, and the two helpers by which packages share arrays and objects."""

from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | None
Inner = TypeVar("Inner", covariant=True)


class HasInner(Protocol[Inner]):
    @property
    def _inner(self) -> Inner: ...


def inner(public: HasInner[Inner]) -> Inner:
    """What a public object shares with the other packages, and not with users.

    That is a `Domain`'s `Cells`, a `Design`'s `Layout`, a `CSPM`'s `Origin`, a `Result`'s `Record`.
    """
    return public._inner


def frozen(array: Array) -> Array:
    """A read-only view; the array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view
