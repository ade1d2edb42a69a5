"""Elastic registration, which parts each curve into its amplitude and its timing.

The method is that of Srivastava et al. (2011), and the tests follow Pataky et al. (2022).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfstat._blocks import count_workers
from surfstat._errors import InputError, listing, plural, warn
from surfstat._progress import progress_bar
from surfstat._types import Array
from surfstat._wording import option
from surfstat.domain.angles import wrapping_caution
from surfstat.domain.interval import Interval

_ITERATIONS, _TOLERANCE = 5, 0.01  # of the template, and the relative change that ends them
# Curves × nodes² from which processes repay the seconds that each takes to start.
_WORTH_PROCESSES = 3e5


@dataclass(frozen=True, eq=False)
class Registration:
    """Curves parted into amplitude and timing, from `register`.

    Attributes
    ----------
    amplitude : (n_curves, n_nodes) ndarray
        The aligned curves.
    timing : (n_curves, n_nodes) ndarray
        How much later each curve reaches what the aligned curves show at a node, in the axis's
        unit. It is 0 at both ends, and near 0 on average. Warps move in whole nodes, so two
        curves can have the very same timing.

    Examples
    --------
    >>> import surfstat as ss
    >>> parts = ss.register([[0, 1, 4, 1, 0, 0], [0, 0, 1, 4, 1, 0]], ss.Interval(6))
    >>> parts.amplitude.shape, parts.timing.shape
    ((2, 6), (2, 6))
    """

    amplitude: Array
    timing: Array


def register(
    data: ArrayLike, interval: Interval, *, n_jobs: int | None = None, progress: bool | None = None
) -> Registration:
    """Warp each curve's axis towards a common mean, to tell being late from being smaller.

    Register all curves together, whatever their group. Then test `amplitude` and `timing` by
    `permutation_test` with `family_size=2`. Timing is centred on its own mean, so only differences
    in it can be tested. It needs fdasrsf: `pip install 'surfstat[register]'`.

    Parameters
    ----------
    data : (n_curves, n_nodes) array_like
        Smooth curves without gaps. The time taken grows with the square of the nodes.
    interval : Interval
        Their axis. Its ends stay in place, so it cannot be periodic.
    n_jobs : int, optional
        Processes to use. The default is all cores.
    progress : bool, optional
        Whether to show a progress bar. By default on slow runs in a terminal or notebook.

    Returns
    -------
    Registration
        `amplitude` and `timing`, each shaped like `data`.

    Examples
    --------
    >>> import numpy as np
    >>> import surfstat as ss
    >>> axis = ss.Interval(41)
    >>> bumps = np.exp(-(((axis.positions - [[17], [20], [23]]) / 4) ** 2))
    >>> ss.register(bumps, axis).timing[:, 20].round().astype(int).tolist()
    [-3, 0, 3]
    """
    curves, workers = checked_curves(data, interval), count_workers(n_jobs)
    library, positions = elastic_library(), interval.positions
    from joblib import Parallel, delayed

    if caution := wrapping_caution(curves, [f"curve {i + 1}" for i in range(len(curves))]):
        warn(caution)
    # The warps are found on an even axis from 0 to 1, and free of the values' unit.
    own = (positions - positions[0]) / np.ptp(positions)
    even = np.linspace(0, 1, len(own))
    scaled = np.array([np.interp(even, own, x) for x in curves]) / np.ptp(curves, axis=1).mean()
    workers = workers if curves.size * len(own) >= _WORTH_PROCESSES else 1
    with (
        progress_bar("Registering", (_ITERATIONS + 2) * len(curves), progress) as advance,
        Parallel(workers, return_as="generator") as pool,  # fdasrsf holds the GIL
    ):

        def matched(template: Array, slopes: Array) -> Array:
            warps = []
            for warp in pool(delayed(library.optimum_reparam)(template, even, q) for q in slopes):
                warps.append(warp)
                advance(1)
            return np.array(warps)

        warps = np.array([np.interp(own, even, x) for x in _warps(scaled, matched, library)])
    warps[:, 0], warps[:, -1] = 0, 1
    aligned = [np.interp(warp, own, x) for warp, x in zip(warps, curves, strict=True)]
    return Registration(np.array(aligned), (warps - own) * np.ptp(positions))


def _warps(curves: Array, matched: Callable[[Array, Array], Array], library: Any) -> Array:
    """Each curve's centred warp to the Karcher mean of the square-root slope functions.

    These are the steps of fdasrsf's `srsf_align`, which cannot report its progress.
    """
    axis = np.linspace(0, 1, curves.shape[1])

    def slopes_of(values: Array) -> Array:
        return np.ascontiguousarray(library.f_to_srsf(values.T, axis).T)

    slopes = slopes_of(curves)
    central = np.linalg.norm(slopes - slopes.mean(axis=0), axis=1).argmin()
    centring = library.SqrtMeanInverse(matched(slopes[central], slopes).T)
    template = slopes_of(np.interp(centring, axis, curves[central]))
    for _ in range(_ITERATIONS):
        warps = matched(template, slopes)
        aligned = [np.interp(warp, axis, x) for warp, x in zip(warps, curves, strict=True)]
        before, template = template, slopes_of(np.array(aligned)).mean(axis=0)
        if np.linalg.norm(template - before) < _TOLERANCE * np.linalg.norm(before):
            break
    warps = matched(template, slopes)
    centring = library.SqrtMeanInverse(warps.T)
    return np.array([np.interp(centring, axis, warp) for warp in warps])


def elastic_library() -> Any:
    try:
        from fdasrsf import utility_functions
    except ImportError:
        raise InputError(
            "Registration needs another package: pip install fdasrsf (or 'surfstat[register]')"
        ) from None
    return utility_functions


def checked_curves(data: ArrayLike, interval: object) -> Array:
    if not isinstance(interval, Interval) or interval.periodic or not interval.mask.all():
        raise InputError(
            f"Registration needs a whole Interval that is not periodic, and got {interval!r}. To "
            f"search a part of it, register first and then test with {option('within')}"
        )
    try:
        curves: Array = np.ma.filled(np.ma.asarray(data, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The curves must be numbers, with one a row ({error}).") from None
    n = interval.n_vertices
    if curves.shape[1:] != (n,) or len(curves) < 2 or n < 5:
        raise InputError(
            f"The data have shape {curves.shape}, and the interval has {n} nodes. Registration "
            "needs (curves, nodes): 2 or more curves of one variate, with 5 or more nodes."
        )
    gaps, flat = ~np.isfinite(curves).all(axis=1), (curves == curves[:, :1]).all(axis=1)
    for wrong, fault in ((gaps, "with gaps"), (flat, "that are constant")):
        if wrong.any():
            raise InputError(
                f"Curves {fault} cannot be registered, and there "
                f"{'is' if wrong.sum() == 1 else 'are'} {plural(int(wrong.sum()), 'such curve')}: "
                f"row {listing(np.flatnonzero(wrong) + 1)}, counted from 1. Leave them out."
            )
    return curves
