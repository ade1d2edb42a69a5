"""Work that needs all of a vertex's rows at once, as numbered blocks of vertices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfstat._blocks import Block, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._progress import progress_bar
from surfstat._types import Array
from surfstat.glm.rows import Rows
from surfstat.glm.specification import Specification

_VALUES, _WIDEST = 2**21, 512  # a block's values and vertices, at most


@dataclass(frozen=True, eq=False)
class VertexBlocks:
    """Blocks do not depend on `memory`, which only says how many are read at a time."""

    rows: Rows
    vertices: Array

    @property
    def size(self) -> int:
        return int(np.clip(_VALUES // len(self.rows), 1, _WIDEST))

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Each block's place among the `vertices`, and its (rows, vertices) values."""
        for numbers in self._readings():
            task = _Task(self._read(numbers), numbers.start, self.size, lambda y: {"y": y})
            for j in numbers:
                yield slice(j * self.size, (j + 1) * self.size), task(j)["y"]

    def run(
        self,
        work: Callable[[Array], Block],
        plan: Specification,
        name: str,
        label: str = "Fitting the mixed model",
    ) -> Block:
        """`work` of each block's values, joined. It is kept in the checkpoint under `name`."""
        kept, parts = None, []
        if plan.checkpoint is not None:
            identity = {"model": (plan, work), "data": self}
            kept = Checkpoint(Path(plan.checkpoint) / name, 0, identity)
        # A fit may outlive its cluster.
        client = None if getattr(plan.client, "status", "") == "closed" else plan.client
        readings = self._readings()
        with progress_bar(label, readings[-1].stop, plan.progress) as advance:
            for numbers in readings:
                finished = kept is not None and all(j in kept for j in numbers)
                values = np.empty((0, 0)) if finished else self._read(numbers)
                task = _Task(values, numbers.start, self.size, work)
                for block in run_blocks(
                    task, numbers, label=label, client=client, checkpoint=kept, progress=False
                ):
                    parts.append(block)
                    advance(1)
                del task, values  # before the next are read
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _readings(self) -> list[range]:
        rows, count = self.rows, -(-len(self.vertices) // self.size)
        single = np.dtype(rows.data.dtype) == np.float32 and rows.mixing is None
        held = max(int(rows.memory / 2 / (4 if single else 8) / len(rows) / self.size), 1)
        return [range(start, min(start + held, count)) for start in range(0, count, held)]

    def _read(self, numbers: range) -> Array:
        some = self.vertices[numbers.start * self.size : numbers.stop * self.size]
        return self.rows.take(some)[..., 0]


@dataclass(frozen=True, eq=False)
class _Task:
    values: Array
    first: int
    size: int
    work: Callable[[Array], Block]

    def __call__(self, number: int) -> Block:
        start = (number - self.first) * self.size
        return self.work(np.ascontiguousarray(self.values[:, start : start + self.size], float))
