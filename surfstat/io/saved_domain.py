"""Domains to and from the tree of a saved analysis, with their inherited lengths and areas."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from surfstat._types import Array, frozen
from surfstat.domain import Domain, Graph, Interval, Part, Surface
from surfstat.domain.cells import Cells
from surfstat.domain.topology import Defects


def checked(values: Any, *shape: int | None, dtype: Any = float, below: int | None = None) -> Array:
    """An array of the expected shape. Compiled loops trust indices, so `below` bounds them."""
    if values.ndim != len(shape) or any(
        n not in (None, size) for n, size in zip(shape, values.shape, strict=True)
    ):
        raise ValueError(f"an array has shape {values.shape} where {shape} is needed")
    if below is not None and not ((values >= 0) & (values < below)).all():
        raise ValueError("an index is out of range")
    return frozen(values.astype(dtype, copy=False))


def plain_node(node: Hashable) -> Any:
    """A graph's node as JSON can hold it; other objects become their text."""
    if isinstance(node, tuple):
        return tuple(map(plain_node, node))
    node = node.item() if isinstance(node, np.generic) else node
    return node if isinstance(node, str | int | float) else str(node)


def domain_tree(domain: Domain) -> dict[str, Any]:
    tree = {
        "unit": domain.unit,
        "parts": [asdict(part) for part in domain.parts],
        "mask": domain.mask,
        "edges": domain.edges,
        "edge_lengths": domain.edge_lengths,
    }
    if isinstance(domain, Surface):
        return tree | {
            "type": "surface",
            "vertices": domain.vertices,
            "faces": domain.faces,
            "triangles": domain.triangles,
            "sides": domain._cells.sides,
            "triangle_areas": domain._cells.areas,
            "area_scale": domain._area_scale,
            "defects": asdict(domain.defects),
        }
    if isinstance(domain, Interval):
        return tree | {
            "type": "interval",
            "positions": domain.positions,
            "steps": domain._steps,
            "period": domain.period,
            "sampling": domain.sampling,
        }
    assert isinstance(domain, Graph)
    return tree | {"type": "graph", "nodes": [plain_node(node) for node in domain.nodes]}


def domain_from(tree: dict[str, Any]) -> Domain:
    mask = checked(tree["mask"], None, dtype=bool)
    n = len(mask)
    edges = checked(tree["edges"], None, 2, dtype=np.int32, below=n)
    if not mask[edges].all():
        raise ValueError("an edge leaves the mask")
    cells = [
        mask,
        edges,
        checked(tree["edge_lengths"], len(edges)),
        np.arange(len(edges), dtype=np.int32),
    ]
    domain: Domain
    if tree["type"] == "surface":
        triangles = checked(tree["triangles"], None, 3, dtype=np.int32, below=n)
        sides = checked(tree["sides"], len(triangles), 3, dtype=np.int32, below=len(edges))
        cells += [triangles, sides, checked(tree["triangle_areas"], len(triangles))]
        domain = Surface.__new__(Surface)
        domain._set(
            vertices=checked(tree["vertices"], n, 3),
            faces=checked(tree["faces"], None, 3, dtype=np.int32, below=n),
            defects=Defects(**tree["defects"]),
            _area_scale=None if tree["area_scale"] is None else checked(tree["area_scale"], n),
        )
    elif tree["type"] == "interval":
        domain = Interval.__new__(Interval)
        domain._set(
            positions=checked(tree["positions"], n),
            period=tree["period"],
            sampling=tree["sampling"],
            _steps=checked(tree["steps"], n, 2),
        )
    elif tree["type"] == "graph" and len(tree["nodes"]) == n:
        domain = Graph.__new__(Graph)
        domain._set(nodes=tree["nodes"])
    else:
        raise ValueError("its domain is of no known type")
    parts = tuple(Part(**part) for part in tree["parts"])
    domain._set(unit=tree["unit"], parts=parts, _cells=Cells(*cells))
    return domain
