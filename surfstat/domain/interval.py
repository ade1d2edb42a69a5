"""Intervals and loops."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surfstat._errors import InputError, check_choice, check_count, check_positive
from surfstat._types import Array, frozen
from surfstat._wording import option
from surfstat.domain.base import Domain, Part, assembled
from surfstat.domain.cells import Cells


class Interval(Domain):
    """A curve's axis, such as time, a gait cycle or the distance along a tract.

    Its vertices are also called nodes. It has all that a `Domain` has.

    Parameters
    ----------
    n_vertices : int
        The number of nodes.
    spacing : float
        The step between nodes, in `unit`. The first node is at 0.
    positions : (n_vertices,) array_like, optional
        Instead of `spacing`, where each node lies. They must increase.
    periodic : bool
        Join the last node to the first, as for the days of a year.
    period : float, optional
        The length of that loop. By default the closing step is the mean of the others.
    sampling : {"node", "element"}
        With "node" the curve ends at its outer nodes. With "element" each value stands for a cell
        around its node, so the curve reaches half a step further at every end.
    unit : str
        Labels tables and plots.

    Attributes
    ----------
    positions : (n_vertices,) ndarray
        Where each node lies, in `unit`.
    period : float or None
        The length of the loop, if it is one.
    sampling : str
        As given.

    Examples
    --------
    >>> import surfstat as ss
    >>> ss.Interval(101, spacing=0.01, unit="s")
    <Interval: 101 vertices, length 1 s>
    >>> ss.Interval(365, periodic=True, unit="day").length
    365.0
    """

    dimension = 1
    positions: Array
    period: float | None
    sampling: str

    def __init__(
        self,
        n_vertices: int,
        *,
        spacing: float = 1.0,
        positions: ArrayLike | None = None,
        periodic: bool = False,
        period: float | None = None,
        sampling: str = "node",
        unit: str = "",
    ) -> None:
        n = check_count("n_vertices", n_vertices, 3 if periodic else 1)
        spacing = check_positive("spacing", spacing)
        check_choice("sampling", sampling, ("node", "element"))
        if positions is None:
            axis, steps = np.arange(n) * spacing, np.full(n - 1, spacing)
        elif spacing != 1:
            raise InputError("Give either spacing or positions, not both.")
        else:
            axis = _checked_positions(positions, n)
            steps = np.diff(axis)
        if periodic:
            span = float(axis[-1] - axis[0])
            closing = steps.mean() if period is None else check_positive("period", period) - span
            if closing <= 0:
                raise InputError(
                    f"The period is {period}, but the nodes already span {span:g}. If the last "
                    "node repeats the first, leave it out."
                )
            steps, period = np.append(steps, closing), span + float(closing)
        elif period is not None:
            raise InputError(f"A period needs {option('periodic', True)}.")
        first = np.arange(len(steps), dtype=np.int32)
        edges = np.column_stack([first, (first + 1) % n])
        outer = steps if len(steps) else np.array([spacing])
        before = np.roll(steps, 1) if periodic else np.append(outer[0], steps)
        after = steps if periodic else np.append(steps, outer[-1])
        assembled(
            self,
            Cells(np.ones(n, bool), edges, steps, first, steps=np.column_stack([before, after])),
            positions=frozen(axis),
            period=period,
            sampling=sampling,
            unit=unit,
            parts=(Part(0, n),),
        )

    @property
    def periodic(self) -> bool:
        """Whether the last node is joined to the first."""
        return self.period is not None

    @property
    def length(self) -> float:
        """Total length, gaps left out."""
        return self.size

    @cached_property
    def vertex_sizes(self) -> Array:
        """(n_vertices,) the length that each node stands for; 0 outside `mask`."""
        if self.sampling == "element":
            return frozen(self._inner.steps.mean(axis=1) * self.mask)
        return frozen(self._inner.shared_out(self.edges, self.edge_lengths))


def _checked_positions(positions: ArrayLike, n: int) -> Array:
    try:
        axis = np.array(positions, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The positions must be numbers ({error}).") from None
    if axis.shape != (n,):
        raise InputError(f"The positions have shape {axis.shape}; give one for each of {n} nodes.")
    if not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
        raise InputError(
            "The positions must be finite and increase from node to node. Sort them, and the "
            "data's columns with them."
        )
    return axis
