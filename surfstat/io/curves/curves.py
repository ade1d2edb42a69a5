"""What `read_curves` is asked for, and what it gives."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from surfstat._errors import InputError, check_choice, check_count, listing, plural, suggestion
from surfstat._types import Array
from surfstat._wording import in_python, named
from surfstat.domain.angles import PERIODS
from surfstat.io.tables.read import Reading

_FLAGS = {"node": "node-column", "n_nodes": "normalise", "columns": "curve-columns"}
_COMPONENT = re.compile(r"(.*?)[_. ]?([XYZ])", re.IGNORECASE)
_MAX_NODES = 100_000


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves and what came with them, from `read_curves`.

    Attributes
    ----------
    data : (n_curves, n_nodes) or (n_curves, n_nodes, n_variates) ndarray
        NaN marks a gap.
    table : DataFrame or None
        One row for each curve: its ids, covariates and file.
    columns : tuple of str
        The names of the nodes; in a wide table, the columns that were taken.
    positions : (n_nodes,) ndarray or None
        Where the nodes lie, if the file says so: 1 for d001, 10 for 10%, or the times.
    unit : str
        Of the values, if the file says so; of each variate in turn, if they differ.
    dropped : DataFrame or None
        With `cycle`, the cycles that were left out: the columns of `table`, and each one's `start`,
        `duration` and `reason`.

    Examples
    --------
    >>> import surfstat as ss
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"id": ["a", "b"], "t0": [1, 2], "t5": [3, 4], "t10": [5, 6]})
    >>> curves = ss.read_curves(wide)
    >>> curves.data.shape, curves.positions.tolist(), list(curves.table)
    ((2, 3), [0.0, 5.0, 10.0], ['id'])
    """

    data: Array
    table: pd.DataFrame | None
    columns: tuple[str, ...]
    positions: Array | None
    unit: str = ""
    dropped: pd.DataFrame | None = None

    def __repr__(self) -> str:
        others = "" if self.table is None else f", with {listing(self.table.columns)}"
        variates = f" and {self.data.shape[2]} variates" if self.data.ndim == 3 else ""
        return (
            f"<Curves: {plural(len(self.data), 'curve')} of {plural(len(self.columns), 'node')} "
            f"({self.columns[0]} to {self.columns[-1]}){variates}{others}>"
        )


def curves_at(data: Array, table: pd.DataFrame, positions: Array | None) -> Curves:
    """Curves whose nodes have no names. `data` has its variates last."""
    numbers = np.arange(data.shape[1]) if positions is None else positions
    if len(numbers) > 1 and (np.diff(numbers) < 0).all():
        return curves_at(data[:, ::-1], table, numbers[::-1])
    return Curves(data, table, tuple(f"{x:.10g}" for x in numbers), positions)


def taken(curves: Curves, keep: Array) -> Curves:
    table = None if curves.table is None else curves.table[keep].reset_index(drop=True)
    return replace(curves, data=curves.data[keep], table=table)


def option(name: str, value: object) -> str:
    """How to give an option, on the command line and in Python."""
    typed = value if re.fullmatch(r"[\w.:%,-]+", str(value)) else f'"{value}"'
    return f"--{_FLAGS.get(name, name)} {typed}" + in_python(f"{name}={value!r}")


def normalising() -> str:
    return f"{option('n_nodes', 101)} resamples each from 0 to 100% of its own length."


@dataclass(frozen=True)
class Request:
    """The arguments of `read_curves`. `many` says that this file is one of several."""

    reading: Reading = field(default_factory=Reading)
    columns: str | Iterable[str] | None = None
    value: Sequence[str] = ()
    node: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    layout: str | None = None
    n_nodes: int | None = None
    component: str | None = None
    many: bool = False
    cycle: Sequence[str] = ()
    angles: str | None = None
    #: The sources are images; the axis along which they lie, and how many the design has.
    images: bool = False
    stack: str | None = None
    n_expected: int | None = None
    keep: Sequence[str] = ()
    keep_ids: bool = False  # also what names the person, to join a design and to find repeats

    def __post_init__(self) -> None:
        if len(self.cycle) > 2:
            raise InputError(
                f"cycle names {listing(self.cycle)}; give one event or column, or the two events "
                "at a cycle's start and end."
            )
        if self.angles is not None:
            check_choice("angles", self.angles, PERIODS)
        if self.layout is not None:
            check_choice("layout", self.layout, ("rows", "columns", "long"))
        if self.n_nodes is not None and check_count("n_nodes", self.n_nodes, 2) > _MAX_NODES:
            raise InputError(
                f"{named('n_nodes')} is {self.n_nodes:,}; the limit is {_MAX_NODES:,}."
            )
        if not re.fullmatch("(?i)all|[xyz]{1,3}|none", str(self.component)):
            raise InputError(
                f"{named('component')} is {self.component!r}; it must be X, Y, Z or all."
            )
        if not isinstance(self.where, Mapping):
            raise InputError(
                f"{named('where')} is {self.where!r}; give a dict such as {{'tract': 'CST'}}."
            )

    @property
    def axes(self) -> str:
        """The components that are asked for, such as "Y" or "XYZ"."""
        return (self.component or "").upper().replace("ALL", "XYZ")

    def refuse(self, source: str, kind: str, *names: str) -> None:
        """An option that this kind of file has no use for must not pass in silence."""
        for name in names:
            if getattr(self, name):
                raise InputError(
                    f"--{_FLAGS.get(name, name)}{in_python(name + '=')} does not apply to "
                    f"{source}, which is read as {kind}. Leave it out."
                )

    def measures(self, names: Sequence[str], source: str) -> list[str]:
        """Those of `names` that `value` and `component` mean, one for each variate."""
        families: dict[str, dict[str, str]] = {}
        for name in names:
            if parts := _COMPONENT.fullmatch(name):
                families.setdefault(parts[1], {})[parts[2].upper()] = name
        if not self.value and len(names) == 1 and not self.component:
            return list(names)
        whole = [stem for stem, parts in families.items() if len(parts) == len(names)]
        if not self.value and not (whole and (whole[0] or self.component)):
            raise InputError(
                f"{source} holds {plural(len(names), 'measure')}: {listing(names, 30)}. Choose "
                f"one, as in {option('value', (*names, 'NAME')[0])}."
            )
        chosen = []
        for value in self.value or whole:
            if value not in names and f"{value}_0" in names and f"{value}_1" not in names:
                value += "_0"  # how Visual3D names the one component of an analog signal
            own = families[whole[0]].get(value.upper()) if whole else None
            if (value in names or own) and not self.component:
                chosen.append(value if value in names else str(own))
            else:
                chosen += self._components(value, families.get(value.rstrip("_")), names, source)
        return chosen

    def _components(
        self, value: str, parts: dict[str, str] | None, names: Sequence[str], source: str
    ) -> list[str]:
        if parts is None:
            problem = "no components of" if value in names else "no measure"
            hint = " Leave out --component." if value in names else suggestion(value, names)
            raise InputError(
                f"{source} has {problem} {value!r}; it has {listing(names, 30)}.{hint}"
            )
        axes = "".join(parts) if str(self.component).lower() == "all" else self.axes
        if not (set(axes) <= set(parts) if axes else len(parts) == 1):
            raise InputError(
                f"{source}: {value or 'the signal'} has the components {listing(parts)}. "
                f"Choose one, as in {option('component', next(iter(parts)))}, or all for T²."
            )
        return [parts[axis] for axis in axes or parts]
