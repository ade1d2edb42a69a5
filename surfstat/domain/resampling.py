"""Maps, labels and masks from one mesh to another, through spheres that are in register."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import block_diag, csr_array

from surfstat._blocks import thread_map
from surfstat._errors import InputError, check_choice
from surfstat._types import Array
from surfstat._wording import option
from surfstat.domain.sphere import Sphere

METHODS = ("area", "barycentric", "nearest")
_BATCH = 1 << 22  # values


class Resampler:
    """The sparse (targets, sources) weights between two meshes, each of one or more spheres.

    With `total`, each source is shared out among targets; otherwise each target is an average.
    The areas are (vertices,) and default to the spheres' own. A target is missing where less than
    `min_coverage` of its weight falls on sources that are known and inside `mask`.
    """

    def __init__(
        self,
        sources: Sequence[Sphere],
        targets: Sequence[Sphere],
        method: str = "area",
        *,
        total: bool = False,
        source_areas: Array | None = None,
        target_areas: Array | None = None,
        mask: Array | None = None,
        min_coverage: float = 0.5,
    ) -> None:
        check_choice("method", method, METHODS)
        if total and method == "barycentric":
            raise InputError(
                f"{option('method', 'barycentric')} skips sources, so it cannot keep a total. Use "
                f"{option('method', 'area')}."
            )
        parts = [_links(a, b, method) for a, b in zip(sources, targets, strict=True)]
        weights = parts[0] if len(parts) == 1 else csr_array(block_diag(parts, "csr"))
        if method == "area":
            weights.data *= np.repeat(_areas(targets, target_areas), np.diff(weights.indptr))
        if method == "area" or total:
            weights.data /= np.bincount(weights.indices, weights.data)[weights.indices]
        if method == "area" and not total:
            weights.data *= _areas(sources, source_areas)[weights.indices]
        self.weights, self.total, self.min_coverage = weights, total, min_coverage
        self.mask = np.concatenate([each.mask for each in sources]) & (mask is None or mask)
        self._wanted = np.concatenate([each.mask for each in targets])
        self._full = np.maximum(weights @ np.ones(len(self.mask)), 1e-300)

    def maps(self, values: Array) -> Array:
        """(n, sources) to (n, targets) in float64. What is not finite is unknown."""
        result = np.full((len(values), len(self._full)), np.nan)
        step = max(_BATCH // len(self.mask), 1)
        for start in range(0, len(values), step):
            x = np.array(values[start : start + step].T, float, order="C")
            known = np.isfinite(x) & self.mask[:, None]
            x[~known] = 0
            cover = self.weights @ known.astype(float)
            np.divide(
                self.weights @ x,
                1.0 if self.total else cover,
                out=result[start : start + step].T,
                where=self._enough(cover.T).T,
            )
        return result

    def labels(self, keys: Array, none: float) -> Array:
        """(sources,) to (targets,): the key with the most weight, or `none` where missing."""
        known = self.mask & np.isfinite(keys)
        result = np.full(len(self._full), none, keys.dtype)
        names, numbers = np.unique(keys[known], return_inverse=True)
        places = (np.flatnonzero(known), numbers)
        votes = self.weights @ csr_array((np.ones(len(numbers)), places), (len(keys), len(names)))
        rows = np.repeat(np.arange(len(result)), np.diff(votes.indptr))
        # Ties go to the lowest key.
        order = np.lexsort((votes.indices, -votes.data, rows))
        enough = self._enough(self.weights @ known.astype(float))
        result[enough] = names[votes.indices[order[votes.indptr[:-1][enough]]]]
        return result

    def coverage(self, known: Array) -> Array:
        """(targets,) the share of each one's weight that is on `known` sources inside `mask`."""
        return np.asarray(self.weights @ (known & self.mask).astype(float) / self._full)

    def _enough(self, cover: Array) -> Array:
        least = (self.min_coverage - 1e-9) * self._full
        return np.asarray((cover > 0) & (cover >= least) & self._wanted)


def _links(source: Sphere, target: Sphere, method: str) -> csr_array:
    """(targets, sources) before any scaling."""
    if method == "barycentric":
        return source.barycentric(target)
    find = Sphere.nearest if method == "nearest" else Sphere.barycentric
    list(thread_map(lambda sphere: sphere.tree, (source, target)))
    forward, back = thread_map(lambda pair: find(*pair), ((source, target), (target, source)))
    if (
        method == "nearest"
    ):  # FreeSurfer's nnfr: sources that no target chose choose for themselves.
        unlinked = np.bincount(forward.indices, minlength=len(source)) == 0
        return csr_array(forward + _rows(back, unlinked).T)
    # Workbench's ADAP_BARY_AREA: gather where the sources are denser, interpolate elsewhere.
    reverse = csr_array(back.T)
    reverse.sort_indices()
    forward.sort_indices()
    denser = np.diff(reverse.indptr) > np.diff(csr_array(reverse.multiply(forward)).indptr)
    return _rows(reverse, denser) + _rows(forward, ~denser)


def _rows(matrix: csr_array, kept: Array) -> csr_array:
    """The matrix with its other rows emptied, in place."""
    matrix.data *= np.repeat(kept, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix


def _areas(spheres: Sequence[Sphere], given: Array | None) -> Array:
    """A vertex without area still has a value, which counts where nothing else does."""
    areas = np.concatenate([each.areas for each in spheres]) if given is None else given
    return np.asarray(np.maximum(areas, 1e-12 * areas.mean()))
