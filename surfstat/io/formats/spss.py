"""SPSS's .sav and .zsav, through pyreadstat."""

import struct
import subprocess
import sys
from typing import Any

from surfstat._errors import InputError
from surfstat.io.formats.base import Format
from surfstat.io.formats.labelled import foreign, with_labels
from surfstat.io.stream import MAX_INFLATION, File, optional, short

_TRIAL = "import sys, pyreadstat; pyreadstat.read_sav(sys.argv[1])"


def read(file: File) -> Any:
    if file.zipped:
        raise InputError("it is a gzipped SPSS file; unpack it.")
    order = "<" if file.head[64] else ">"
    _, _, packing, _, rows = struct.unpack_from(f"{order}5i", file.head, 64)
    # The library sets room aside for every row that the header promises.
    if rows > file.size * (MAX_INFLATION if packing == 2 else 1):
        raise short(f"{rows:,} rows", f"{file.size:,} bytes")
    library = optional("pyreadstat")
    # A damaged file can crash the library, so another process tries it first.
    trial = [sys.executable, "-P", "-c", _TRIAL, str(file.path)]
    if subprocess.run(trial, capture_output=True, check=False).returncode not in (0, 1):
        raise InputError("it is damaged; save it again from SPSS.")
    with foreign():
        codes, meta = library.read_sav(str(file.path))
    return with_labels(codes, meta.variable_value_labels, file)


FORMAT = Format("SPSS table", read, rb"\$FL[23]", gives="table")
