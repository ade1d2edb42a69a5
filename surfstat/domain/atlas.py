"""Named regions of a domain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, listing, suggestion, warn
from surfstat._types import Array, frozen
from surfstat.domain.base import Domain, as_maps, check_domain
from surfstat.domain.names import match_names, parse_name
from surfstat.domain.regions import Regions

if TYPE_CHECKING:
    import pandas as pd

_BATCH = 4_000_000  # values that are averaged at a time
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

    def means(self, data: Any, domain: Domain) -> pd.DataFrame:
        """Each map's mean in each region, weighted by area, within the domain's mask.

        Parameters
        ----------
        data : (n_maps, n_vertices) array_like
            Or one map, or a stack on disk, which is read in parts. NaN is left out of a mean.
        domain : Domain
            Gives the areas, or lengths. Take a `subset` first to leave out the medial wall.

        Returns
        -------
        DataFrame
            A row for each map, and a column for each region that meets the mask, named like
            "lh.insula" where the side is known. `Regions(means.columns)` is its domain.
        """
        import pandas as pd

        names, means = parcel_means(self, data, domain)
        if means.ndim > 2:
            raise InputError("The data have variates; average one measure at a time.")
        return pd.DataFrame(
            means, data.index if hasattr(data, "iloc") and data.ndim == 2 else None, names
        )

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


def check_atlas(atlas: Atlas, domain: Domain) -> None:
    n = domain.n_vertices
    if not isinstance(atlas, Atlas) or len(atlas.labels) != n:
        raise InputError(
            f"The atlas is {atlas!r}; it must be an Atlas on the domain's {n:,} vertices."
        )
    for part in domain.parts:
        sides = {
            atlas.hemispheres[i] for i in np.unique(atlas.labels[part.start : part.stop]) if i >= 0
        }
        if part.hemisphere and len(sides) == 1 and sides - {part.hemisphere, None}:
            raise InputError(
                f"The atlas has the {sides.pop()} hemisphere where the surface has the "
                f"{part.hemisphere}. Read it with read_atlas(..., domain=surface)."
            )


def parcels(atlas: Atlas, domain: Domain) -> tuple[list[str], Array]:
    """Names that say their side, and each vertex's position among them, or -1.

    A label that two hemispheres share becomes two parcels.
    """
    check_atlas(atlas, check_domain(domain))
    numbers: dict[str, int] = {}
    owner = np.full(domain.n_vertices, -1)
    for part in domain.parts:
        labels, position = atlas.labels[part.start : part.stop], np.full(len(atlas.names) + 1, -1)
        for label in np.unique(labels[labels >= 0]):
            name, side = atlas.names[label], atlas.hemispheres[label] or part.hemisphere
            name = f"{side[0]}h.{name}" if side and not parse_name(name)[0] else name
            position[label] = numbers.setdefault(name, len(numbers))
        owner[part.start : part.stop] = position[labels]
    return list(numbers), owner


def parcel_means(atlas: Atlas, data: Any, domain: Domain) -> tuple[list[str], Array]:
    """The parcels that meet the mask, and (maps, parcels[, variates]) means."""
    from scipy.sparse import csr_array

    names, owner = parcels(atlas, domain)
    inside = np.flatnonzero(domain.mask & (owner >= 0))
    if not len(inside):
        raise InputError("No region of the atlas meets the domain's mask.")
    met, rows = np.unique(owner[inside], return_inverse=True)
    if outside := np.delete(names, met).tolist():
        warn(f"Outside the mask, and so left out of the regional means: {listing(outside)}.")
    sizes = np.maximum(domain.vertex_sizes[inside], 1e-100)
    weights = csr_array((sizes, (rows, np.arange(len(inside)))))
    if hasattr(data, "iloc") or len(getattr(data, "shape", ())) < 2:
        data = np.atleast_2d(as_maps(data, domain))
    if not data.shape[0]:
        raise InputError("The data hold no map.")
    step, found = max(_BATCH // int(np.prod(data.shape[1:])), 1), []
    for start in range(0, data.shape[0], step):
        block = as_maps(data[start : start + step], domain).swapaxes(0, 1)[inside]
        values = block.reshape(len(inside), -1)
        present = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            means = weights @ np.where(present, values, 0) / (weights @ present)
        found.append(means.reshape(-1, *block.shape[1:]).swapaxes(0, 1))
    return [names[index] for index in met], np.concatenate(found)


def match_atlas(regions: Regions, atlas: Atlas, domain: Domain) -> tuple[Array, str]:
    """Each vertex's region by its parcel's name, or -1; and words on the names that differ."""
    names, owner = parcels(atlas, domain)
    found = match_names(regions.names, names)
    lost = [name for index, name in enumerate(regions.names) if index not in found]
    if len(lost) == regions.n_vertices:
        raise InputError(
            f"No region ({listing(lost, 4)}) can be matched by name with one parcel of the atlas "
            f"({listing(names, 4)}). Give the atlas that the regions came from, with one measure "
            "of each; or give no surface, for a forest plot."
        )
    remark = ""
    if lost:
        remark = f"Not painted, since their names match no one parcel: {listing(lost, 80)}."
        if spare := [name for name, index in zip(names, found, strict=True) if index < 0]:
            remark += f" Parcels without a region: {listing(spare, 80)}."
    return np.append(found, -1)[owner], remark
