"""FreeSurfer's lists of vertices."""

from surfstat._errors import InputError
from surfstat.io.contents import Contents
from surfstat.io.formats.base import Format
from surfstat.io.stream import Cursor, File, integers


def read(file: File) -> Contents:
    cursor = Cursor(file.whole())
    cursor.line()
    members = integers(cursor.table(int(cursor.line()), 5)[:, 0])
    cursor.finish()
    if (members < 0).any():
        raise InputError("it has negative vertex numbers, as the label of a volume does.")
    return Contents("FreeSurfer label", members=members)


FORMAT = Format("FreeSurfer", read, rb"#(!ascii )?label\W", (".label",))
