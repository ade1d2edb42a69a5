"""Named arrays, as MATLAB's and NumPy's files hold them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from surfstat._errors import plural
from surfstat._types import Array

#: Arrays of numbers or text by name, such as afq.vals.fa. A list holds one matrix for each cell.
Variables: TypeAlias = dict[str, Array | list[Array]]


def flattened(name: str, value: Any) -> Iterator[tuple[str, Array | list[Array]]]:
    """The arrays in dicts (structs) and lists (cells, or arrays of structs), to any depth."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from flattened(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, list):
        cells = [dict(flattened(name, cell)) for cell in value]
        for inner in dict.fromkeys(key for cell in cells for key in cell):
            yield from _gathered(inner, [cell.get(inner, np.empty(0)) for cell in cells])
    elif isinstance(value, np.ndarray | np.generic | str) and np.size(value):
        array = np.squeeze(value)
        if array.dtype.kind in "biufU":
            yield name, array
        elif array.dtype.kind == "S":
            yield name, np.char.decode(array, errors="replace")


def _gathered(name: str, cells: list[Any]) -> Iterator[tuple[str, Array | list[Array]]]:
    """Scalars make a vector, and vectors the rows of a matrix, with NaN after the shorter ones."""
    kinds = {
        (-1, False) if isinstance(cell, list) else (cell.ndim, cell.dtype.kind == "U")
        for cell in cells
        if isinstance(cell, list) or cell.size
    }
    if len(cells) == 1:
        yield name, cells[0]
    elif kinds in ({(0, True)}, {(0, False)}):
        blank = "" if kinds == {(0, True)} else np.nan
        yield name, np.array([cell.item() if cell.size else blank for cell in cells])
    elif kinds == {(1, False)}:
        matrix = np.full((len(cells), max(map(len, cells))), np.nan)
        for row, cell in zip(matrix, cells, strict=True):
            row[: len(cell)] = cell
        yield name, matrix
    elif kinds == {(2, False)}:
        yield name, cells
    else:
        for number, cell in enumerate(cells, 1):
            if isinstance(cell, list) or cell.size:
                yield f"{name}{{{number}}}", cell


def facts(variables: Variables) -> list[tuple[str, str]]:
    return [(f"  {name}", described(value)) for name, value in variables.items()]


def described(value: Array | list[Array]) -> str:
    if isinstance(value, list):
        return f"{plural(len(value), 'cell')} of {described(max(value, key=np.size))}"
    shape = " × ".join(map(str, value.shape)) or "1"
    return f"{shape} text" if value.dtype.kind == "U" else shape
