"""Runs simulated studies in numbered blocks, for `validate` and for power alike."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from surfstat._blocks import Block, run_blocks
from surfstat._checkpoint import Checkpoint
from surfstat._errors import SurfstatWarning, warn

Outcome = TypeVar("Outcome")


class Simulation(Protocol):
    """Holds all that its results depend on, since a checkpoint is tied to a digest of it."""

    @property
    def n_blocks(self) -> int: ...

    def __call__(self, block: int, /) -> Block: ...

    def first_study(self) -> Block: ...


@dataclass(frozen=True)
class Runner:
    """Where blocks run and are kept. Each `stage` of a run has a folder in the checkpoint."""

    seed: int
    n_jobs: int | None
    client: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None

    def claim(self, simulation: Simulation, stage: str = "") -> Checkpoint | None:
        if self.checkpoint is None:
            return None
        # A user's function may read more than a digest can see, so what it makes counts too.
        with quietly():
            identity = {"data, model or settings": (simulation, simulation.first_study())}
        return Checkpoint(Path(self.checkpoint) / stage, self.seed, identity)

    def blocks(self, simulation: Simulation, label: str, stage: str = "") -> Iterator[Block]:
        with quietly():
            yield from run_blocks(
                simulation,
                simulation.n_blocks,
                label=label,
                n_jobs=self.n_jobs,
                client=self.client,
                checkpoint=self.claim(simulation, stage),
                progress=self.progress,
            )

    def gathered(self, simulation: Simulation, label: str, stage: str = "") -> Block:
        """Every block's rows, one after the other. They may be large, so they are held once."""
        whole: Block = {}
        for block in self.blocks(simulation, label, stage):
            for name, rows in block.items():
                kept = whole.setdefault(name, np.empty(0, rows.dtype))
                kept.resize((len(kept) + len(rows), *rows.shape[1:]), refcheck=False)
                kept[len(kept) - len(rows) :] = rows
        return whole


def rehearse(study: Callable[[int], Outcome]) -> Outcome:
    """`study(0)`, which shows any mistake before the long work.

    What several studies warn of in the same words is owed to the design, and is said once.
    """
    said = []
    for number in (2, 1, 0):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SurfstatWarning)
            outcome = study(number)
        said.append([str(each.message) for each in caught if each.category is SurfstatWarning])
    for message in dict.fromkeys(said[-1]):
        if all(message in messages for messages in said):
            warn(message)
    return outcome


@contextmanager
def quietly() -> Iterator[None]:
    """What one simulated study warns of is chance, and says nothing about the user's own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurfstatWarning)
        yield
