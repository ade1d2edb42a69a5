"""What kind of model a map came from: decided once, by the fit, and saved with the map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surfstat._errors import InputError
from surfstat.design.contrast import ContrastInfo


@dataclass(frozen=True)
class Method:
    """What an estimator says of itself. The field names are those of the saved format."""

    #: For the record alone, as in summary.json. Nothing is decided by it.
    estimator: str = "least squares"
    #: For the table's heading; empty for plain least squares.
    description: str = ""
    #: For the methods paragraph: "A {model} was fitted by {fitted_by}", and then the `sentences`.
    model: str = "general linear model"
    fitted_by: str = ""
    sentences: tuple[str, ...] = ()
    #: What is assumed of the rows' variances: "equal", one "by group", or "any".
    variances: str = "equal"
    #: The df are the design's "residual" ones, "estimated" from the data, or each vertex's "own".
    #: Only in that last case is the statistic not at the map's df, and theory cannot test it.
    df: str = "residual"
    #: Random field theory has no validated law for the map's clusters.
    peaks_only: bool = False
    #: Whose variation the smoothness reflects, beside the residuals'.
    smoothness: str = ""
    #: The df for corrected peak p-values, where these lie further in the tail than the map's hold.
    peak_df: float | None = None


@dataclass(frozen=True)
class ModelInfo:
    """The field names are those of the saved format. A map made elsewhere has the defaults."""

    method: Method = Method()
    formula: str | None = None
    n_columns: int = 0
    #: The rows that were fitted, those that lacked a covariate, and how the others were chosen.
    n_rows: int = 0
    n_dropped: int = 0
    selection: tuple[str, ...] = ()
    #: The number of independent units, where these were declared and hold several rows.
    n_subjects: int | None = None
    #: With a stratum of repeated measures: "within" or "between" subjects.
    error_term: str | None = None
    #: The names of any covariate maps.
    maps: tuple[str, ...] = ()
    #: The measure, with its unit in brackets.
    label: str = ""
    #: The options of the fit and contrast and what follows from them, as `glm.rules` lists them.
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: The null hypothesis in words, with any error term.
    hypothesis: str = ""
    #: What is tested; None for a conjunction, and in files saved before version 3.
    contrast: ContrastInfo | None = None
    #: Those of a conjunction's maps.
    parts: tuple[ModelInfo, ...] = ()
    #: A label for each variate, if they have names.
    variates: tuple[str, ...] = ()

    @property
    def fits(self) -> tuple[ModelInfo, ...]:
        """One for each fitted map behind this one."""
        return self.parts or (self,)


def as_labels(label: Any) -> dict[str, Any]:
    """What a user's label, or list with one for each variate, sets of `ModelInfo`."""
    names = [label] if isinstance(label, str) else () if label is None else label
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f'label is {label!r}; give text such as "Thickness (mm)", or one for each variate.'
        )
    names = tuple(name.strip() for name in names)
    return {"variates": names} if len(names) > 1 else {"label": names[0]} if any(names) else {}
