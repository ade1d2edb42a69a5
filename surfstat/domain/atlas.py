"""Named regions of a domain."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, frozen

_SIDES = {"lh": "left", "left": "left", "rh": "right", "right": "right"}


class Atlas:
    """A region for each vertex: `labels[v]` indexes `names`, and -1 means none.

    `hemispheres` gives each name's side ("left", "right" or None), so one name can occur twice.
    """

    def __init__(
        self,
        labels: ArrayLike,
        names: Sequence[str],
        *,
        hemispheres: Sequence[str | None] | None = None,
    ) -> None:
        values = np.asarray(labels)
        if values.ndim != 1 or values.dtype.kind not in "iu" or not len(values):
            raise InputError(
                f"The labels have shape {values.shape} and type {values.dtype}; an atlas needs "
                "one integer for each vertex."
            )
        if values.min() < -1 or values.max() >= len(names):
            raise InputError(
                f"The labels run from {values.min()} to {values.max()}, but there are "
                f"{len(names)} names. A label is a position in the names, or -1 for none."
            )
        if hemispheres is not None and len(hemispheres) != len(names):
            raise InputError(
                f"{len(hemispheres)} hemispheres for {len(names)} names; give one each."
            )
        self.labels = frozen(values.astype(np.int32))
        self.names = tuple(str(name) for name in names)
        self.hemispheres = tuple(hemispheres or [None] * len(names))

    def mask(self, *regions: str) -> Array:
        """The vertices in any of the regions. `insula` is both sides; `lh.insula` is the left."""
        return np.isin(self.labels, [index for name in regions for index in self._find(name)])

    def names_at(self, vertices: ArrayLike) -> list[str]:
        """The region of each vertex; an empty string where it has none."""
        labels = self.labels[np.asarray(vertices, int)]
        return [self.names[label] if label >= 0 else "" for label in labels.tolist()]

    def _find(self, region: str) -> list[int]:
        found = [index for index, name in enumerate(self.names) if name == region]
        prefix, _, rest = region.partition(".")
        if not found and prefix in _SIDES:
            pairs = enumerate(zip(self.names, self.hemispheres, strict=True))
            found = [index for index, pair in pairs if pair == (rest, _SIDES[prefix])]
        if not found:
            raise InputError(
                f"The atlas has no region {region!r}.{suggestion(region, self.names)} "
                f"Its regions are {listing(dict.fromkeys(self.names), 40)}."
            )
        return found

    def __repr__(self) -> str:
        return f"<Atlas: {len(self.names)} regions on {len(self.labels):,} vertices>"
