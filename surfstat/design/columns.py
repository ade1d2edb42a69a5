"""Checks on the table columns that a model uses, so that a typing slip never changes the model."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, listing, plural, suggestion, warn
from surfstat._types import Array

if TYPE_CHECKING:
    import pandas as pd

_MISSING = {"", "n/a", "nan", "#n/a"}
_FEW_LEVELS = 8
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?"
    rf"|(\d\d?[-/. ]*{_MONTH}|{_MONTH} \d\d?,?)[-/ ]?\d\d(\d\d)?)([ T]\d\d?:.*)?",
    re.IGNORECASE,
)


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
    """A column by name. "group:subject" labels each combination of several columns."""
    if table is None:
        raise InputError(f"{purpose} names the column {name!r}, but no table was given.")
    if name not in table.columns:
        parts = [part.strip() for part in str(name).split(":")]
        if set(parts) <= set(table.columns):
            labels = table[parts].apply(as_text).agg(":".join, axis=1)
            return labels.mask(table[parts].isna().any(axis=1)).rename(name)
        raise InputError(
            f"{purpose} names {name!r}, which is not a column of the table."
            f"{suggestion(name, table.columns)} Its columns are {listing(table.columns, 30)}."
        )
    return table[name]


def as_text(values: Iterable[Any]) -> list[str]:
    """Values as a person would type them, and "" where missing."""
    import pandas as pd

    # One missing value makes pandas hold whole numbers as floats.
    return [
        "" if pd.isna(x) is True else f"{x:.15g}" if isinstance(x, float) else str(x)
        for x in values
    ]


@dataclass(frozen=True)
class Criteria:
    """What a column's value must meet: pairs of a comparison and its values."""

    tests: tuple[tuple[str, list[str]], ...]


def parse_select(specs: Iterable[str] | None) -> dict[str, Criteria]:
    """What to keep in each column, from texts such as "group=A,B", "site!=C" or "age<30"."""
    where: dict[str, Criteria] = {}
    for spec in specs or ():
        parts = re.fullmatch(r"\s*(\S.*?)\s*(!=|<=|>=|<|>|==?)\s*(\S.*)", spec)
        if not parts:
            raise InputError(
                f"--select {spec!r} is not of the form COLUMN=A,B, which lists the values to keep, "
                "COLUMN!=A,B, or a comparison such as 'age<30'."
            )
        name, sign, wanted = parts.groups()
        levels = next(csv.reader([wanted], skipinitialspace=True)) or [""]
        test = (sign.replace("==", "="), [level.strip() for level in levels])
        where[name] = Criteria((*where.get(name, Criteria(())).tests, test))
    return where


def rows_where(
    table: pd.DataFrame | None, where: Mapping[str, Any], *, strict: bool = True
) -> Array:
    """A mask of the rows that have, in each named column, the given value or one of several.

    A value that no row has is taken for a slip and refused, if `strict`.
    """
    keep = np.ones(0 if table is None else len(table), bool)
    for name, wanted in where.items():
        codes, distinct = column(table, name, "--select").factorize()
        if not isinstance(wanted, Criteria):
            several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            wanted = Criteria((("=", as_text(wanted if several else [wanted])),))
        for sign, levels in wanted.tests:
            meets = _meeting(name, distinct, sign, levels, strict)
            keep &= np.append(meets, False)[codes]  # A missing value has the code -1.
        if (codes < 0).any() and all(sign != "=" for sign, _ in wanted.tests):
            warn(f"--select also leaves out {plural((codes < 0).sum(), 'row')} with no {name}.")
    if strict and where and not keep.any():
        raise InputError("No row meets every --select.")
    return keep


def check_listed(table: pd.DataFrame, name: str, wanted: Any) -> None:
    """Refuse a value to keep that no row has, where the other rows are gone already."""
    if isinstance(wanted, Criteria):
        wanted = Criteria(tuple(test for test in wanted.tests if test[0] == "=")[:1])
    rows_where(table, {name: wanted})


def _meeting(name: str, distinct: Any, sign: str, levels: list[str], strict: bool) -> Array:
    import pandas as pd

    values = as_text(distinct)
    numbers, asked = (pd.to_numeric(np.array(x, object), errors="coerce") for x in (values, levels))
    if sign in _ORDERS:
        if np.isnan(numbers).any() or len(levels) > 1 or np.isnan(asked).any():
            raise InputError(
                f"--select {name}{sign}{','.join(levels)} needs one number, and a column of "
                f"numbers; {name} holds {listing(values, 6)}. List levels as {name}=A,B."
            )
        return np.asarray(_ORDERS[sign](numbers, asked[0]))
    if distinct.dtype.kind in "iuf":
        levels = [as_text([x])[0] or level for x, level in zip(asked, levels, strict=True)]
    for level in (level for level in levels if strict and level not in values):
        raise InputError(
            f"--select: no row has {name} = {level!r}.{suggestion(level, values)} The values are "
            f"{listing(values, 30)}."
        )
    return np.asarray(np.isin(values, levels) == (sign == "="))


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
        if not labels and _packed_dates(values):
            warn(
                f"The column {values.name!r} seems to hold dates like 20240131, which as numbers "
                "jump at each month's end, so their slope is wrong. Convert them to days or years."
            )
        plain = values.isna().any() or not types.is_integer_dtype(values)
        return values.astype(float if plain or not labels else np.int64)
    elif not labels and _holds_dates(values):
        raise InputError(
            f"The column {values.name!r} holds dates or durations. Convert it to numbers, such as "
            f"days since the first visit. If each date is a group, write C({values.name})."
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


def _holds_dates(values: pd.Series) -> bool:
    given = [text for text in as_text(values.unique()) if text.strip().lower() not in _MISSING]
    dates = sum(bool(_DATE.fullmatch(text)) for text in given)
    return values.dtype.kind in "mM" or 2 * dates > len(given)


def _packed_dates(values: pd.Series) -> bool:
    given = values.dropna().unique()
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    return len(given) > 2 and all(re.fullmatch(pattern, text) for text in as_text(given[:100]))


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
    # Digits kept as text on purpose, such as "1" and "2", are labels; measurements rarely repeat.
    quoted = all(isinstance(value, str) for value in original.dropna())
    marked = numbers.isna().sum() > original.isna().sum()
    count = numbers.nunique()
    if not quoted or marked:
        return numbers
    if count <= _FEW_LEVELS or (2 * count <= numbers.count() and not (numbers % 1).any()):
        if count > _FEW_LEVELS:
            warn(
                f"The column {text.name!r} holds digits as text, which are fitted as {count} "
                "groups. If it is a quantity, convert it with pandas.to_numeric."
            )
        return None
    warn(
        f"The column {text.name!r} holds {count} different numbers as text, which are fitted as a "
        f"slope. If they are group labels, write C({text.name}) in the model."
    )
    return numbers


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
