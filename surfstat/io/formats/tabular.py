"""The formats that hold tables or curves."""

from typing import Any

from surfstat.io.formats.base import Format

TABULAR: tuple[Format[Any], ...] = ()
