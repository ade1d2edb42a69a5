"""Curves from an array, or from the variables of a MATLAB or NumPy file."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from surfstat._errors import InputError, listing, suggestion, warn
from surfstat._types import Array
from surfstat.design.ids import names_people
from surfstat.io.curves.by_column import from_columns
from surfstat.io.curves.curves import Curves, Request, curves_at, option
from surfstat.io.curves.nodes import increasing
from surfstat.io.curves.orientation import axis_names
from surfstat.io.curves.wide import from_rows
from surfstat.io.formats.variables import Variables, described
from surfstat.io.tables.read import Reading
from surfstat.io.tables.table import from_frame, numbered

_FEW = 10  # single values in a trial, which are taken as its labels
# AFQ has 20 tracts, and says by these names what belongs to them in a study of 20 people.
_AFQ = re.compile(r"(.*\.)?((?P<tracts>fgnames)|sub_(group|names|ids|dirs|nums)|metadata\..+)")


def from_array(array: Array, source: str, request: Request) -> Curves:
    """A bare matrix, one with variates last, or one trial among many."""
    request.refuse(source, "a bare array", "value")
    if array.ndim == 2 and 1 in array.shape and request.many:
        array = array.ravel()
    if (
        array.ndim not in (2 - request.many, 2, 3)
        or array.dtype.kind not in "iuf"
        or not array.size
    ):
        raise InputError(
            f"{source} has shape {array.shape} and type {array.dtype}; curves are real numbers "
            "of shape (n_curves, n_nodes), or (n_curves, n_nodes, n_variates)."
        )
    if request.layout == "long":
        raise InputError(f"{source} is an array, so its layout is 'rows' or 'columns'.")
    array = np.ma.filled(array.astype(float), np.nan)
    if array.ndim == 1:
        request.refuse(source, "one curve", "component", "columns", "node")
        return curves_at(array[None, :, None], pd.DataFrame(np.empty((1, 0))), None)
    if array.ndim == 3:
        return _with_variates(array, source, request)
    frame = pd.DataFrame(array, columns=numbered(array.shape[1]))
    table = replace(from_frame(frame, source), named=False)
    if request.layout == "columns" or request.node:
        return from_columns(table, replace(request, layout="columns"), False)
    return from_rows(table, request)


def _with_variates(array: Array, source: str, request: Request) -> Curves:
    if array.shape[2] > min(array.shape[:2]):
        raise InputError(
            f"{source} has shape {array.shape}, but variates must be the last and shortest axis. "
            f"Reorder the axes, or take one matrix of a variable, as in "
            f"{option('value', 'NAME(:,2,:)')}."
        )
    if request.component and request.component.lower() != "all":
        if array.shape[2] != 3:
            raise InputError(f"{source} has {array.shape[2]} variates, not X, Y and Z.")
        array = array[..., ["XYZ".index(axis) for axis in request.axes]]
    each = [
        from_array(x, source, replace(request, component=None)) for x in np.moveaxis(array, 2, 0)
    ]
    return replace(each[0], data=np.dstack([curves.data for curves in each]))


def from_variables(variables: Variables, source: str, request: Request) -> Curves:
    """The chosen matrices as variates, with the vectors beside them as labels and positions."""
    names = list(request.value) or [_only(variables, source, request.many)]
    chosen = [variable(variables, name, source) for name in names]
    axes = {name: -1 if isinstance(x, list) else x.ndim for name, x in variables.items()}
    axes |= {
        name: -1 if isinstance(x, list) else x.ndim for name, x in zip(names, chosen, strict=True)
    }
    wanted = of_trial(replace(request, value=names), axes) or variables
    vectors = {x: np.asarray(variables[x]) for x in wanted if axes[x] in (0, 1) and x not in names}
    if any(name.endswith("}") for name in names):  # One cell has no use for the names of all.
        vectors = {
            k: x for k, x in vectors.items() if not ((m := _AFQ.fullmatch(k)) and m["tracts"])
        }
    trial = all(axes[name] == 1 for name in names)
    plain = replace(request, value=(), reading=Reading(), many=request.many or trial)
    found = [_from_variable(x, vectors, f"{source} ({names[0]})", plain) for x in chosen]
    if len({curves.data.shape[:2] for curves in found}) > 1:
        raise InputError(
            f"{source}: {listing(names)} differ in shape, so they are not variates of the same "
            "curves. If each is a group, give --file-groups."
        )
    labels = found[0].table
    assert labels is not None
    if labels.shape[1] or (request.reading.text and not request.reading.lenient):
        table = from_frame(labels, source)
        labels = table.frame(table.names, request.reading.exact(table))
    return replace(found[0], data=np.dstack([curves.data for curves in found]), table=labels)


def of_trial(request: Request, axes: Mapping[str, int]) -> list[str] | None:
    """The variables that matter if the measure is one trial, and otherwise None.

    A few single values are the trial's labels. Of hundreds, only those count that are asked for.
    """
    if any(axes.get(name) != 1 for name in request.value):
        return None
    asked = {*request.keep, *request.where, *request.reading.text, request.node}
    names = {name: name.rpartition(".") for name in axes}
    labels = [name for name in axes if not axes[name]]
    if len(labels) > _FEW:
        labels = [name for name in labels if request.keep_ids and names_people(names[name][2])]
    times = set(axis_names(list({own for name, (_, _, own) in names.items() if axes[name] == 1})))
    asked |= {*request.value, *labels}
    return [
        x
        for x, (_, _, own) in names.items()
        if x in asked or own in asked or (own in times and axes[x])
    ]


def _only(variables: Variables, source: str, many: bool) -> str:
    def having(fewest: int) -> list[str]:
        return [
            name
            for name, value in variables.items()
            if isinstance(value, list) or (value.ndim >= fewest and value.dtype.kind in "iuf")
        ]

    names = having(2) or [name for name in having(1) if many and not axis_names([name])]
    if len(names) != 1:
        raise InputError(
            f"{source} holds {'several' if names else 'no'} matrices of numbers: "
            f"{_contents(variables, names or list(variables))}. "
            + (f"Choose one, as in {option('value', names[0])}." if names else _SAVE_PLAIN)
        )
    return names[0]


_SAVE_PLAIN = "Save the curves as a plain matrix; MATLAB's table and string objects cannot be read."


def _contents(variables: Variables, names: list[str]) -> str:
    return listing((f"{name} ({described(variables[name])})" for name in names), 30) or "nothing"


def variable(variables: Variables, name: str, source: str) -> Array | list[Array]:
    """A variable, or a part of it in MATLAB's notation: Y(:,2,:), or fa{3} for a cell."""
    part = re.fullmatch(r"(.+?)(?:\{(\d+)\}|\(([\d:, ]+)\))", name)
    base = name if name in variables or not part else part[1]
    if base not in variables:
        raise InputError(
            f"{source} has no variable {base!r}.{suggestion(base, variables)} It holds "
            f"{_contents(variables, list(variables))}."
        )
    value = variables[base]
    if base == name or not part:
        return value
    try:
        cuts = [cut.strip() for cut in (part[2] or part[3]).split(",")]
        index = [slice(None) if cut == ":" else range(10**9)[1:].index(int(cut)) for cut in cuts]
        return np.asarray(value[index[0]] if part[2] else np.asarray(value)[tuple(index)])
    except (IndexError, ValueError):
        raise InputError(
            f"{source} has no {name}: {base} is {described(value)}, counted from 1."
        ) from None


def _from_variable(
    value: Array | list[Array], vectors: dict[str, Array], source: str, request: Request
) -> Curves:
    if isinstance(value, list):
        return _from_cells(value, vectors, source, request)
    short = {name: name.rpartition(".")[2] for name in vectors}
    times = [name for name in vectors if axis_names([short[name]]) and _rises(vectors[name])]
    if request.node is not None:
        times = [name for name in vectors if request.node in (name, short[name])]
    labels = {name: x for name, x in vectors.items() if name not in times}
    layout = request.layout or _shown_layout(value, [vectors[x] for x in times], labels)
    curves = from_array(value, source, replace(request, layout=layout, node=None))
    n, nodes = curves.data.shape[:2]
    axis = next(
        (vectors[x] for x in times if vectors[x].size == nodes and _rises(vectors[x])), None
    )
    if request.node is not None and axis is None:
        raise InputError(f"{source} has no variable {request.node!r} of {nodes} rising numbers.")
    fitting = [name for name, x in labels.items() if x.size == n]
    unique = len({short[name] for name in fitting}) == len(fitting)
    assert curves.table is not None
    own = {
        short[x] if unique and x not in request.keep else x: as_label(labels[x]) for x in fitting
    }
    table = pd.DataFrame({**curves.table, **own}) if own else curves.table
    if axis is None:
        return replace(curves, table=table)
    return curves_at(curves.data, table, axis.astype(float))


def _rises(vector: Array) -> bool:
    return vector.dtype.kind in "iuf" and vector.size > 2 and increasing(vector)


def as_label(vector: Array) -> Array:
    values = np.atleast_1d(vector)
    whole = values.dtype.kind == "f" and (np.abs(values) < 1e15).all() and not (values % 1).any()
    return values.astype(np.int64 if whole else values.dtype.newbyteorder("="))


def _shown_layout(value: Array, times: list[Array], labels: dict[str, Array]) -> str | None:
    """A time for each row, or labels for each column, show that the curves are columns."""
    if value.ndim < 2 or value.shape[0] == value.shape[1]:
        return None
    groups = [
        x for x in labels.values() if x.ndim and as_label(x).dtype.kind in "Ui" and not _rises(x)
    ]
    signs = {
        "columns" if x.size == value.shape[0] else "rows"
        for x in times
        if x.size in value.shape[:2]
    }
    signs = signs or {
        "rows" if x.size == value.shape[0] else "columns"
        for x in groups
        if x.size in value.shape[:2]
    }
    return signs.pop() if len(signs) == 1 else None


def _from_cells(
    cells: list[Array], vectors: dict[str, Array], source: str, request: Request
) -> Curves:
    """A matrix for each tract or person, stacked, with the cell's number and labels as columns."""
    outer = {name: x for name, x in vectors.items() if x.size == len(cells)}
    inner = {name: x for name, x in vectors.items() if name not in outer}
    if any(len(cells) in cell.shape[:1] for cell in cells):
        known = {name: afq for name in outer if (afq := _AFQ.fullmatch(name))}
        if doubtful := [name for name in outer if name not in known]:
            warn(
                f"{source} has as many cells as curves in each, so {listing(doubtful)} could label "
                f"either, and is left out. For labels of curves, take one cell, as in "
                f"{option('value', 'NAME{1}')}."
            )
        inner |= {name: outer[name] for name, afq in known.items() if not afq["tracts"]}
        outer = {name: outer[name] for name, afq in known.items() if afq["tracts"]}
    found = []
    for number, cell in enumerate(cells):
        if cell.size:
            curves = _from_variable(cell, inner, source, request)
            own = {name.rpartition(".")[2]: as_label(x)[number] for name, x in outer.items()}
            assert curves.table is not None
            found.append(replace(curves, table=curves.table.assign(cell=number + 1, **own)))
    if len({curves.data.shape[1:] for curves in found}) > 1:
        raise InputError(
            f"{source}: the cells differ in their number of nodes. Take one, as in "
            f"{option('value', 'NAME{1}')}."
        )
    table = pd.concat([curves.table for curves in found], ignore_index=True)
    return replace(found[0], data=np.vstack([curves.data for curves in found]), table=table)
