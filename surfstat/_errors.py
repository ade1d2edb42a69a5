"""The package's error and warning, and the argument checks that several modules share."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable

from surfstat._wording import named


class InputError(ValueError):
    """Input that cannot be used. The message says what arrived and how to mend it.

    It is a `ValueError`.

    Examples
    --------
    >>> import surfstat as ss
    >>> try:
    ...     ss.Interval(0)
    ... except ss.InputError as error:
    ...     print(error)
    n_vertices is 0; it must be a whole number, 1 or more.
    """


class SurfstatWarning(UserWarning):
    """The analysis ran, but something about it needs the user's attention.

    Those that concern a test are also kept in `Result.warnings`.

    Examples
    --------
    >>> import surfstat as ss
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ss.SurfstatWarning)  # stop at the first
    ...     axis = ss.Interval(101)
    """


def warn(message: str) -> None:
    """Issue a `SurfstatWarning` that points at the user's line of code."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("surfstat."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SurfstatWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Items joined by commas, with a long tail replaced by its count."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def plural(count: int, one: str, many: str | None = None) -> str:
    """`1 row`, `2 rows`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def suggestion(name: str, known: Iterable[object]) -> str:
    """` Did you mean ...?` if a known name is close to `name`, else nothing."""
    lowered = {str(item).lower(): str(item) for item in known}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


def _wrong(name: str, value: object, need: str) -> InputError:
    return InputError(f"{named(name)} is {value!r}; it must be {need}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise _wrong(name, value, f"one of {listing(map(repr, choices))}")


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise _wrong(name, value, "a number between 0 and 1")
    return float(value)


def check_positive(name: str, value: object, *, zero: bool = False, inf: bool = False) -> float:
    """`value` as a float above 0; `zero` and `inf` admit those two ends."""
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not (0 < number < math.inf or (zero and number == 0) or (inf and number == math.inf)):
        need = "0 or more" if zero else "above 0"
        raise _wrong(name, value, f"a number, {need}")
    return number


def check_count(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise _wrong(name, value, f"a whole number, {minimum} or more")
    return int(value)
