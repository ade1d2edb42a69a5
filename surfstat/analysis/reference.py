"""--reference: the value, curve or map that the mean is tested against."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from surfstat import io
from surfstat._errors import InputError, listing, plural
from surfstat._types import Array
from surfstat.domain import Domain, Interval
from surfstat.io.detect import check_exist


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text))


def read_reference(given: list[str], domain: Domain, shape: tuple[int, ...]) -> Array:
    """What to subtract from each observation, whose `shape` is (vertices[, variates])."""
    variates = shape[1] if len(shape) > 1 else 1
    numbers = all(map(is_number, given))
    each = 1 if numbers or isinstance(domain, Interval) else max(len(given) // variates, 1)
    if len(given) != each * variates and not (numbers and len(given) == 1):
        raise InputError(
            f"--reference is given {plural(len(given), 'time')}, for {plural(variates, 'measure')}"
            ". Give each measure a number, a curve, or a map for each surface."
        )
    if numbers:
        return np.array(given, float)
    found = [
        _curve(given[start], domain)
        if isinstance(domain, Interval)
        else _map(given[start : start + each], domain)
        for start in range(0, len(given), each)
    ]
    return np.stack(found, axis=-1).reshape(shape)


def _map(files: list[str], domain: Domain) -> Array:
    maps = io.read_data(*files, domain=domain)
    if maps.shape != (1, domain.n_vertices):
        raise InputError(
            f"--reference {listing(files)} holds {plural(len(maps), 'map')}. Write the one to use "
            "to its own file with `surfstat convert --columns`."
        )
    return np.asarray(maps[0], float)


def _curve(file: str, domain: Interval) -> Array:
    """One row or one column of numbers, with or without a heading and the nodes' positions."""
    check_exist([file])
    n, shape = domain.n_vertices, "no numbers"
    readers: list[Callable[[], Array]] = [
        lambda: io.read_data(file),
        lambda: io.read_curves(file).data,
        lambda: io.read_table(file).select_dtypes("number").to_numpy(float),
    ]
    for read in readers:
        with suppress(InputError):
            values = np.squeeze(read())
            if values.shape == (n, 2) and np.allclose(values[:, 0], domain.positions):
                values = values[:, 1]
            if values.shape == (n,):
                return np.asarray(values, float)
            shape = f"{' × '.join(map(str, values.shape or [1]))} numbers"
    raise InputError(
        f"--reference {file} holds {shape}. It needs one curve of {n} nodes, as a row or as a "
        f"column, which may follow the positions {domain.positions[0]:g} to "
        f"{domain.positions[-1]:g}."
    )
