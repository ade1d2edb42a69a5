"""What `compare_map` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from surfstat._types import Array
from surfstat.glm import CSPM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """How closely an effect follows a reference map. `Result.with_comparison` reports it.

    Attributes
    ----------
    r : float
        The correlation of the estimated effect with the reference, weighted by area or length.
    interval : (float, float)
        Where r falls with other subjects, at 1 - `alpha`. Noise draws both towards 0.
    p : float
        Of the permutation test that the true effect does not covary with the reference.
    name, alpha, alternative, family_size, cspm
        As given.
    n_arrangements, seed, warnings
        Of the permutation test.
    reference : (n_vertices,) ndarray
        NaN where it was not compared.

    Examples
    --------
    >>> import surfstat as ss
    >>> axis = ss.Interval(50)
    >>> cspm = ss.fit_glm(ss.random_fields(axis, 30, 8, rng=0), axis).contrast()
    >>> ss.compare_map(cspm, axis.positions, n_resamples=99, rng=0).n_arrangements
    100
    """

    r: float
    interval: tuple[float, float]
    p: float
    name: str
    alpha: float
    alternative: str
    family_size: int
    n_arrangements: int
    seed: int
    warnings: tuple[str, ...]
    reference: Array
    cspm: CSPM

    def plot(
        self, *, ax: Axes | None = None, width: float | None = None, dpi: float | None = None
    ) -> Figure:
        """Draw the effect against the reference, with a dot for each vertex.

        Parameters
        ----------
        ax, width, dpi : optional
            As in `plot_map`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report.figures.comparison import draw_comparison
        from surfstat.report.figures.paper import Paper

        return draw_comparison(self, Paper.of(ax, width, dpi))

    def __repr__(self) -> str:
        from surfstat.report.comparison import MEANING, finding

        return "\n".join([finding(self), MEANING, *(f"Warning: {x}" for x in self.warnings)])
