"""Named regions of a domain."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, frozen

_SIDES = {"lh": "left", "left": "left", "rh": "right", "right": "right"}


class Atlas:
    """A named region for each vertex. `read_atlas` reads one from files.

    Parameters
    ----------
    labels : (n_vertices,) array_like of int
        Each vertex's region as a position in `names`, or -1 for none.
    names : sequence of str
        The regions' names.
    hemispheres : sequence, optional
        Each name's side ("left", "right" or None), so that one name can occur twice.

    Attributes
    ----------
    labels : (n_vertices,) ndarray of int
        As given.
    names, hemispheres : tuple
        One entry for each region.

    Examples
    --------
    >>> import surfstat as ss
    >>> atlas = ss.Atlas([0, 0, -1, 1], ["insula", "insula"], hemispheres=["left", "right"])
    >>> atlas.mask("lh.insula").tolist()
    [True, True, False, False]
    >>> atlas.names_at([2, 3])
    ['', 'insula']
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
        """The vertices in any of some regions.

        Parameters
        ----------
        *regions : str
            Names. "insula" is both sides; "lh.insula" or "left.insula" is the left.

        Returns
        -------
        (n_vertices,) ndarray of bool
        """
        return np.isin(self.labels, [index for name in regions for index in self._find(name)])

    def names_at(self, vertices: ArrayLike) -> list[str]:
        """The region of each of some vertices.

        Parameters
        ----------
        vertices : (n,) array_like of int
            Vertex numbers, from 0.

        Returns
        -------
        list of str
            An empty string where a vertex has none.
        """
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
