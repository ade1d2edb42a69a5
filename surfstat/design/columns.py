"""Checks on the table columns that a model uses, so that a typing slip never changes the model."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

_ID = re.compile(
    r"(subject|subj|sub|participant|patient|person|animal)"
    r"[ _.-]?(id|no|nr|num|number|code|label|name)?"
    r"|(fs|pt|r|e|p|i|src_subject)?_?id",
    re.IGNORECASE,
)
_MISSING = {"", "n/a", "nan", "#n/a"}
_MANY_LEVELS = 8


def as_table(table: Any) -> pd.DataFrame:
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise InputError(
            f"The table is a {type(table).__name__}; it must be a DataFrame, or a dict of equally "
            "long columns. Read a file with read_table."
        ) from None
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise InputError(f"The table has more than one column named {listing(twice)}; rename one.")
    return frame


def column(table: pd.DataFrame | None, name: str, purpose: str) -> pd.Series:
    if table is None:
        raise InputError(f"{purpose} names the column {name!r}, but no table was given.")
    if name not in table.columns:
        raise InputError(
            f"{purpose} names {name!r}, which is not a column of the table."
            f"{suggestion(name, table.columns)} Its columns are {listing(table.columns, 30)}."
        )
    return table[name]


def id_columns(table: pd.DataFrame) -> list[str]:
    """The columns whose names say that they tell who each row is."""
    # A column "patient" that holds yes and no is a group.
    return [
        name
        for name in table.columns
        if _ID.fullmatch(name) and (table[name].nunique() > 2 or table[name].is_unique)
    ]


def id_column(table: pd.DataFrame) -> str | None:
    return next(iter(id_columns(table)), None)


def check_same_order(data: Any, table: Any) -> None:
    """Rows are paired by position, so two DataFrames must not label them in different orders."""
    if hasattr(data, "iloc") and hasattr(table, "iloc") and not data.index.equals(table.index):
        reset = any(list(frame.index) == list(range(len(frame))) for frame in (data, table))
        if not reset and set(data.index) == set(table.index):
            raise InputError(
                "The data and the table label the same rows in different orders. Rows are paired "
                "by position: pass table.loc[data.index]."
            )


def cleaned(values: pd.Series, *, labels: bool) -> pd.Series:
    """A column as floats or as categories, with NaN for missing. `labels` forbids floats."""
    import pandas as pd

    types = pd.api.types
    if isinstance(values.dtype, pd.CategoricalDtype) or types.is_bool_dtype(values):
        result = values.astype("category")
    elif types.is_numeric_dtype(values):
        plain = values.isna().any() or not types.is_integer_dtype(values)
        return values.astype(float if plain or not labels else np.int64)
    elif values.dtype.kind in "mM":
        raise InputError(
            f"The column {values.name!r} holds dates or durations. Convert it to numbers, such as "
            "days since the first visit."
        )
    else:
        text = values.map(str, na_action="ignore").astype(object)
        text = text.mask(text.map(lambda x: isinstance(x, str) and x.strip().lower() in _MISSING))
        numbers = None if labels else _as_numbers(text, values)
        if numbers is not None:
            return numbers
        result = text.astype("category")
    _check_spelling(result.cat.remove_unused_categories())
    return result


def _as_numbers(text: pd.Series, original: pd.Series) -> pd.Series | None:
    import pandas as pd

    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    stray = text.notna() & numbers.isna() & (text != "NA")
    commas = text.map(lambda x: bool(re.fullmatch(r"-?\d+,\d+", str(x)))).sum()
    if stray.any() and numbers.notna().sum() + commas >= stray.sum() - commas:
        row = int(stray.to_numpy().argmax())
        raise InputError(
            f"The column {text.name!r} holds numbers, but also "
            f"{listing(map(repr, text[stray].unique()))} "
            f"(first in row {row + 1}). Correct those cells or leave them empty. If the values "
            f"are group labels, write C({text.name}) in the model."
        )
    if stray.any() or numbers.isna().all():
        return None
    # Digits kept as text on purpose, such as "1" and "2", are labels unless there are many.
    quoted = all(isinstance(value, str) for value in original.dropna())
    marked = numbers.isna().sum() > original.isna().sum()
    return None if quoted and not marked and numbers.nunique() <= _MANY_LEVELS else numbers


def _check_spelling(values: pd.Series) -> None:
    seen: dict[str, object] = {}
    for level in values.cat.categories:
        other = seen.setdefault(_spelling(str(level)), level)
        if other != level:
            raise InputError(
                f"The column {values.name!r} has both {other!r} and {level!r}, which differ only "
                "in case, spaces or a full stop. Spell them alike if they are one group, or rename "
                "one if not."
            )


def _spelling(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")
