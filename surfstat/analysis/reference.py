"""--reference: the value, curve or map that the mean is tested against."""

import re
from contextlib import suppress

import numpy as np

from surfstat import io
from surfstat._errors import InputError, listing, plural, warn
from surfstat._types import Array, inner
from surfstat.analysis.curves import check_positions
from surfstat.analysis.images import read_image
from surfstat.analysis.region_data import region_values
from surfstat.design.ids import names_people, person_columns
from surfstat.domain import Domain, Grid, Interval, Regions
from surfstat.glm.specification import Specification
from surfstat.inference.remedies import NORM
from surfstat.io.curves.nodes import node_numbers, series
from surfstat.io.detect import check_exist

_TRIAL = re.compile(r"(trial|cycle|stride|step|rep|repetition)([ _.-]?(id|no|number))?", re.I)


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text))


def whose_curves(plan: Specification) -> tuple[str, ...]:
    """Warns of one person's trials. Where the table cannot tell, gives a line for the heading."""
    table, counts, trials = inner(plan.design).table, [], False
    if table is not None:
        people = [*person_columns(table), *filter(names_people, table)]
        counts = [plan.units.count] if plan.subject else [table[x].nunique() for x in people]
        trials = any(map(_TRIAL.fullmatch, table))
    if not (counts or trials):
        return ("Rows are taken as different people; for one person's, use `surfstat norm`.",)
    if max(counts, default=1) == 1:
        warn(
            "The rows seem to be trials of one person. --reference then asks whether this person "
            f"differs from it at all, which every healthy person does. {NORM.text}"
        )
    return ()


def read_reference(given: list[str], domain: Domain, shape: tuple[int, ...]) -> Array:
    """What to subtract from each observation, whose `shape` is (vertices[, variates])."""
    variates = shape[1] if len(shape) > 1 else 1
    numbers = all(map(is_number, given))
    each = 1 if numbers or isinstance(domain, Interval | Grid) else max(len(given) // variates, 1)
    if len(given) != each * variates and not (numbers and len(given) == 1):
        raise InputError(
            f"--reference is given {plural(len(given), 'time')}, for {plural(variates, 'measure')}"
            ". Give each measure a number, a curve, or a map for each surface."
        )
    if numbers:
        return np.array(given, float)
    starts = range(0, len(given), each)
    found = [read_map("--reference", given[start : start + each], domain) for start in starts]
    return np.stack(found, axis=-1).reshape(shape)


def read_map(option: str, files: list[str], domain: Domain) -> Array:
    """One curve, one map, or one value for each region."""
    if isinstance(domain, Regions):
        return region_values(files, domain)
    if isinstance(domain, Interval | Grid):
        if len(files) > 1:
            raise InputError(f"{option} takes one file, and is given {len(files)} times.")
        if isinstance(domain, Grid):
            return read_image(option, files[0], domain)
        return _curve(option, files[0], domain)
    check_exist(files)
    try:
        maps = io.read_data(*files, domain=domain)
    except InputError as error:
        advice = " If it is on another mesh, bring it to this one with `surfstat resample`."
        raise InputError(f"{option}: {error}{advice}") from None
    if maps.shape != (1, domain.n_vertices):
        raise InputError(
            f"{option} {listing(files)} holds {plural(len(maps), 'map')}. Write the one to use "
            "to its own file with `surfstat convert --columns`."
        )
    return np.asarray(maps[0], float)


def _curve(option: str, file: str, domain: Interval) -> Array:
    """One row or one column of numbers, with or without a heading and the nodes' positions."""
    check_exist([file])
    n, shape = domain.n_vertices, "no numbers"
    for read in (_named_row, _numbers, _one_curve, _numeric_columns):
        with suppress(InputError):
            values, positions = read(file)
            if values.shape == (2, n) and np.allclose(np.sort(values[0]), domain.positions):
                positions, values = values[0], values[1:]
            if values.shape == (1, n):
                order = np.arange(n) if positions is None else np.argsort(positions)
                if positions is not None:
                    check_positions(file, positions[order], domain.positions)
                return np.asarray(values[0, order], float)
            shape = f"{' × '.join(map(str, np.squeeze(values).shape or [1]))} numbers"
    raise InputError(
        f"{option} {file} holds {shape}. It needs one curve of {n} nodes, as a row or as a "
        f"column, which may follow the positions {domain.positions[0]:g} to "
        f"{domain.positions[-1]:g}."
    )


def _named_row(file: str) -> tuple[Array, Array | None]:
    """Under names such as t0, which may stand in any order."""
    table = io.read_table(file).select_dtypes("number")
    nodes = next(iter(series(table.columns)), [])
    return table[nodes].to_numpy(float), node_numbers(nodes)


def _numbers(file: str) -> tuple[Array, None]:
    values = np.atleast_2d(np.squeeze(io.read_data(file)))
    return values.T if len(values) > values.shape[1] else values, None


def _one_curve(file: str) -> tuple[Array, Array | None]:
    found = io.read_curves(file)
    return found.data, found.positions


def _numeric_columns(file: str) -> tuple[Array, None]:
    return io.read_table(file).select_dtypes("number").to_numpy(float).T, None
