"""Branching 1D domains."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from surfstat._errors import InputError, check_positive
from surfstat._types import Array
from surfstat.domain.base import Domain, Part, assembled
from surfstat.domain.cells import Cells

if TYPE_CHECKING:
    import networkx


class Graph(Domain):
    """A 1D domain that may branch, such as a tract, from any undirected networkx graph.

    It has all that a `Domain` has.

    Parameters
    ----------
    g : networkx.Graph
        Without an edge from a node to itself.
    length : str or None
        The edge attribute that holds lengths, in `unit`. With None, or by default if the edges have
        no attributes, every length is 1.
    unit : str
        Labels tables and plots.

    Attributes
    ----------
    nodes : tuple
        The order of `g.nodes`. Vertex i, and so column i of the data, is `nodes[i]`.

    Examples
    --------
    >>> import surfstat as ss
    >>> import networkx
    >>> fork = ss.Graph(networkx.Graph([("stem", "fork"), ("fork", "a"), ("fork", "b")]))
    >>> fork.nodes, fork.length
    (('stem', 'fork', 'a', 'b'), 3.0)
    """

    dimension = 1
    nodes: tuple[Hashable, ...]

    def __init__(
        self, g: networkx.Graph[Any], *, length: str | None = "length", unit: str = ""
    ) -> None:
        import networkx

        if not isinstance(g, networkx.Graph) or g.is_directed() or g.is_multigraph():
            raise InputError(
                f"Graph needs an undirected networkx.Graph, not a {type(g).__name__}. "
                "Convert it with networkx.Graph(g)."
            )
        if not len(g) or networkx.number_of_selfloops(g):
            raise InputError(
                "The graph needs at least one node, and no edge from a node to itself."
            )
        number = {node: index for index, node in enumerate(g)}
        edges = np.array([(number[a], number[b]) for a, b in g.edges], np.int32).reshape(-1, 2)
        lengths = _lengths(g, length)
        cells = Cells(np.ones(len(g), bool), edges, lengths, np.arange(len(edges)))
        assembled(self, cells, nodes=tuple(g), unit=unit, parts=(Part(0, len(g)),))

    @property
    def length(self) -> float:
        """Total length of the edges."""
        return self.size


def _lengths(g: networkx.Graph[Any], name: str | None) -> Array:
    edges = list(g.edges(data=True))
    if name is None or (name == "length" and not any(data for _, _, data in edges)):
        return np.ones(len(edges))
    for a, b, data in edges:
        if name not in data:
            raise InputError(
                f"The edge {a!r} - {b!r} has no attribute {name!r} (it has {sorted(data)}). Name "
                "the attribute that holds lengths with length=..., or pass length=None for 1."
            )
        check_positive(f"The {name} of edge {a!r} - {b!r}", data[name])
    return np.array([data[name] for _, _, data in edges], float)
