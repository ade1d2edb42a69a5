"""How an analysis came about, for reports and saved files."""

from __future__ import annotations

import platform
from dataclasses import dataclass

from surfstat._version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "nibabel")


@dataclass(frozen=True)
class Provenance:
    """`smoothing` is the FWHM that the command applied to the data before fitting, if any.

    `significance` names the p-value that the user chose to decide by. `member` tells this analysis
    from the others of its family, as a tract's name does. `reduction` is the sentence on how the
    command made regional values from vertices.
    """

    versions: dict[str, str]
    command: str | None = None
    smoothing: float | None = None
    significance: str | None = None
    member: str = ""
    reduction: str = ""

    @staticmethod
    def now(
        command: str | None = None, smoothing: float | None = None, significance: str | None = None
    ) -> Provenance:
        from importlib.metadata import version

        versions = {"surfstat": __version__, "python": platform.python_version()}
        return Provenance(
            versions | {name: version(name) for name in _LIBRARIES},
            command,
            smoothing,
            significance,
        )
