"""Where data live: vertices, edges with lengths, and optionally triangles with areas."""

from surfstat.domain.atlas import Atlas
from surfstat.domain.base import Domain, Part
from surfstat.domain.graph import Graph
from surfstat.domain.grid import Grid
from surfstat.domain.interval import Interval
from surfstat.domain.regions import Regions
from surfstat.domain.surface import Surface

__all__ = ["Atlas", "Domain", "Graph", "Grid", "Interval", "Part", "Regions", "Surface"]
