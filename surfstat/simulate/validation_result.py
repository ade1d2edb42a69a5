"""The outcome of a Monte Carlo validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from surfstat._types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

LEVELS = ("peak", "cluster", "set", "mass", "tfce")
MEASURES = (
    "fwhm", "size_above", "size_above_expected", "n_clusters", "n_clusters_expected",
    "n_all_clusters", "cluster_size_expected", "warned", *LEVELS,
)  # fmt: skip
#: One record for each check of each test of each study; the check `ANY` stands for them all.
CHECKS, ANY = np.dtype([("test", int), ("name", "U60"), ("failed", bool)]), "any check"
#: The Caret paper's N, m and n.
QUANTITIES = {
    "size_above": "N: size above",
    "n_clusters": "m: clusters",
    "cluster_size": "n: cluster size",
}


def binomial_interval(count: int, total: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95% interval of a rate."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The false-positive rates that `validate` measured. Print it for a summary.

    Attributes
    ----------
    description : str
        The contrast, and how the studies were made.
    alpha : float
        The rate that each test should have.
    fwhm : float
        The true smoothness in the domain's unit, or NaN if there is no single value.
    seed : int
        The `rng` that repeats this result.

    Examples
    --------
    >>> import surfstat as ss
    >>> found = ss.simulate.validate(ss.Interval(30), n=12, fwhm=10, n_simulations=10, rng=0)
    >>> found.n_simulations, found.table["method"].tolist()
    (10, ['calibrated'])
    """

    description: str
    alpha: float
    fwhm: float
    seed: int
    _tests: tuple[tuple[str, str], ...]
    _samples: Array  # (samples, tests, measures)
    _checks: Array  # of CHECKS

    @property
    def n_simulations(self) -> int:
        """The number of studies."""
        return len(self._samples)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each method and threshold.

        `fwhm_estimated` is the mean estimate, and `fwhm_pooled` the FWHM of the mean roughness,
        which small samples do not skew. `size_above`, `n_clusters` and `cluster_size` are observed
        means beside their `_expected` ones. `peak`, `cluster` and `set` (and for permutations
        `mass` and `tfce`) are false-positive rates, with 95% limits in `_low` and `_high`.
        `warned` is the share of studies with any warning. `failed_any_check` is the share that
        failed an assumption check, and each check has such a column.
        """
        import pandas as pd

        return pd.DataFrame([self._row(index) for index in range(len(self._tests))])

    def plot(
        self, *, ax: Any = None, width: float | None = None, dpi: float | None = None
    ) -> Figure:
        """Draw the false-positive rates, and observed over expected values.

        Parameters
        ----------
        ax : pair of matplotlib Axes, optional
            Draw on these instead of a new figure.
        width : float, optional
            The figure's width in mm, such as 85 for a journal's column.
        dpi : float, optional
            Its resolution, in dots per inch.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from surfstat.report.figures.validation import plot_validation

        return plot_validation(self, ax, width, dpi)

    def __repr__(self) -> str:
        lines = [
            self.description,
            f"{self.n_simulations:,} null studies, seed {self.seed}, alpha {self.alpha:g}",
        ]
        for index in range(len(self._tests)):
            row = self._row(index)
            true = "" if np.isnan(self.fwhm) else f", true {self.fwhm:g}"
            of_clusters = [
                f"{row['method']}, clusters formed at {row['threshold']}",
                f"  {'FWHM':<28}{row['fwhm_estimated']:.4g} (pooled "
                f"{row['fwhm_pooled']:.4g}){true}",
                *(
                    f"  {title:<28}{row[name]:.4g} observed, {row[f'{name}_expected']:.4g} expected"
                    for name, title in QUANTITIES.items()
                ),
            ]
            lines += [
                "",
                *(of_clusters if row["threshold"] else [row["method"]]),
                *(
                    f"  {f'false positives, {level}':<28}{row[level]:.3f} "
                    f"(95% interval {row[f'{level}_low']:.3f} to {row[f'{level}_high']:.3f})"
                    + ("  too high" if row[f"{level}_low"] > self.alpha else "")
                    for level in LEVELS
                    if level in row
                ),
                *(
                    f"  {f'failed {name} ':<28}{share:.3f}"
                    for name, share in self._failures(index).items()
                ),
                f"  {'any warning':<28}{row['warned']:.3f}",
            ]
        return "\n".join(lines).replace(" nan observed", " none observed")

    def _row(self, index: int) -> dict[str, Any]:
        values = dict(zip(MEASURES, self._samples[:, index].T, strict=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            # A rare sample without any correlation must not make the mean roughness infinite.
            widths = (
                values["fwhm"][values["fwhm"] != 0] if np.median(values["fwhm"]) else np.zeros(1)
            )
            pooled = (widths**-2).mean() ** -0.5
            cluster_size = values["size_above"].sum() / values["n_all_clusters"].sum()
            # Weighted as the observed mean is: by each study's number of clusters.
            counts = values["size_above_expected"] / values["cluster_size_expected"]
            expected_size = values["size_above_expected"].sum() / np.nansum(counts)
        row = {
            "method": self._tests[index][0],
            "threshold": self._tests[index][1],
            "fwhm_true": self.fwhm,
            "fwhm_estimated": values["fwhm"].mean(),
            "fwhm_pooled": pooled,
            **{name: values[name].mean() for name in MEASURES[1:5]},
            "cluster_size": cluster_size,
            "cluster_size_expected": expected_size,
        }
        for level in LEVELS:
            if not np.isnan(values[level]).all():
                count = int((values[level] <= self.alpha * (1 + 1e-9)).sum())
                row[level] = count / self.n_simulations
                row[f"{level}_low"], row[f"{level}_high"] = binomial_interval(
                    count, self.n_simulations
                )
        failures = self._failures(index).items()
        row |= {f"failed_{name.replace(' ', '_')}": share for name, share in failures}
        return row | {"warned": values["warned"].mean()}

    def _failures(self, index: int) -> dict[str, float]:
        own = self._checks[self._checks["test"] == index]
        names = sorted(set(own["name"].tolist()), key=lambda name: (name == ANY, name))
        return {
            name: own["failed"][own["name"] == name].sum() / len(self._samples) for name in names
        }
