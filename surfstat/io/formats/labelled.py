"""What the formats read by other libraries share: their errors, and codes that have labels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from surfstat._errors import InputError, SurfstatWarning, listing, warn
from surfstat.io.stream import File


@contextmanager
def foreign() -> Iterator[None]:
    """Around a library that raises, and warns of, anything at all when a file is damaged."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except (InputError, MemoryError, SurfstatWarning):
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:160]
            raise InputError(f"it is damaged or cut short ({reason}).") from None


def with_labels(codes: Any, labels: dict[str, dict[Any, str]], file: File) -> Any:
    """Columns in which every code has a label become groups, in the order of their codes."""
    import pandas as pd

    table = codes.copy()
    for name, words in labels.items():
        known = sorted(codes[name].dropna().unique())
        worded = {code: words[code] for code in known if words.get(code, code) != code}
        if worded and len(worded) == len(known):
            levels = list(dict.fromkeys(worded.values()))
            table[name] = pd.Categorical(codes[name].map(worded), levels)
        elif worded:
            shown = listing(f"{code} = {label}" for code, label in worded.items())
            warn(
                f"{file.path}: only some values of {name!r} have labels ({shown}), so it keeps its "
                "codes. If one of them means missing, declare it so."
            )
    return table
