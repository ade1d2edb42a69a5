"""Domains to and from the tree of a saved analysis, with their inherited lengths and areas."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from surfstat._types import Array, frozen, inner
from surfstat.domain import Domain, Graph, Grid, Interval, Part, Regions, Surface
from surfstat.domain.base import assembled
from surfstat.domain.cells import Cells
from surfstat.domain.grid import checked_axes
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
    if isinstance(domain, Grid):
        tree["axes"] = [{"name": name, "positions": x} for name, x in domain.axes.items()]
    if isinstance(domain, Surface):
        return tree | {
            "type": "surface",
            "vertices": domain.vertices,
            "faces": domain.faces,
            "triangles": domain.triangles,
            "sides": inner(domain).sides,
            "triangle_areas": inner(domain).areas,
            "area_scale": inner(domain).area_scale,
            "defects": asdict(domain.defects),
        }
    if isinstance(domain, Interval):
        return tree | {
            "type": "interval",
            "positions": domain.positions,
            "steps": inner(domain).steps,
            "period": domain.period,
            "sampling": domain.sampling,
        }
    if isinstance(domain, Regions):
        return tree | {"type": "regions", "names": domain.names}
    assert isinstance(domain, Graph)
    return tree | {"type": "graph", "nodes": [plain_node(node) for node in domain.nodes]}


def domain_from(tree: dict[str, Any]) -> Domain:
    mask = checked(tree["mask"], None, dtype=bool)
    n = len(mask)
    edges = checked(tree["edges"], None, 2, dtype=np.int32, below=n)
    if not mask[edges].all():
        raise ValueError("an edge leaves the mask")
    lengths = checked(tree["edge_lengths"], len(edges))
    cells = partial(Cells, mask, edges, lengths, np.arange(len(edges), dtype=np.int32))
    shared = {"unit": tree["unit"], "parts": tuple(Part(**part) for part in tree["parts"])}
    if tree["type"] == "surface":
        triangles = checked(tree["triangles"], None, 3, dtype=np.int32, below=n)
        sides = checked(tree["sides"], len(triangles), 3, dtype=np.int32, below=len(edges))
        scale = None if tree["area_scale"] is None else checked(tree["area_scale"], n)
        kind = Grid if "axes" in tree else Surface
        if axes := {each["name"]: each["positions"] for each in tree.get("axes", ())}:
            rows, columns = map(len, axes.values())
            checked(mask, rows * columns)
            shared |= {"shape": (rows, columns), "axes": checked_axes(axes, (rows, columns))}
        return assembled(
            kind.__new__(kind),
            cells(
                triangles, sides, checked(tree["triangle_areas"], len(triangles)), area_scale=scale
            ),
            vertices=checked(tree["vertices"], n, 3),
            faces=checked(tree["faces"], None, 3, dtype=np.int32, below=n),
            defects=Defects(**tree["defects"]),
            **shared,
        )
    if tree["type"] == "interval":
        return assembled(
            Interval.__new__(Interval),
            cells(steps=checked(tree["steps"], n, 2)),
            positions=checked(tree["positions"], n),
            period=tree["period"],
            sampling=tree["sampling"],
            **shared,
        )
    if tree["type"] == "graph" and len(tree["nodes"]) == n:
        return assembled(Graph.__new__(Graph), cells(), nodes=tree["nodes"], **shared)
    if tree["type"] == "regions" and len(tree["names"]) == n:
        return Regions(tree["names"]).subset(mask)
    raise ValueError("its domain is of no known type")
