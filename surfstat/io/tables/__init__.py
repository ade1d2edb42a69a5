"""Design tables in, result tables out."""

from surfstat.io.tables.read import read_table
from surfstat.io.tables.write import write_table

__all__ = ["read_table", "write_table"]
