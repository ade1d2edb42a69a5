"""Read the files that pipelines leave on disk, and write files that viewers open."""

from surfstat.io.curves import read_curves
from surfstat.io.data import open_data, read_data
from surfstat.io.maps import write_cspm, write_labels, write_maps
from surfstat.io.region_tables import read_regions
from surfstat.io.regions import read_atlas, read_mask
from surfstat.io.surfaces import read_surface, write_surface
from surfstat.io.tables import read_table, write_table

__all__ = [
    "open_data",
    "read_atlas",
    "read_curves",
    "read_data",
    "read_mask",
    "read_regions",
    "read_surface",
    "read_table",
    "write_cspm",
    "write_labels",
    "write_maps",
    "write_surface",
    "write_table",
]
