"""Result tables out."""

import csv
import numbers
import os
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from surfstat._atomic import atomic_path


def write_table(path: str | os.PathLike[str], frame: pd.DataFrame) -> None:
    """Write `frame`, without its index, with one line per row: UTF-8 CSV for .csv, else TSV.

    Floats keep every digit and missing values are `n/a`. In text, a tab or line break is
    written as its backslash escape, and what a spreadsheet would run gets a leading apostrophe.

    Parameters
    ----------
    path : str or path
        The file, which is replaced only once it is whole.
    frame : DataFrame
        The table.

    Examples
    --------
    >>> import pandas as pd
    >>> import surfstat as ss
    >>> ss.write_table("people.tsv", pd.DataFrame({"age": [31.5, 40]}))
    >>> ss.read_table("people.tsv")["age"].tolist()
    [31.5, 40.0]
    """
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, frame, delimiter)


def write_rows(file: TextIO, frame: pd.DataFrame, delimiter: str = "\t") -> None:
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_written, frame.columns))
    writer.writerows(map(_written, row) for row in frame.itertuples(index=False, name=None))


def _written(value: Any) -> str:
    if pd.isna(value) is True:
        return "n/a"
    if isinstance(value, numbers.Real):
        return str(value)
    text = re.sub(
        r"[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]",
        lambda match: match[0].encode("unicode_escape").decode(),
        str(value),
    )
    return "'" + text if re.match(r"\s*[=+\-@＝＋－＠].", text) else text
