"""Named values with no neighbours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from surfstat._errors import InputError, listing, suggestion
from surfstat._types import Array, frozen
from surfstat.domain.base import Domain, Part, assembled
from surfstat.domain.cells import Cells
from surfstat.domain.names import match_names


class Regions(Domain):
    """Parcels, volumes or scalar outcomes: named values, none of which is next to another.

    Each region is a vertex of size 1. There are no clusters and no smoothness, so `rft_test`
    corrects by Holm's rule, and `permutation_test` by step-down of the maximum statistic.

    Parameters
    ----------
    names : iterable of str
        One for each column of the data, all different.

    Attributes
    ----------
    names : tuple of str
        As given.

    Examples
    --------
    >>> import surfstat as ss
    >>> peaks = [[61, 1.2], [58, -0.4], [64, 0.3], [60, -0.9]]
    >>> ss.fit_glm(peaks, ss.Regions(["knee", "hip"])).contrast().effect.round(2).tolist()
    [60.75, 0.05]
    """

    dimension = 0
    _point = ("region", "regions")
    names: tuple[str, ...]

    def __init__(self, names: Iterable[str]) -> None:
        listed = isinstance(names, Iterable) and not isinstance(names, str | bytes)
        given = tuple(map(str, names)) if listed else ()
        if not given:
            raise InputError(
                f"Regions needs a list of names, one for each column of the data, not {names!r}."
            )
        if twice := [name for name, count in Counter(given).items() if count > 1]:
            raise InputError(
                f"More than one region is called {listing(twice)}. Make the names differ, as in "
                "lh.insula and rh.insula."
            )
        none = np.empty(0, np.int32)
        cells = Cells(np.ones(len(given), bool), none.reshape(0, 2), np.empty(0), none)
        assembled(self, cells, names=given, unit="", parts=(Part(0, len(given)),))

    @cached_property
    def vertex_sizes(self) -> Array:
        """(n_vertices,) 1 for each region in `mask`, and otherwise 0."""
        return frozen(self.mask.astype(float))

    def named(self, *names: str) -> Array:
        """The regions that have any of some names, in any usual spelling.

        Parameters
        ----------
        *names : str
            "lh.insula" finds L_insula_thickavg, and "insula" both sides.

        Returns
        -------
        (n_vertices,) ndarray of bool
        """
        mask = np.zeros(self.n_vertices, bool)
        for name in names:
            exact = np.array(self.names) == name
            found = exact if exact.any() else match_names([name], self.names) == 0
            if not found.any():
                raise InputError(
                    f"There is no region {name!r}.{suggestion(name, self.names)} The regions are "
                    f"{listing(self.names, 40)}."
                )
            mask |= found
        return mask

    def __repr__(self) -> str:
        inside = np.array(self.names)[self.mask]
        of = f" of {self.n_vertices:,}" * (len(inside) < self.n_vertices)
        return f"<Regions: {len(inside):,}{of} ({listing(inside, 3)})>"
