"""Stata's .dta, through pandas."""

import io
from typing import Any

from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import content_of
from surfstat.io.formats.labelled import foreign, with_labels
from surfstat.io.stream import File


def read(file: File) -> Any:
    import pandas as pd

    content = content_of(file)
    with foreign():
        codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labels = pd.read_stata(io.BytesIO(content))
    return with_labels(codes, labels, file)


FORMAT = Format(
    "Stata table", read, rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", hint=(".dta",), gives="table"
)
