"""Array aliases, and the helper that makes arrays safe to share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | None


def frozen(array: Array) -> Array:
    """A read-only view; the array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view
