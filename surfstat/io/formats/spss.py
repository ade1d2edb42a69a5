"""SPSS's .sav and .zsav, through pyreadstat."""

import struct
from typing import Any

from surfstat._errors import InputError
from surfstat.io.formats.base import Format
from surfstat.io.formats.labelled import foreign, with_labels
from surfstat.io.stream import MAX_INFLATION, File, optional, short


def read(file: File) -> Any:
    if file.zipped:
        raise InputError("it is a gzipped SPSS file; unpack it.")
    order = "<" if file.head[64] else ">"
    _, _, packing, _, rows = struct.unpack_from(f"{order}5i", file.head, 64)
    # The library sets room aside for every row that the header promises.
    if rows > file.size * (MAX_INFLATION if packing == 2 else 1):
        raise short(f"{rows:,} rows", f"{file.size:,} bytes")
    library = optional("pyreadstat")
    with foreign():
        codes, meta = library.read_sav(str(file.path))
    labels = codes.assign(
        **{name: codes[name].map(known) for name, known in meta.variable_value_labels.items()}
    )
    return with_labels(codes, labels, file)


FORMAT = Format("SPSS table", read, rb"\$FL[23]", gives="table")
