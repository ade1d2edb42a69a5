"""Stata's .dta, through pandas."""

import io
from typing import Any

from surfstat.io.formats.base import Format
from surfstat.io.formats.grid import content_of
from surfstat.io.formats.labelled import foreign, with_labels
from surfstat.io.stream import File


def read(file: File) -> Any:
    import pandas as pd

    with foreign(), pd.read_stata(io.BytesIO(content_of(file)), iterator=True) as reader:
        codes = reader.read(convert_categoricals=False)
        # pandas refuses to apply a set of labels in which two codes share one.
        sets, known = getattr(reader, "_lbllist", codes.columns), reader.value_labels()
        names = {name: known[each] for name, each in zip(codes, sets, strict=True) if each in known}
    return with_labels(codes, names, file)


FORMAT = Format(
    "Stata table", read, rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", hint=(".dta",), gives="table"
)
